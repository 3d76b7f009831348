"""Quantiles of a vector. A fit takes many of short ones, where NumPy's is mostly overhead."""

import numpy as np

from steering._types import Array


def quantile(values: Array, level: float) -> float:
    """As `np.quantile` gives it."""
    ordered, position = np.sort(values), level * (len(values) - 1)
    below, above = ordered[int(position)], ordered[min(int(position) + 1, len(values) - 1)]
    return float(below + (above - below) * (position % 1))


def lower_quantile(values: Array, level: float) -> float:
    """One of the values themselves, so that a wild one above it has no effect."""
    return float(np.sort(values)[int(level * (len(values) - 1))])
