"""First guesses of what each sensor reads in clean air, and of how large the signal is."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.observations import Observations

_OWN_BACKGROUND = 5  # readings that a sensor needs for a background of its own
_MOST_BACKGROUNDS = 200
_DRIFT_READINGS = 15  # in a span
_DRIFT_TIME = 900.0, 40.0  # s: the least span of a fixed sensor, and of one that moves on
_DRIFT_REACH, _MOST_DRIFT = 6.0, 0.25  # times the median drift, and times the background
_MOBILE_DRIFT = 6.0  # times the noise: a drone that stays in a plume must not be taken for drift
_CALIBRATION = 0.05  # of the background: how far sensors differ, if their readings cannot tell
_LARGEST = 1e4  # times the signal's size: the most that a high reading may be


class Backgrounds(NamedTuple):
    drift: Array  # of each reading's background from its sensor's usual one
    own: Array  # for each reading, which of `levels` is its sensor's, or -1 for the common one
    owners: Array  # the sensor of each of `levels`
    levels: Array
    stds: Array  # of each of `levels` about the common one, a priori
    level: float

    @property
    def of_readings(self) -> Array:
        return np.append(self.levels, self.level)[self.own] + self.drift


def stated_backgrounds(count: int, level: float) -> Backgrounds:
    none = np.zeros(0)
    return Backgrounds(np.zeros(count), np.full(count, -1), none.astype(int), none, none, level)


def guess_backgrounds(data: Observations, noise: float, steady: bool) -> Backgrounds:
    """A sensor's lower quartile is clean air, unless it has stood still in one steady plume."""
    sensors, firsts, counts = np.unique(data.sensor, return_index=True, return_counts=True)
    which = np.repeat(np.arange(len(sensors)), counts)
    probes, start = data.probes, np.repeat(firsts, counts)
    moves = np.bincount(which, np.abs(probes.place - probes.place[start]).sum(axis=1)) > 0
    varies = (
        moves | (np.bincount(which, np.abs(probes.wind - probes.wind[start])) > 0) | (not steady)
    )
    tracks = [
        slice(first, first + count)
        for first, count in zip(firsts[varies], counts[varies], strict=True)
    ]
    wander = drift(probes.time, data.value, tracks, moves[varies], noise)
    lows = low_levels(data.value - wander, which)
    for sensor in np.flatnonzero(moves)[:_MOST_BACKGROUNDS]:  # a drone seeks out the plume
        rows = slice(firsts[sensor], firsts[sensor] + counts[sensor])
        lows[sensor] = min(lows[sensor], _clean_level((data.value - wander)[rows], noise))
    ranked = np.argsort(-counts, kind="stable")[: _MOST_BACKGROUNDS * (len(sensors) > 1)]
    owners = np.sort(ranked[counts[ranked] >= _OWN_BACKGROUND])
    told = lows[owners][varies[owners]]
    level = float(np.median(told) if len(told) else np.quantile(data.value - wander, 0.25))
    apart = np.abs(told - level) if len(told) else np.zeros(1)
    least = max(1.5 * np.median(apart), apart.max() / 4, _CALIBRATION * abs(level), noise)
    own = np.full(len(sensors), -1)
    own[owners] = np.arange(len(owners))
    levels = np.where(varies[owners], lows[owners], level)
    return Backgrounds(
        wander, own[which], sensors[owners], levels, np.full(len(owners), least), level
    )


def _clean_level(values: Array, noise: float) -> float:
    """The lower quartile of the readings that lie within the noise of the lowest."""
    return float(
        np.quantile(values[values < np.quantile(values, 0.03, method="lower") + 5 * noise], 0.25)
    )


def low_levels(values: Array, group: Array) -> Array:
    """The lower quartile of each group."""
    counts = np.bincount(group)
    return values[np.lexsort((values, group))][np.cumsum(counts) - counts + counts // 4]


def drift(times: Array, values: Array, tracks: list[slice], moves: Array, noise: float) -> Array:
    """How far each reading's background has wandered from its sensor's usual one.

    A plume comes and goes, with the wind or as the sensor moves on, so the low readings of a span
    are background. Where they are higher than other spans make plausible, or than ambient air or a
    sensor's gain can vary, the plume has stayed, and the drift is bridged.
    """
    found, result = [], np.zeros(len(values))
    for rows, moving in zip(tracks[:_MOST_BACKGROUNDS], moves.tolist(), strict=False):
        size = rows.stop - rows.start
        count = min(int(np.ptp(times[rows]) // _DRIFT_TIME[moving]), size // _DRIFT_READINGS)
        if count >= 3:
            span = np.arange(size) * count // size
            lows = low_levels(values[rows], span)
            when = np.bincount(span, times[rows]) / np.bincount(span)
            level = float(np.quantile(lows, 0.1 if moving else 0.35))
            found.append((rows, when, lows, level, moving))
    if found:
        usual = np.median(np.concatenate([np.abs(lows - level) for _, _, lows, level, _ in found]))
        for rows, when, lows, level, moving in found:
            most = min(_DRIFT_REACH * usual, _MOST_DRIFT * abs(level))
            clean = lows - level <= (min(most, _MOBILE_DRIFT * noise) if moving else most)
            result[rows] = np.interp(times[rows], when[clean], lows[clean] - level)
    return result


def rough_noise(data: Observations) -> float:
    """From the steps between a sensor's low readings, or else from how those scatter."""
    value, low = data.value, data.value <= np.median(data.value)
    steps = np.abs(np.diff(value))[low[1:] & low[:-1] & (np.diff(data.sensor) == 0)]
    scatter = 1.5 * np.median(steps) if len(steps) >= 3 else np.std(value[low])
    distinct = np.unique(value)
    rounding = (
        np.diff(distinct).min(initial=np.inf) / 4 if 1 < len(distinct) < len(value) / 2 else 0
    )
    return float(max(scatter, rounding, 1e-6 * np.abs(value).max()) or 1.0)


def signal_size(excess: Array, data: Observations) -> float:
    """A high reading that is no fault. Faults come alone, while gas often lasts for two."""
    size = np.abs(excess)
    high = float(np.quantile(size, 0.99, method="lower") or size.max())
    follows = np.r_[False, (np.diff(data.sensor) == 0) & (np.diff(data.probes.time) > 0)]
    if follows.sum() < max(100, len(size) / 2):
        return high
    lasting = np.quantile(np.minimum(size, np.roll(size, 1))[follows], 0.99)
    return float(np.clip(5 * lasting, high / _LARGEST, high))
