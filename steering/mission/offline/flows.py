"""A site's flow for a unit wind from each of twelve directions, solved as they are needed.

A *wind* is a complex number in m/s, east + i north. The *free wind* is the one that no building
disturbs, and a *flow* is what the buildings make of it. A *sector* is the number of a solved
direction. `physics.turning` blends the solved flows into that of any wind.

The solvers are imported where they are used. They are slow to import, and a flow that is in the
cache needs none.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steering._types import Array
from steering.mission.offline import budget
from steering.mission.offline.cache import MeshCache, digest
from steering.mission.offline.sites import Site
from steering.mission.offline.wind_file import read_wind_file
from steering.mission.schema import WindKeys
from steering.physics import turning
from steering.physics.profile import log_profile
from steering.physics.turning import SECTORS, SOLVED_EVERY, Blend, as_wind, from_degrees

Point = tuple[float, float, float]  # This is x, y and z, in metres.

_SWING = 10.0  # A wind may soon have turned by so many degrees: a judgement.
_USUAL_ROUGHNESS = 0.1  # m: the ground of a plant, with its pipes and fences
_LOWEST_HEIGHT = 0.5  # m. The logarithmic profile is not used below this.

# In a row of the grid's cells, these columns hold the wind through each pair of opposite faces.
_EAST_FACES = slice(0, 2)
_NORTH_FACES = slice(2, 4)
_ALL_FACES = slice(0, 6)


class FlowSolver(NamedTuple):
    """How a mission's flows are made.

    Attributes:
        equations: The equations that are solved in the plane.
        wakes: Whether buildings have wakes in three dimensions.
        given: Whether the user gives the flow, in a mesh file or in `wind.file`.
        speed: The speed in m/s at which a sector is solved in the plane.
    """

    equations: str
    wakes: bool
    given: bool
    speed: float


def flow_solver(keys: WindKeys) -> FlowSolver:
    """Return the solver that `wind.model` asks for."""
    measured = keys.model == "readings"
    return FlowSolver(
        equations="navier-stokes" if measured else keys.model,
        wakes=keys.model not in ("potential", "uniform"),
        given=keys.model == "mesh" or bool(keys.file),
        # A wind that is measured may blow even though a calm is expected.
        speed=keys.speed or float(measured),
    )


class Flows(ABC):
    """The flows of one site.

    Attributes:
        ground: The site.
        blocking: Whether a flow that is not in the cache is solved when it is needed. Otherwise the
            nearest solved one stands in for it.
    """

    def __init__(self, ground: Site, cache: MeshCache) -> None:
        self.ground = ground
        self.blocking = True
        self._keys = ground.mission.wind
        self._solver = flow_solver(self._keys)
        self._cache = cache
        self._solved: set[int] = set()
        self._exposures: dict[tuple[Point, int], complex] = {}

    @cached_property
    def expected(self) -> complex:
        """The free wind that the mission expects, at the standard height."""
        if self._solver.given:
            return self._given_free_wind()
        speed = self._keys.speed / self.profile(self._keys.height)
        return complex(as_wind(speed, self._keys.direction))

    @cached_property
    def origin(self) -> float:
        """The direction of sector 0 in degrees, such that the expected direction is a sector's."""
        return round(float(from_degrees(self.expected or 1)), 6) % SOLVED_EVERY

    @property
    def turns(self) -> bool:
        """Whether each direction has its own flow. A user's flow is turned as a whole instead."""
        return not self._solver.given

    def direction(self, sector: int) -> float:
        """Return where a sector's wind comes from, in degrees clockwise from north."""
        return self.origin + SOLVED_EVERY * sector

    def sectors(self, winds: Array, margin: float = 0.0) -> list[int]:
        """Return the sectors that these winds draw on, if they may be off by `margin` degrees."""
        rotations = np.exp(1j * np.radians([0, -margin, margin]))
        blend = turning.blend(np.outer(winds, rotations).ravel(), self.origin)
        return list(dict.fromkeys(blend.flows.ravel().tolist()))

    def blend(self, winds: Array) -> Blend:
        """Return how to make the flow of each free wind from the flows that may be used."""
        if self.turns and self.blocking:
            return turning.blend(winds, self.origin)
        if self.turns and self._solved:
            return turning.make_do(winds, self.origin, self._solved)
        expected_sectors = self.sectors(np.array([self.expected or 1]))
        return turning.make_do(winds, self.origin, expected_sectors)

    def look_for_new(self) -> int:
        """Let `blend` use the flows that are now in the cache, and return how many those are."""
        for sector in range(SECTORS):
            if sector not in self._solved and self.has(sector):
                self._solved = self._solved | {sector}
        return len(self._solved)

    def lacks(self, winds: Array) -> bool:
        """Return whether a stand-in serves for any of these winds, or soon may."""
        if self.blocking or not self.turns:
            return False
        return not self._solved.issuperset(self.sectors(winds, _SWING))

    def exposure(self, place: Point, winds: Array) -> Array:
        """Return what an anemometer reads of each free wind, over what it would in the open.

        The ratios are complex, (winds,), since buildings both slow the wind and turn it.
        """
        winds = np.where(winds == 0, 1, winds)
        sectors, shares, rotations = self.blend(winds)
        local = np.zeros(SECTORS, complex)
        for sector in set(sectors.ravel().tolist()):
            if (place, sector) not in self._exposures:
                self._exposures[place, sector] = self._local(place, sector) / self.profile(place[2])
            local[sector] = self._exposures[place, sector]
        return (local[sectors] * shares).sum(axis=1) * rotations / winds

    def _blended(self, wind: complex, part: Any = slice(None)) -> tuple[Array, complex]:
        """Return `flow[part]` in this free wind, and the rotation that its vectors still need."""
        blend = self.blend(np.array([wind or 1e-9]))
        terms = [
            share * self.unit(sector)[part]
            for sector, share in zip(blend.flows[0], blend.shares[0], strict=True)
            if share
        ]
        return np.asarray(sum(terms)), blend.turn[0]

    @abstractmethod
    def profile(self, height: float) -> float:
        """Return the free wind at a height in metres, over that at the standard height."""

    @abstractmethod
    def has(self, sector: int) -> bool:
        """Return whether `unit` would answer without solving."""

    @abstractmethod
    def unit(self, sector: int) -> Array:
        """Return a sector's flow for a free wind of 1 m/s, which is solved if need be."""

    @abstractmethod
    def at_nodes(self, wind: complex) -> Array:
        """Return the horizontal flow near the ground in this free wind, in m/s, (nodes, 2)."""

    @abstractmethod
    def _given_free_wind(self) -> complex:
        """Return the free wind that the user's own flow stands for."""

    @abstractmethod
    def _local(self, place: Point, sector: int) -> complex:
        """Return the horizontal wind of a sector's unit flow at a place."""


