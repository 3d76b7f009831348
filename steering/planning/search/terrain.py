"""The least height at which a drone may be, as a table that compiled code can read."""

import numpy as np
from scipy.ndimage import distance_transform_edt

from steering._types import Array
from steering.planning.policies.base import Setting

FORBIDDEN = 1e6  # m: the floor of a place where the drone may not be at any height

_FINEST = 2.0  # m: the side of a square
_MOST_SQUARES = 400  # along a side of the site, which bounds the time to make the table


class Terrain:
    """`floors[east, north]` holds for the whole of each square. In the plane, heights are 0."""

    def __init__(self, setting: Setting, altitudes: tuple[float, float] | None) -> None:
        self.low, self.high = altitudes or (0.0, 0.0)
        self.airspace = setting.sky.at(self.high) if setting.sky else setting.airspace
        self.origin, far_corner = np.reshape(setting.mesh.bounds, (2, 2)).astype(float)
        extent = far_corner - self.origin
        self.side = float(max(min(_FINEST, extent.min() / 50), extent.max() / _MOST_SQUARES))
        shape = np.ceil(extent / self.side).astype(int) + 1
        corners = self.origin + self.side * np.indices(shape).reshape(2, -1).T
        floors = setting.sky.floor(corners) if setting.sky else np.zeros(len(corners))
        floors = np.where(self.airspace.contains(corners), floors, FORBIDDEN).reshape(shape)
        floors = np.maximum(floors[1:], floors[:-1])
        self.floors = np.maximum(np.maximum(floors[:, 1:], floors[:, :-1]), self.low)
        self._last_square = np.subtract(self.floors.shape, 1)
        self._nearest_allowed = distance_transform_edt(
            self.floors == FORBIDDEN, return_distances=False, return_indices=True
        )

    def floor(self, places: Array) -> Array:
        return self.floors[self._squares(places)]

    def allowed(self, places: Array) -> Array:
        """Return the places, each moved to the nearest square in which the drone may be."""
        east, north = self._squares(places)
        nearest = np.moveaxis(self._nearest_allowed[:, east, north], 0, -1)
        centres = self.origin + self.side * (nearest + 0.5)
        is_inside = (np.abs(places - centres) <= self.side / 2).all(axis=-1, keepdims=True)
        return np.where(is_inside, places, centres)

    def _squares(self, places: Array) -> tuple[Array, Array]:
        squares = (places - self.origin) // self.side
        squares = np.minimum(np.maximum(squares, 0), self._last_square).astype(np.intp)
        return squares[..., 0], squares[..., 1]
