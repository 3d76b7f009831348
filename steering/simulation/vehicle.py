"""A simulated drone. It needs no NumPy unless it leaves its route, so that it starts at once."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from steering.loop.records import Point, Waypoint
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy

if TYPE_CHECKING:
    from steering.site.airspace import Airspace

_SUBSTEP = 0.05  # s
_CLOSE = 1e-6  # m


class Vehicle:
    """Follows routes within the drone's limits. Places and velocities are complex numbers."""

    def __init__(
        self,
        drone: DroneKeys,
        airspace: Callable[[], "Airspace"],
        place: Point | None = None,
        time: float = 0.0,
    ) -> None:
        self._speed, self._acceleration, self._airspace = drone.speed, drone.acceleration, airspace
        self._place, self._velocity = complex(*(place or xy(drone.at))), 0j
        self._time = time
        self._route: list[complex] = []
        if drone.acceleration:
            airspace()  # load it before the flight

    def follow(self, waypoint: Waypoint) -> None:
        start, *route = (complex(*point) for point in waypoint.route)
        if route and abs(start - self._place) > _CLOSE:  # a late waypoint: the drone has flown on
            while len(route) > 1 and abs(route[0] - start) < abs(self._place - start):
                del route[0]
            way = self._airspace().route(_pair(self._place), _pair(route[0]))
            route[:1] = (complex(*point) for point in way[1:].tolist())
        self._route = route

    def hold(self) -> None:
        self._route = []

    def fly(self, time: float) -> Point:
        """The place at `time`."""
        duration, self._time = max(time - self._time, 0), max(time, self._time)
        if self._acceleration is None:
            self._place, self._route = _along(self._place, self._route, self._speed * duration)
        elif count := math.ceil(duration / _SUBSTEP - 1e-9):
            for _ in range(count):
                self._accelerate(duration / count, self._acceleration)
        return _pair(self._place)

    def _accelerate(self, step: float, limit: float) -> None:
        """Turn toward the route if there is then still room to stop. If not, brake in a line.

        That line was found clear a step earlier, so inertia never carries the drone into a wall.
        """
        velocity = _toward(self._velocity, self._wanted_velocity(step, limit), limit * step)
        place = self._place + velocity * step
        stop = place + velocity * abs(velocity) / (2 * limit)
        airspace, here = self._airspace(), _pair(self._place)
        if not airspace.clear(here, _pair(stop))[0] and airspace.contains(here)[0]:
            velocity = _toward(self._velocity, 0j, limit * step)
        self._place, self._velocity = self._place + velocity * step, velocity

    def _wanted_velocity(self, step: float, limit: float) -> complex:
        """Toward the next corner, no faster than it can be taken."""
        route = self._route
        while len(route) > 1 and self._may_pass(route[0], route[1], step):
            del route[0]
        if not route or abs(ahead := route[0] - self._place) < _CLOSE:
            return 0j
        onward = route[1] - route[0] if len(route) > 1 else 0j
        straight = max((onward / ahead).real, 0) * abs(ahead) / abs(onward) if onward else 0
        cornering = min(self._speed * straight**8, math.sqrt(limit * abs(onward)))
        speed = min(self._speed, math.sqrt(cornering**2 + limit * abs(ahead)), abs(ahead) / step)
        return speed * ahead / abs(ahead)

    def _may_pass(self, corner: complex, following: complex, step: float) -> bool:
        gap = abs(corner - self._place)
        near = gap < 2 * self._speed * step
        return gap < _CLOSE or (
            near and self._airspace().clear(_pair(self._place), _pair(following))[0]
        )


def _along(place: complex, route: list[complex], distance: float) -> tuple[complex, list[complex]]:
    """The place after flying a distance along a route, and what is left of the route."""
    for index, corner in enumerate(route):
        if abs(corner - place) > distance:
            return _toward(place, corner, distance), route[index:]
        place, distance = corner, distance - abs(corner - place)
    return place, []


def _toward(start: complex, target: complex, most: float) -> complex:
    gap = abs(target - start)
    return target if gap <= most else start + (target - start) * most / gap


def _pair(place: complex) -> Point:
    return place.real, place.imag
