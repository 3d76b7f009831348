"""Which of many places can be seen from one, exactly and without a loop over walls."""

from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.site.mesh import expand


def ring_edges(region: Any) -> tuple[Array, Array, Array]:
    """For each vertex of a region's rings: the one before, itself and the one after.

    Vertices are complex numbers x + iy, in the order that keeps the region on the left.
    """
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(region)))
    loops = [as_complex(shapely.get_coordinates(ring)[:-1]) for ring in rings]
    before, here, after = (
        np.concatenate([np.roll(loop, shift) for loop in loops]) for shift in (1, 0, -1)
    )
    return before, here, after


def as_complex(points: Any) -> Array:
    """Rows of (x, y) as x + iy, which makes lengths, bearings and turns one operation each."""
    return np.array(points, dtype=float, order="C").reshape(-1, 2).view(complex)[:, 0]


def cross(a: Any, b: Any) -> Array:
    """Positive where b points to the left of a."""
    return a.real * b.imag - a.imag * b.real


class Sight:
    """Lines of sight between places strictly inside a shapely region."""

    def __init__(self, region: Any) -> None:
        _, self._starts, ends = ring_edges(region)
        self._walls = ends - self._starts

    def visible(self, eye: complex, targets: Array) -> Array:
        """Whether each target is in sight of the eye.

        With the targets sorted by bearing, each wall that faces the eye covers one run of them,
        and hides those of the run that lie behind it.
        """
        starts, targets = self._starts - eye, targets - eye
        facing = cross(starts, self._walls) > 0
        starts, walls = starts[facing], self._walls[facing]
        bearings = np.angle(targets)
        order = np.argsort(bearings)
        bearings = bearings[order]
        begin, end = np.angle(starts), np.angle(starts + walls)
        first = np.searchsorted(bearings, begin - 1e-12)
        last = np.searchsorted(bearings, end + 1e-12) + len(targets) * (end < begin - 1)
        wall, offset = expand(np.maximum(last - first, 0))
        target = order.take(first[wall] + offset, mode="wrap")
        seen = np.ones(len(targets), dtype=bool)
        seen[target[cross(walls[wall], targets[target] - starts[wall]) < 0]] = False
        return seen
