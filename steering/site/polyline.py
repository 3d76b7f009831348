"""Routes as arrays of corners."""

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array


def lengths(route: Array) -> Array:
    """The distance flown at each corner."""
    return np.concatenate([[0], np.cumsum(np.hypot(*(route[1:] - route[:-1]).T))])


def along(route: Array, distances: ArrayLike) -> Array:
    """The places after flying these distances. Past its end, a route stays there."""
    places = np.interp(distances, lengths(route), route[:, 0] + 1j * route[:, 1])
    return np.stack([places.real, places.imag], axis=-1)


def shortened(route: Array, distance: float) -> Array:
    flown = lengths(route)
    if flown[-1] <= distance:
        return route
    return np.vstack([route[flown < distance], along(route, distance)])
