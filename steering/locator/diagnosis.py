"""Whether the model explains the readings, and what else should make a reader doubt a source."""

import numpy as np

from steering._types import Array
from steering.locator.likelihood import DROPOUT, NOISE, RELATIVE
from steering.locator.locator import Located, seen_from_one_place
from steering.locator.observations import Observations

_GUST = 30.0, 9.0, 9.0  # s, and m east and north
_POOR = 0.25  # of the variance
_KNEE, _FAULT = 0.02, 3.0  # times a high reading
_STANDS_OUT = 8.0  # times the noise
_UNEXPLAINED = 0.02  # of the readings, and at least three, that may stand out without a source
_STRAY = 0.3  # of the readings that stand out, those that may lie far outside the plumes
_MISFIT, _RELATIVE_MISFIT = 2.0, 0.25  # over the stated noise, and beyond the stated relative error


def misfit(located: Located) -> str | None:
    """Why the model does not explain the readings, or None if it does."""
    posterior, mode = located.posterior, located.mode
    errors, stated = posterior.errors(mode.state[None])[0], posterior.stated
    excess, weight = posterior.excess(mode.state[None])[0], posterior.weight
    noise = (
        errors[NOISE]
        if stated.fits_noise
        else np.sqrt(stated.errors.std**2 + posterior.data.variance)
    )
    high = excess > _STANDS_OUT * noise
    if (
        not located.clouds
        and high.sum() >= 3
        and (share := np.average(high, weights=weight)) > _UNEXPLAINED
    ):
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
    posterior, state = located.posterior, located.mode.state[None]
    excess, noise = posterior.excess(state)[0], posterior.errors(state)[0, NOISE]
    excess = np.where(posterior.data.bound < 0, 0, excess)
    sound = np.abs(excess) <= max(_FAULT * posterior.scale, np.quantile(np.abs(excess), 0.95))
    sound &= (posterior.data.bound == 0) | (np.mean(posterior.data.bound == 0) < 0.5)
    knee = max(3 * noise, _KNEE * posterior.scale)
    squeezed = np.arcsinh(np.array([excess, located.mode.signals.sum(axis=0)]) / knee)
    weight = posterior.weight * sound + 1e-12
    if posterior.plumes.rough:  # no model foretells single gusts
        squeezed = _over_gusts(squeezed, posterior.data)
    if posterior.stated.background is None:  # a constant is then no evidence
        squeezed -= np.average(squeezed, axis=1, weights=weight)[:, None]
    (measured, shared), (_, fitted) = squeezed * weight @ squeezed.T / weight.sum()
    above_noise = (
        max(measured - (noise / knee) ** 2, fitted, 1e-30)
        if measured < 2 * (noise / knee) ** 2
        else measured - (noise / knee) ** 2
    )
    return float(min(max(shared, 0) ** 2 / (fitted * above_noise + 1e-30), 1))


def _over_gusts(rows: Array, data: Observations) -> Array:
    """Each entry becomes the mean of its sensor's at much the same time and place."""
    labels = np.column_stack([data.probes.time, data.probes.place[:, :2]]) // _GUST
    span = np.unique(np.column_stack([data.sensor, labels]), axis=0, return_inverse=True)[1]
    return np.array([(np.bincount(span, row) / np.bincount(span))[span] for row in rows])


def doubts(located: Located) -> list[str]:
    """About sources that the model does explain."""
    found, posterior = [], located.posterior
    if (
        located.clouds
        and posterior.stated.gusts
        and seen_from_one_place(posterior, located.mode).any()
    ):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    bounds = np.array(posterior.plumes.mesh.bounds)
    for cloud in located.clouds if posterior.stated.gusts else ():
        if np.abs(bounds - np.tile(cloud.centre, 2)).min() < cloud.radius(cloud.centre):
            found.append(
                f"the region of the source at [{cloud.centre[0]:.0f}, {cloud.centre[1]:.0f}] "
                "reaches the site's edge: it may lie beyond, so try a larger site.size"
            )
    if len(posterior.rows) < (count := len(posterior.everything.value)) and posterior.stated.gusts:
        found.append(
            f"the fit drew on a sample of {len(posterior.rows):,} of the {count:,} readings"
        )
    return found
