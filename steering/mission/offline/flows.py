"""A site's flow for a unit wind from each of twelve directions, solved as they are needed."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.mission.offline import budget
from steering.mission.offline.cache import MeshCache, digest
from steering.mission.offline.ground import Site
from steering.physics import turning
from steering.physics.netcdf import WIND_NAMES, Gridded
from steering.physics.profile import log_profile
from steering.physics.turning import SECTORS, SOLVED_EVERY, Blend, as_wind, from_degrees

_SPEED_UNITS = ("", "m/s", "ms-1", "ms^-1", "ms**-1")  # without their spaces
_SWING = 10.0  # degrees by which a wind may soon be off. A judgement.


class Flows(ABC):
    """Winds are complex, east + i north. The free wind is the one that no building disturbs.

    Unless `blocking`, a flow that is not in the cache is not solved, and another stands in.
    """

    def __init__(self, ground: Site, cache: MeshCache) -> None:
        self.ground, self._keys, self._cache = ground, ground.mission.wind, cache
        self.blocking = True
        self._solved: set[int] = set()
        self._exposures: dict[tuple[Any, int], complex] = {}

    @cached_property
    def expected(self) -> complex:
        """The mission's own free wind."""
        keys = self._keys
        return complex(as_wind(keys.speed / self.profile(keys.height), keys.direction))

    @cached_property
    def origin(self) -> float:
        """The first of the solved directions. The expected one is among them."""
        return round(float(from_degrees(self.expected or 1)), 6) % SOLVED_EVERY

    @property
    def turns(self) -> bool:
        """Whether there is more than one flow. A user's own is turned as a whole."""
        return self._keys.model != "mesh" and not self._keys.file

    def sectors(self, winds: Array, margin: float = 0.0) -> list[int]:
        """The flows that these winds draw on, if they may be off by `margin` degrees."""
        turned = np.outer(winds, np.exp(1j * np.radians([0, -margin, margin]))).ravel()
        return list(dict.fromkeys(turning.blend(turned, self.origin).flows.ravel().tolist()))

    def blend(self, winds: Array) -> Blend:
        if self.turns and self.blocking:
            return turning.blend(winds, self.origin)
        own = self.sectors(np.array([self.expected or 1]))
        return turning.make_do(winds, self.origin, (self._solved or own) if self.turns else own)

    def look_for_new(self) -> int:
        """How many flows the cache holds, from which `blend` then chooses."""
        self._solved |= {s for s in range(SECTORS) if s not in self._solved and self.has(s)}
        return len(self._solved)

    def lacks(self, winds: Array) -> bool:
        """Whether a stand-in serves for any of these winds."""
        if self.blocking or not self.turns:
            return False
        return not self._solved.issuperset(self.sectors(winds, _SWING))

    def exposure(self, place: tuple[float, float, float], winds: Array) -> Array:
        """What an anemometer reads of each free wind, over what it would read in the open."""
        winds = np.where(winds == 0, 1, winds)
        flows, shares, turn = self.blend(winds)
        local = np.zeros(SECTORS, complex)
        for sector in set(flows.ravel().tolist()):
            if (place, sector) not in self._exposures:
                self._exposures[place, sector] = self._local(place, sector) / self.profile(place[2])
            local[sector] = self._exposures[place, sector]
        return (local[flows] * shares).sum(axis=1) * turn / winds

    def direction(self, sector: int) -> float:
        return self.origin + SOLVED_EVERY * sector

    def _blended(self, wind: complex, part: Any = slice(None)) -> tuple[Array, complex]:
        """A part of the flow in this free wind, and the turn that it still needs."""
        (flows,), (shares,), (turn,) = self.blend(np.array([wind or 1e-9]))
        pairs = zip(flows, shares, strict=True)
        return np.asarray(sum(share * self.unit(f)[part] for f, share in pairs if share)), turn

    @abstractmethod
    def profile(self, height: float) -> float:
        """The free wind at a height, as a share of that at the standard height."""

    @abstractmethod
    def has(self, sector: int) -> bool: ...

    @abstractmethod
    def unit(self, sector: int) -> Array:
        """The flow, which is solved if need be."""

    @abstractmethod
    def at_nodes(self, wind: complex) -> Array:
        """The horizontal wind near the ground (nodes × 2)."""

    @abstractmethod
    def _local(self, place: tuple[float, float, float], sector: int) -> complex:
        """The horizontal wind of a unit flow at a place."""


