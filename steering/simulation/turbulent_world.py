"""A quick gusty world: point sources let off Gaussian puffs, which ride a wind with eddies."""

import math
from collections import deque
from typing import Any

import numpy as np

from steering._types import Array
from steering.files.tables.winds import WindFile
from steering.mission.keys import number, xy
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.physics.turning import as_wind
from steering.simulation.gusty_wind import EXPONENT, GustyWind
from steering.simulation.worlds import amount_of, height_of, true_free_wind
from steering.simulation.wrong_maps import real_skyline

# These are judgements. Changing any of the first five lines changes every seed's world.
_STEP = 0.5  # s
_PUFFS_A_STEP, _PUFFS_AT_ONCE = 2, 300  # of a leak, and of an instant release
_GROWTH, _STILL_GROWTH = 0.035, 0.03  # of a puff's std: for each metre of wind, and in m/s
_JITTER = 0.35  # of a puff's random walk, in m/√s at a wind of 1 m/s: eddies that the modes lack
_OLDEST = 600.0  # s after which a puff is dropped, which bounds their number in a calm
_REMEMBERED = 60  # steps
_X, _Y, _Z, _STD, _AMOUNT, _AGE = range(6)  # the columns of the table of puffs
_MOST_PAIRS = 200_000  # of points and puffs at a time, which bounds the memory
_TILE = 64  # nodes along the side of a piece of a map, which only the puffs near it add to


class TurbulentWorld:
    """The seed decides the eddies and the meander. Any time may be asked for, in any order."""

    def __init__(self, mission: Mission, twin: Twin, seed: int, winds: WindFile | None) -> None:
        speed, direction = true_free_wind(mission)
        speed *= (10 / mission.wind.height) ** EXPONENT
        free = complex(as_wind(speed, direction))
        mast = mission.anemometer[0].height if mission.anemometer else mission.wind.height
        self._bounds = np.reshape(twin.mesh.bounds, (2, 2))
        self._seed, self._mission = seed, mission
        given, random = winds and (winds, mast), np.random.default_rng([seed, 1])
        mapped = twin.ground.skyline
        real = real_skyline(mission, twin, seed)
        self._air = GustyWind(real, twin.mesh.bounds, free, given, random)
        sources = [
            (*xy(s.at), height_of(s, mapped, real), s.radius / 2, amount_of(s, mission) or 0.0, 0)
            for s in mission.source
        ]
        self._sources = np.reshape(sources, (-1, 6)).astype(float)
        self._starts = np.array([s.time for s in mission.source])
        self._stops = np.array([math.inf if s.until is None else s.until for s in mission.source])
        self._first = self._starts.min(initial=number(mission.readings.start))
        if mission.release.kind == "steady":  # long enough ago for the gas to have crossed the site
            crossing = np.ptp(self._bounds, axis=0).max() / max(speed, 0.1)
            self._first = number(mission.readings.start) - min(2 * crossing, _OLDEST)
        self._first = _STEP * math.floor(self._first / _STEP)
        self._past: deque[tuple[int, complex, Array, Any]] = deque(maxlen=_REMEMBERED)
        self._start_over()

    def concentration(self, time: float, points: Array) -> Array:
        self.prepare(time)
        puffs, total = self._puffs.astype(np.float32), np.zeros(len(points))
        std, below = puffs[:, _STD], self._air.roofs(puffs).astype(np.float32)
        peak = puffs[:, _AMOUNT] / (np.sqrt(2 * np.pi) * std) ** 3
        heights = np.array([puffs[:, _Z], 2 * below - puffs[:, _Z]])  # a surface mirrors
        tiles = _tiles(points)
        count = 1 + len(points) * len(puffs) // _MOST_PAIRS
        for part in tiles or np.array_split(np.arange(len(points)), count):
            low, high = points[part, :2].min(axis=0), points[part, :2].max(axis=0)
            gaps = np.maximum(np.maximum(low - puffs[:, :2], puffs[:, :2] - high), 0)
            near = np.hypot(*gaps.T) < 6 * std  # the others add under 2e-8 of their peak
            add_up = _sum_on_tile if tiles else _sum_at_points
            total[part] = add_up(points[part], puffs[near], heights[:, near], peak[near])
        return total

    def wind(self, time: float, point: Array) -> complex:
        self.prepare(time)
        run = self._run + self._air.free(time) * min(time - self._time, 0)
        east, north, _ = self._air.at(time, run, point[None])[0]
        return complex(east, north)

    def prepare(self, time: float) -> None:
        while self._steps and time < self._time - _STEP / 2:
            self._step_back()
        if time > self._time + _OLDEST:  # no puff of the present would be left by then
            self._skip(int((time - _OLDEST - self._time) / _STEP))
        while self._time + _STEP / 2 <= time:
            state = self._random.bit_generator.state
            self._past.append((self._steps, self._run, self._puffs, state))
            self._release()
            self._advance()

    @property
    def _time(self) -> float:
        return self._first + self._steps * _STEP

    def _start_over(self) -> None:
        self._steps, self._run, self._puffs = 0, 0j, np.empty((0, 6))
        self._random = np.random.default_rng([self._seed, 2])

    def _step_back(self) -> None:
        """A late probe must not cost a whole new start, or it would make the next one later."""
        if not self._past:
            self._start_over()
            return
        self._steps, self._run, self._puffs, self._random.bit_generator.state = self._past.pop()

    def _skip(self, steps: int) -> None:
        for _ in range(steps):
            self._steps += 1
            self._run += self._air.free(self._time) * _STEP
        self._puffs = self._puffs[:0]
        self._past.clear()

    def _release(self) -> None:
        kind, due = self._mission.release.kind, self._starts < self._time + _STEP
        if kind == "instant":
            due = due & (self._starts >= self._time)
            count, share = _PUFFS_AT_ONCE, 1 / _PUFFS_AT_ONCE
        else:
            due = (due & (self._stops > self._time)) | (kind == "steady")
            count, share = _PUFFS_A_STEP, _STEP / _PUFFS_A_STEP
        new = np.repeat(self._sources[due], count, axis=0)
        new[:, _AMOUNT] *= share
        new[:, _AGE] = -_STEP * self._random.random(len(new))  # it leaves at some time in the step
        self._puffs = np.vstack([self._puffs, new])

    def _advance(self) -> None:
        puffs, air, free = self._puffs, self._air, self._air.free(self._time)
        places, lasting = puffs[:, :3], np.minimum(puffs[:, _AGE] + _STEP, _STEP)[:, None]
        moves = lasting * air.at(self._time, self._run, places)
        jitter = _JITTER * np.sqrt(lasting * max(abs(free), 0.3))
        moves += jitter * self._random.standard_normal(moves.shape) * [1, 1, 0.7]
        for axis in np.eye(3)[:2]:  # at a wall a puff slides along, and rises with the air
            blocked = air.roofs(places + moves * axis) > places[:, 2]
            places += moves * axis * ~blocked[:, None]
            moves[:, 2] += 0.6 * blocked * np.abs(moves @ axis)
        below = air.roofs(places)
        places[:, 2] = below + np.abs(places[:, 2] + moves[:, 2] - below)
        puffs[:, _STD] += lasting[:, 0] * (_GROWTH * abs(free) + _STILL_GROWTH)
        puffs[:, _AMOUNT] *= np.exp(-self._mission.transport.decay * lasting[:, 0])
        puffs[:, _AGE] += _STEP
        (low, high), reach = self._bounds, 2 * puffs[:, _STD, None]
        near = ((places[:, :2] > low - reach) & (places[:, :2] < high + reach)).all(axis=1)
        self._puffs, self._steps = puffs[near & (puffs[:, _AGE] < _OLDEST)], self._steps + 1
        self._run += free * _STEP


