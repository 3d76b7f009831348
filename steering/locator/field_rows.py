"""Field readings made ready for a fit: few enough, free of their unit, with first guesses."""

import numpy as np

from steering._types import Array
from steering.locator.field_model import Observations

_OWN_BACKGROUND = 5  # rows that a sensor needs for a background of its own
_MOST_BACKGROUNDS = 200
_DRIFT_TIME, _DRIFT_ROWS = 900.0, 10  # the least of a span, in seconds and in rows
_DRIFT_REACH, _MOST_DRIFT = 6.0, 0.25  # times the median drift, and times the background
_SPIKE = 3.0  # times the range of most readings
_LARGEST = 1e4  # times the signal: an outlier is no less one, and its square stays finite
_HIGH = 0.35  # of a thinned set, the part that is given to the highest readings
_FINEST = 1e-3  # of the signal: the tails of a plume below this are beyond any model


def thin(excess: Array, limit: int) -> tuple[Array, Array]:
    """At most `limit` evenly spread rows, and weights with a mean of 1 that undo the choice.

    High readings are rare and tell the most, so they are likelier to stay.
    """
    if len(excess) <= limit:
        return np.arange(len(excess)), np.ones(len(excess))
    high = np.zeros(len(excess), bool)
    high[np.argsort(excess, kind="stable")[-max(len(excess) // 10, 1) :]] = True
    high_chance = min(_HIGH * limit / high.sum(), 1)
    chance = np.where(high, high_chance, (limit - high_chance * high.sum()) / (~high).sum())
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    return rows, 1 / chance[rows] / np.mean(1 / chance[rows])


def low_levels(values: Array, sensor: Array) -> Array:
    """For each sensor, a reading that it gives in clean air: its lower quartile."""
    return _quantiles(values, sensor, [0.25])[0]


def without_spikes(values: Array, group: Array) -> Array:
    """Repeated readings, limited so that a fault cannot rule their mean."""
    low, high = _quantiles(values, group, [0.08, 0.92])[:, group]
    return np.clip(values, low - _SPIKE * (high - low), high + _SPIKE * (high - low))


def _quantiles(values: Array, group: Array, levels: list[float]) -> Array:
    """Levels × groups."""
    counts = np.bincount(group)
    ordered = values[np.lexsort((values, group))]
    ranks = np.cumsum(counts) - counts + np.outer(levels, counts).astype(int)
    return ordered[np.minimum(ranks, len(values) - 1)]


def first_backgrounds(values: Array, sensor: Array, background: float | None) -> Array:
    """A guess for each row. Sensors with few rows share one."""
    if background is not None:
        return np.full(len(values), background)
    has_own = np.bincount(sensor) >= _OWN_BACKGROUND
    return np.where(has_own[sensor], low_levels(values, sensor)[sensor], np.quantile(values, 0.25))


def drift(times: Array, values: Array, sensor: Array) -> Array:
    """How far each reading's background has wandered from its sensor's usual one.

    A plume comes and goes with the wind within minutes, so the low readings of a quarter of an hour
    are background. Where they are higher than other spans make plausible, or than ambient air or a
    sensor's gain can vary, the plume has stayed, and the drift is bridged.
    """
    order = np.lexsort((times, sensor))
    tracks = np.split(order, np.flatnonzero(np.diff(sensor[order])) + 1)
    found: list[tuple[Array, Array, Array, float]] = []
    result = np.zeros(len(values))
    for rows in tracks if len(tracks) <= _MOST_BACKGROUNDS else ():
        count = min(int(np.ptp(times[rows]) // _DRIFT_TIME), len(rows) // _DRIFT_ROWS)
        if count >= 3:
            span = np.arange(len(rows)) * count // len(rows)
            lows, middles = low_levels(values[rows], span), np.bincount(span, times[rows])
            found.append((rows, middles / np.bincount(span), lows, float(np.quantile(lows, 0.35))))
    if found:
        usual = np.median(np.concatenate([np.abs(lows - level) for _, _, lows, level in found]))
        for rows, when, lows, level in found:
            clean = lows - level <= min(_DRIFT_REACH * usual, _MOST_DRIFT * abs(level))
            result[rows] = np.interp(times[rows], when[clean], lows[clean] - level)
    return result


def signal_size(excess: Array, follows: Array) -> float:
    """A high reading that is no fault. `follows` marks rows that go on the series of the last.

    Faults come alone, while gas often lasts for two readings.
    """
    size = np.abs(excess)
    high = float(np.quantile(size, 0.99, method="lower") or size.max() or 1.0)
    if follows.sum() < max(100, len(size) / 2):
        return high
    lasting = np.quantile(np.minimum(size, np.roll(size, 1))[follows], 0.99)
    return float(np.clip(5 * lasting, high / _LARGEST, high))


def observations(
    values: Array, sensor: Array, weight: Array, guess: Array, fit_background: bool, wander: float
) -> Observations:
    """From values and first backgrounds that have been divided by the signal's size.

    `wander` is the size of the drift that was taken out, of which some is always left.
    """
    counts = np.bincount(sensor)
    ranked = np.argsort(-counts, kind="stable")[: _MOST_BACKGROUNDS * fit_background]
    owners = np.sort(ranked[counts[ranked] >= _OWN_BACKGROUND])
    own, first_guess = np.full(len(counts), -1), np.zeros(len(counts))
    own[owners], first_guess[sensor] = np.arange(len(owners)), guess
    levels = first_guess[owners]
    level = float(np.median(levels if len(owners) else guess))
    apart = np.abs(levels - level) if len(owners) else np.zeros(1)
    step = np.diff(np.unique(values)).min(initial=1.0)  # readings are rounded to this, or finer
    least_noise = max(
        _FINEST, wander / 2, step / 4 if len(np.unique(values)) < len(values) / 2 else 0
    )
    level_std = max(1.5 * float(np.median(apart)), float(apart.max()) / 4, 0.02)
    rows, values = np.arange(len(values)), np.clip(values, level - _LARGEST, level + _LARGEST)
    return Observations(
        rows, values, sensor, weight, own[sensor], levels, level, level_std, least_noise
    )