class PlaneFlows(Flows):
    """A flow is the wind at the mesh's nodes."""

    @cached_property
    def expected(self) -> complex:
        if self._keys.model != "mesh":
            return super().expected
        speed = np.median(np.hypot(*np.asarray(self.ground.given_wind).T))
        return complex(as_wind(speed, self._keys.direction))

    def profile(self, height: float) -> float:
        return 1.0

    def has(self, sector: int) -> bool:
        return self._has(self._turn(sector), self._sector_speed)

    def has_turned(self, turn: float) -> bool:
        """Whether `turned` would answer at once."""
        return self._has(turn, self._keys.speed)

    def unit(self, sector: int) -> Array:
        return self._solve(self._turn(sector), self._sector_speed) / (abs(self.expected) or 1)

    def turned(self, turn: float = 0.0, solved: Array | None = None) -> Array:
        """The mission's wind, turned by some degrees. One `solved` elsewhere is cached."""
        return self._solve(turn, self._keys.speed, solved)

    def at_nodes(self, wind: complex) -> Array:
        flow, turn = self._blended(wind)
        total = turn * flow @ [1, 1j]
        return np.column_stack([total.real, total.imag])

    @property
    def _sector_speed(self) -> float:
        """A wind that is measured may blow even though a calm is expected."""
        return self._keys.speed or float(self._keys.model == "readings")

    def _turn(self, sector: int) -> float:
        return self.direction(sector) - self._keys.direction

    def _has(self, turn: float, speed: float) -> bool:
        return not self.turns or self._cache.has("wind", self._inputs(turn, speed))

    def _solve(self, turn: float, speed: float, solved: Array | None = None) -> Array:
        if not self.turns:
            return np.asarray(self.ground.given_wind)
        _, _, direction, _ = inputs = self._inputs(turn, speed)

        def make() -> dict[str, Array]:
            from steering.physics.wind import solve_wind

            if solved is not None:
                return {"wind": solved}
            budget.check_memory(self.ground.mission, self.ground.mesh, 0)
            self._cache.progress(f"solving the wind from {direction:g}°")
            return {"wind": solve_wind(self.ground.mesh, *inputs)}

        return self._cache.get("wind", inputs, make)["wind"]

    def _inputs(self, turn: float, speed: float) -> list[Any]:
        keys = self._keys
        model = "navier-stokes" if keys.model == "readings" else keys.model
        direction = round(float(keys.direction + turn) % 360, 6) % 360
        return [model, float(speed), direction, keys.viscosity]

    def _local(self, place: tuple[float, float, float], sector: int) -> complex:
        local = (self.ground.mesh.interpolation(place[:2]) @ self.unit(sector) @ [1, 1j]).item()
        # The plane's buildings have no top, so a mast above their roofs is in the free wind.
        above = place[2] > self.ground.skyline.heights.max(initial=0)
        return complex(as_wind(1, self.direction(sector))) if above or not local else local


