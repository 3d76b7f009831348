"""The free wind over time, from what anemometers have measured. Winds are east + i north."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from steering._types import Array

# What an anemometer at a place reads of each of some free winds, over that wind.
Exposure = Callable[[tuple[float, float, float], Array], Array]

# The times and limits below are judgements.
# A gust at one mast is not the wind of the site. Eddies that are as large as a site last this long.
_SMOOTHING = 8.0  # s
_AGES = np.r_[0:40:4, np.geomspace(40, 900, 36)]  # s before a moment: where the past is evaluated
# Of one anemometer, for one moment. The fewest bridge a long silence, and the most bound the cost.
_FEWEST_SAMPLES, _MOST_SAMPLES = 30, 600
_SWING = 120.0  # s. Slower swings of the wind turn a plume as a whole, and faster ones widen it.
_STEADIEST = np.radians(1)  # No real wind is steadier, so such samples are means or repeats.
_SHORTEST_GAP = 0.9  # s: faster samples add nothing to such a mean
_SILENT = 30.0  # s without a sample, or three usual gaps if that is more, make an anemometer silent
# A wake is corrected for down to this share of the free wind, and up to this turn in radians.
_LEAST_EXPOSURE, _MOST_TURN = 0.4, 0.5


@dataclass
class _Anemometer:
    place: tuple[float, float, float] | None  # None if it is not known, or changes
    times: list[float] = field(default_factory=list)
    winds: list[complex] = field(default_factory=list)

    def add(self, time: float, wind: complex) -> None:
        index = bisect_right(self.times, time)
        if not index or time - self.times[index - 1] >= _SHORTEST_GAP:
            self.times.insert(index, time)
            self.winds.insert(index, wind)

    def smoothed(self, time: float) -> tuple[Array, Array] | None:
        """Its wind at each of `_AGES` from the samples up to `time`, and how well it knows that."""
        last = bisect_right(self.times, time + 1e-6)
        first = min(bisect_left(self.times, time - _AGES[-1]), last - _FEWEST_SAMPLES)
        first = max(first, last - _MOST_SAMPLES, 0)
        if first == last:
            return None
        squares = ((np.subtract.outer(time - _AGES, self.times[first:last])) / _SMOOTHING) ** 2
        # The tail bridges a silence with the mean of the samples next to it.
        weights = np.exp(-np.minimum(squares, 60) / 2) + 1e-4 / (1 + squares) ** 2
        winds = np.array(self.winds[first:last])
        return weights @ winds / weights.sum(axis=1), weights.sum(axis=1)

    def sigma_theta(self, time: float) -> float | None:
        """Return the median std of the direction within spans of `_SWING`, or None if too few."""
        last = bisect_right(self.times, time + 1e-6)
        first = max(last - _MOST_SAMPLES, 0)
        spans = (time - np.array(self.times[first:last])) // _SWING
        _, span, counts = np.unique(spans, return_inverse=True, return_counts=True)
        if not (counts >= _FEWEST_SAMPLES).any():
            return None
        headings = np.exp(1j * np.angle(self.winds[first:last]))
        lengths = (
            np.hypot(np.bincount(span, headings.real), np.bincount(span, headings.imag)) / counts
        )
        stds = np.sqrt(-2 * np.log(np.clip(lengths[counts >= _FEWEST_SAMPLES], 0.1, 1)))
        std = float(np.median(stds))
        return std if std > _STEADIEST else None

    def is_silent(self, time: float) -> bool:
        last = bisect_right(self.times, time + 1e-6)
        gaps = np.diff(self.times[max(last - 10, 0) : last])
        longest = max(_SILENT, 3 * np.median(gaps)) if len(gaps) else _SILENT
        return not last or time - self.times[last - 1] > longest


class WindHistory:
    """Until something is measured, the wind is the `expected` one.

    The wind before a moment rests on the samples up to that moment alone. It is therefore the same
    in flight as afterwards.
    """

    def __init__(
        self, expected: complex, exposure: Exposure | None = None, kept: int | None = None
    ) -> None:
        """When an anemometer has more than `kept` samples, every other older one is dropped."""
        self._expected, self._exposure, self._kept = expected, exposure, kept
        self._anemometers: dict[str, _Anemometer] = {}
        self.sheltered: set[str] = set()  # those that have stood too deep in a wake to correct
        self._past = lru_cache(maxsize=64)(self._evaluate)

    def add(
        self, name: str, time: float, wind: complex, place: tuple[float, float, float] | None
    ) -> None:
        anemometer = self._anemometers.setdefault(name, _Anemometer(place))
        if anemometer.place != place:
            anemometer.place = None
        anemometer.add(time, wind)
        if self._kept and len(anemometer.times) > self._kept:
            del anemometer.times[1 : self._kept // 2 : 2], anemometer.winds[1 : self._kept // 2 : 2]
        self._past.cache_clear()

    def before(self, time: float) -> Callable[[Array], Array]:
        """The free wind so many seconds before `time`."""
        winds = self._past(time)
        return lambda ages: np.interp(ages, _AGES, winds)

    def mean(self, time: float, seconds: float = 30.0) -> complex:
        """Over the seconds before `time`: about as long as gas takes from a source to a sensor."""
        return complex(self._past(time)[seconds >= _AGES].mean())

    def sigma_theta(self, time: float) -> float | None:
        """Return the std of the direction in radians, if a mast's samples up to a time show it."""
        masts = [each for each in self._anemometers.values() if each.place is not None]
        found = [each.sigma_theta(time) for each in masts or self._anemometers.values()]
        return min(filter(None, found), default=None)  # A wake only ever adds to it.

    def is_silent(self, time: float) -> bool:
        return all(anemometer.is_silent(time) for anemometer in self._anemometers.values())

    def forget_stand_ins(self) -> None:
        """Flows have been solved, so the exposures have changed."""
        self._past.cache_clear()

    def _evaluate(self, time: float) -> Array:
        total, weight = np.zeros(len(_AGES), complex), np.zeros(len(_AGES))
        for name, anemometer in sorted(self._anemometers.items()):
            if found := anemometer.smoothed(time):
                winds, trust = self._free_wind(name, anemometer, found[0])
                total, weight = total + winds * found[1] * trust, weight + found[1] * trust
        return total / weight if weight.any() else total + self._expected

    def _free_wind(
        self, name: str, anemometer: _Anemometer, measured: Array
    ) -> tuple[Array, Array | float]:
        """The free winds that would be read so, and their weights, which fall fast in a wake."""
        if anemometer.place is None or self._exposure is None:
            return measured, 0.25  # a drone is in and out of wakes
        free = measured
        for _ in range(2):  # the exposure depends on the free wind, which is not yet known
            ratio = self._exposure(anemometer.place, free)
            size = np.clip(np.abs(ratio), _LEAST_EXPOSURE, 1 / _LEAST_EXPOSURE)
            turn = np.clip(np.angle(ratio), -_MOST_TURN, _MOST_TURN)
            free = measured / (size * np.exp(1j * turn))
        if ratio[0].real < _LEAST_EXPOSURE:
            self.sheltered.add(name)
        return free, np.clip(ratio.real, 0.05, 1) ** 4
