"""Routes as arrays of corners."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array


def lengths(route: Array) -> Array:
    """The distance flown at each corner, over the ground: heights do not count."""
    return np.concatenate([[0], np.cumsum(np.hypot(*(route[1:, :2] - route[:-1, :2]).T))])


def along(route: Array, distances: ArrayLike) -> Array:
    """The places after flying these distances. Past its end, a route stays there."""
    flown, wanted = lengths(route), np.asarray(distances, dtype=float)
    return np.stack([np.interp(wanted, flown, column) for column in route.T], axis=-1)


def shortened(route: Array, distance: float) -> Array:
    """The route as far as this distance."""
    corners = route.tolist()  # few, so plain numbers are quicker than arrays
    for count, (start, end) in enumerate(pairwise(corners), 1):
        if (length := math.dist(start, end)) > distance:
            last = [a + (b - a) * distance / length for a, b in zip(start, end, strict=True)]
            return np.array([*corners[: count - (distance == 0)], last])
        distance -= length
    return route
