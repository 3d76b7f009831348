"""Gas in three dimensions as particles: forward from sources, or backward from a reading."""

from collections.abc import Callable
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.physics import particle_kernel as kernel
from steering.physics.flow import Flow
from steering.physics.release import Kind
from steering.physics.turning import Blend
from steering.site.grid import Grid

_UPWARD = 0.685  # σ upward over √k: 1.25 u* over u* / 0.09^¼
_EDDY_LENGTH = 1.3  # σ T over the mixing length, which gives a turbulent Schmidt number near 0.6
# The steps and the smoothing below are judgements between cost and accuracy.
_SLOWEST = 0.5  # m/s: steps in a calm are as short as in this wind
_SHORT, _LONG = 0.45, 1.2  # cells that the free wind crosses in the first step, and in late ones
_KNOTS = np.r_[0, np.geomspace(1, 900, 40)]  # s: ages at which the wind is asked, up to the oldest
# Few particles reach far places, so older ones are smoothed more. They are counted on four separate
# arrays, called sheets. These are the wind's runs in cells at which the next sheet takes over, and
# the passes of smoothing that each sheet gets beyond those of the one before.
_SHEETS, _PASSES = np.array([6, 18, 45]), np.array([0, 1, 2, 6])


class Bands(NamedTuple):
    """Where particles are counted: `layers` of a `thickness`, over each column's `floor`."""

    floor: Array
    thickness: float
    layers: int = 1


class Weather(NamedTuple):
    """The wind that led up to one moment, and the solved flows from which it is made."""

    wind: Callable[[Array], Array]  # free, at 10 m, as east + i north, so many seconds earlier
    blend: Callable[[Array], Blend]  # for such winds
    cells: Callable[[int], Array]  # `pack` of the flow that a blend names


def pack(grid: Grid, flow: Flow) -> Array:
    """A row for each cell with all that a particle needs, so that a step reads one place."""
    cells = np.zeros((*grid.shape, kernel.CELL_WIDTH), np.float32)
    std, air = _UPWARD * np.sqrt(flow.energy), ~grid.solid
    cells[..., kernel.STD] = std
    cells[..., kernel.PER_LENGTH] = 1 / (_EDDY_LENGTH * flow.length)
    for part, axis in enumerate((2, 1, 0)):
        faces = flow.velocity[part]
        cells[..., 2 * part] = faces
        last = faces.take([-1], axis) * (axis > 0)  # the lid is closed, the sides are open
        cells[..., 2 * part + 1] = np.concatenate([np.delete(faces, 0, axis), last], axis)
        cells[..., kernel.BY_X + part] = _slope(grid, std, air, axis)
    return cells.reshape(-1, kernel.CELL_WIDTH)


def _slope(grid: Grid, values: Array, air: Array, axis: int) -> Array:
    """The mean of the steps to both neighbours over a cell's width. A wall makes no step."""
    values, air = np.moveaxis(values, axis, -1), np.moveaxis(air, axis, -1)
    steps = np.pad(np.diff(values) * air[..., 1:] * air[..., :-1], [(0, 0), (0, 0), (1, 1)])
    widths = np.diff(grid.levels) if axis == 0 else grid.cell
    return np.moveaxis((steps[..., 1:] + steps[..., :-1]) / (2 * widths), -1, axis)


