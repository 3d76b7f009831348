"""What a bridge tells the mission and the other bridges, and reads back after a restart."""

from typing import Literal

from msgspec import Struct

from steering.mission.instrument_keys import LINKED_CLEARANCE
from steering.mission.schema import Mission
from steering.records import Point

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
    thinned: int = 0  # gas values that came faster than `readings.rate`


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


def link_warnings(mission: Mission) -> list[str]:
    clearance = mission.planner.clearance
    if clearance >= LINKED_CLEARANCE or not any(drone.link for drone in mission.drone):
        return []
    return [
        f"planner.clearance is {clearance:g} m: with GPS error and gusts, a real vehicle needs "
        f"{LINKED_CLEARANCE:g} m or more to stay off walls"
    ]
