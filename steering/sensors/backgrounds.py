"""First guesses of what each sensor reads in clean air, and of how large the signal is.

A background is the lower quartile of a sensor's readings, since gas only ever adds. This file takes
it from all readings at once, as the start of a fit. `baselines.py` follows the same quantile one
reading at a time, for a watch, whose fits then take the background as known. The two allow for
drift and for a lasting plume by rules of their own. `spikes.py` estimates no background.
"""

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
_DRIFT_TIME = 900.0  # s: the least span of a sensor that stands,
_MOBILE_DRIFT_TIME = 40.0  # and of one that moves on
_DRIFT_REACH = 6.0  # a drift is at most so many times the median drift,
_MOST_DRIFT = 0.25  # and this share of the background
_MOBILE_DRIFT = 6.0  # times the noise: a drone that stays in a plume must not be taken for drift
_CALIBRATION = 0.05  # of the background: how far sensors differ, if their readings cannot tell
_LARGEST = 1e4  # times the signal's size: the most that a high reading may be


class Backgrounds(NamedTuple):
    """What the sensors read in clean air, in the readings' unit.

    Attributes:
        drift: For each reading, how far its background lies from its sensor's usual one.
        own: For each reading, which of `levels` is its sensor's, or -1 for the common one.
        owners: The numbers of the sensors that have a background of their own.
        levels: The usual background of each of those.
        stds: The prior std of each of `levels` about the common one.
        level: The common background.
    """

    drift: Array
    own: Array
    owners: Array
    levels: Array
    stds: Array
    level: float

    @property
    def of_readings(self) -> Array:
        """The background of each reading."""
        return np.append(self.levels, self.level)[self.own] + self.drift


class _Spans(NamedTuple):
    """One sensor's readings, cut into spans of time."""

    rows: slice
    times: Array  # the mean time of each span
    lows: Array  # the lower quartile of each
    level: float  # the sensor's usual background
    moves: bool


def stated_backgrounds(count: int, level: float) -> Backgrounds:
    """Return the backgrounds of `count` readings that all have this one."""
    none = np.zeros(0)
    return Backgrounds(np.zeros(count), np.full(count, -1), none.astype(int), none, none, level)


def guess_backgrounds(data: Observations, noise: float, steady: bool) -> Backgrounds:
    """Return a first guess of the backgrounds, for observations in order of sensor and time.

    A sensor's lower quartile is clean air, unless it has stood still in one `steady` plume.
    """
    sensors, firsts, counts = np.unique(data.sensor, return_index=True, return_counts=True)
    which = np.repeat(np.arange(len(sensors)), counts)
    winds = data.probes.wind
    moves = data.moving()[firsts]
    wind_changes = np.bincount(which, np.abs(winds - winds[firsts[which]])) > 0
    meets_clean_air = moves | wind_changes | (not steady)

    tracks = list(map(slice, firsts[meets_clean_air], (firsts + counts)[meets_clean_air]))
    drifts = drift(data.probes.time, data.value, tracks, moves[meets_clean_air], noise)
    values = data.value - drifts
    lows = _lower_quartiles(values, which)
    # A drone seeks out the plume, so even its lower quartile may be gas.
    for sensor in np.flatnonzero(moves)[:_MOST_BACKGROUNDS]:
        rows = slice(firsts[sensor], firsts[sensor] + counts[sensor])
        lows[sensor] = min(lows[sensor], _clean_level(values[rows], noise))

    most_owners = _MOST_BACKGROUNDS if len(sensors) > 1 else 0  # A lone sensor has the common one.
    busiest = np.argsort(-counts, kind="stable")[:most_owners]
    owners = np.sort(busiest[counts[busiest] >= _OWN_BACKGROUND])
    own = np.full(len(sensors), -1)
    own[owners] = np.arange(len(owners))

    clean = lows[owners][meets_clean_air[owners]]
    level = quantile(clean, 0.5) if len(clean) else quantile(values, CLEAN_QUANTILE)
    apart = np.abs(clean - level) if len(clean) else np.zeros(1)
    std = max(1.5 * quantile(apart, 0.5), apart.max() / 4, _CALIBRATION * abs(level), noise)
    return Backgrounds(
        drift=drifts,
        own=own[which],
        owners=sensors[owners],
        levels=np.where(meets_clean_air[owners], lows[owners], level),
        stds=np.full(len(owners), std),
        level=level,
    )


