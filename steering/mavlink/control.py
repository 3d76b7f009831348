"""Who has a vehicle. The bridge publishes this, and reads it back after a restart."""

from typing import Literal

from msgspec import Struct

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
