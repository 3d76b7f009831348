"""What the events of one site tell each other. A vane that is 7° off is so for all of them.

Each event's air is drawn round the site's own. Without this, a source that few sensors see takes
the vane's error for a shift of its place.
"""

from collections.abc import Iterable

import numpy as np

from steering._types import Array
from steering.dispersion.air import AIR_UNKNOWNS, VEER

_IS_VEER = np.arange(AIR_UNKNOWNS) == VEER
# All are judgements, in the stds of one fit's prior.
_SITES = np.where(_IS_VEER, 2.0, 0.8)  # between sites: a vane set by compass is off by 10°
_EVENTS = np.where(_IS_VEER, 0.0, 0.6)  # between the events of one site
_MODEL = 1.0  # the error of what one event says, however many readings it has
_HELD = np.where(_IS_VEER, 0.5, 1.0)  # a fit's peak overrates its readings, so the prior must too


def prior(evidences: Iterable[Array]) -> tuple[tuple[float, float], ...]:
    """Return the centre and std of each unknown of the air, for a further event.

    Each of `evidences` is the `Fit.air_evidence` of an earlier one.
    """
    precision = _SITES**-2
    total = np.zeros(AIR_UNKNOWNS)
    for evidence in evidences:
        # An older checkpoint says nothing of the unknowns that have been added since.
        value, own_precision = np.pad(evidence, [(0, 0), (0, AIR_UNKNOWNS - evidence.shape[1])])
        weight = own_precision / (1 + own_precision * (_EVENTS**2 + _MODEL**2))
        precision = precision + weight
        total = total + weight * value
    stds = _HELD * np.sqrt(1 / precision + _EVENTS**2)
    return tuple(zip((total / precision).tolist(), stds.tolist(), strict=True))