class Dispersion:
    """Gives the time that particles spend in each column's bands, over that band's volume.

    Forward, that is the concentration of a unit source. Backward from a reading it is the same
    number for a source in each band: the reading's footprint.
    """

    def __init__(self, grid: Grid, kind: Kind, decay: float = 0.0) -> None:
        self.grid, self.kind, self._decay = grid, kind, decay
        self.lowest = Bands(grid.surface.astype(np.float32), float(grid.levels[1]))
        thin = np.arange(round(grid.levels[-1] / grid.levels[1])) + 0.5
        layer_of = np.searchsorted(grid.levels, thin * grid.levels[1]).astype(np.uint32) - 1
        self._geometry = self.lowest.floor, grid.levels.astype(np.float32), layer_of, grid.cell

    def spread(
        self,
        starts: Array,
        weights: Array,
        age: float,
        weather: Weather,
        bands: Bands,
        seed: int,
        backward: bool = False,
    ) -> Array:
        """Groups × bands × columns, for `starts` (groups × particles × 3) with these weights.

        `age` is that of the release. Forward, the wind is the one at the moment itself throughout.
        """
        groups, random = len(starts), np.random.default_rng(seed)
        particles = np.empty((starts.size // 3, 8), np.float32)
        particles[:, :3] = starts.reshape(-1, 3) - self.grid.corner
        particles[:, 3:6] = random.standard_normal((len(particles), 3), np.float32)
        particles[:, 6] = np.broadcast_to(weights, starts.shape[:2]).ravel()
        particles[:, 7] = np.repeat(np.arange(groups), starts.shape[1])
        shape = self.grid.surface.shape
        sheets = np.zeros((groups, len(_PASSES), bands.layers, *shape), np.float32)
        floor = bands.floor.astype(np.float32, copy=False)
        where = floor, float(bands.thickness), sheets
        steps, pairs = self._steps(age, weather, backward)
        count, done = len(particles), 0
        for pair, run in groupby(pairs.tolist()):  # the kernel holds two flows at a time
            part = steps[done : done + len(list(run))]
            flows, stream = map(weather.cells, pair), int(random.integers(2**62))
            count = kernel.carry(particles, count, part, *flows, *self._geometry, *where, stream)
            done += len(part)
            if not count:
                break
        east, north = (shares.flatten() for shares in self._shares)
        east[:: shape[1]] = 0  # one row's end is no neighbour of the next one's start
        volume = self.grid.cell**2 * bands.thickness
        sheets = sheets.reshape(*sheets.shape[:3], -1)
        kernel.smooth(sheets, _PASSES, east, north, shape[1])
        return sheets[:, -1] / volume

    def trace(self, place: Array, count: int, weather: Weather, zones: Array, seed: int) -> Array:
        """Return where the air at a place has been, as `particle_kernel.trace` writes it down.

        x and y count from the place. The times of all `count` particles add up to that of one.
        """
        random = np.random.default_rng(seed)
        start = (self.grid.in_air(place[None])[0] - self.grid.corner).astype(np.float32)
        particles = np.zeros((count, 8), np.float32)
        particles[:, :3] = start
        particles[:, 3:6] = random.standard_normal((count, 3), np.float32)
        steps, pairs = self._steps(np.inf, weather, backward=True)
        path = np.empty((count * len(steps), 5), np.float32)
        alive, done, written = count, 0, 0
        for pair, run in groupby(pairs.tolist()):
            part = steps[done : done + len(list(run))]
            flows, stream = map(weather.cells, pair), int(random.integers(2**62))
            site = *flows, *self._geometry, zones
            alive, rows = kernel.trace(particles, alive, part, *site, path[written:], stream)
            done += len(part)
            written += rows
            if not alive:
                break
        path = path[:written]
        path[:, :2] -= start[:2]
        path[:, 3] /= count
        return path

    def _steps(self, age: float, weather: Weather, backward: bool) -> tuple[Array, Array]:
        """The kernel's table of steps, and the two flows of each."""
        ages = self._ages(np.inf if self.kind == "steady" else age, weather, backward)
        lengths = np.diff(ages, append=ages[-1])
        wind = weather.wind((ages + lengths / 2) * backward)
        blend, steps = weather.blend(wind), np.empty((len(ages), 8), np.float32)
        steps[:, kernel.DT], steps[:, kernel.SPEED] = lengths, np.abs(wind)
        steps[:, kernel.FIRST : kernel.SECOND + 1] = blend.shares * (-1 if backward else 1)
        steps[:, kernel.COS], steps[:, kernel.SIN] = blend.turn.real, blend.turn.imag
        weights = (lengths + np.roll(lengths, 1)) / 2  # the trapezoid rule
        if self.kind == "instant":
            weights = 1.0 * (ages == age) * (lengths == 0)
        steps[:, kernel.WEIGHT] = weights * np.exp(-self._decay * ages)
        run = np.cumsum(lengths * np.maximum(np.abs(wind), _SLOWEST)) / self.grid.cell
        steps[:, kernel.SHEET] = np.searchsorted(_SHEETS, run)
        return steps, blend.flows

    def _ages(self, oldest: float, weather: Weather, backward: bool) -> Array:
        """From 0 to `oldest` or, at most, until the wind has cleared the site and its wakes."""
        speeds = np.maximum(np.abs(weather.wind(_KNOTS * backward)), _SLOWEST)
        run = np.append(0, np.cumsum(np.diff(_KNOTS) * (speeds[1:] + speeds[:-1]) / 2))
        ages = np.interp(self._runs[self._runs < run[-1]], run, _KNOTS)
        return ages if ages[-1] < oldest else np.r_[ages[ages < oldest], max(oldest, 0)]

    @cached_property
    def _runs(self) -> Array:
        """How far the free wind has blown at each step.

        It ends at 2.5 times the site or 25 times the highest roof, as wakes hold gas: a judgement.
        """
        grid = self.grid
        farthest = max(2.5 * max(grid.size), 25 * grid.surface.max()) / grid.cell
        lengths = np.minimum(_SHORT + 0.01 * np.arange(int(farthest / _SHORT)), _LONG)
        runs = np.r_[0, np.cumsum(lengths)]
        return grid.cell * runs[runs < farthest]

    @cached_property
    def _shares(self) -> list[Array]:
        """The share that a pass of smoothing moves through each column's west and south face.

        Smoothing stays on one level: a roof and the yard below it see different air.
        """
        jumps = (np.abs(np.diff(self.grid.surface, axis=axis, prepend=np.inf)) for axis in (1, 0))
        return [np.float32(0.25) * (jump <= self.grid.levels[1]) for jump in jumps]