class GridFlows(Flows):
    """A flow is the grid's cells, as particles read them."""

    def __init__(self, ground: Site, cache: MeshCache) -> None:
        super().__init__(ground, cache)
        assert ground.grid
        self._grid, self._cells = ground.grid, dict[int, Array]()

    @cached_property
    def expected(self) -> complex:
        """That of a user's own flow is its mean at `wind.height`."""
        if not self._keys.file:
            return super().expected
        layer = np.abs(self._grid.axes[0] - self._keys.height).argmin()
        east, north, _ = self._given[:, layer, ~self._grid.solid[layer]].mean(axis=1)
        if not (east or north):
            raise self.ground.mission.error(
                f"wind.file: its mean at {self._keys.height:g} m is no wind"
            )
        return complex(east, north) / self.profile(self._grid.axes[0][layer])

    def profile(self, height: float) -> float:
        return float(log_profile(max(height, 0.5), self.ground.mission.site.roughness))

    def has(self, sector: int) -> bool:
        return self._cache.has("flow", self._inputs(sector))

    def unit(self, sector: int, solved: Array | None = None) -> Array:
        """One `solved` elsewhere is cached."""

        def make() -> dict[str, Array]:
            if solved is not None:
                return {"cells": solved}
            from steering.physics.flow import adopt_flow, solve_flow
            from steering.physics.particles import pack

            direction, roughness = self.direction(sector), self.ground.mission.site.roughness
            self._cache.progress(f"solving the wind from {direction:g}° in three dimensions")
            wind = as_wind(1, direction)
            heading = np.array([wind.real, wind.imag])
            if self._keys.file:
                flow = adopt_flow(self._grid, self._given / abs(self.expected), heading, roughness)
            else:
                flow = solve_flow(self._grid, heading, roughness, self._wakes)
            return {"cells": pack(self._grid, flow)}

        if sector not in self._cells:
            self._cells[sector] = self._cache.get("flow", self._inputs(sector), make)["cells"]
        return self._cells[sector]

    def at_centres(self, wind: complex) -> Array:
        """East, north and up, each over the grid."""
        return self._in_cells(wind, slice(None)).reshape(3, *self._grid.shape)

    def at_nodes(self, wind: complex) -> Array:
        layers = self._grid.solid_layers.ravel().astype(int)
        return self._in_cells(wind, layers * len(layers) + np.arange(len(layers)))[:2].T

    def _in_cells(self, wind: complex, cells: Array | slice) -> Array:
        faces, turn = self._blended(wind, (cells, slice(6)))
        east, north, up = np.reshape(faces, (-1, 3, 2)).mean(axis=2).T
        level = turn * (east + 1j * north)
        return np.array([level.real, level.imag, up])

    @cached_property
    def _profiles(self) -> Array:
        """`profile` at each layer."""
        return np.array([self.profile(height) for height in self._grid.axes[0]])

    @property
    def _wakes(self) -> bool:
        return self._keys.model not in ("potential", "uniform")

    @cached_property
    def _given(self) -> Array:
        """The wind of `wind.file` at the cells' centres. Above its top, it grows as usual."""
        grid, error = self._grid, self.ground.mission.error
        z, y, x = np.meshgrid(*grid.axes, indexing="ij")
        points, parts = np.column_stack([x.ravel(), y.ravel(), z.ravel()]), []
        for names in WIND_NAMES.items():
            part = Gridded(Path(self._keys.file or ""), names, self.ground.frame)
            if part.unit.replace(" ", "") not in _SPEED_UNITS:
                raise error(f"wind.file: `{names[0]}` is in {part.unit[:30]!r}, and not m/s")
            if len(part.z) < 2:
                raise error("wind.file needs the wind at several heights, on an axis z")
            reach = np.array([-part.x[0], -part.y[0], part.x[-1], part.y[-1]])
            if (reach < np.tile(grid.size, 2) / 4).any():  # at least halfway to each edge
                raise error(
                    "wind.file does not cover the site: its x and y are metres from site.center"
                )
            mean = np.asarray(sum(map(part.slice, range(len(part.t)))) / len(part.t))
            growth = np.maximum(self._profiles / self.profile(part.z[-1]), 1)
            parts.append(part.sample(mean, points).reshape(z.shape) * growth[:, None, None])
        return np.array(parts, np.float32)

    def _inputs(self, sector: int) -> list[Any]:
        return [self._digest, self.direction(sector)]

    @cached_property
    def _digest(self) -> str:
        """Of what all directions share. It is kept, since each tick looks for new flows."""
        grid, keys, site = self._grid, self._keys, self.ground.mission.site
        # The centre decides which part of a file in degrees lies over the site.
        own = [Path(keys.file), keys.height, site.center] if keys.file else [self._wakes]
        return digest([grid.levels, grid.solid_layers, site.roughness, *own])

    def _local(self, place: tuple[float, float, float], sector: int) -> complex:
        grid = self._grid
        (point,) = grid.in_air(np.array([place], dtype=float))
        row, column = grid.column(point)
        faces = self.unit(sector).reshape(*grid.shape, -1)[:, row, column]
        winds = (faces[:, 0] + faces[:, 1] + 1j * (faces[:, 2] + faces[:, 3])) / 2
        # Over the free wind, which changes far less with height than the wind itself.
        shares, air = winds / self._profiles, slice(grid.solid_layers[row, column], None)
        return complex(np.interp(point[2], grid.axes[0][air], shares[air])) * self.profile(place[2])
