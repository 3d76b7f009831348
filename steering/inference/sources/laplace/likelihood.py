"""The probability of a reading, given the mean that a model predicts for it.

A model predicts a mean m, and a reading is one gust of it. With the chance

    h = (1 - dropout) (m + stray · w) / (m + w)

the sensor is in gas, and otherwise it reads only its noise σ. w is the size of a filament: at a
plume's edge a sensor gets one or nothing, and a few stray ones come in any wind. In gas, a reading
y above the background has the residual

    r = (asinh(y / s) - asinh(g / s)) / ρ,    s = σ / ρ,

where g is the median that keeps the mean at m. That is (y - g) / σ for faint gas and log(y / g) / ρ
for strong gas. Both residuals follow Student's t. So a hit far above the noise is decisive, and a
miss is weak evidence. Without filaments and dropout this is plain noise with a relative error ρ.
"""

import math

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled

# The columns of a table of errors, a row for each trial.
ERROR_UNKNOWNS = 6
NOISE, RELATIVE, FREEDOM, FILAMENT, STRAY, DROPOUT = range(ERROR_UNKNOWNS)
# What `evaluate` gives for each trial and reading: the residuals in gas and out of it, the
# probability that it was in gas, and the logarithm of the reading's density.
HIT, MISS, IN_GAS, LOG_DENSITY = range(4)

_WIDEST = 1.3  # ρ beyond this is a misfit, and no reason to raise the mean over the median
_LOGISTIC = 1.7  # the logistic curve of this slope is within 0.01 of the normal distribution


@compiled
def _asinh(x: float) -> float:
    return math.copysign(math.log(abs(x) + math.sqrt(1 + x * x)), x)


@compiled
def constants(errors: Array) -> tuple[float, float]:
    """Return the peak of Student's t, and the median of a hit over the mean of all readings."""
    freedom = errors[FREEDOM]
    spread = min(errors[RELATIVE], _WIDEST)
    log_peak = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    median = math.exp(-(spread**2) / 2) / (1 - errors[DROPOUT])
    return math.exp(log_peak) / math.sqrt(math.pi * freedom), median


@compiled
def _density(residual: float, bound: int, freedom: float, peak: float) -> float:
    """Return a residual's density or, at a floor (-1) or saturation (1), the chance beyond it."""
    if bound:
        return 1e-6 + 1 / (1 + math.exp(min(_LOGISTIC * bound * residual, 50.0)))
    return peak * math.exp(-(freedom + 1) / 2 * math.log(1 + residual * residual / freedom))


@compiled
def of_reading(
    excess: float, bound: int, noise: float, errors: Array, peak: float
) -> tuple[float, float, float, float]:
    """Return the parts of a reading's density that do not depend on the mean.

    They are asinh(y / s), the residual's derivative by y, the density out of gas, and σ. A clipped
    reading has a chance and not a density, so its derivative is given as 1.
    """
    scaled = excess * errors[RELATIVE] / noise
    miss_slope = 1.0 if bound else 1 / noise
    hit_slope = 1.0 if bound else miss_slope / math.sqrt(1 + scaled * scaled)
    if_miss = miss_slope * _density(excess / noise, bound, errors[FREEDOM], peak)
    return _asinh(scaled), hit_slope, if_miss, noise


@compiled
def of_mean(
    mean: float,
    reading: tuple[float, float, float, float],
    bound: int,
    errors: Array,
    peak: float,
    median: float,
) -> tuple[float, float, float]:
    """Return the residual in gas, the probability of gas, and the logarithm of the density."""
    as_asinh, slope, if_miss, noise = reading
    relative, filament = errors[RELATIVE], errors[FILAMENT]
    residual = (as_asinh - _asinh(median * (mean + filament) * relative / noise)) / relative
    chance = (1 - errors[DROPOUT]) * (mean + errors[STRAY] * filament) / (mean + filament)
    hit = chance * slope * _density(residual, bound, errors[FREEDOM], peak)
    total = hit + (1 - chance) * if_miss + 1e-250
    return residual, hit / total, math.log(total)


@compiled
def evaluate(excess: Array, means: Array, bounds: Array, variances: Array, errors: Array) -> Array:
    """Return `HIT`, `MISS`, `IN_GAS` and `LOG_DENSITY`, as 4 × trials × readings.

    `excess` and `means` are trials × readings. `variances` is what each reading has on top of the
    noise.
    """
    out = np.empty((4, *means.shape))
    for trial in range(len(means)):
        own = errors[trial]
        peak, median = constants(own)
        for n in range(means.shape[1]):
            noise = math.sqrt(own[NOISE] ** 2 + variances[n])
            reading = of_reading(excess[trial, n], bounds[n], noise, own, peak)
            mean = means[trial, n]
            hit, in_gas, log_density = of_mean(mean, reading, bounds[n], own, peak, median)
            miss = excess[trial, n] / noise
            if bounds[n]:  # Only a mean on the wrong side of the limit misses it.
                hit = bounds[n] * max(bounds[n] * hit, 0.0)
                miss = bounds[n] * max(bounds[n] * miss, 0.0)
            out[HIT, trial, n], out[MISS, trial, n] = hit, miss
            out[IN_GAS, trial, n], out[LOG_DENSITY, trial, n] = in_gas, log_density
    return out