def _sum_at_points(points: Array, puffs: Array, heights: Array, peak: Array) -> Array:
    x, y, z = points.T[:, :, None].astype(np.float32)
    level, total = (x - puffs[:, _X]) ** 2 + (y - puffs[:, _Y]) ** 2, np.zeros(len(points))
    for height in heights:
        total += _bell(level + (z - height) ** 2, puffs) @ peak
    return total


def _sum_on_tile(points: Array, puffs: Array, heights: Array, peak: Array) -> Array:
    """A Gaussian has a factor for each axis, so on a level grid the sum is a matrix product."""
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T[:2])
    east, north = (_bell((a[:, None] - puffs[:, k]) ** 2, puffs) for a, k in ((x, _X), (y, _Y)))
    up = _bell((points[0, 2] - heights) ** 2, puffs).sum(axis=0)
    return ((north * up * peak) @ east.T)[row, column]


def _bell(squared_distances: Array, puffs: Array) -> Array:
    """The exponent is capped, because arithmetic on numbers near underflow is slow."""
    return np.exp(-np.minimum(squared_distances / (2 * puffs[:, _STD] ** 2), 40))


def _tiles(points: Array) -> list[Array]:
    """The rows of each level piece, if the points are a large grid as seen from above."""
    if len(points) < _TILE**2:
        return []
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T[:2])
    if len(x) * len(y) != len(points):
        return []
    keys = np.array([column // _TILE, row // _TILE, points[:, 2]])
    order = np.lexsort(keys)
    return np.split(order, 1 + np.flatnonzero(np.diff(keys[:, order]).any(axis=0)))
