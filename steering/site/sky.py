"""Airspace in three dimensions: round the buildings that are too high, and over the others."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from steering._types import Array
from steering.site.airspace import Airspace
from steering.site.open_air import site_box
from steering.site.polyline import along, lengths
from steering.site.skyline import Skyline

_STEP = 3.0  # m between the places at which a route's height is set
# A low way round is taken up to this many times the way over, plus these metres: a judgement.
_DETOUR, _SHORT_DETOUR = 1.3, 10.0
_ROUNDING = 1e-4  # m


class Envelope(NamedTuple):
    """The heights that a drone keeps between, and how far it climbs for each metre flown."""

    low: float
    high: float
    slope: float


class Sky:
    """`clearance` is kept from walls and above roofs. No-fly zones have no top."""

    def __init__(
        self, skyline: Skyline, size: tuple[float, float], no_fly: Sequence[Any], clearance: float
    ) -> None:
        self._skyline, self._no_fly, self._clearance = skyline, no_fly, clearance
        self._size = size
        self._box = site_box(size)
        self._roofs = np.unique(skyline.heights).tolist()
        self._above = lru_cache(maxsize=32)(self._airspace_above)

    def without(self, zones: Sequence[Any]) -> "Sky":
        """Return the sky with further no-fly zones."""
        return Sky(self._skyline, self._size, [*self._no_fly, *zones], self._clearance)

    def at(self, height: float) -> Airspace:
        """Where a drone may be at this height."""
        passed = bisect_right(self._roofs, height + _ROUNDING - self._clearance)
        return self._above(self._roofs[passed - 1] if passed else 0.0)

    def floor(self, places: ArrayLike) -> Array:
        """The least height at each place."""
        return self.floor_of(shapely.points(np.reshape(places, (-1, 2))))

    def floor_of(self, shapes: Array, slack: float = 0.0) -> Array:
        """The least height anywhere on each shape. It may come nearer a wall by `slack`."""
        margin = max(self._clearance - slack - _ROUNDING, _ROUNDING / 10)
        roofs = self._skyline.highest(shapes, margin=margin)
        return np.where(roofs > 0, roofs + self._clearance, 0)

    def way(self, start: Array, end: Array, envelope: Envelope) -> Array:
        """The corners, in the plane, of a way that stays low if that costs little."""
        over, low = self.at(envelope.high).route(start, end), self.at(envelope.low)
        if low.clear(over[:-1], over[1:]).all() or not low.contains([start, end]).all():
            return over
        round_ = low.route(start, end)
        short = lengths(round_)[-1] < _DETOUR * lengths(over)[-1] + _SHORT_DETOUR
        return round_ if short and math.dist(round_[-1], over[-1]) < 0.1 else over

    def lift(self, way: Array, height: float, wanted: float, envelope: Envelope) -> Array:
        """Corners (k × 3) along a plane way: from `height` toward `wanted`, and over roofs."""
        way = way[np.r_[True, np.diff(way, axis=0).any(axis=1)]]
        flown = lengths(way)
        run = np.union1d(flown, np.arange(0, flown[-1], _STEP))
        run = run[np.r_[np.diff(run) > 1e-6, True]]
        places = along(way, run)
        if len(run) > 1:  # a place is as high as the legs on both sides of it need
            legs = self.floor_of(shapely.linestrings(np.stack([places[:-1], places[1:]], axis=1)))
            floors = np.maximum(np.r_[legs[0], legs], np.r_[legs, legs[-1]])
        else:
            floors = self.floor(places)
        floors = np.clip(floors, envelope.low, envelope.high)
        wanted = float(np.clip(wanted, envelope.low, envelope.high))
        heights = _profile(run, floors, max(height, floors[0]), wanted, envelope.slope)
        route = np.column_stack([places, heights])
        route = np.vstack([[*way[0], height], route, [*way[-1], max(wanted, floors[-1])]])
        return _corners(route)

    def _airspace_above(self, roof: float) -> Airspace:
        air = self._box.difference(self._skyline.above(roof))
        return Airspace(air, self._no_fly, self._clearance)


def _profile(run: Array, floors: Array, start: float, wanted: float, slope: float) -> Array:
    """Climb in time for each roof, steeply if need be, and come down no faster than the slope."""
    heights = np.maximum(floors, wanted)
    heights = np.maximum.accumulate((heights - slope * run)[::-1])[::-1] + slope * run
    steepest = max(slope, ((floors[1:] - start) / run[1:]).max(initial=0))
    heights = np.minimum(heights, start + steepest * run)
    heights[0] = start
    return np.maximum.accumulate(heights + slope * run) - slope * run


def _corners(route: Array) -> Array:
    """Without points that repeat, or lie on a straight line."""
    route = route[np.r_[True, np.abs(np.diff(route, axis=0)).max(axis=1) > 1e-9]]
    if len(route) < 3:
        return route
    legs = np.diff(route, axis=0)
    legs /= np.linalg.norm(legs, axis=1, keepdims=True)
    return route[np.r_[True, np.abs(np.diff(legs, axis=0)).max(axis=1) > 1e-7, True]]
