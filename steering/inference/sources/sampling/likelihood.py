"""The probability of a reading in turbulent air, given the mean that the sources predict for it.

A plume meanders, so a sensor is in it for only a part of the time. With the mean m, and the
concentration w of one filament of gas, the sensor is in gas with the chance

    h = (1 - dropout) m / (m + w).

Out of gas, a reading y above the background is noise of the std σ. In gas it has the residual

    r = (asinh(y ρ / σ) - asinh(g ρ / σ)) / ρ,

where the median g keeps the mean at m. That is (y - g) / σ for faint gas, and ln(y / g) / ρ for
strong gas. Both residuals follow Student's t with five degrees of freedom. Last, any reading may
be gas that none of the sources has released, of any size.
"""

from typing import Any

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled
from steering.physics.vector_math import exp, log

# The columns of a table of errors: σ, ρ, w, the dropout, the chance of unexplained gas,
# by how much the background is higher than its first guess, and the share of SLOW that is drift.
NOISE, SPREAD, FILAMENT, DROPOUT, UNEXPLAINED, OFFSET, DRIFT = range(ERRORS := 7)
# The rows of a table of readings: y, or the limit that clipped it; -1 below a floor and 1 at
# saturation; the variance that it has on top of the noise; its density as unexplained gas; and
# the part of y that changes so slowly that it may be a drift of the background.
EXCESS, BOUND, VARIANCE, STRAY, SLOW = range(5)

_F: Any = np.float32
_FREEDOM = 5
_PEAK = 8 / (3 * np.pi * 5**0.5)  # the density of that t at 0
_LOGISTIC = 1.55  # the logistic curve of this slope is within 0.01 of its distribution function
_WIDEST = 1.3  # ρ beyond this is a misfit, and no reason to raise the mean over the median
_DECADES = 3.0  # Unexplained gas reaches at least so far above the noise.


def table_of_readings(
    excess: Array, bound: Array, variance: Array, slow: Array, noise: float
) -> Array:
    """Return the table that `log_densities` takes.

    Unexplained gas is uniform in asinh(y / σ), from 0 up to the highest reading.
    """
    std = np.sqrt(noise**2 + variance)
    top = np.arcsinh(max(np.abs(excess).max() / noise, 10**_DECADES))
    below = np.clip(np.arcsinh(excess / std) / top, 0.01, 0.99)
    density = np.where(excess > 0, 0.99, 0.01) / (top * np.hypot(std, excess))
    stray = np.select([bound < 0, bound > 0], [below, 1 - below], density)
    return np.array([excess, bound, variance, stray, slow], np.float32)


@compiled
def log_densities(readings: Array, means: Array, errors: Array, skew: float) -> Array:
    """Return the logarithm of each reading's density, trials × readings.

    For a reading past an instrument's limit, it is that of the chance of all values beyond it.
    """
    out = np.empty_like(means)
    excess, bound = readings[EXCESS], readings[BOUND]
    variance, stray = readings[VARIANCE], readings[STRAY]
    slow = readings[SLOW]
    for trial in range(len(means)):
        drift = errors[trial, DRIFT]
        noise, spread = errors[trial, NOISE], errors[trial, SPREAD]
        filament, present = errors[trial, FILAMENT], _F(1) - errors[trial, DROPOUT]
        unexplained, offset = errors[trial, UNEXPLAINED], errors[trial, OFFSET]
        median = exp(_F(-skew) * min(spread, _F(_WIDEST)) ** 2) / present
        mean, row = means[trial], out[trial]
        for i in range(len(row)):
            per_std = _F(1) / np.sqrt(noise * noise + variance[i])
            in_gas = mean[i] + filament
            chance = present * mean[i] / in_gas
            miss = (excess[i] - offset - drift * slow[i]) * per_std
            # asinh(a) - asinh(b) is the logarithm of the ratio of a + √(1 + a²) to the same of b.
            a, b = miss * spread, min(median * in_gas * per_std * spread, _F(1e15))
            root = np.sqrt(_F(1) + a * a)
            of_reading = abs(a) + root if a > 0 else _F(1) / (abs(a) + root)
            hit = log(of_reading / (b + np.sqrt(_F(1) + b * b))) / spread
            hit_tail = _F(1) + hit * hit * _F(1 / _FREEDOM)
            miss_tail = _F(1) + min(miss * miss, _F(1e12)) * _F(1 / _FREEDOM)
            density = chance / (root * hit_tail**3) + (_F(1) - chance) / miss_tail**3
            density *= _F(_PEAK) * per_std
            slope = _F(_LOGISTIC) * bound[i]
            beyond = chance / (_F(1) + exp(slope * hit))
            beyond += (_F(1) - chance) / (_F(1) + exp(slope * miss))
            explained = density if bound[i] == 0 else beyond
            row[i] = log((_F(1) - unexplained) * explained + unexplained * stray[i] + _F(1e-30))
    return out
