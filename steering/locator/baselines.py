"""What each sensor reads in clean air as the days pass, and which readings stand out from that."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median

_QUIET = 24  # of a sensor's last readings that were no hits: these give its background
_SCATTERS = 200  # and these its noise
_LOW = 0.25  # the quantile that is the background, since faint gas only ever adds
_NOISES, _AMBIENT = 5.0, 0.07  # a hit is so many stds above it, and this share of it
_RISE = 3  # readings within which gas arrives. A drift takes longer.
_STUCK = 30  # hits in a row that no source explains, which are then a new background


@dataclass
class _Sensor:
    quiet: deque[float] = field(default_factory=lambda: deque(maxlen=_QUIET))
    scatters: deque[float] = field(default_factory=lambda: deque(maxlen=_SCATTERS))
    last: deque[float] = field(default_factory=lambda: deque(maxlen=_RISE))
    run: int = 0  # of hits that nothing explains


class Baselines:
    """`level` and `noise` are the stated background and noise, where there are any."""

    def __init__(self, level: float | None, noise: float | None) -> None:
        self._stated, self._noise = level, noise
        self.sensors: dict[str, _Sensor] = {}

    @property
    def common(self) -> float:
        levels = [self._level(sensor) for sensor in self.sensors.values() if sensor.quiet]
        return median(levels) if levels else self._stated or 0.0

    def meet(self, values: dict[str, float]) -> None:
        """A new sensor may stand in a plume, so it begins no higher than the others suggest."""
        if new := values.keys() - self.sensors.keys():
            usual = (
                self.common if self.sensors or self._stated is not None else median(values.values())
            )
            for name in sorted(new):
                plausible = (
                    values[name] < usual + 5 * self._threshold(_Sensor(), usual, 1) or not usual
                )
                sensor = self.sensors[name] = _Sensor()
                sensor.quiet.append(values[name] if plausible and self._stated is None else usual)
                sensor.last.append(sensor.quiet[0])

    def judge(self, name: str, value: float, count: int, learn: bool) -> tuple[float, float, bool]:
        """For a mean of `count` readings: its background, the least hit, and whether it is one."""
        sensor = self.sensors[name]
        level = self._level(sensor)
        threshold = self._threshold(sensor, level, count)
        known = self._noise or len(sensor.scatters) >= _RISE or value > 1.25 * level > 0
        hit = value - level > threshold and bool(sensor.run or value - min(sensor.last) > threshold)
        hit &= bool(known) and sensor.run < _STUCK
        if not hit and learn:
            if sensor.run >= _STUCK:
                sensor.quiet.clear()
            sensor.quiet.append(value)
            sensor.scatters.append(abs(value - sensor.last[-1]) * count**0.5)
        sensor.run = sensor.run + 1 if hit else 0
        sensor.last.append(value)
        return level, threshold, hit

    def excuse(self, name: str) -> None:
        """A source explains this sensor's hits, however long they last."""
        self.sensors[name].run = min(self.sensors[name].run, 1)

    def save(self) -> dict[str, tuple[list[float], list[float], list[float], int]]:
        return {n: ([*s.quiet], [*s.scatters], [*s.last], s.run) for n, s in self.sensors.items()}

    def load(self, saved: dict[str, tuple[list[float], list[float], list[float], int]]) -> None:
        for name, (*lists, run) in saved.items():
            sensor = self.sensors[name] = _Sensor(run=run)
            for kept, values in zip(
                (sensor.quiet, sensor.scatters, sensor.last), lists, strict=True
            ):
                kept.extend(values)

    def _level(self, sensor: _Sensor) -> float:
        return sorted(sensor.quiet)[int(_LOW * len(sensor.quiet))]

    def _threshold(self, sensor: _Sensor, level: float, count: int) -> float:
        scatters = sorted(sensor.scatters)  # of steps, a quarter of which are below 0.45 stds
        measured = scatters[len(scatters) // 4] / 0.45 if len(scatters) >= _RISE else 0.0
        return max(
            _NOISES * max(measured, self._noise or 0) / count**0.5, _AMBIENT * abs(level), 1e-12
        )
