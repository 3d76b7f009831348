"""Gas that goes where the mean flow does not take it, so that no footprint rules too much out."""

import numpy as np

from steering._types import Array
from steering.site.grid import Grid

# These are judgements. The first of each pair is in units of rate / (speed × distance²).
_ANY_WAY, _REACH = 0.008, 4.0  # and the cells over which that fades
_OFF_COURSE, _ANGLE = 0.8, 0.4  # on the axis of a broad plume, and its std in radians
_KEPT = 0.8  # the share of the gas that follows the particles


class Strays:
    def __init__(self, grid: Grid) -> None:
        heights = grid.surface.ravel() + grid.levels[1] / 2
        self._sources = np.array([*grid.centres.T, heights], np.float32)
        self._cell = np.float32(grid.cell)

    def blend(
        self,
        footprint: Array,
        place: Array,
        wind: complex,
        age: float,
        columns: Array | None = None,
    ) -> Array:
        """For a reading in this recent wind, so long after the release began.

        It covers the grid's `columns`, or all of them.

        Near a source, its own height and jet and the odd eddy take some gas in any direction.
        Farther off, a whole plume may run 20° off the wind at a distant mast.
        """
        sources = self._sources if columns is None else self._sources.take(columns, axis=1)
        east, north, up = place.astype(np.float32)[:, None] - sources
        squares = east**2 + north**2 + up**2 + self._cell**2
        distance, heading = np.sqrt(squares), np.complex64(np.exp(1j * np.angle(wind)))
        cosine, speed = (east * heading.real + north * heading.imag) / distance, max(abs(wind), 1.0)
        stray = _ANY_WAY * np.exp(-distance / (_REACH * self._cell))
        stray += _OFF_COURSE * np.exp((cosine - 1) / _ANGLE**2)
        return _KEPT * footprint + stray * (distance < speed * age) / (np.float32(speed) * squares)
