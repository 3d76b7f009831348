"""Whether the model explains the readings, and what else should make a reader doubt a source."""

import numpy as np

from steering._types import Array
from steering.inference.sources.likelihood import DROPOUT, NOISE, RELATIVE
from steering.inference.sources.locator import Located, seen_from_one_place
from steering.sensors.observations import Observations
from steering.sensors.quantiles import quantile

# The numbers in this file are judgements.
_GUST = 30.0, 9.0, 9.0  # s, and m east and north, over which readings are averaged to be judged
_POOR = 0.25  # of the variance: a fit that explains less is not trusted
_KNEE = 0.02  # times a high reading: from here up, readings are compared by their logarithms
_FAULT = 3.0  # times a high reading: a rare one beyond this is left out
_STANDS_OUT = 8.0  # times the noise
_UNEXPLAINED = 0.02  # of the readings, and at least three, that may stand out without a source
_STRAY = 0.3  # of the readings that stand out, those that may lie far outside the plumes
_MISFIT, _RELATIVE_MISFIT = 2.0, 0.25  # over the stated noise, and beyond the stated relative error


def misfit(located: Located) -> str | None:
    """Why the model does not explain the readings, or None if it does."""
    posterior, mode = located.posterior, located.mode
    errors, stated = mode.errors, posterior.stated
    excess, weight = posterior.excess(mode.state[None])[0], posterior.weight
    stated_noise = np.sqrt(stated.errors.std**2 + posterior.data.variance)
    high = excess > _STANDS_OUT * (errors[NOISE] if stated.fits_noise else stated_noise)
    share = weight @ high / weight.sum()
    if not located.clouds and high.sum() >= 3 and share > _UNEXPLAINED:
        return f"{share:.0%} of them stand far above the noise, but no source accounts for them"
    if not stated.gusts and (ratio := errors[NOISE] / stated.errors.std) > _MISFIT:
        return f"they miss it by {ratio:.1f} times their stated error"
    if not located.clouds:
        return None
    if (share := explained(located)) < _POOR:
        return f"it accounts for {share:.0%} of their variance"
    stray = high & (mode.signals.sum(axis=0) < excess / 100)
    if stray.sum() >= 3 and (share := weight @ stray / (weight @ high)) > _STRAY:
        return f"{share:.0%} of the high ones lie outside the plumes of the sources"
    spread = max(np.exp(mode.state[RELATIVE]), errors[DROPOUT])
    if not stated.gusts and spread > _RELATIVE_MISFIT + stated.errors.relative:
        return f"they scatter by {spread:.0%} about it, which is far beyond their stated error"
    return None


def explained(located: Located) -> float:
    """Of the variance above the noise, on a scale that is logarithmic for high readings."""
    posterior, mode, bound = located.posterior, located.mode, located.posterior.data.bound
    excess, noise = (
        np.where(bound < 0, 0, posterior.excess(mode.state[None])[0]),
        mode.errors[NOISE],
    )
    sound = np.abs(excess) <= max(_FAULT * posterior.scale, quantile(np.abs(excess), 0.95))
    sound &= (bound == 0) | (np.mean(bound == 0) < 0.5)  # clipped ones count only if they are most
    knee, weight = max(3 * noise, _KNEE * posterior.scale), posterior.weight * sound + 1e-12
    weight /= weight.sum()
    pair = np.arcsinh(np.array([excess, mode.signals.sum(axis=0)]) / knee)
    if posterior.plumes.from_particles:  # no model foretells single gusts
        pair = _over_gusts(pair, posterior.data)
    if posterior.stated.background is None:  # a constant is then no evidence
        pair -= (pair @ weight)[:, None]
    (measured, covariance), (_, fitted) = pair * weight @ pair.T
    above_noise = measured - (noise / knee) ** 2
    if above_noise < measured / 2:  # mostly noise, so the difference is too uncertain to divide by
        above_noise = max(above_noise, fitted, 1e-30)
    return float(min(max(covariance, 0) ** 2 / (fitted * above_noise + 1e-30), 1))


def _over_gusts(rows: Array, data: Observations) -> Array:
    """Each entry becomes the mean of its sensor's at much the same time and place."""
    labels = np.column_stack([data.probes.time, data.probes.place[:, :2]]) // _GUST
    labels = np.column_stack([data.sensor, labels]).astype(np.int64)
    # Rows as bytes are sorted several times as fast as with `axis=0`.
    span = np.unique(np.ascontiguousarray(labels).view("V32").ravel(), return_inverse=True)[1]
    return np.array([(np.bincount(span, row) / np.bincount(span))[span] for row in rows])


def doubts(located: Located) -> list[str]:
    """About sources that the model does explain, in real air."""
    found, posterior = [], located.posterior
    if not posterior.stated.gusts:
        return []
    if located.clouds and seen_from_one_place(located.mode):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    bounds = np.array(posterior.plumes.mesh.bounds)
    for cloud in located.clouds:
        if np.abs(bounds - np.tile(cloud.centre, 2)).min() < cloud.radius(cloud.centre):
            found.append(
                f"the region of the source at [{cloud.centre[0]:.0f}, {cloud.centre[1]:.0f}] "
                "reaches the site's edge: it may lie beyond, so try a larger site.size"
            )
    if (used := len(posterior.rows)) < (count := len(posterior.everything.value)):
        found.append(f"the fit drew on a sample of {used:,} of the {count:,} readings")
    return found
