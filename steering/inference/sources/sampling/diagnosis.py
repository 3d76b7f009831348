"""Whether a fit in three dimensions can be trusted, and what else should make a reader doubt it."""

from collections.abc import Sequence

import numpy as np

from steering._types import Array
from steering.dispersion.air import VEER
from steering.inference.sources.samples import PosteriorSamples, at_the_edge
from steering.inference.sources.sampling.posterior import AIR, Posterior, source_count

FEWEST = 3  # readings. Fewer may be glitches of a sensor.
_FARTHEST_VEER = 3.0  # stds of its prior, which a true vane passes once in 400 times
_ONE_PLACE = 0.9  # With more of the readings in gas at one place, only that place shows them.


def misfit(
    posterior: Posterior, states: Array, unexplained: Array, log_odds: float, turn: float | None
) -> str | None:
    """Return why the model does not explain the readings, or None if it does.

    `unexplained` has the chance for each reading that it is gas from none of the sources.
    `log_odds` are those of the sources against none, and `turn` is that in degrees of a vane which
    would explain the readings far better.
    """
    if not source_count(states):
        if unexplained.sum() < FEWEST - 0.5:
            return None
        share = posterior.in_gas.mean()
        return f"{share:.0%} of them stand far above the noise, but no source accounts for them"
    if log_odds < 0:
        return "the high ones follow no plume more closely than chance would have it"
    share = unexplained_share(posterior, unexplained)
    if unexplained.sum() >= FEWEST and share > posterior.calibration.decisions.unexplained:
        return f"{share:.0%} of the high ones lie outside the plumes of the sources"
    if abs(np.median(states[:, AIR.start + VEER])) > _FARTHEST_VEER:
        turn = float(np.degrees(np.median(posterior.air(states).veer)))
    if turn is not None:
        return f"the gas seems to go {abs(turn):.0f}° off the wind, so check the vane's north"
    return None


def unexplained_share(posterior: Posterior, unexplained: Array) -> float:
    """Return the share of the readings in gas that none of the sources accounts for."""
    return float(unexplained @ posterior.weights / (posterior.in_gas @ posterior.weights + 1e-9))


def doubts(
    posterior: Posterior, sources: Sequence[PosteriorSamples], unexplained: float
) -> list[str]:
    """Return warnings about sources that the model does explain."""
    found = at_the_edge(sources, posterior.plumes.mesh.bounds)
    places = posterior.data.probes.place[posterior.in_gas]
    counts = np.unique(places, axis=0, return_counts=True)[1]
    if sources and len(places) and counts.max() > _ONE_PLACE * len(places):
        found.append(
            "only one sensor shows the source, so its distance is a guess, and a wind direction "
            "that is wrong would go unnoticed"
        )
    if sources and unexplained >= FEWEST:
        found.append(
            f"about {unexplained:.0f} of the {len(places):,} readings in gas fit none of the "
            "sources: there may be another"
        )
    return found