class PlaneFlows(Flows):
    """The flows of a flat site. Each is the wind at the mesh's nodes, (nodes, 2)."""

    def profile(self, height: float) -> float:
        return 1.0

    def has(self, sector: int) -> bool:
        return self._has(self._turn(sector), self._solver.speed)

    def has_turned(self, turn: float) -> bool:
        """Return whether `turned` would answer without solving."""
        return self._has(turn, self._keys.speed)

    def unit(self, sector: int) -> Array:
        return self._solve(self._turn(sector), self._solver.speed) / (abs(self.expected) or 1)

    def turned(self, turn: float = 0.0, solved: Array | None = None) -> Array:
        """Return the flow of the mission's wind, turned clockwise by `turn` degrees, in m/s.

        If another process has already `solved` it, that is cached in place of a new solve.
        """
        return self._solve(turn, self._keys.speed, solved)

    def at_nodes(self, wind: complex) -> Array:
        flow, rotation = self._blended(wind)
        winds = rotation * flow @ [1, 1j]
        return np.column_stack([winds.real, winds.imag])

    def _given_free_wind(self) -> complex:
        """Take the median speed of the mesh file's wind, from the mission's direction."""
        speed = np.median(np.hypot(*np.asarray(self.ground.given_wind).T))
        return complex(as_wind(speed, self._keys.direction))

    def _turn(self, sector: int) -> float:
        """Return the degrees from the mission's direction to a sector's."""
        return self.direction(sector) - self._keys.direction

    def _has(self, turn: float, speed: float) -> bool:
        return self._solver.given or self._cache.has("wind", self._inputs(turn, speed))

    def _solve(self, turn: float, speed: float, solved: Array | None = None) -> Array:
        if self._solver.given:
            return np.asarray(self.ground.given_wind)
        inputs = self._inputs(turn, speed)

        def make() -> dict[str, Array]:
            if solved is not None:
                return {"wind": solved}
            from steering.physics.wind import solve_wind

            budget.check_memory(self.ground.mission, self.ground.mesh, rank=0)
            self._cache.progress(f"solving the wind from {self._turned_direction(turn):g}°")
            return {"wind": solve_wind(self.ground.mesh, *inputs)}

        return self._cache.get("wind", inputs, make)["wind"]

    def _inputs(self, turn: float, speed: float) -> list[Any]:
        """Return the arguments of `solve_wind` after the mesh. They also name the entry."""
        direction = self._turned_direction(turn)
        return [self._solver.equations, float(speed), direction, self._keys.viscosity]

    def _turned_direction(self, turn: float) -> float:
        """Return the direction in [0, 360), rounded so that equal ones share a cached flow."""
        return round(float(self._keys.direction + turn) % 360, 6) % 360

    def _local(self, place: Point, sector: int) -> complex:
        x, y, height = place
        local = (self.ground.mesh.interpolation((x, y)) @ self.unit(sector) @ [1, 1j]).item()
        # The plane's buildings have no top, so a mast above their roofs is in the free wind.
        above_roofs = height > self.ground.skyline.heights.max(initial=0)
        if above_roofs or not local:
            return complex(as_wind(1, self.direction(sector)))
        return local


