"""What the events of one site tell each other. A vane that is 6° off is so for all of them.

Each event's air is drawn round the site's own. Without this, a source that few sensors see takes
the vane's error for a shift of its place.
"""

from collections.abc import Iterable

import numpy as np

from steering._types import Array
from steering.locator.locator import Located
from steering.locator.posterior import AIR
from steering.models.air import AIR_UNKNOWNS, VEER

_SPREAD = np.where(np.arange(AIR_UNKNOWNS) == VEER, 0.3, 0.6)  # between events, in prior stds


def evidence(located: Located) -> Array:
    """Two rows: what the readings alone say of each unknown of the air, and how precisely."""
    mode, posterior = located.mode, located.posterior
    entries = np.flatnonzero((mode.free >= AIR.start) & (mode.free < AIR.stop))
    free, found = mode.free[entries], np.zeros((2, AIR_UNKNOWNS))
    precision = 1 / np.linalg.inv(mode.curvature(located.temperature)).diagonal()[entries]
    before = posterior.stds[free] ** -2
    own = np.maximum(precision - before, 1e-6)
    shift = (mode.state[free] - posterior.centre[free]) * precision / own
    found[:, free - AIR.start] = np.clip(posterior.centre[free] + shift, -3, 3), own
    return found


def prior(evidences: Iterable[Array]) -> tuple[tuple[float, float], ...]:
    """The centre and std of each unknown, for a further event."""
    precision, total = 1 / (1 - _SPREAD**2), np.zeros(AIR_UNKNOWNS)
    for value, own in evidences:
        weight = own / (1 + own * _SPREAD**2)
        precision, total = precision + weight, total + weight * value
    stds = np.sqrt(1 / precision + _SPREAD**2)
    return tuple(zip((total / precision).tolist(), stds.tolist(), strict=True))
