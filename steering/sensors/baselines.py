"""What each sensor reads in clean air as the days pass, and which readings stand out from that.

A hit is a reading that stands out from its sensor's background. The threshold is the least excess
over the background that makes a hit.

The background is the same quantile as in `backgrounds.py`, but of a sensor's last readings only. A
watch takes it off each reading before a fit, so the fit makes no guess of its own.
"""

from statistics import median
from typing import NamedTuple

from msgspec import Struct

from steering.sensors.backgrounds import CLEAN_QUANTILE

# The numbers in this file are judgements.
_QUIET = 24  # of a sensor's last readings give its background,
_MEMORY = 400  # and so many give its noise and its drift.
NOISES = 5.0  # A hit exceeds the background by so many stds of the noise,
_FALLS = 2.0  # by so many times the most that readings usually fall below it,
_AMBIENT = 0.07  # and by this share of the background itself.
STRONG = 2.0  # times the threshold. A fainter hit may be noise that has grown.
_RISE = 3  # readings within which gas arrives. A drift takes longer.
_MOST_DRIFT = 0.3  # of the background, while gas hides it
_NEW_BACKGROUND = 30  # hits in a row that no source explains are a new background.
_MEDIAN_STEP = 0.95  # stds: the median of |a - b| for two normal draws, √2 × 0.674


class Judgement(NamedTuple):
    background: float
    threshold: float
    is_hit: bool


class _Sensor(Struct):
    clean: float  # its background when it was last out of gas
    unexplained_hits: int = 0  # in a row
    lull: int = _QUIET  # readings since its last strong hit
    count: int = 1  # of the readings in its last mean
    quiet: list[float] = []  # its last values, capped where they were in gas
    last: list[float] = []  # its last values as they were
    steps: list[float] = []  # from one clean value to the next, as of single readings
    falls: list[float] = []  # of clean values below the background

    @property
    def background(self) -> float:
        return _quantile(self.quiet, CLEAN_QUANTILE)


class Baselines(Struct):
    """The running background and threshold of every sensor of a watch."""

    stated_background: float | None
    stated_noise: float | None
    sensors: dict[str, _Sensor] = {}

    @property
    def common(self) -> float:
        """The background of the median sensor."""
        backgrounds = [sensor.background for sensor in self.sensors.values()]
        return median(backgrounds) if backgrounds else self.stated_background or 0.0

    @property
    def noise(self) -> float:
        """The noise of the median sensor, with its drift. It is 0 before any has been met."""
        return median([self.threshold(name) or 0.0 for name in self.sensors] or [0.0]) / NOISES

    def meet(self, values: dict[str, float]) -> None:
        """Begin to follow the sensors that are new, given a first value of each.

        One may stand in a plume, so it begins no higher than the others suggest.
        """
        new = values.keys() - self.sensors.keys()
        if not new:
            return
        is_stated = self.stated_background is not None
        usual = self.common if self.sensors or is_stated else median(values.values())
        for name in sorted(new):
            is_plausible = values[name] < _drifted(usual) or not usual
            background = values[name] if is_plausible and not is_stated else usual
            self.sensors[name] = _Sensor(background, quiet=[background], last=[background])

    def judge(self, name: str, value: float, count: int, learn: bool) -> Judgement:
        """Judge the mean of `count` readings and, if asked to `learn`, update the background."""
        sensor = self.sensors[name]
        background = sensor.background
        threshold = self._threshold(sensor, background, count)
        can_tell = bool(self.stated_noise) or len(sensor.steps) >= _RISE
        can_tell = can_tell or value > _drifted(background) > 0
        is_sudden = value - max(min(sensor.last), background) > threshold
        is_strong = value - background > STRONG * threshold
        is_hit = can_tell and (is_sudden or (sensor.unexplained_hits > 0 and is_strong))
        if sensor.unexplained_hits >= _NEW_BACKGROUND:
            sensor.quiet.clear()
            sensor.lull = _QUIET
            background = value
            is_hit = False
            learn = True
        sensor.lull = 0 if is_hit and is_strong else sensor.lull + 1
        judgement = Judgement(background, threshold, is_hit)
        if learn:
            _learn(sensor, value, count, judgement)
        sensor.unexplained_hits = sensor.unexplained_hits + 1 if is_hit else 0
        _push(sensor.last, value, _RISE)
        sensor.count = count
        return judgement

    def threshold(self, name: str) -> float | None:
        """Return a sensor's present threshold, or None if it has not been met."""
        sensor = self.sensors.get(name)
        return self._threshold(sensor, sensor.background, sensor.count) if sensor else None

    def excuse(self, name: str) -> None:
        """Note that a source explains this sensor's hits, however long they last."""
        sensor = self.sensors[name]
        sensor.unexplained_hits = min(sensor.unexplained_hits, 1)

    def _threshold(self, sensor: _Sensor, background: float, count: int) -> float:
        """Return the least excess over the background that makes a mean of `count` readings a hit.

        Gas never takes a reading below its background, so falls measure the drift alone.
        """
        noise = self.stated_noise or 0.0
        if len(sensor.steps) >= _RISE:
            noise = max(noise, _quantile(sensor.steps, 0.5) / _MEDIAN_STEP)
        fall = _quantile(sensor.falls, 0.96) if len(sensor.falls) >= _QUIET else 0.0
        return max(NOISES * noise / count**0.5, _FALLS * fall, _AMBIENT * abs(background), 1e-12)


def _learn(sensor: _Sensor, value: float, count: int, judgement: Judgement) -> None:
    """Add a value to those that give a sensor's background and, in clean air, its threshold."""
    background, threshold, is_hit = judgement
    out_of_gas = sensor.lull >= _QUIET
    if is_hit or not out_of_gas:  # The background may drift under the gas, but only slowly.
        _push(sensor.quiet, min(value, background + threshold / 2, _drifted(sensor.clean)), _QUIET)
    else:
        _push(sensor.quiet, value, _QUIET)
        sensor.clean = sensor.background
    if out_of_gas:
        _push(sensor.steps, abs(value - sensor.last[-1]) * count**0.5, _MEMORY)
        _push(sensor.falls, background - value, _MEMORY)


def _drifted(background: float) -> float:
    """Return the highest that a background may drift to. An offset can make it negative."""
    return background + _MOST_DRIFT * abs(background)


def _push(values: list[float], value: float, most: int) -> None:
    values.append(value)
    del values[:-most]


def _quantile(values: list[float], share: float) -> float:
    return sorted(values)[int(share * len(values))]
