"""Whether the model explains the readings, and what else should make a reader doubt a source."""

import numpy as np

from steering.inference.sources.laplace.corrections import seen_from_one_place
from steering.inference.sources.laplace.likelihood import DROPOUT, NOISE, RELATIVE
from steering.inference.sources.laplace.parameters import DIAGNOSIS
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import at_the_edge
from steering.sensors.quantiles import quantile

_FEWEST = 3  # readings. Fewer may be glitches of a sensor.


def misfit(solution: Solution) -> str | None:
    """Return why the model does not explain the readings, or None if it does."""
    mode = solution.mode
    posterior = solution.posterior
    error_model = posterior.error_model
    weight = posterior.weight
    excess = posterior.excess(mode.state[None])[0]
    stated_noise = np.sqrt(error_model.noise.std**2 + posterior.data.variance)
    noise = mode.errors[NOISE] if error_model.fits_noise else stated_noise
    is_high = excess > DIAGNOSIS.stands_out * noise

    share = weight @ is_high / weight.sum()
    if not solution.samples and is_high.sum() >= _FEWEST and share > DIAGNOSIS.most_unexplained:
        return f"{share:.0%} of them stand far above the noise, but no source accounts for them"
    if not error_model.gusts:
        ratio = mode.errors[NOISE] / error_model.noise.std
        if ratio > DIAGNOSIS.most_noise:
            return f"they miss it by {ratio:.1f} times their stated error"
    if not solution.samples:
        return None

    share = explained(solution)
    if share < DIAGNOSIS.least_explained:
        return f"it accounts for {share:.0%} of their variance"
    is_stray = is_high & (mode.signals.sum(axis=0) < excess / 100)
    if is_stray.sum() >= _FEWEST:
        share = weight @ is_stray / (weight @ is_high)
        if share > DIAGNOSIS.most_stray:
            return f"{share:.0%} of the high ones lie outside the plumes of the sources"
    spread = max(np.exp(mode.state[RELATIVE]), mode.errors[DROPOUT])
    most_spread = DIAGNOSIS.most_relative_error + error_model.noise.relative
    if not error_model.gusts and spread > most_spread:
        return f"they scatter by {spread:.0%} about it, which is far beyond their stated error"
    return None


def explained(solution: Solution) -> float:
    """Return the share of the readings' variance above the noise that the sources explain.

    It is a squared correlation on a scale of asinh, which is logarithmic for high readings.
    """
    mode = solution.mode
    posterior = solution.posterior
    bound = posterior.data.bound
    noise = mode.errors[NOISE]
    excess = np.where(bound < 0, 0, posterior.excess(mode.state[None])[0])

    highest = max(DIAGNOSIS.outlier * posterior.high_reading, quantile(np.abs(excess), 0.95))
    counts = np.abs(excess) <= highest
    counts &= (bound == 0) | (np.mean(bound == 0) < 0.5)  # Clipped ones count if they are most.
    weight = posterior.weight * counts + 1e-12
    weight /= weight.sum()

    knee = max(3 * noise, DIAGNOSIS.knee * posterior.high_reading)
    read_and_fitted = np.arcsinh(np.array([excess, mode.signals.sum(axis=0)]) / knee)
    if posterior.error_model.background is None:  # A constant is then no evidence.
        read_and_fitted -= (read_and_fitted @ weight)[:, None]
    (read_variance, covariance), (_, fitted_variance) = read_and_fitted * weight @ read_and_fitted.T
    above_noise = read_variance - (noise / knee) ** 2
    if above_noise < read_variance / 2:  # The difference is then too uncertain to divide by.
        above_noise = max(above_noise, fitted_variance, 1e-30)
    return float(min(max(covariance, 0) ** 2 / (fitted_variance * above_noise + 1e-30), 1))


def doubts(solution: Solution) -> list[str]:
    """Return warnings about sources that the model does explain. Only real air has any."""
    posterior = solution.posterior
    if not posterior.error_model.gusts:
        return []
    found = []
    if solution.samples and seen_from_one_place(solution.mode):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    found += at_the_edge(solution.samples, posterior.plumes.mesh.bounds)
    used = len(posterior.rows)
    count = len(posterior.observations.value)
    if used < count:
        found.append(f"the fit drew on a sample of {used:,} of the {count:,} readings")
    return found
