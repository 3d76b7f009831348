"""What each reading would be for a unit source, as a function of its place and of the air."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.models.exact import ExactModel
from steering.models.prior import Prior
from steering.physics.open_plume import CALM, Air, open_plume
from steering.physics.release import Kind
from steering.physics.transport import Transport
from steering.site.mesh import Mesh

_BEAM_POINTS = 32
# A rule for the standard Gaussian of the plane: three Gauss-Laguerre rings of seven points.
_RINGS, _RING_WEIGHTS = np.polynomial.laguerre.laggauss(3)
_TURNS = np.exp(2j * np.pi * (np.arange(7) + np.arange(3)[:, None] / 2) / 7)
_POINTS = (np.sqrt(2 * _RINGS)[:, None] * _TURNS).reshape(-1, 1).view(float)
_SETTLED = 4  # crossings of the site, after which a plume no longer changes
_MOST_STEPS = 400


class Probes(NamedTuple):
    """When, where and in what wind each reading was taken."""

    time: Array
    place: Array
    end: Array  # of an open path, along which the reading is the mean; `place` for a point
    speed: Array
    direction: Array  # radians

    def take(self, rows: Array) -> "Probes":
        return Probes(*(column[rows] for column in self))

    def points(self) -> tuple[Array, Sparse]:
        """Points along the readings, and the matrix that averages them for each."""
        counts = np.where((self.place != self.end).any(axis=1), _BEAM_POINTS, 1)
        row, starts = np.repeat(np.arange(len(counts)), counts), np.r_[0, np.cumsum(counts)]
        along = (np.arange(len(row)) - starts[row] + 0.5) / counts[row]
        points = self.place[row] + along[:, None] * (self.end - self.place)[row]
        return points, sp.csr_array((1 / counts[row], np.arange(len(row)), starts))


class Spread(NamedTuple):
    """The unknowns of a plume. Each is a column, with a row for each trial."""

    diffusivity: Array
    size: Array  # the source's std, in metres
    veer: Array  # radians from the measured wind to the plume's axis
    meander: Array  # the std of that angle
    sway: Array  # the std of the wind across itself, in m/s: light winds meander more
    dilution: Array  # mixing upwards thins the gas as distance to the power of minus this
    delay: Array  # the time of the release

    def angle(self, speed: Array) -> Array:
        return np.sqrt(self.meander**2 + (self.sway / np.maximum(speed, CALM)) ** 2)


class Plumes(Protocol):
    probes: Probes
    diffusivities: tuple[float, float]  # the range that can be computed

    def __call__(self, rows: Array, at: Array, spread: Spread) -> Array:
        """The readings `rows` for a source at each place of `at` (trials × rows), as precise."""


class OpenPlumes:
    """Closed forms, for a site without buildings."""

    diffusivities = (1e-4, 1e4)

    def __init__(self, probes: Probes, kind: Kind, decay: float) -> None:
        self.probes, self._kind, self._decay = probes, kind, decay
        self._has_beams = bool((probes.place != probes.end).any())

    def __call__(self, rows: Array, at: Array, spread: Spread) -> Array:
        probes = self.probes.take(rows)
        if not self._has_beams:
            return self._at_points(probes, at, spread)
        points, mean = probes.points()
        probes = probes.take(mean.tocoo().row)._replace(place=points)
        return self._at_points(probes, at, spread) @ mean.T

    def _at_points(self, probes: Probes, at: Array, spread: Spread) -> Array:
        probes = Probes(*(column.astype(at.dtype) for column in probes))
        east, north = probes.place[:, 0] - at[:, :1], probes.place[:, 1] - at[:, 1:]
        direction, meander = probes.direction + spread.veer, spread.angle(probes.speed)
        air = Air(probes.speed, direction, meander, spread.diffusivity, self._decay)
        return open_plume(self._kind, east, north, probes.time - spread.delay, spread.size, air)


class Directions(NamedTuple):
    """The wind directions that are solved: the multiples of `step` from `origin`, in radians."""

    origin: float
    step: float
    window: int  # how many of them each reading draws on


class MeshPlumes:
    """Finite elements, for a site with buildings or a wind of its own.

    The flow is proportional to the wind's speed U, so a plume depends only on the direction, on
    κ / U and on the distance U t. One adjoint solve gives a reading for sources at every node.
    They are made as the fit asks for them, at powers of two of κ / U, and interpolated.
    """

    def __init__(
        self,
        probes: Probes,
        kind: Kind,
        mesh: Mesh,
        directions: Directions,
        transport: Callable[[float, float, float], Transport],
        diffusivity: float | None = None,
    ) -> None:
        """`transport` takes a direction, κ and a step, for a wind of 1 m/s."""
        self.probes, self._kind, self._mesh = probes, kind, mesh
        self._directions, self._transport = directions, transport
        self._speed = np.maximum(probes.speed, CALM if kind == "steady" else 1e-3)
        typical, across = float(np.median(self._speed)), np.ptp(mesh.points, axis=0).max()
        self._unit = (diffusivity or typical) / typical
        self.diffusivities = (typical * mesh.edge_length / 32, typical * across / 4)
        self._position = (probes.direction - directions.origin) / directions.step
        first = np.floor(self._position + 1 - directions.window / 2).astype(int)
        self._turns = first[:, None] + np.arange(directions.window)
        travel = np.minimum(self._speed * probes.time, _SETTLED * across) * (kind != "steady")
        self._entries, self._entry_of = self._distinct(travel)
        self._step = max(mesh.edge_length / 7, travel.max() / _MOST_STEPS)
        self._step = min(self._step, max(travel.max(), 1e-6) / 50)
        self._tables: dict[int, Array] = {}

    def __call__(self, rows: Array, at: Array, spread: Spread) -> Array:
        footprints = self._footprints(at, spread.size)
        shares, entries = self._shares(rows, spread), self._entry_of[rows]
        speed = self._speed[rows]
        length = np.minimum(spread.diffusivity / speed, np.ptp(self._mesh.bounds))
        level = np.log2(length / self._unit).round(9)
        total = np.zeros(level.shape)
        for rung in range(int(np.floor(level.min())), int(np.ceil(level.max())) + 1):
            nearness = np.maximum(1 - np.abs(level - rung), 0)
            trials, near = np.flatnonzero(nearness.any(1)), np.flatnonzero(nearness.any(0))
            if len(trials):
                values = _product(footprints[trials], self._table(rung))
                block = np.ix_(trials, near)
                mixed = np.einsum("trd,trd->tr", values[:, entries[near]], shares[block])
                total[block] += nearness[block] * mixed
        return (np.maximum(total, 0) / (1 if self._kind == "instant" else speed)).astype(at.dtype)

    def _footprints(self, at: Array, size: Array) -> Sparse:
        """Each source as weights on a few nodes. What falls in a building moves to the rest."""
        triangle, weights = self._mesh.locate(at[:, None] + size[:, :, None] * _POINTS)
        weights = weights.reshape(len(at), -1) * np.repeat(_RING_WEIGHTS, 3 * _TURNS.shape[1])
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
        nodes, starts = self._mesh.triangles[triangle], weights.shape[1] * np.arange(len(at) + 1)
        parts = weights.astype(at.dtype).ravel(), nodes.ravel(), starts
        return sp.csr_array(parts, shape=(len(at), len(self._mesh)))

    def _shares(self, rows: Array, spread: Spread) -> Array:
        """The weight of each solved direction: a Gaussian, just wide enough to bridge them."""
        step = self._directions.step
        axis = self._position[rows] + spread.veer / step
        variance = 0.2 + (spread.angle(self._speed[rows]) / step) ** 2
        squares = (self._turns[rows] - axis[:, :, None]) ** 2 / (2 * variance[:, :, None])
        shares = np.exp(-np.minimum(squares, 200))
        return shares / shares.sum(axis=2, keepdims=True)

    def _distinct(self, travel: Array) -> tuple[Array, Array]:
        """Rows of (turn, travel, place, end), so that a fixed sensor is solved only once."""
        window, circle = self._directions.window, round(2 * np.pi / self._directions.step)
        where = np.column_stack([travel, self.probes.place, self.probes.end])
        turns = self._turns.ravel() % circle
        table = np.column_stack([turns, np.repeat(where, window, axis=0)])
        entries, which = np.unique(table, axis=0, return_inverse=True)
        return entries, which.reshape(-1, window)

    def _table(self, rung: int) -> Array:
        """Nodes × entries: the reading for a unit source at that node."""
        if rung not in self._tables:
            table = np.empty((len(self._mesh), len(self._entries)), np.float32)
            for turn in np.unique(self._entries[:, 0]):
                chosen = np.flatnonzero(self._entries[:, 0] == turn)
                direction = self._directions.origin + turn * self._directions.step
                transport = self._transport(direction, self._unit * 2.0**rung, self._step)
                for part in np.array_split(chosen, 1 + len(chosen) // 1000):
                    table[:, part] = self._solve(transport, self._entries[part]).T
            self._tables[rung] = table
        return self._tables[rung]

    def _solve(self, transport: Transport, entries: Array) -> Array:
        travel, mesh = entries[:, 1], self._mesh
        points, mean = Probes(travel, entries[:, 2:4], entries[:, 4:], travel, travel).points()
        model = ExactModel(transport, Prior(mesh, 1, 1), self._kind)
        return model.features(travel, mean @ mesh.interpolation(points)) / mesh.node_areas


def _product(weights: Sparse, table: Array) -> Array:
    """weights @ table, which widens only the rows that it needs to the weights' precision."""
    nodes, columns = np.unique(weights.indices, return_inverse=True)
    shape = weights.shape[0], len(nodes)
    return sp.csr_array((weights.data, columns, weights.indptr), shape=shape) @ table[nodes]
