"""First guesses of what each sensor reads in clean air, and of how large the signal is."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.sensors.observations import Observations
from steering.sensors.quantiles import lower_quantile, quantile

# The numbers in this file are judgements.
CLEAN_QUANTILE = 0.25  # of a sensor's readings is its background, since gas only ever adds.
_OWN_BACKGROUND = 5  # readings that a sensor needs for a background of its own
_MOST_BACKGROUNDS = 200  # since each is one more unknown of the fit
_DRIFT_READINGS = 15  # in each span of time over which a drift is followed, at the least
_DRIFT_TIME = 900.0, 40.0  # s: the least span of a fixed sensor, and of one that moves on
_DRIFT_REACH = 6.0  # a drift is at most so many times the median drift,
_MOST_DRIFT = 0.25  # and this share of the background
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
    moves = data.moving()[firsts]
    wind_changes = np.bincount(which, np.abs(probes.wind - probes.wind[start])) > 0
    varies = moves | wind_changes | (not steady)
    tracks = list(map(slice, firsts[varies], (firsts + counts)[varies]))
    drifts = drift(probes.time, data.value, tracks, moves[varies], noise)
    values = data.value - drifts
    lows = _lower_quartiles(values, which)
    for sensor in np.flatnonzero(moves)[:_MOST_BACKGROUNDS]:  # a drone seeks out the plume
        rows = slice(firsts[sensor], firsts[sensor] + counts[sensor])
        lows[sensor] = min(lows[sensor], _clean_level(values[rows], noise))
    # A lone sensor's background is the common one.
    ranked = np.argsort(-counts, kind="stable")[: _MOST_BACKGROUNDS if len(sensors) > 1 else 0]
    owners = np.sort(ranked[counts[ranked] >= _OWN_BACKGROUND])
    clean = lows[owners][varies[owners]]
    level = quantile(clean, 0.5) if len(clean) else quantile(values, CLEAN_QUANTILE)
    apart = np.abs(clean - level) if len(clean) else np.zeros(1)
    std = max(1.5 * quantile(apart, 0.5), apart.max() / 4, _CALIBRATION * abs(level), noise)
    own = np.full(len(sensors), -1)
    own[owners] = np.arange(len(owners))
    levels, stds = np.where(varies[owners], lows[owners], level), np.full(len(owners), std)
    return Backgrounds(drifts, own[which], sensors[owners], levels, stds, level)


def _clean_level(values: Array, noise: float) -> float:
    """The lower quartile of the readings that lie within the noise of the lowest."""
    return quantile(values[values < lower_quantile(values, 0.03) + 5 * noise], CLEAN_QUANTILE)


def _lower_quartiles(values: Array, group: Array) -> Array:
    counts = np.bincount(group)
    ranks = (CLEAN_QUANTILE * counts).astype(int)
    return values[np.lexsort((values, group))][np.cumsum(counts) - counts + ranks]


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
            lows = _lower_quartiles(values[rows], span)
            when = np.bincount(span, times[rows]) / np.bincount(span)
            level = quantile(lows, 0.1 if moving else 0.35)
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
    is_rounded = 1 < len(distinct) < len(value) / 2
    rounding = np.diff(distinct).min() / 4 if is_rounded else 0
    return float(max(scatter, rounding, 1e-6 * np.abs(value).max()) or 1.0)


def signal_size(excess: Array, data: Observations) -> float:
    """A high reading that is no fault. Faults come alone, while gas often lasts for two."""
    size = np.abs(excess)
    high = lower_quantile(size, 0.99) or float(size.max())
    follows = (np.diff(data.sensor) == 0) & (np.diff(data.probes.time) > 0)
    if follows.sum() < max(100, len(size) / 2):
        return high
    lasting = quantile(np.minimum(size[1:], size[:-1])[follows], 0.99)
    return min(max(5 * lasting, high / _LARGEST), high)
