"""Random places for leaks and masts."""

import math
from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
import shapely

from steering._types import Array
from steering.errors import InputError
from steering.simulation.les.grid import Grid
from steering.simulation.les.setup import Leak, LeakKind, Point, Setup

HIGHEST_LEAK = 20.0  # m
MAST_HEIGHT = 10.0  # m, as weather stations have it
# In this order, so that any first few leaks are a mixture. A third are raised.
_KINDS: tuple[LeakKind, ...] = ("ground", "raised", "roof", "wall", "raised", "ground")
_RATES = (0.3, 3.0)  # g/s, drawn evenly in the logarithm
_LEAK_REACH = 1 / 3  # of the site's size from its centre, which leaves room for a plume
_MAST_REACH = 0.45
_TRIES = 2000


class Placement:
    """Draws places that are in the air both on the map and on the grid."""

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        self._grid = Grid(setup)
        self._skyline = setup.skyline()
        self._solid = self._skyline.above(0)
        self._size = np.array(setup.size)
        self._highest = min(HIGHEST_LEAK, setup.top)
        self._rng = rng

    def leaks(self, count: int) -> list[Leak]:
        """Leaks of each kind in turn. Where the site has no place for one, it is on the ground."""
        return [self._leak(kind) for kind in islice(cycle(_KINDS), count)]

    def masts(self, count: int, standing: list[Point]) -> list[Point]:
        """Masts in the most open tenth of the site, each far from those that stand already."""
        places = self._rng.uniform(-_MAST_REACH, _MAST_REACH, (_TRIES, 2)) * self._size
        room = np.array([self._clearance(place) for place in places])
        places = places[(room >= np.quantile(room, 0.9)) & (room > self._grid.cell)]
        if count and not len(places):
            raise InputError("the site has no open ground for a mast: give an [[anemometer]]")
        masts = list(standing)
        for _ in range(count):
            gaps = [np.hypot(*(places - mast[:2]).T) for mast in masts]
            x, y = places[np.min(gaps, axis=0).argmax() if gaps else 0].round(1).tolist()
            masts.append((x, y, MAST_HEIGHT))
        return masts[len(standing) :]

    def _leak(self, kind: LeakKind) -> Leak:
        for place in self._places(kind):
            height = self._height(kind, place)
            if height is not None:
                x, y = place.tolist()
                rate = math.exp(self._rng.uniform(*np.log(_RATES)))
                return Leak((x, y, round(height, 1)), round(rate, 2), kind)
        if kind == "ground":
            raise InputError("the middle of the site has no open ground for a leak")
        return self._leak("ground")

    def _places(self, kind: LeakKind) -> Iterator[Array]:
        """Candidates in the middle of the site. Those for a wall lie half a metre from one."""
        reach = _LEAK_REACH * self._size
        if kind in ("roof", "wall") and self._solid.is_empty:
            return
        if kind == "wall":
            walls = self._solid.buffer(0.5).boundary
            along = shapely.line_interpolate_point(walls, self._rng.random(_TRIES), normalized=True)
            places = shapely.get_coordinates(along)
        else:
            places = self._rng.uniform(-reach, reach, (_TRIES, 2))
        yield from places[(np.abs(places) <= reach).all(axis=1)].round(1)

    def _height(self, kind: LeakKind, place: Array) -> float | None:
        """The height of a leak of this kind at a place, or None if the place does not suit it."""
        grid, uniform = self._grid, self._rng.uniform
        floor = grid.floor[np.abs(grid.y - place[1]).argmin(), np.abs(grid.x - place[0]).argmin()]
        roof = float(self._skyline.top(place)[0])
        if kind == "roof":
            height = float(max(roof, floor)) + uniform(0.3, 1.0)
            return height if roof and floor and height <= self._highest else None
        if roof or floor:
            return None
        if kind == "wall":
            wall = self._skyline.highest(shapely.points([place]), margin=1.0)[0]
            return uniform(0.1, 0.6) * min(float(wall), self._highest)
        if self._clearance(place) < grid.cell:
            return None
        return uniform(0.25, 1.0) * self._highest if kind == "raised" else uniform(0.3, 2.0)

    def _clearance(self, place: Array) -> float:
        """The distance to the nearest building. Beyond the site's size it makes no difference."""
        if self._solid.is_empty:
            return float(self._size.max())
        return float(self._solid.distance(shapely.Point(place)))
