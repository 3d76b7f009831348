"""The air over a site as boxes: square columns, in layers that thicken above the roofs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.site.mesh import Mesh

if TYPE_CHECKING:
    from steering.site.skyline import Skyline

MAX_CELLS = 12_000_000  # one flow then takes nearly 600 MB
BREATHING_HEIGHT = 2.0  # m over ground or roof: of maps, goals, and readings that give no height

# The layers are a judgement between cost and accuracy.
_THICKEST = 3.0  # m, of the lowest layers: a source is in the one over its ground or roof
_MOST_THIN = 32  # layers, so that one tower does not set the cost of the whole site
_GROWTH = 1.3  # of each layer over the one below, above the roofs
_LID = 3.0  # times the tallest building: a lower lid would squeeze the wind over the roofs
_LOWEST_LID = 0.15  # of the site's width, which is about how deep a plume gets on it


@dataclass(frozen=True, eq=False)
class Grid:
    """Arrays over it are indexed [layer, north, east]. Columns reach just past the site's edge."""

    size: tuple[float, float]
    cell: float
    levels: Array  # the layers' floors, then the lid: whole multiples of the lowest thickness
    solid_layers: Array  # of each column

    @classmethod
    def over(cls, skyline: "Skyline", size: tuple[float, float], cell: float) -> Self:
        columns, rows = (2 * math.ceil(side / 2 / cell - 1e-9) + 2 for side in size)
        levels = _levels(skyline.heights, max(size), min(cell, _THICKEST))
        if (count := columns * rows * (len(levels) - 1)) > MAX_CELLS:
            raise InputError(
                f"a site of {size[0]:g} × {size[1]:g} m at a resolution of {cell:g} m has "
                f"{count:,} cells, and the limit is {MAX_CELLS:,}: "
                "raise site.resolution or shrink site.size"
            )
        centres = cls(size, cell, levels, np.zeros((rows, columns))).centres
        # A column's roof is the median of 3 × 3 places in it.
        offsets = cell / 3 * (np.indices((3, 3)).reshape(2, -1).T - 1)
        roofs = np.median([skyline.top(centres + offset) for offset in offsets], axis=0)
        solid = np.searchsorted((levels[1:] + levels[:-1]) / 2, roofs)
        return cls(size, cell, levels, solid.reshape(rows, columns).astype(np.int32))

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, columns = self.solid_layers.shape
        return len(self.levels) - 1, rows, columns

    @cached_property
    def axes(self) -> tuple[Array, Array, Array]:
        """The z, y and x of the cells' centres."""
        y, x = ((np.arange(count) - (count - 1) / 2) * self.cell for count in self.shape[1:])
        return (self.levels[1:] + self.levels[:-1]) / 2, y, x

    @cached_property
    def corner(self) -> Array:
        """x, y and z of the lowest south-west corner."""
        return np.array([-self.shape[2], -self.shape[1], 0]) * self.cell / 2

    @cached_property
    def centres(self) -> Array:
        """x and y of each column, row after row."""
        return np.stack(np.meshgrid(self.axes[2], self.axes[1]), axis=-1).reshape(-1, 2)

    @cached_property
    def surface(self) -> Array:
        """The height of each column's ground or roof."""
        return self.levels[self.solid_layers]

    @cached_property
    def solid(self) -> Array:
        return np.arange(self.shape[0])[:, None, None] < self.solid_layers

    @cached_property
    def mesh(self) -> Mesh:
        """The ground and the roofs seen from above, with a node for each column."""
        half = np.divide(self.size, 2)
        spans = zip(self.axes[:0:-1], half, strict=True)
        # The outermost nodes are drawn in to the site's edge, and those beside them stay inside it.
        x, y = (
            np.r_[-h, np.clip(a[1:-1], -h + self.cell / 4, h - self.cell / 4), h] for a, h in spans
        )
        first = (np.arange(len(y) - 1)[:, None] * len(x) + np.arange(len(x) - 1)).reshape(-1, 1)
        corners = first + np.array([0, 1, len(x) + 1, 0, len(x) + 1, len(x)])
        return Mesh(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), corners.reshape(-1, 3))

    @cached_property
    def _last_column(self) -> Array:
        return np.array([self.shape[2] - 1, self.shape[1] - 1])

    def column(self, places: Array) -> tuple[Array, Array]:
        """The row and the column that each place is in, or is nearest to."""
        index = ((places[..., :2] - self.corner[:2]) // self.cell).astype(np.intp)
        index = np.minimum(np.maximum(index, 0), self._last_column)
        return index[..., 1], index[..., 0]

    def in_air(self, points: Array) -> Array:
        """Points (n × 3), each moved to the nearest air if the boxes have put a wall over it."""
        opposite = np.append(-self.corner[:2], self.levels[-1])
        points = np.clip(points, self.corner + 1e-3, opposite - 1e-3)
        buried = np.flatnonzero(points[:, 2] <= self.surface[self.column(points)])
        if not len(buried):
            return points
        # Try the nearest place in each of the 5 × 5 columns around, a little inside its air.
        stuck, inside = points[buried, None], 0.45 * self.cell
        steps = self.cell * (np.indices((5, 5)).reshape(2, -1).T - 2)
        row, column = self.column(stuck[..., :2] + steps)
        centres = np.stack([self.axes[2][column], self.axes[1][row]], axis=-1)
        beside = np.clip(stuck[..., :2], centres - inside, centres + inside)
        above = np.maximum(stuck[..., 2], self.surface[row, column] + 0.05 * self.levels[1])
        options = np.dstack([beside, above])
        nearest = np.linalg.norm(options - stuck, axis=-1).argmin(axis=1)
        points[buried] = options[np.arange(len(buried)), nearest]
        return points


def _levels(heights: Array, width: float, thin: float) -> Array:
    tallest = heights.max(initial=0.0)
    thicknesses = [1.0] * int(np.clip(np.ceil(tallest / thin) + 1, 4, _MOST_THIN))
    while sum(thicknesses) * thin < max(_LID * tallest, _LOWEST_LID * width, 30.0):
        thicknesses.append(float(np.ceil(thicknesses[-1] * _GROWTH)))
    return thin * np.cumsum([0.0, *thicknesses])
