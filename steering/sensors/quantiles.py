"""Quantiles of a vector. A fit takes many of short ones, where NumPy's is mostly overhead."""

import numpy as np

from steering._types import Array


def quantile(values: Array, level: float) -> float:
    """Return the quantile as `np.quantile` does, by linear interpolation."""
    ordered = np.sort(values)
    position = level * (len(values) - 1)
    below = ordered[int(position)]
    above = ordered[min(int(position) + 1, len(values) - 1)]
    return float(below + (above - below) * (position % 1))


def lower_quantile(values: Array, level: float) -> float:
    """Return the value next below the quantile, so that a wild one above it has no effect."""
    return float(np.sort(values)[int(level * (len(values) - 1))])
