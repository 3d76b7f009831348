"""Footprints whose size does not follow the site's: in columns near a reading, in tiles beyond."""

from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from steering._types import Array
from steering.physics.compiled import compiled
from steering.physics.particle_kernel import TILE
from steering.site.grid import Grid

Window = tuple[slice, slice]  # of the grid's rows and columns

# The numbers in this file are judgements between cost and accuracy.
MOST_COLUMNS = 30_000  # of a site whose footprints are kept whole
_TILES_ACROSS = 16  # a window
_UPWIND = 4  # tiles from a reading to the middle of its window
_BLUR = 1.0  # tiles: few particles get that far


class Windows:
    """A tile is a square of columns, and a window a square of tiles.

    A row holds a footprint in each column of its window, then its mean over each of the site's
    tiles, and last the grid's row and column at which the window starts.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._shape = grid, np.array(grid.shape[1:])
        self._counts = -(-self._shape // TILE)
        self._size = np.minimum(self._counts, _TILES_ACROSS) * TILE
        self.tiles = slice(self._size.prod(), -2)  # of a row
        self._areas = _sums(np.ones(self._shape))

    def around(self, place: Array, wind: complex) -> Window:
        upwind = -_UPWIND * TILE * self._grid.cell * np.exp(1j * np.angle(wind)) * bool(wind)
        middle = np.array(self._grid.column(place[:2] + np.array([upwind.real, upwind.imag])))
        first = np.round((middle - self._size / 2) / TILE).astype(int) * TILE
        first = np.clip(first, 0, self._counts * TILE - self._size)
        last = np.minimum(first + self._size, self._shape)
        north, east = map(slice, first.tolist(), last.tolist())
        return north, east

    def row(self, window: Window, near: Array, beyond: Array) -> Array:
        """From a footprint in its window, and its sum over each tile outside that."""
        row, sums = np.zeros(self.tiles.start + self._areas.size + 2, np.float32), _sums(near)
        row[: self.tiles.start].reshape(self._size)[: len(near), : near.shape[1]] = near
        inside = tuple(slice(part.start // TILE, -(-part.stop // TILE)) for part in window)
        beyond[inside] = sums
        means = gaussian_filter(beyond / self._areas, _BLUR, truncate=2.0)
        means[inside] = sums / self._areas[inside]
        row[self.tiles], row[-2:] = means.ravel(), [part.start for part in window]
        return row

    def columns(self, row: Array) -> Array:
        """The number of the column that each of a row's values stands at."""
        window = (int(first) + np.arange(n) for first, n in zip(row[-2:], self._size, strict=True))
        return np.r_[self._numbers(*window), self._middles]

    def values(self, rows: Array, slots: Array, columns: Array) -> Array:
        """Slots × columns."""
        north, east = np.divmod(columns, self._shape[1])
        tiles = self.tiles.start + north // TILE * self._counts[1] + east // TILE
        return _look_up(rows, slots, north, east, tiles, *self._size)

    def sums(self, values: Array) -> Array:
        """Over each tile, of a value for each column."""
        return _sums(values.reshape(self._shape)).ravel()

    def likeliest(self, log_weights: Array, count: int) -> tuple[Array, Array]:
        """The numbers of so many tiles, and those of their columns.

        A source at a tile's edge may pass for one next door, so neighbours share in a high weight.
        """
        logs = log_weights.reshape(self._counts)
        tiles = np.sort(np.argsort(-(logs + maximum_filter(logs, 3)), None, "stable")[:count])
        north, east = (TILE * n[:, None] + np.arange(TILE) for n in divmod(tiles, self._counts[1]))
        north, east = north[:, :, None], east[:, None]
        on_site = (north < self._shape[0]) & (east < self._shape[1])
        return tiles, (north * self._shape[1] + east)[on_site]

    @cached_property
    def _middles(self) -> Array:
        return self._numbers(*(TILE * np.arange(count) + TILE // 2 for count in self._counts))

    def _numbers(self, north: Array, east: Array) -> Array:
        rows, columns = self._shape
        return (north.clip(max=rows - 1)[:, None] * columns + east.clip(max=columns - 1)).ravel()


def _sums(field: Array) -> Array:
    for axis, count in enumerate(field.shape):
        field = np.add.reduceat(field, np.arange(0, count, TILE), axis)
    return field


@compiled
def _look_up(
    rows: Array, slots: Array, north: Array, east: Array, tiles: Array, height: int, width: int
) -> Array:
    out = np.empty((len(slots), len(tiles)), np.float32)
    for n in range(len(slots)):
        row = rows[slots[n]]
        first_north, first_east = int(row[-2]), int(row[-1])
        for m in range(len(tiles)):
            j, i = north[m] - first_north, east[m] - first_east
            out[n, m] = row[j * width + i if 0 <= j < height and 0 <= i < width else tiles[m]]
    return out
