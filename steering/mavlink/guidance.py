"""Turns routes into a near, moving target that never leaves the airspace."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from steering.loop.records import Point
from steering.site.airspace import Airspace

_MAX_CORNERS = 500
_FAR = 1e6  # metres: a route that goes beyond this is nonsense
_STRAY = 2.0  # metres outside `free` at which a vehicle may still be taken on


class Guidance:
    """The target flies the route at `speed`, and the vehicle trails it by its braking distance.

    The target keeps within `airspace`. It waits whenever it would get too far ahead, or the line
    from the vehicle would leave `free`, which is the airspace with part of its clearance given back
    for cutting corners. Routes are not trusted: a leg that is not clear is flown round.
    """

    def __init__(self, airspace: Airspace, free: Airspace, speed: float) -> None:
        self.target: Point = (0.0, 0.0)
        self._airspace, self._free, self._speed = airspace, free, speed
        self._leash = min(2 * speed + 2, 25.0)
        self._corners: deque[Point] = deque()
        self._checked = 0  # how many of the corners are known to be reached by clear legs

    @property
    def arrived(self) -> bool:
        return not self._corners

    def outside(self, place: Point) -> float:
        """How far a vehicle is from where it may be taken on; 0 if it may."""
        distance = math.dist(place, self._free.nearest(place))
        return distance if distance > _STRAY else 0.0

    def in_sight(self, start: Point, end: Point) -> bool:
        """Whether the straight line is free, apart from the ends' own way out of an obstacle."""
        return self._free_line(self._seat(start), self._seat(end))

    def start(self, place: Point) -> None:
        """Put the target at the vehicle, or as near as it may be."""
        x, y = self._airspace.route(place, place)[-1].tolist()
        self.target = x, y
        self.hold()

    def hold(self) -> None:
        self._corners, self._checked = deque(), 0

    def follow(self, route: Sequence[Point]) -> None:
        """Join a route, which begins where the vehicle was a moment ago. One point means hold."""
        self.hold()
        route = route[:_MAX_CORNERS]
        if len(route) > 1 and all(abs(x) < _FAR and abs(y) < _FAR for x, y in route):
            self._corners = deque(_ahead(route, self.target, self._leash + self._speed))

    def advance(self, place: Point, seconds: float) -> None:
        """Move the target on, for a vehicle at `place`."""
        seat, distance = self._seat(place), self._speed * seconds
        if not self._free_line(seat, self.target):
            self._fetch(place)
            return
        start = self.target
        while self._corners and distance > 0:
            self._check_leg()
            corner = self._corners[0]
            length = math.dist(self.target, corner)
            step = _towards(self.target, corner, distance / length) if length > distance else corner
            if math.dist(place, step) > max(self._leash, math.dist(place, self.target)):
                return
            if not self._free.clear([seat, start], step).all():
                return
            self.target, distance = step, distance - length
            if step is corner:
                self._corners.popleft()
                self._checked -= 1

    def _check_leg(self) -> None:
        if not self._checked:
            way = self._airspace.route(self.target, self._corners.popleft())[1:].tolist()
            self._corners.extendleft((x, y) for x, y in reversed(way))
            self._checked = len(way)

    def _fetch(self, place: Point) -> None:
        """Bring the target back to a vehicle that has drifted out of its sight."""
        corners = deque([self.target, *self._corners] if not self._corners else self._corners)
        self.start(place)
        self._corners = corners

    def _seat(self, place: Point) -> Point:
        """The place itself, or the nearest in the airspace for one that is not free."""
        if self._free.contains(place)[0]:
            return place
        x, y = self._airspace.nearest(place).tolist()
        return x, y

    def _free_line(self, start: Point, end: Point) -> bool:
        return start == end or bool(self._free.clear(start, end)[0])


def _towards(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def _ahead(route: Sequence[Point], place: Point, reach: float) -> Sequence[Point]:
    """The corners still to come, from the nearest point within `reach` along the route."""
    nearest, first, flown = math.inf, 1, 0.0
    for index, (start, end) in enumerate(pairwise(route), 1):
        if flown > reach:
            break
        if length := math.dist(start, end):
            along = sum((p - a) * (b - a) for p, a, b in zip(place, start, end, strict=True))
            along = min(max(along / length, 0), length, reach - flown)
            distance = math.dist(place, _towards(start, end, along / length))
            if distance < nearest - 0.01:  # on a route that doubles back, the first pass counts
                nearest, first = distance, index + (length - along <= distance)
            flown += length
    return route[min(first, len(route) - 1) :]
