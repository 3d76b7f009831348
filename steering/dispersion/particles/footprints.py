"""Rows in three dimensions. A reading's footprint is where the air that it sampled has been."""

import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.dispersion.model import NodalModel
from steering.dispersion.prior import Prior
from steering.physics.particles import Bands, Dispersion, Weather
from steering.physics.stepper import core_count
from steering.sensors.probes import Probes, RowCache, row_slices
from steering.site.grid import BREATHING_HEIGHT, Grid

# The numbers in this file are judgements between cost and accuracy.
_OF_A_READING, _OF_A_CANDIDATE, _OF_A_MAP = 600, 300, 12_000  # particles
_CANDIDATE_ROWS = 4000  # footprints of candidate places that are kept
_USUAL_CELL = 3.0  # m: a smaller one catches fewer particles, so a reading then has more
_LATTICE = 3  # cells between the places whose footprints stand for a drone's
_MOMENTS = 4  # of an integral over time


class FootprintModel(NodalModel):
    """z has one entry a column of the grid, whose release enters the layer over its ground or roof.

    `weather` gives the wind before a time. Nodal weights stand for readings at `height`.
    """

    def __init__(
        self,
        dispersion: Dispersion,
        prior: Prior,
        weather: Callable[[float], Weather],
        height: float | None = None,
    ) -> None:
        """A `height` is a drone's, and is raised to keep `BREATHING_HEIGHT` over a roof."""
        super().__init__(prior, dispersion.kind, step=1.0)
        self._dispersion, self._grid, self._weather = dispersion, dispersion.grid, weather
        self._heights = np.maximum(self._grid.surface + BREATHING_HEIGHT, height or 0).ravel()
        self._lattice = None if height is None else _lattice(self._grid)
        self._candidates = RowCache(_CANDIDATE_ROWS)

    def footprints(self, probes: Probes, delay: float = 0.0) -> Array:
        """Probes × columns: the reading for a unit source in each, released at `delay`."""
        count = int(_OF_A_READING * np.clip(_USUAL_CELL / self._grid.cell, 1, 3))
        along = (np.arange(count)[:, None] + 0.5) / count

        def footprint(time: float, place: Array, end: Array) -> Array:
            points = place + along * (end - place) if (end != place).any() else place[None]
            return self._backward(time, points, count, delay)

        return np.array(in_parallel(footprint, probes.time, probes.place, probes.end))

    def features_at(self, probes: Probes, delay: float) -> Array:
        return self.footprints(probes, delay) * self.mesh.node_areas

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        """A drone's are linear between a lattice of places, so that paths have a gradient."""
        if self._lattice is None:
            return self._considered(times, weights)
        shares = sp.coo_array(weights @ self._lattice)
        pairs = np.column_stack([np.broadcast_to(times, weights.shape[0])[shares.row], shares.col])
        pairs, which = np.unique(pairs, axis=0, return_inverse=True)
        nodes = sp.eye_array(len(self.mesh), format="csr")[pairs[:, 1].astype(int)]
        mixing = sp.csr_array((shares.data, (shares.row, which)), (weights.shape[0], len(pairs)))
        return mixing @ self._considered(pairs[:, 0], nodes)

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        start, end = during if self.kind == "steady" else np.maximum(during, 0)
        count = 1 if self.kind == "steady" else _MOMENTS
        rows = sp.csr_array(np.atleast_2d(weights.T))
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        total = sum(self._considered(time, rows) for time in times) * (end - start) / count
        return np.reshape(np.transpose(total), weights.shape)

    def carry(self, releases: Array, time: float) -> Array:
        columns = np.reshape(releases, (len(self.mesh), -1)).T * self.mesh.node_areas
        sizes, count = np.abs(columns).sum(axis=1), max(_OF_A_MAP // len(columns), _OF_A_CANDIDATE)
        nodes = np.array([_drawn(np.abs(column), count) for column in columns])
        weights = np.sign(np.take_along_axis(columns, nodes, axis=1)) * sizes[:, None] / count
        return np.reshape(self.forward(nodes, weights, time), np.shape(releases))

    def forward(self, nodes: Array, amounts: Array, time: float, delay: float = 0.0) -> Array:
        """Nodes × groups: the gas from groups × particles, each with a column and an amount."""
        grid, thin = self._grid, self._dispersion.lowest.thickness
        starts = np.dstack([grid.centres[nodes], grid.surface.ravel()[nodes] + thin / 2])
        box = np.array([grid.cell, grid.cell, thin])
        starts += np.random.default_rng(0).uniform(-0.49, 0.49, starts.shape) * box
        floor = np.maximum(self._heights.reshape(grid.surface.shape) - thin / 2, grid.surface)
        weights, band = amounts * (self.kind == "steady" or time >= delay), Bands(floor, thin)
        gas = self._dispersion.spread(starts, weights, time - delay, self._weather(time), band, 0)
        return gas[:, 0].T

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        release, found = self.release(z), {}
        for time in np.ravel(times).tolist():
            if (moment := self._moment(time)) not in found:
                found[moment] = self.carry(release, time)
            yield found[moment]

    def _considered(self, times: ArrayLike, weights: Sparse) -> Array:
        """For places that are only being considered, so from fewer particles, and kept."""
        if not (weights := sp.csr_array(weights)).shape[0]:
            return np.zeros((0, len(self.mesh)))
        times, spans = np.broadcast_to(times, weights.shape[0]), row_slices(weights)
        moments = {time: self._moment(time) for time in set(times.tolist())}
        shapes = [(weights.indices[s], weights.data[s]) for s in spans]
        keys = [
            moments[time] + nodes.tobytes() + np.float32(shares / (shares.sum() or 1)).tobytes()
            for time, (nodes, shares) in zip(times.tolist(), shapes, strict=True)
        ]

        def make(rows: Array) -> Array:
            return np.array(in_parallel(lambda r: self._of_nodes(times[r], *shapes[r]), rows))

        footprints, slots = self._candidates.get(keys, make)
        return footprints[slots] * np.outer(weights.sum(axis=1), self.mesh.node_areas)

    def _moment(self, time: float) -> bytes:
        """Equal for times at which a place has the same footprint."""
        wind = self._weather(time).wind(np.zeros(1))
        return wind.tobytes() + np.float64(time * (self.kind != "steady")).tobytes()

    def _of_nodes(self, time: float, nodes: Array, shares: Array) -> Array:
        if not shares.any():
            return np.zeros(len(self.mesh), np.float32)
        points = np.column_stack([self.mesh.points[nodes], self._heights[nodes]])
        if len(nodes) <= 3:
            return self._backward(time, (shares @ points / shares.sum())[None], _OF_A_CANDIDATE)
        return self._backward(time, points[_drawn(shares, _OF_A_READING)], _OF_A_READING)

    def _backward(self, time: float, points: Array, count: int, delay: float = 0.0) -> Array:
        # Seeded by the reading itself, so that neither order nor threads change a footprint.
        seed = zlib.crc32(points[0].tobytes() + self._moment(time))
        starts = np.broadcast_to(self._grid.in_air(points), (1, count, 3))
        weight = np.array((time >= delay or self.kind == "steady") / count)
        run = starts, weight, time - delay, self._weather(time), self._dispersion.lowest, seed, True
        return self._dispersion.spread(*run).ravel()


def _lattice(grid: Grid) -> Sparse:
    """Nodes × nodes: each as a bilinear blend of those that lie `_LATTICE` cells apart."""

    def along(count: int) -> Sparse:
        index = np.arange(count)
        before = index - index % _LATTICE
        after = np.minimum(before + _LATTICE, count - 1)
        share = (index - before) / np.maximum(after - before, 1)
        entries = np.r_[1 - share, share], (np.r_[index, index], np.r_[before, after])
        return sp.csr_array(entries, (count, count))

    return sp.kron(along(grid.shape[1]), along(grid.shape[2]), "csr")


def _drawn(weights: Array, count: int) -> Array:
    """Numbers in proportion to their weights, evenly."""
    total = np.cumsum(np.abs(weights))
    return np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1])


def in_parallel(work: Callable[..., Array], *columns: Array) -> list[Array]:
    if len(columns[0]) == 1:
        return list(map(work, *columns))
    with ThreadPoolExecutor(core_count()) as pool:  # the kernel runs without Python's lock
        return list(pool.map(work, *columns))
