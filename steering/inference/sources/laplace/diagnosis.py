"""Whether the model explains the readings, and what else should make a reader doubt a source."""

import numpy as np

from steering.inference.sources.laplace.corrections import seen_from_one_place
from steering.inference.sources.laplace.likelihood import DROPOUT, NOISE, RELATIVE
from steering.inference.sources.laplace.parameters import DIAGNOSIS
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import at_the_edge
from steering.sensors.quantiles import quantile


def misfit(located: Solution) -> str | None:
    """Why the model does not explain the readings, or None if it does."""
    posterior, mode = located.posterior, located.mode
    errors, stated = mode.errors, posterior.stated
    excess, weight = posterior.excess(mode.state[None])[0], posterior.weight
    stated_noise = np.sqrt(stated.noise.std**2 + posterior.data.variance)
    high = excess > DIAGNOSIS.stands_out * (errors[NOISE] if stated.fits_noise else stated_noise)
    share = weight @ high / weight.sum()
    if not located.clouds and high.sum() >= 3 and share > DIAGNOSIS.most_unexplained:
        return f"{share:.0%} of them stand far above the noise, but no source accounts for them"
    if not stated.gusts and (ratio := errors[NOISE] / stated.noise.std) > DIAGNOSIS.most_noise:
        return f"they miss it by {ratio:.1f} times their stated error"
    if not located.clouds:
        return None
    if (share := explained(located)) < DIAGNOSIS.least_explained:
        return f"it accounts for {share:.0%} of their variance"
    stray = high & (mode.signals.sum(axis=0) < excess / 100)
    if stray.sum() >= 3 and (share := weight @ stray / (weight @ high)) > DIAGNOSIS.most_stray:
        return f"{share:.0%} of the high ones lie outside the plumes of the sources"
    spread = max(np.exp(mode.state[RELATIVE]), errors[DROPOUT])
    if not stated.gusts and spread > DIAGNOSIS.most_relative_error + stated.noise.relative:
        return f"they scatter by {spread:.0%} about it, which is far beyond their stated error"
    return None


def explained(located: Solution) -> float:
    """Of the variance above the noise, on a scale that is logarithmic for high readings."""
    posterior, mode, bound = located.posterior, located.mode, located.posterior.data.bound
    excess, noise = (
        np.where(bound < 0, 0, posterior.excess(mode.state[None])[0]),
        mode.errors[NOISE],
    )
    sound = np.abs(excess) <= max(
        DIAGNOSIS.outlier * posterior.scale, quantile(np.abs(excess), 0.95)
    )
    sound &= (bound == 0) | (np.mean(bound == 0) < 0.5)  # clipped ones count only if they are most
    knee, weight = (
        max(3 * noise, DIAGNOSIS.knee * posterior.scale),
        posterior.weight * sound + 1e-12,
    )
    weight /= weight.sum()
    pair = np.arcsinh(np.array([excess, mode.signals.sum(axis=0)]) / knee)
    if posterior.stated.background is None:  # a constant is then no evidence
        pair -= (pair @ weight)[:, None]
    (measured, covariance), (_, fitted) = pair * weight @ pair.T
    above_noise = measured - (noise / knee) ** 2
    if above_noise < measured / 2:  # mostly noise, so the difference is too uncertain to divide by
        above_noise = max(above_noise, fitted, 1e-30)
    return float(min(max(covariance, 0) ** 2 / (fitted * above_noise + 1e-30), 1))


def doubts(located: Solution) -> list[str]:
    """About sources that the model does explain, in real air."""
    found, posterior = [], located.posterior
    if not posterior.stated.gusts:
        return []
    if located.clouds and seen_from_one_place(located.mode):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    found += at_the_edge(located.clouds, posterior.plumes.mesh.bounds)
    if (used := len(posterior.rows)) < (count := len(posterior.everything.value)):
        found.append(f"the fit drew on a sample of {used:,} of the {count:,} readings")
    return found
