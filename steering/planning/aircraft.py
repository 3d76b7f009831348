"""What the planner is told of each drone before the flight."""

from dataclasses import dataclass

from steering._types import Array
from steering.records import Point
from steering.site.sky import Envelope


@dataclass(frozen=True)
class Aircraft:
    """A drone's limits and its orders."""

    name: str
    home: Point  # where it starts, and returns to
    speed: float  # m/s
    acceleration: float | None  # m/s²; without one, it turns on the spot
    climb_rate: float  # m/s
    envelope: Envelope
    response_time: float = 0.0  # s: the first-order lag of its gas sensor
    flight_time: float | None = None  # s, within which it must be home again
    piloted: bool = False  # it is a real vehicle, which may be switched on late
    route: Array | None = None  # rows of time, x, y and perhaps z, flown before the policy steers
