"""A simulated drone. It needs no NumPy unless it leaves its route, so that it starts at once."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.records import Point, Reading, Waypoint

if TYPE_CHECKING:
    from steering.planning.navigation import Navigator

_SUBSTEP = 0.05  # s: half a metre at 10 m/s, which is within the usual clearance
_CLOSE = 1e-6  # m within which two places differ only by rounding


class Vehicle:
    """Follows routes within the drone's limits. Places and velocities are complex numbers."""

    def __init__(
        self, drone: DroneKeys, navigator: Callable[[], "Navigator"], deep: bool, time: float = 0.0
    ) -> None:
        """`deep` says that the site has three dimensions."""
        self._speed = drone.speed
        self._acceleration = drone.acceleration
        self._climb = drone.climb_rate
        self._navigator, self._time = navigator, time
        self._place, self._velocity = complex(*xy(drone.at)), 0j
        self._height = navigator().start_height(xy(drone.at)) if deep else None
        self._route: list[complex] = []
        self._heights: list[float] = []  # of the route's last corners
        if drone.acceleration:
            navigator()  # load it before the flight

    def follow(self, waypoint: Waypoint) -> None:
        corners = waypoint.route
        start, *route = (complex(*corner[:2]) for corner in corners)
        late = bool(route) and abs(start - self._place) > _CLOSE  # the drone has flown on
        if late:
            while len(route) > 1 and abs(route[0] - start) < abs(self._place - start):
                del route[0]
            way = self._navigator().airspace.route(_pair(self._place), _pair(route[0]))
            route[:1] = (complex(*point) for point in way[1:].tolist())
        if self._height is not None and (
            late or any(len(c) < 3 for c in corners) or abs(corners[0][2] - self._height) > _CLOSE
        ):
            wanted = corners[-1][2] if len(corners[-1]) > 2 else None
            places = [*map(_pair, [self._place, *route])]
            corners = self._navigator().lift(places, self._height, wanted).tolist()
            route = [complex(*corner[:2]) for corner in corners[1:]]
        self._route = route
        self._heights = [] if self._height is None else [c[2] for c in corners[1:]]

    def put(self, reading: Reading) -> None:
        self._place, self._height = complex(reading.x, reading.y), reading.z

    def hold(self) -> None:
        self._route, self._heights = [], []

    def fly(self, time: float) -> tuple[float, float, float | None]:
        """The place and the height at `time`."""
        duration, self._time = max(time - self._time, 0), max(time, self._time)
        if self._acceleration is None:
            self._glide(duration)
        elif count := math.ceil(duration / _SUBSTEP - 1e-9):
            for _ in range(count):
                self._accelerate(duration / count, self._acceleration)
        return *_pair(self._place), self._height

    def _glide(self, duration: float) -> None:
        """Along each leg as fast as both the speed and the rate of climb allow."""
        while self._route:
            ahead, rise = self._route[0] - self._place, self._rise(0)
            needed = max(math.hypot(abs(ahead), rise) / self._speed, abs(rise) / self._climb)
            share = min(duration / needed, 1) if needed else 1
            self._place = self._route[0] if share == 1 else self._place + share * ahead
            self._height = None if self._height is None else self._height + share * rise
            if share < 1:
                return
            duration -= needed
            del self._route[0]

    def _rise(self, corner: int) -> float:
        """To one of the corners that are still ahead."""
        if self._height is None:
            return 0.0
        return self._heights[corner - len(self._route)] - self._height

    def _accelerate(self, step: float, limit: float) -> None:
        """Turn toward the route if there is then still room to stop. If not, brake in a line.

        That line was found clear a step earlier, so inertia never carries the drone into a wall.
        """
        velocity = _toward(self._velocity, self._wanted_velocity(step, limit), limit * step)
        navigator, here = self._navigator(), _pair(self._place)

        def stop(velocity: complex) -> Point:
            return _pair(self._place + velocity * (step + abs(velocity) / (2 * limit)))

        blocked = not navigator.is_clear(here, stop(velocity), self._height)
        if blocked and navigator.is_clear(here, here, self._height):
            velocity = _toward(self._velocity, 0j, limit * step)
        if self._height is not None and self._route:
            rise = max(map(self._rise, range(min(len(self._route), 2))))
            height = self._height + min(max(rise, -self._climb * step), self._climb * step)
            if rise >= 0 or navigator.is_clear(here, stop(velocity), height):
                self._height = height
        self._place, self._velocity = self._place + velocity * step, velocity

    def _wanted_velocity(self, step: float, limit: float) -> complex:
        """Toward the next corner, no faster than it can be taken."""
        route = self._route
        while len(route) > 1 and self._may_pass(route[0], route[1], step):
            del route[0]
        if not route or abs(ahead := route[0] - self._place) < _CLOSE:
            return 0j
        onward = route[1] - route[0] if len(route) > 1 else 0j
        # The cosine of the turn. Its eighth power, a judgement, slows all but the gentlest turns.
        straight = max((onward / ahead).real, 0) * abs(ahead) / abs(onward) if onward else 0
        cornering = min(self._speed * straight**8, math.sqrt(limit * abs(onward)))
        speed = min(self._speed, math.sqrt(cornering**2 + limit * abs(ahead)), abs(ahead) / step)
        return speed * ahead / abs(ahead)

    def _may_pass(self, corner: complex, following: complex, step: float) -> bool:
        gap = abs(corner - self._place)
        near = gap < 2 * self._speed * step
        return gap < _CLOSE or (
            near and self._navigator().is_clear(_pair(self._place), _pair(following), self._height)
        )


def _toward(start: complex, target: complex, most: float) -> complex:
    gap = abs(target - start)
    return target if gap <= most else start + (target - start) * most / gap


def _pair(place: complex) -> Point:
    return place.real, place.imag
