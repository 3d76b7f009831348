"""What a bridge tells the mission and the other bridges, and reads back after a restart."""

from typing import Literal

from msgspec import Struct

from steering.mission.instrument_keys import LINKED_CLEARANCE
from steering.mission.schema import Mission
from steering.records import Point

_SLOW = 0.7  # of a drone's speed: a mean below this is worth a warning. A judgement.

State = Literal[
    "waiting",  # for the vehicle, or for the pilot to hand it over
    "launching",  # arming and taking off
    "flying",  # to the planner's waypoints
    "returning",  # until home is in sight and the autopilot's own return takes over
    "released",  # to the pilot or a failsafe
    "finished",  # for good
]


class Control(Struct, frozen=True):
    drone: str
    state: State
    note: str = ""
    unsafe: tuple[str, ...] = ()  # in the vehicle's own settings
    overstated: int = 0  # percent of the battery that the autopilot counts wrongly
    ground: float | None = None  # above sea level: where heights count from, once it was taken on
    cut_short: str = ""  # why the vehicle has stopped searching, if that was not planned
    # These are told once, at the mission's end.
    thinned: int = 0  # gas values that came faster than `readings.rate`
    pace: float | None = None  # its mean speed while it had somewhere to go


Stage = Literal[
    "flying",  # for the planner or a pilot
    "waiting",  # for a free way home
    "asking",  # for the way that it names
    "going",
]


class Claim(Struct, frozen=True):
    """The air that a vehicle needs, at every height. One on the ground needs none."""

    drone: str
    stage: Stage
    way: list[Point]  # where it is, where it can stop, and then the corners of its way home
    home: Point | None
    return_height: float | None


def flight_warnings(mission: Mission, control: Control) -> list[str]:
    """What the summary says of a linked vehicle, by the last word of its bridge."""
    found = list(control.unsafe)
    if control.cut_short:
        found.append(f"its search was cut short: {control.cut_short}")
    speed = next((drone.speed for drone in mission.drone if drone.name == control.drone), 0.0)
    if control.pace is not None and control.pace < _SLOW * speed:
        found.append(
            f"it averaged {control.pace:g} m/s, so it covered less than a simulated drone would "
            f"at its `speed` of {speed:g} m/s"
        )
    return [f"{control.drone}: {words}" for words in found]


def link_warnings(mission: Mission) -> list[str]:
    clearance = mission.planner.clearance
    if clearance >= LINKED_CLEARANCE or not any(drone.link for drone in mission.drone):
        return []
    return [
        f"planner.clearance is {clearance:g} m: with GPS error and gusts, a real vehicle needs "
        f"{LINKED_CLEARANCE:g} m or more to stay off walls"
    ]
