"""Squares over the site, for tables that a policy looks places up in."""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Setting


class Raster:
    def __init__(self, setting: Setting, size: float) -> None:
        (self._low, high), self._size = np.reshape(setting.mesh.bounds, (2, 2)), size
        self._last = np.floor((high - self._low) / size)
        self.shape = self._last.astype(int) + 1

    def centres(self) -> Array:
        return (np.moveaxis(np.indices(self.shape), 0, -1) + 0.5) * self._size + self._low

    def index(self, places: Array) -> tuple[Array, Array]:
        """Of the square of each place or, off the site, of the nearest."""
        squares = (places - self._low) // self._size
        index = np.minimum(np.maximum(squares, 0), self._last).astype(int)
        return index[..., 0], index[..., 1]
