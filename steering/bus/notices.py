"""The few messages that the bus itself makes or carries beside a body."""

from typing import Annotated

from msgspec import Meta, Struct

Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]


class Trace(Struct, frozen=True):
    """What is behind an estimate or a waypoint, and what it cost. It travels beside the body."""

    readings: Count  # how many messages of the `readings` topic went in
    newest: dict[str, int]  # the highest seq among them, for each instrument that times the loop
    inference_ms: float = 0.0
    planning_ms: float = 0.0
    refitted: bool = False  # the sources were fitted anew since the estimate before


class Rejection(Struct, frozen=True):
    """A message that the hub dropped."""

    topic: str
    sender: str
    reason: str


class Trimmed(Struct, frozen=True):
    """The hub's notice to a late subscriber that the start of a long mission is no longer kept."""

    counts: dict[str, int]  # of each topic's messages before those that follow


class UserTopic(Struct, frozen=True):
    """The hub's notice that a topic under `user/` is in use."""

    name: str
