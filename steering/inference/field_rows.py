"""Field readings made ready for a fit: few enough, free of their unit, with first guesses."""

import numpy as np

from steering._types import Array
from steering.inference.field_model import Observations

_OWN_BACKGROUND = 5  # rows that a sensor needs for a background of its own
_MOST_BACKGROUNDS = 200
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
    counts = np.bincount(sensor)
    ordered = values[np.lexsort((values, sensor))]
    return ordered[np.minimum(np.cumsum(counts) - counts + counts // 4, len(values) - 1)]


def first_backgrounds(values: Array, sensor: Array, background: float | None) -> Array:
    """A guess for each row. Sensors with few rows share one."""
    if background is not None:
        return np.full(len(values), background)
    has_own = np.bincount(sensor) >= _OWN_BACKGROUND
    return np.where(has_own[sensor], low_levels(values, sensor)[sensor], np.quantile(values, 0.25))


def signal_size(excess: Array) -> float:
    """A high reading, but not the highest, which may be a fault."""
    size = np.abs(excess)
    return float(np.quantile(size, 0.99, method="lower") or size.max() or 1.0)


def observations(
    values: Array, sensor: Array, weight: Array, guess: Array, fit_background: bool
) -> Observations:
    """From values and first backgrounds that have been divided by the signal's size."""
    counts = np.bincount(sensor)
    ranked = np.argsort(-counts, kind="stable")[: _MOST_BACKGROUNDS * fit_background]
    owners = np.sort(ranked[counts[ranked] >= _OWN_BACKGROUND])
    own, first_guess = np.full(len(counts), -1), np.zeros(len(counts))
    own[owners], first_guess[sensor] = np.arange(len(owners)), guess
    levels = first_guess[owners]
    level = float(np.median(levels if len(owners) else guess))
    apart = np.abs(levels - level) if len(owners) else np.zeros(1)
    step = np.diff(np.unique(values)).min(initial=1.0)  # readings are rounded to this, or finer
    least_noise = max(_FINEST, step / 4 if len(np.unique(values)) < len(values) / 2 else 0)
    level_std = max(1.5 * float(np.median(apart)), float(apart.max()) / 4, 0.02)
    rows = np.arange(len(values))
    return Observations(
        rows, values, sensor, weight, own[sensor], levels, level, level_std, least_noise
    )