def _clean_level(values: Array, noise: float) -> float:
    """Return the lower quartile of the readings that lie within the noise of the lowest."""
    return quantile(values[values < lower_quantile(values, 0.03) + 5 * noise], CLEAN_QUANTILE)


def _lower_quartiles(values: Array, group: Array) -> Array:
    """Return the lower quartile of the values in each group. Groups are numbered from 0."""
    counts = np.bincount(group)
    ranks = (CLEAN_QUANTILE * counts).astype(int)
    return values[np.lexsort((values, group))][np.cumsum(counts) - counts + ranks]


def drift(times: Array, values: Array, tracks: list[slice], moves: Array, noise: float) -> Array:
    """Return how far each reading's background has wandered from its sensor's usual one.

    `tracks` has the rows of each sensor that is to be followed, and `moves` whether it moves.

    A plume comes and goes, with the wind or as the sensor moves on, so the low readings of a span
    are background. Where they are higher than other spans make plausible, or than ambient air or a
    sensor's gain can vary, the plume has stayed, and the drift is bridged.
    """
    followed = []
    for rows, is_moving in zip(tracks[:_MOST_BACKGROUNDS], moves.tolist(), strict=False):
        size = rows.stop - rows.start
        least_time = _MOBILE_DRIFT_TIME if is_moving else _DRIFT_TIME
        count = min(int(np.ptp(times[rows]) // least_time), size // _DRIFT_READINGS)
        if count >= 3:
            span = np.arange(size) * count // size
            mean_times = np.bincount(span, times[rows]) / np.bincount(span)
            lows = _lower_quartiles(values[rows], span)
            level = quantile(lows, 0.1 if is_moving else 0.35)
            followed.append(_Spans(rows, mean_times, lows, level, is_moving))

    drifts = np.zeros(len(values))
    if not followed:
        return drifts
    usual = np.median(np.concatenate([np.abs(spans.lows - spans.level) for spans in followed]))
    for spans in followed:
        most = min(_DRIFT_REACH * usual, _MOST_DRIFT * abs(spans.level))
        if spans.moves:
            most = min(most, _MOBILE_DRIFT * noise)
        rises = spans.lows - spans.level
        is_clean = rises <= most
        drifts[spans.rows] = np.interp(times[spans.rows], spans.times[is_clean], rises[is_clean])
    return drifts


def rough_noise(data: Observations) -> float:
    """Return a first guess of the noise's std, which is never 0.

    It comes from the steps between a sensor's low readings or, with too few, from their scatter.
    """
    value = data.value
    low = value <= np.median(value)
    steps = np.abs(np.diff(value))[low[1:] & low[:-1] & (np.diff(data.sensor) == 0)]
    scatter = 1.5 * np.median(steps) if len(steps) >= 3 else np.std(value[low])
    distinct = np.unique(value)
    is_rounded = 1 < len(distinct) < len(value) / 2
    rounding = np.diff(distinct).min() / 4 if is_rounded else 0
    return float(max(scatter, rounding, 1e-6 * np.abs(value).max()) or 1.0)


def signal_size(excess: Array, data: Observations) -> float:
    """Return the size of a high reading above its background, of those that are no fault.

    Faults come alone, while gas often lasts for two readings.
    """
    size = np.abs(excess)
    high = lower_quantile(size, 0.99) or float(size.max())
    follows = (np.diff(data.sensor) == 0) & (np.diff(data.probes.time) > 0)
    if follows.sum() < max(100, len(size) / 2):
        return high
    lasting = quantile(np.minimum(size[1:], size[:-1])[follows], 0.99)
    return min(max(5 * lasting, high / _LARGEST), high)
