"""The track that a copter flies along a route: with its momentum, its climb and the wind.

A route is a few legs. The copter is a point whose acceleration is limited. It heads for the end of
each leg in turn, swerves round what is too high, and climbs in time for the rest. Places and
velocities in the plane are complex numbers here: east + i north.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled
from steering.planning.policies.base import Drone
from steering.planning.search.terrain import FORBIDDEN, Terrain

# The columns of a leg: where it ends, the height to fly it at, and the highest floor to cross.
X, Y, LEVEL, HIGHEST_FLOOR = range(4)

_STEP = 0.5  # s: the longest step of the integration
_NIMBLE = 1.0  # s in which a drone without a stated acceleration is taken to reach its speed
_TURNING_SHARE = 0.8  # of the acceleration that is planned with, which leaves some for gusts
_SIGHT = 3.0  # s of flight ahead, within which obstacles are avoided
_SWERVE = math.radians(15)  # between the headings that are tried round an obstacle
_SWERVES = 8  # to each side


class Tracks(NamedTuple):
    places: Array  # routes × times × 3
    legs: Array  # routes × times: the number of the leg that is being flown


class _Copter(NamedTuple):
    speed: float  # m/s: the most over the ground
    cruise: float  # m/s that it makes across the wind
    drift: complex  # m/s that the wind adds to that, along the heading
    acceleration: float
    climb_rate: float
    ceiling: float


class _Floors(NamedTuple):
    table: Array
    origin: complex
    side: float


def fly_routes(drone: Drone, terrain: Terrain, routes: Array, delays: Array) -> Tracks:
    """Return where the drone is after each of `delays`, for routes × legs × 4.

    It hovers at the end of the last leg.
    """
    acceleration = drone.speed / _NIMBLE
    if drone.acceleration:
        acceleration = _TURNING_SHARE * drone.acceleration
    copter = _Copter(
        float(drone.speed),
        float(drone.cruise or drone.speed),
        complex(drone.drift),
        float(acceleration),
        float(drone.climb_rate),
        float(terrain.high),
    )
    floors = _Floors(terrain.floors, complex(*terrain.origin), terrain.side)
    velocity = complex(*drone.velocity)
    velocity *= drone.speed / max(abs(velocity), drone.speed)  # a position fix may have jumped
    start = complex(*drone.place), velocity, float(drone.height or 0)
    places = np.empty((len(routes), len(delays), 3))
    legs = np.empty((len(routes), len(delays)), np.intp)
    _fly_all(copter, floors, start, np.ascontiguousarray(routes), delays, places, legs)
    return Tracks(places, legs)


@compiled
def _fly_all(
    copter: _Copter,
    floors: _Floors,
    start: tuple[complex, complex, float],
    routes: Array,
    delays: Array,
    places: Array,
    legs: Array,
) -> None:
    # A leg ends this near its end, so that the turn onto the next cuts the corner.
    arrival = max(copter.cruise**2 / (2 * copter.acceleration), copter.cruise * _STEP)
    for number, route in enumerate(routes):
        place, velocity, height = start
        leg = 0
        side = 0
        time = 0.0
        for k, delay in enumerate(delays):
            steps = max(math.ceil((delay - time) / _STEP - 1e-9), 1)
            step = (delay - time) / steps
            for _ in range(steps):
                while leg < len(route) - 1 and abs(_end(route[leg]) - place) < arrival:
                    leg += 1
                    side = 0
                wanted, floor, side = _steer(copter, floors, route[leg], place, velocity, side)
                if leg == len(route) - 1:
                    stopping = math.sqrt(copter.acceleration * abs(_end(route[leg]) - place))
                    wanted *= min(stopping / (abs(wanted) + 1e-9), 1.0)
                rise = min(max(route[leg, LEVEL], floor), copter.ceiling) - height
                if floor - height > copter.climb_rate * _SIGHT:  # it waits for the climb
                    wanted *= copter.climb_rate * _SIGHT / (floor - height)
                change = wanted - velocity
                change *= min(copter.acceleration * step / (abs(change) + 1e-9), 1.0)
                place += (velocity + change / 2) * step
                velocity += change
                height += min(max(rise, -copter.climb_rate * step), copter.climb_rate * step)
            time = delay
            places[number, k, 0] = place.real
            places[number, k, 1] = place.imag
            places[number, k, 2] = height
            legs[number, k] = leg


@compiled
def _steer(
    copter: _Copter, floors: _Floors, leg: Array, place: complex, velocity: complex, side: int
) -> tuple[complex, float, int]:
    """Return the velocity to want, the floor that way, and the side to which it is swerving.

    It keeps to one `side` of an obstacle (1 is left) until the straight way is free again.
    """
    ahead = _end(leg) - place
    straight = ahead / (abs(ahead) + 1e-9)
    sight = min(max(_SIGHT * copter.cruise, 3 * floors.side), abs(ahead))
    first = side or (1 if (velocity * straight.conjugate()).imag >= 0 else -1)
    for attempt in range(2 * _SWERVES + 1):
        if side:
            turns = first * attempt if attempt <= _SWERVES else first * (_SWERVES - attempt)
        else:
            turns = (attempt + 1) // 2 * (first if attempt % 2 else -first)
        heading = straight * cmath.exp(1j * _SWERVE * turns) if turns else straight
        floor = _floor_ahead(floors, place, heading, sight)
        if floor <= leg[HIGHEST_FLOOR]:
            speed = copter.cruise + (copter.drift * heading.conjugate()).real
            wanted = heading * min(max(speed, 0.1 * copter.cruise), copter.speed)
            return wanted, floor if floor < FORBIDDEN else 0.0, np.sign(turns)
    return 0j, 0.0, side


@compiled
def _floor_ahead(floors: _Floors, place: complex, heading: complex, distance: float) -> float:
    """Return the highest floor on a straight line, but for the square in which it begins."""
    highest = 0.0
    columns, rows = floors.table.shape
    for count in range(1, max(int(distance / floors.side), 1) + 1):
        square = (place - floors.origin) / floors.side + heading * (count + 0.5)
        east = min(max(int(square.real), 0), columns - 1)
        north = min(max(int(square.imag), 0), rows - 1)
        highest = max(highest, floors.table[east, north])
    return highest


@compiled
def _end(leg: Array) -> complex:
    return complex(leg[X], leg[Y])
