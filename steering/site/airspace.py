"""Where drones may fly, and the shortest ways round buildings and no-fly zones."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from steering._types import Array
from steering.errors import InputError
from steering.site.roadmap import Roadmap
from steering.site.sight import as_complex, ring_edges

_INSET = 1e-3  # m: routes keep this far inside the region, so that rounding never leaves it
_ROUNDING = 1e-6  # m
_MOST_ENTRIES = 64  # edges through which a way back into the region is tried: a bound on the cost


class Airspace:
    """The shapely polygon `outline` less the `no_fly` zones, with `clearance` metres from both.

    A zone is a shapely polygon, a box (xmin, ymin, xmax, ymax) or a sequence of corners.
    """

    def __init__(self, outline: Any, no_fly: Iterable[Any] = (), clearance: float = 1.0) -> None:
        self._outline = outline
        self._clearance = clearance
        self._zones = zones = shapely.union_all([_zone(zone) for zone in no_fly])
        self.region = _grow(outline if zones.is_empty else outline.difference(zones), -clearance)
        self._core = _grow(self.region, -_INSET)
        if self._core.is_empty:
            raise InputError(
                "no room is left to fly between buildings, structures and zones: "
                "shrink the [[no_fly]] zones or planner.clearance, or enlarge site.size"
            )
        self._parts = shapely.get_parts(self._core)
        self._loose = _grow(self.region, _ROUNDING)
        self._air = _grow(outline, _ROUNDING)
        shapely.prepare([self._loose, self._air, *self._parts])

    def prepare(self) -> Self:
        """Do now what the first way round a building would otherwise wait for."""
        _ = self._roadmap
        return self

    def without(self, zones: Iterable[Any]) -> "Airspace":
        """Return the airspace with further no-fly zones."""
        return Airspace(self._outline, [self._zones, *zones], self._clearance)

    def contains(self, points: ArrayLike) -> Array:
        """Whether a drone may be at each point."""
        return shapely.intersects_xy(self._loose, _rows(points))

    def clear(self, starts: ArrayLike, ends: ArrayLike) -> Array:
        """Whether each straight leg stays in the region. One start or one end serves all legs."""
        return _within(self._loose, starts, ends)

    def is_clear(self, start: tuple[float, float], end: tuple[float, float]) -> bool:
        """`clear` for one leg, which may have no length. It takes a fraction of the time."""
        if start == end:
            return bool(shapely.intersects_xy(self._loose, *start))
        return bool(shapely.contains_properly(self._loose, shapely.linestrings((start, end))))

    def nearest(self, point: ArrayLike) -> Array:
        """The point itself if a drone may be there, else the nearest where it may."""
        place = _rows(point)[0]
        return place if self.contains(place)[0] else _closest(self._core, place)

    def route(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The corners (k × 2, k ≥ 2) of the shortest way, from `start` itself.

        It ends at the reachable point nearest to `end`. From a start outside the region it first
        takes the shortest way in that crosses no building.
        """
        way, goal = self._way_in(_rows(start)[0]), _rows(end)[0]
        entry = way[-1]
        onward = self._way(entry, goal) if self.contains(goal)[0] else None
        if onward is None:
            onward = self._way(entry, _closest(self._part_at(entry), goal))
        return np.vstack([way, entry if onward is None else onward])

    def distances(self, start: ArrayLike, points: ArrayLike) -> Array:
        """The length of `route` to each point; infinite where it cannot be reached.

        The first call with a set of points prepares a table, which later calls reuse.
        """
        way, places = self._way_in(_rows(start)[0]), _rows(points)
        inside = self.contains(places)
        result = np.full(len(places), np.inf)
        result[inside] = self._roadmap.distances(complex(*way[-1]), as_complex(places[inside]))
        return result + np.abs(np.diff(as_complex(way))).sum()

    def _way(self, start: Array, end: Array) -> Array | None:
        """The shortest way between two points of the region, without its start."""
        if self.clear(start, end)[0]:
            return end[None]
        bends = self._roadmap.bends(complex(*start), complex(*end))
        return None if bends is None else np.vstack([_points(bends), end])

    def _part_at(self, place: Array) -> Any:
        if len(self._parts) == 1:
            return self._parts[0]
        return self._parts[shapely.distance(self._parts, shapely.points(place)).argmin()]

    def _way_in(self, start: Array) -> Array:
        if self.contains(start)[0]:
            return start[None]
        entry = _closest(self._core, start)
        # From inside a building or off the site, as a poor fix may say, nothing is shorter.
        if _within(self._air, start, entry)[0] or not shapely.intersects_xy(self._air, *start):
            return np.array([start, entry])
        # Of the region's nearest edges, take the one with the shortest way round the buildings.
        place, (starts, ends) = complex(*start), self._edges
        shares = np.clip(((place - starts) / (ends - starts)).real, 0, 1)
        entries = starts + shares * (ends - starts)
        entries = _points(entries[np.argsort(np.abs(entries - place))[:_MOST_ENTRIES]])
        entry = entries[self._unrestricted.distances(start, entries).argmin()]
        way = self._unrestricted.route(start, entry)
        return way if self.contains(way[-1])[0] else start[None]

    @cached_property
    def _roadmap(self) -> Roadmap:
        return Roadmap(self._core, self._loose)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        return ring_edges(self._core)[1:]

    @cached_property
    def _unrestricted(self) -> "Airspace":
        return Airspace(self._outline, clearance=0)


def _zone(zone: Any) -> Any:
    if not isinstance(zone, shapely.Geometry):
        zone = shapely.box(*zone) if np.ndim(zone) == 1 else shapely.Polygon(zone)
    return shapely.make_valid(zone, method="structure", keep_collapsed=False)


def _grow(region: Any, distance: float) -> Any:
    """Mitred corners keep the whole distance, and add no vertices for routes to visit."""
    return region.buffer(distance, join_style="mitre", mitre_limit=1.5)


def _rows(points: ArrayLike) -> Array:
    return np.asarray(points, dtype=float).reshape(-1, 2)


def _points(places: Array) -> Array:
    return np.column_stack([places.real, places.imag])


def _within(region: Any, starts: ArrayLike, ends: ArrayLike) -> Array:
    legs = np.stack(np.broadcast_arrays(_rows(starts), _rows(ends)), axis=1)
    return shapely.contains_properly(region, shapely.linestrings(legs))


def _closest(region: Any, place: Array) -> Array:
    return shapely.get_coordinates(shapely.shortest_line(region, shapely.points(place)))[0]
