"""Turns routes into a near, moving target that never leaves the airspace."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

import shapely

from steering.links.mavlink.autopilot.telemetry import Fix
from steering.links.mavlink.bridge.altitude import Altitude
from steering.links.mavlink.bridge.winds import TOP_AIRSPEED
from steering.links.mavlink.vectors import limited
from steering.records import Corner, Point
from steering.site.airspace import Airspace
from steering.site.polyline import lengths

_MAX_CORNERS = 500  # of a route: the next one comes long before these are flown
_FAR = 1e6  # metres: a route that goes beyond this is nonsense
_MOST_SLACK = 1.5  # metres: of the default clearance, this leaves 3.5 m for GPS error and gusts
_REACTION = 0.3  # seconds from a fix until the vehicle brakes, besides the link's delay
_PREDICTION_STEP, _PREDICTION_STEPS = 0.4, 40  # seconds, and enough of them to come to rest
_CRUISE = 4.0  # m/s that any copter makes good
_BRAKING = 2.0  # m/s² that either autopilot can be counted on for, with its default parameters
_LEAST_LEAD = 2.0  # metres, with which a vehicle still makes way
_STRAYING = 3.0  # the lead is halved when the room left is this many times the vehicle's stray
_TRAIL = 40  # places of the target that are kept, a metre or more apart: longer than any lead
_PACE_TIME = 20.0  # seconds of flight from which a mean speed is told


def slack(clearance: float) -> float:
    """How much of the clearance a vehicle may use up by cutting a corner."""
    return min(clearance / 2, _MOST_SLACK)


class Guidance:
    """The target flies the route at `speed`, and the vehicle trails it by its braking distance.

    The target keeps within `airspace`. The vehicle cuts corners and swings wide, so the target
    waits unless the vehicle's way to it, straight or with all its momentum, is free: within the
    airspace and some slack. Routes are not trusted: a blocked leg is flown round.

    In a wind, a far target draws the thrust that would hold the vehicle on its path. So the lead
    shrinks as the vehicle strays from the target's trail, and the more the less room is left.
    """

    def __init__(
        self,
        airspace: Airspace,
        clearance: float,
        speed: float,
        acceleration: float | None,
        altitude: Altitude,
    ) -> None:
        """In three dimensions, `airspace` is that at the drone's highest altitude."""
        self.target: Point = (0.0, 0.0)
        self.altitude = altitude
        self.wind = 0.0  # m/s; its owner keeps this up to date
        self._speed, self._slack = speed, slack(clearance)
        # Whether other vehicles leave room for the places that the next step would sweep over.
        self.allows: Callable[[Sequence[Point]], bool] = lambda swept: True
        self.yielding = False  # they did not, at the last step
        self._calm_braking = min(acceleration or _BRAKING, _BRAKING)
        self._most_lead = min(2 * speed + 2, 25.0)  # metres of the target ahead of the vehicle
        self._corners: deque[Point] = deque()
        self._checked = 0  # how many of the corners are known to be reached by clear legs
        self._trail: deque[Point] = deque(maxlen=_TRAIL)
        self._flown = self._flown_for = 0.0  # metres and seconds, while it had a route
        self.confine(airspace)

    def confine(self, airspace: Airspace) -> None:
        """Keep to this airspace from now on."""
        self.airspace, self._checked = airspace, 0
        self._free = airspace.region.buffer(self._slack, quad_segs=2)
        self._edge = self._free.boundary
        shapely.prepare(self._free)

    @property
    def pace(self) -> float | None:
        """The vehicle's mean speed while it had somewhere to go."""
        return self._flown / self._flown_for if self._flown_for > _PACE_TIME else None

    @property
    def _braking(self) -> float:
        """Flying downwind, a copter has only the thrust that the wind leaves it."""
        return self._calm_braking * max(1 - (self.wind / TOP_AIRSPEED) ** 2, 0.25)

    @property
    def arrived(self) -> bool:
        return not self._corners

    @property
    def ahead(self) -> list[Point]:
        return list(self._corners)

    def stop_of(self, fix: Fix, delay: float) -> Point:
        """Where the vehicle comes to rest if it is told to brake `delay` seconds after a fix."""
        motion = complex(*fix.velocity)
        seconds = _REACTION + delay + abs(motion) / (2 * self._braking)
        stop = complex(*fix.place) + motion * seconds
        return stop.real, stop.imag

    def in_sight(self, *places: Point) -> bool:
        """Whether all between them is free, apart from each one's own way out of an obstacle."""
        return self._is_free(*map(self._nearest_free, places))

    def flight_time(self, end: Point) -> float:
        """A generous estimate of the seconds to get there, with a stop at each corner."""
        way = self.airspace.route(self.target, end)
        upwind = max(TOP_AIRSPEED - self.wind, 1.0)
        speed = min(self._speed, _CRUISE, upwind)
        return lengths(way)[-1] / speed + (len(way) - 2) * speed / self._braking

    def start(self, place: Point) -> None:
        """Put the target at the vehicle, or as near as it may be."""
        x, y = self.airspace.route(place, place)[-1].tolist()
        self.target = x, y
        self._trail = deque([self.target], _TRAIL)
        self.hold()

    def hold(self) -> None:
        self._corners, self._checked = deque(), 0

    def follow(self, corners: Sequence[Corner]) -> None:
        """Join a route, which begins where the vehicle was a moment ago. One point means hold."""
        self.hold()
        corners = corners[:_MAX_CORNERS]
        if not all(abs(value) < _FAR for corner in corners for value in corner):
            corners = []
        self.altitude.follow(corners)
        if len(route := [(corner[0], corner[1]) for corner in corners]) > 1:
            self._corners = deque(_ahead(route, self.target, self._most_lead + self._speed))

    def advance(self, fix: Fix, delay: float, seconds: float) -> None:
        """Move the target on, for a vehicle that hears of it `delay` seconds later."""
        place, self.yielding = fix.place, False
        origin, distance = self._nearest_free(place), self._speed * seconds
        if not self._is_free(origin, self.target):
            self._recall_target(place)
            return
        start = self.target
        if not self._corners:
            return
        self._flown += math.hypot(*fix.velocity) * seconds
        self._flown_for += seconds
        lead = self._lead(place)
        while self._corners and distance > 0:
            self._check_leg()
            corner = self._corners[0]
            length = math.dist(self.target, corner)
            step = _towards(self.target, corner, distance / length) if length > distance else corner
            if math.dist(place, step) > max(lead, math.dist(place, self.target)):
                return
            swept = [origin, start, step, *self._predicted_path(origin, fix.velocity, delay, step)]
            if not (self._is_free(*swept) and self.altitude.clears(fix.height, swept)):
                return
            if not self.allows(swept):
                self.yielding = True
                return
            self.target, distance = step, distance - length
            if math.dist(step, self._trail[-1]) >= 1:
                self._trail.append(step)
            if step is corner:
                self._corners.popleft()
                self._checked -= 1

    def _lead(self, place: Point) -> float:
        """How far the target may be ahead of a vehicle at this place."""
        point = shapely.points(place)
        stray = shapely.distance(point, shapely.linestrings([*self._trail, self.target]))
        room = shapely.distance(point, self._edge) if self._is_free(place) else 0.0
        return max(self._most_lead * room / (room + _STRAYING * stray + 1e-9), _LEAST_LEAD)

    def _predicted_path(
        self, place: Point, velocity: Point, delay: float, target: Point
    ) -> list[Point]:
        """The path of a sluggish copter to a target that stays put, until it is nearly at rest."""
        motion, goal, braking = complex(*velocity), complex(*target), self._braking
        path = [complex(*place) + motion * (_REACTION + delay)]
        for _ in range(_PREDICTION_STEPS):
            way = goal - path[-1]
            if abs(way) + abs(motion) < 1:
                break
            wanted = limited(way, math.sqrt(2 * braking * abs(way)))
            change = limited(wanted - motion, braking * _PREDICTION_STEP)
            path.append(path[-1] + (motion + change / 2) * _PREDICTION_STEP)
            motion += change
        return [(point.real, point.imag) for point in path]

    def _check_leg(self) -> None:
        """Replace the next leg by a way round whatever blocks it."""
        if not self._checked:
            way = self.airspace.route(self.target, self._corners.popleft())[1:].tolist()
            self._corners.extendleft((x, y) for x, y in reversed(way))
            self._checked = len(way)

    def _recall_target(self, place: Point) -> None:
        """Bring the target back to a vehicle that has drifted out of its sight."""
        corners = self._corners or deque([self.target])
        self.start(place)
        self._corners = corners

    def _nearest_free(self, place: Point) -> Point:
        """The place itself, or the nearest in the airspace for one that is not free."""
        if self._is_free(place):
            return place
        x, y = self.airspace.nearest(place).tolist()
        return x, y

    def _is_free(self, *places: Point) -> bool:
        """Whether these places are, and everything between them."""
        if len(places) == 1:
            return bool(shapely.intersects_xy(self._free, *places[0]))
        return bool(self._free.covers(shapely.convex_hull(shapely.linestrings(places))))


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
