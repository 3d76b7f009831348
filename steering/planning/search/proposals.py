"""Routes that may be worth flying. They are drawn at random, and the reward chooses among them.

A route is a few passes across the wind, one after the other. A pass goes through the plume of a
possible source at some distance and height, or just upwind of it. Wide passes sweep the site for
leaks that could still hide. Other routes are small changes to the best so far, so that a route
improves from one tick to the next. Places are complex numbers here: east + i north.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone
from steering.planning.search.terrain import FORBIDDEN, Terrain
from steering.planning.search.tracks import HIGHEST_FLOOR, LEVEL, X, Y

LEGS = 8  # of a route

_FARTHEST_PASS = 120.0  # m downwind of a possible source
_UPWIND = 12.0  # m: and upwind of it
_SPREAD = 0.35  # a plume's half width over the distance from its source
_LOW = 0.6  # the share of passes that are flown as low as is allowed
_OVER = 0.25  # and that go over buildings, where the others go round
_JITTER = 8.0  # m: the std by which a small change moves the end of a leg


class Targets(NamedTuple):
    """Possible sources to fly past."""

    places: Array  # complex
    heights: Array
    chances: Array  # of being drawn


class Proposer:
    """Draws routes for one drone at one tick. Each is `LEGS` × 4, with the columns of `tracks`."""

    def __init__(
        self,
        drone: Drone,
        terrain: Terrain,
        downwind: complex,
        reach: float,
        random: np.random.Generator,
    ) -> None:
        """`reach` is how far the drone flies within the planner's horizon."""
        self._place = complex(*drone.place)
        self._terrain = terrain
        self._downwind = downwind
        self._reach = reach
        self._random = random
        self._floor = terrain.floor(terrain.allowed(drone.place[None]))

    def passes(self, targets: Targets, count: int) -> Array:
        """Return routes that cross the plumes of rivals, each pass at its own distance."""
        shape = count, LEGS // 2
        chosen = self._draw(targets, shape)
        distances = (_FARTHEST_PASS + _UPWIND) * self._random.random(shape) ** 2.5 - _UPWIND
        # Half of the routes work their way upwind, which wastes the least time between passes.
        distances[::2] = -np.sort(-distances[::2], axis=1)
        halves = (_UPWIND + _SPREAD * np.abs(distances)) * self._random.uniform(0.7, 2, shape)
        centres = targets.places[chosen] + distances * self._downwind
        levels = self._levels(targets.heights[chosen], distances)
        return self._routes(centres, halves, levels)

    def sweeps(self, targets: Targets, count: int) -> Array:
        """Return routes of long lanes across the wind, the first downwind of a target."""
        shape = count, LEGS // 2
        chosen = self._draw(targets, (count, 1))
        first = self._random.uniform(0.05, 0.7, (count, 1)) * _FARTHEST_PASS
        spacing = self._random.uniform(0.3, 1, (count, 1)) * _FARTHEST_PASS
        spacing *= self._random.choice([-1, -1, 1], (count, 1))
        distances = first + spacing * np.arange(shape[1])
        halves = self._random.uniform(0.08, 0.5, (count, 1)) * self._reach * np.ones(shape)
        centres = targets.places[chosen] + distances * self._downwind
        levels = self._levels(targets.heights[chosen], first * np.ones(shape))
        return self._routes(centres, halves, levels)

    def long_ways(self, targets: Targets, count: int) -> Array:
        """Return the shortest ways to a few targets, for where swerving finds no way."""
        routes = self.passes(targets, count)
        for route in routes:
            start = self._place.real, self._place.imag
            corners = self._terrain.airspace.route(start, route[0, :2])[1 : LEGS + 1]
            way = np.tile([0, 0, route[0, LEVEL], FORBIDDEN], (len(corners), 1))
            way[:, :2] = corners
            route[:] = np.vstack([way, route[1:]])[:LEGS]
        return routes

    def changes(self, best: Array, others: Array, count: int) -> Array:
        """Return the `best` legs so far with their ends moved, or continued by other routes."""
        routes = others[self._random.integers(len(others), size=count)]
        for number, route in enumerate(routes):
            kept = len(best) if number % 2 else self._random.integers(1, min(len(best), 3) + 1)
            route[:] = np.vstack([best[:kept], route])[:LEGS]
        moved = routes[1::4]
        moved[..., :2] += self._random.normal(0, _JITTER, moved[..., :2].shape)
        routes[1::4] = self._legs(moved[..., X] + 1j * moved[..., Y], moved[..., LEVEL])
        return routes

    def _draw(self, targets: Targets, shape: tuple[int, int]) -> Array:
        chances = targets.chances + 1e-300
        return self._random.choice(len(chances), shape, p=chances / chances.sum())

    def _levels(self, heights: Array, distances: Array) -> Array:
        """Return heights to fly at: low, or anywhere in the depth of a plume from `heights`."""
        terrain = self._terrain
        depths = 3 + 0.1 * np.abs(distances)
        raised = np.maximum(heights, terrain.low) + depths * self._random.normal(
            0.5, 1, depths.shape
        )
        levels = np.where(self._random.random(depths.shape) < _LOW, terrain.low, raised)
        return np.clip(levels, terrain.low, terrain.high)

    def _routes(self, centres: Array, halves: Array, levels: Array) -> Array:
        """Join passes, each from its nearer end. All arguments are routes × passes."""
        across = 1j * self._downwind
        ends = np.empty((len(centres), LEGS), complex)
        last = np.full(len(centres), self._place)
        for number, (centre, half) in enumerate(zip(centres.T, halves.T, strict=True)):
            offset = ((last - centre) / across).real
            side = np.where(offset < 0, -1, 1)
            # From within the width of a pass, the drone may join it where it is.
            joins = self._random.random(len(centres)) < 0.5
            entry = np.where(joins, np.minimum(np.abs(offset), half), half)
            ends[:, 2 * number] = centre + side * entry * across
            ends[:, 2 * number + 1] = last = centre - side * half * across
        return self._legs(ends, np.repeat(levels, 2, axis=1))

    def _legs(self, ends: Array, levels: Array) -> Array:
        """Return routes through the allowed places that are nearest to `ends`."""
        terrain = self._terrain
        routes = np.empty((*ends.shape, 4))
        routes[..., :2] = terrain.allowed(np.stack([ends.real, ends.imag], axis=-1))
        routes[..., LEVEL] = levels
        floors = terrain.floor(routes[..., :2])
        at_starts = np.roll(floors, 1, axis=1)
        at_starts[:, 0] = self._floor
        needed = np.maximum(np.maximum(floors, at_starts), levels)
        is_over = self._random.random(ends.shape) < _OVER
        routes[..., HIGHEST_FLOOR] = np.minimum(np.where(is_over, np.inf, needed), terrain.high)
        return routes
