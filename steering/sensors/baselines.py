"""What each sensor reads in clean air as the days pass, and which readings stand out from that."""

from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import Any

# A hit is a reading that stands out from its background. The numbers are judgements.
_QUIET = 24  # of a sensor's last readings: these give its background
_MEMORY = 400  # and these its noise and its drift
_LOW = 0.25  # the quantile that is the background, since faint gas only ever adds
NOISES = 5.0  # a hit exceeds the background by so many stds of the noise,
_FALLS = 2.0  # by so many times the most that readings usually fall below it,
_AMBIENT = 0.07  # and by this share of the background itself
STRONG = 2.0  # times the least hit. A fainter one may be noise that has grown.
_RISE = 3  # readings within which gas arrives. A drift takes longer.
_MOST_DRIFT = 0.3  # of the background, while gas hides it
_STUCK = 30  # hits in a row that no source explains, which are then a new background


@dataclass
class _Sensor:
    clean: float  # its background when it was last out of gas
    run: int = 0  # of hits that nothing explains
    lull: int = _QUIET  # readings since its last strong hit
    count: int = 1  # of the readings in its last mean
    quiet: deque[float] = field(default_factory=lambda: deque(maxlen=_QUIET))
    last: deque[float] = field(default_factory=lambda: deque(maxlen=_RISE))
    steps: deque[float] = field(default_factory=lambda: deque(maxlen=_MEMORY))
    falls: deque[float] = field(default_factory=lambda: deque(maxlen=_MEMORY))

    @property
    def level(self) -> float:
        return _quantile(self.quiet, _LOW)


class Baselines:
    """`level` and `noise` are the stated background and noise, where there are any."""

    def __init__(self, level: float | None, noise: float | None) -> None:
        self._stated, self._noise = level, noise
        self._sensors: dict[str, _Sensor] = {}

    @property
    def common(self) -> float:
        levels = [sensor.level for sensor in self._sensors.values()]
        return median(levels) if levels else self._stated or 0.0

    @property
    def noise(self) -> float:
        """Of the usual sensor, with its drift. 0 before any has been met."""
        return median([self.least(name) or 0.0 for name in self._sensors] or [0.0]) / NOISES

    def meet(self, values: dict[str, float]) -> None:
        """A new sensor may stand in a plume, so it begins no higher than the others suggest."""
        if not (new := values.keys() - self._sensors.keys()):
            return
        known = self._sensors or self._stated is not None
        usual = self.common if known else median(values.values())
        for name in sorted(new):
            plausible = values[name] < _drifted(usual) or not usual
            level = values[name] if plausible and self._stated is None else usual
            sensor = self._sensors[name] = _Sensor(level)
            sensor.quiet.append(level)
            sensor.last.append(level)

    def judge(self, name: str, value: float, count: int, learn: bool) -> tuple[float, float, bool]:
        """For a mean of `count` readings: its background, the least hit, and whether it is one."""
        sensor = self._sensors[name]
        level = sensor.level
        least = self._least(sensor, level, count)
        known = self._noise or len(sensor.steps) >= _RISE or value > _drifted(level) > 0
        sudden = value - max(min(sensor.last), level) > least
        hit = bool(known) and (sudden or (sensor.run > 0 and value - level > STRONG * least))
        if sensor.run >= _STUCK:
            sensor.quiet.clear()
            hit, learn, level, sensor.lull = False, True, value, _QUIET
        sensor.lull = 0 if hit and value - level > STRONG * least else sensor.lull + 1
        if learn and (hit or sensor.lull < _QUIET):  # the background may drift under the gas
            sensor.quiet.append(min(value, level + least / 2, _drifted(sensor.clean)))
        elif learn:
            sensor.quiet.append(value)
        if learn and sensor.lull >= _QUIET:
            sensor.steps.append(abs(value - sensor.last[-1]) * count**0.5)
            sensor.falls.append(level - value)
            sensor.clean = sensor.clean if hit else sensor.level
        sensor.run = sensor.run + 1 if hit else 0
        sensor.last.append(value)
        sensor.count = count
        return level, least, hit

    def least(self, name: str) -> float | None:
        """The least hit of a sensor, as it is now."""
        sensor = self._sensors.get(name)
        return self._least(sensor, sensor.level, sensor.count) if sensor else None

    def excuse(self, name: str) -> None:
        """A source explains this sensor's hits, however long they last."""
        self._sensors[name].run = min(self._sensors[name].run, 1)

    def save(self) -> dict[str, Any]:
        return {
            name: [s.clean, s.run, s.lull, s.count, *map(list, (s.quiet, s.last, s.steps, s.falls))]
            for name, s in self._sensors.items()
        }

    def load(self, saved: dict[str, Any]) -> None:
        for name, (clean, run, lull, count, *lists) in saved.items():
            s = self._sensors[name] = _Sensor(clean, run, lull, count)
            for kept, values in zip((s.quiet, s.last, s.steps, s.falls), lists, strict=True):
                kept.extend(values)

    def _least(self, sensor: _Sensor, level: float, count: int) -> float:
        """Gas never takes a reading below its background, so falls measure the drift alone."""
        noise, fall = self._noise or 0.0, 0.0
        if len(sensor.steps) >= _RISE:
            noise = max(noise, _quantile(sensor.steps, 0.5) / 0.95)  # the median step, in stds
        if len(sensor.falls) >= _QUIET:
            fall = _quantile(sensor.falls, 0.96)
        return max(NOISES * noise / count**0.5, _FALLS * fall, _AMBIENT * abs(level), 1e-12)


def _drifted(level: float) -> float:
    """The highest that a background may drift to. A sensor's offset can make it negative."""
    return level + _MOST_DRIFT * abs(level)


def _quantile(values: deque[float], share: float) -> float:
    return sorted(values)[int(share * len(values))]
