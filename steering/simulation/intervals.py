"""Medians and shares, with 95 % confidence intervals that assume nothing of the distribution."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom, norm

_Z = float(norm.ppf(0.975))
_FEWEST = 6  # values. The whole range of fewer holds their median less than 95 % of the time.


class Figure(NamedTuple):
    """Whatever is unknown or infinite is None."""

    value: float | None
    low: float | None
    high: float | None
    size: int  # of the sample


def median(values: ArrayLike) -> Figure:
    """Return the median, with the interval between two order statistics."""
    ordered = np.sort(np.asarray(values, float))
    size = len(ordered)
    if not size:
        return Figure(None, None, None, 0)
    middle = finite(np.median(ordered))
    if size < _FEWEST:
        return Figure(middle, None, None, size)
    rank = max(int(binom.ppf(0.025, size, 0.5)) - 1, 0)
    return Figure(middle, finite(ordered[rank]), finite(ordered[-1 - rank]), size)


def share(hits: ArrayLike) -> Figure:
    """Return the mean of independent values from 0 to 1, with Wilson's interval.

    The values may themselves be shares, such as of one flight's ticks. Those vary less than hits
    and misses with the same mean do, so the interval is then too wide rather than too narrow.
    """
    values = np.asarray(hits, float)
    size = len(values)
    if not size:
        return Figure(None, None, None, 0)
    mean = float(values.mean())
    centre = (size * mean + _Z**2 / 2) / (size + _Z**2)
    half = _Z * math.sqrt(size * mean * (1 - mean) + _Z**2 / 4) / (size + _Z**2)
    return Figure(mean, max(centre - half, 0.0), min(centre + half, 1.0), size)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
