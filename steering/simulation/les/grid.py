"""The staggered grid of the simulation, and the threads that share its levels.

A field is a flat float32 array of levels × rows × columns, so that a neighbour along any axis is
a fixed stride away and a loop over a level is one run of vector instructions. Each level has a halo
of `HALO` cells, and there is a solid level below the ground and another above the lid. Axes 0, 1
and 2 are east, north and up. A velocity component sits on its cell's lower face along its own axis.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from steering._types import Array
from steering.errors import InputError
from steering.simulation.les.setup import Point, Setup

HALO = 2  # as far as the transport's stencil reaches
FRINGE = 8  # cells on each side of a site with inflow, in which the air is replaced
MAX_CELLS = 20_000_000
_LEAST = 8  # cells across, which is two of the smallest eddies
_GROWTH = 1.1  # from one level to the next, above the buildings and the recording
_LID_OVER_ROOF = 4.0  # the least ratio of the lid's height to the highest roof's


class Grid:
    """Square cells in levels that deepen aloft. A cell is solid if its centre is in a building."""

    def __init__(self, setup: Setup) -> None:
        self.cell = setup.cell
        margin = 2 * FRINGE if setup.sides == "inflow" else 0
        self.nx, self.ny = (
            next_fast_len(max(math.ceil(length / self.cell - 1e-6), _LEAST) + margin, real=True)
            for length in setup.size
        )
        self.faces = _level_faces(setup)
        self.nz = len(self.faces) - 1
        if self.nx * self.ny * self.nz > MAX_CELLS:
            raise InputError(
                f"cells of {self.cell:g} m make a grid of {self.nx} × {self.ny} × {self.nz}, over "
                f"the limit of {MAX_CELLS:,} cells: choose a larger --cell or a smaller site"
            )
        self.x = (np.arange(self.nx) - (self.nx - 1) / 2) * self.cell
        self.y = (np.arange(self.ny) - (self.ny - 1) / 2) * self.cell
        self.z = (self.faces[1:] + self.faces[:-1]) / 2
        self.depths = np.diff(self.faces)

        self.shape = (self.nz + 2, self.ny + 2 * HALO, self.nx + 2 * HALO)
        # Unsigned, because the test for a negative index keeps numba from vectorising a loop.
        self.strides = np.array([1, self.shape[2], self.shape[1] * self.shape[2]], np.uint64)
        # Both are axes × levels, in 1/m: over a cell's width, and over the distance from its
        # centre to that of the cell before it. No gradient acts across the ground or the lid.
        self.per_width = np.full((3, self.nz + 2), 1 / self.cell, np.float32)
        self.per_width[2] = 1 / np.pad(self.depths, 1, "edge")
        self.per_gap = self.per_width.copy()
        self.per_gap[2] = np.r_[0, 0, 1 / np.diff(self.z), 0]

        places = np.stack(np.meshgrid(self.x, self.y), axis=-1)
        roofs = setup.skyline().top(places).reshape(self.ny, self.nx)
        self.is_air = self.z[:, None, None] > roofs  # levels × rows × columns, without the halo
        self.floor = self.faces[(~self.is_air).sum(axis=0)]  # the ground or roof of each column
        self.air = self.padded(self.is_air)
        self.open = np.array([self.air * np.roll(self.air, int(step)) for step in self.strides])

    def zeros(self, *leading: int) -> Array:
        """A new field, or an array of them."""
        return np.zeros((*leading, math.prod(self.shape)), np.float32)

    def boxed(self, field: Array) -> Array:
        """A view of a field as levels × rows × columns, with its halo."""
        return field.reshape(*field.shape[:-1], *self.shape)

    def inner(self, field: Array) -> Array:
        """A view of a field as levels × rows × columns, without its halo."""
        return self.boxed(field)[..., 1:-1, HALO:-HALO, HALO:-HALO]

    def padded(self, values: Array) -> Array:
        """The field of levels × rows × columns of values, with a periodic halo."""
        wrapped = np.pad(values, [(0, 0), (HALO, HALO), (HALO, HALO)], "wrap")
        return np.pad(wrapped, [(1, 1), (0, 0), (0, 0)]).astype(np.float32).ravel()

    def around(self, point: Point) -> tuple[Array, Array]:
        """The indices of the cells of air round a point, and their trilinear weights."""
        x, y, z = point
        where = f"[{x:g}, {y:g}] at a height of {z:g} m"
        reach = max(abs(x) / self.nx, abs(y) / self.ny) / self.cell
        if reach > 0.5 or z > self.faces[-1]:
            raise InputError(f"a leak or mast at {where} is outside the simulated air")
        corners = []
        for at, axis in zip(point[::-1], (self.z, self.y, self.x), strict=True):
            position = float(np.interp(at, axis, np.arange(len(axis))))
            before = min(int(position), len(axis) - 2)
            corners.append([(before, before + 1 - position), (before + 1, position - before)])
        indices = []
        weights = []
        for (k, up), (j, north), (i, east) in product(*corners):
            if self.is_air[k, j, i]:
                indices.append(np.ravel_multi_index((k + 1, j + HALO, i + HALO), self.shape))
                weights.append(up * north * east + 1e-9)  # the nearest cell may be solid
        if not indices:
            raise InputError(
                f"a leak or mast at {where} is inside a building, on cells of {self.cell:g} m"
            )
        return np.array(indices), np.array(weights) / sum(weights)


def _level_faces(setup: Setup) -> Array:
    """The heights between levels: even up to the recording's top, and growing above it."""
    depth = setup.layer or setup.cell
    highest = max((building.height for building in setup.buildings), default=0.0)
    faces = [0.0]
    while faces[-1] < max(setup.lid, 2 * setup.top, _LID_OVER_ROOF * highest):
        if faces[-1] > max(setup.top, highest):
            depth *= _GROWTH
        faces.append(faces[-1] + depth)
    return np.array(faces)


class Team:
    """Threads that share a range of work. Its results do not depend on their number."""

    def __init__(self, threads: int = 1) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))

    def share(self, work: Callable[..., Any], start: int, stop: int, *arguments: Any) -> list[Any]:
        """Call `work(first, last, *arguments)` on parts of a range, and wait for the results."""
        parts = min(self._threads, stop - start) or 1
        mine, *others = pairwise(start + (stop - start) * n // parts for n in range(parts + 1))
        futures = [self._pool.submit(work, *part, *arguments) for part in others]
        return [work(*mine, *arguments), *(future.result() for future in futures)]

    def close(self) -> None:
        self._pool.shutdown()