class GridFlows(Flows):
    """The flows of a site with heights. Each has a row for each cell, as `particles.pack` makes."""

    def __init__(self, ground: Site, cache: MeshCache) -> None:
        super().__init__(ground, cache)
        assert ground.grid
        self._grid = ground.grid
        self._layer_heights = ground.grid.axes[0]
        self._cells: dict[int, Array] = {}

    @property
    def _roughness(self) -> float:
        return self.ground.mission.site.roughness or _USUAL_ROUGHNESS

    def profile(self, height: float) -> float:
        return float(log_profile(max(height, _LOWEST_HEIGHT), self._roughness))

    def has(self, sector: int) -> bool:
        return self._cache.has("flow", self._inputs(sector))

    def unit(self, sector: int, solved: Array | None = None) -> Array:
        """If another process has already `solved` the flow, that is cached in place of a solve."""

        def make() -> dict[str, Array]:
            return {"cells": self._solve(sector) if solved is None else solved}

        if sector not in self._cells:
            self._cells[sector] = self._cache.get("flow", self._inputs(sector), make)["cells"]
        return self._cells[sector]

    def at_centres(self, wind: complex) -> Array:
        """Return the flow east, north and up in m/s, (3, layers, rows, columns)."""
        return self._in_cells(wind, slice(None)).reshape(3, *self._grid.shape)

    def at_nodes(self, wind: complex) -> Array:
        lowest_air = self._grid.solid_layers.ravel().astype(int)
        columns = len(lowest_air)
        cells = lowest_air * columns + np.arange(columns)
        return self._in_cells(wind, cells)[:2].T

    def _solve(self, sector: int) -> Array:
        from steering.physics.flow import adopt_flow, solve_flow
        from steering.physics.particles import pack

        direction = self.direction(sector)
        roughness = self._roughness
        self._cache.progress(f"solving the wind from {direction:g}° in three dimensions")
        wind = as_wind(1, direction)
        heading = np.array([wind.real, wind.imag])
        if self._solver.given:
            flow = adopt_flow(self._grid, self._given / abs(self.expected), heading, roughness)
        else:
            flow = solve_flow(self._grid, heading, roughness, self._solver.wakes)
        return pack(self._grid, flow)

    def _in_cells(self, wind: complex, cells: Array | slice) -> Array:
        """Return the flow east, north and up as the mean over opposite faces, (3, cells)."""
        faces, rotation = self._blended(wind, (cells, _ALL_FACES))
        east, north, up = np.reshape(faces, (-1, 3, 2)).mean(axis=2).T
        horizontal = rotation * (east + 1j * north)
        return np.array([horizontal.real, horizontal.imag, up])

    def _given_free_wind(self) -> complex:
        """Take the mean of the file's wind over the open air at `wind.height`."""
        height = self._keys.height
        layer = np.abs(self._layer_heights - height).argmin()
        east, north, _ = self._given[:, layer, ~self._grid.solid[layer]].mean(axis=1)
        if not (east or north):
            raise self.ground.mission.error(f"wind.file: its mean at {height:g} m is no wind")
        return complex(east, north) / self.profile(self._layer_heights[layer])

    @cached_property
    def _layer_profiles(self) -> Array:
        """The `profile` at each layer's height, (layers,)."""
        return np.array([self.profile(height) for height in self._layer_heights])

    @cached_property
    def _given(self) -> Array:
        return read_wind_file(self.ground, self._grid, self.profile)

    def _inputs(self, sector: int) -> list[Any]:
        return [self._shared_digest, self.direction(sector)]

    @cached_property
    def _shared_digest(self) -> str:
        """The hash of what all sectors depend on. It is kept, as each tick looks for new flows."""
        site = self.ground.mission.site
        inputs: list[Any] = [self._grid.levels, self._grid.solid_layers, self._roughness]
        if self._keys.file:
            # The centre decides which part of a file in degrees lies over the site.
            return digest([*inputs, Path(self._keys.file), self._keys.height, site.center])
        return digest([*inputs, self._solver.wakes])

    def _local(self, place: Point, sector: int) -> complex:
        grid = self._grid
        (point,) = grid.in_air(np.array([place], dtype=float))
        row, column = grid.column(point)
        faces = self.unit(sector).reshape(*grid.shape, -1)[:, row, column]
        winds = (faces[:, _EAST_FACES].sum(axis=1) + 1j * faces[:, _NORTH_FACES].sum(axis=1)) / 2
        # The ratio to the free wind is interpolated, as it changes far less with height.
        ratios = winds / self._layer_profiles
        in_air = slice(grid.solid_layers[row, column], None)
        ratio = np.interp(point[2], self._layer_heights[in_air], ratios[in_air])
        return complex(ratio) * self.profile(place[2])
