"""The one definition of a sensor that moves, and the one place of a sensor that does not."""

import numpy as np

from steering._types import Array

WANDER = 3.0  # m: about twice what a standing GPS receiver strays by. A judgement.


def moving(sensor: Array, places: Array, wander: float = WANDER) -> Array:
    """Return for each reading whether its sensor moves, given its number and its place (n × 3).

    A sensor moves if the root mean square distance from its first place exceeds `wander`. That is
    blind to one bad fix, and yet sees a short sortie after hours at home.
    """
    _, firsts, which, counts = np.unique(
        sensor, return_index=True, return_inverse=True, return_counts=True
    )
    squares = np.square(places - places[firsts][which]).sum(axis=1)
    return (np.bincount(which, squares) > wander**2 * counts)[which]
