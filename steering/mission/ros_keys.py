"""The `[ros]` table of a mission file."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from steering.mission.keys import Name, Place, Section

_Text = Annotated[str, Meta(min_length=1, max_length=200)]


class RosGasKeys(Section, frozen=True, kw_only=True):
    topic: _Text
    field: _Text

    def __post_init__(self) -> None:
        _check_topic("topic", self.topic)


class RosWindKeys(Section, frozen=True, kw_only=True):
    topic: _Text
    vector: _Text | None = None
    speed: _Text | None = None
    direction: _Text | None = None
    # No default: a wrong guess would put the source on the wrong side, with full confidence.
    convention: Literal["compass", "map-towards", "map-from", "body-from"] | None = None

    def __post_init__(self) -> None:
        _check_topic("topic", self.topic)
        polar = self.speed, self.direction, self.convention
        if any(polar) if self.vector else not all(polar):
            raise ValueError("give either `vector`, or all of `speed`, `direction`, `convention`")


class RosInstrumentKeys(Section, frozen=True, kw_only=True):
    """The topics of the drone, sensor or anemometer of this name."""

    name: Name
    position: _Text | None = None
    gas: RosGasKeys | None = None
    wind: RosWindKeys | None = None

    def __post_init__(self) -> None:
        if self.position:
            _check_topic("position", self.position)
        if self.wind and self.wind.convention == "body-from" and not self.position:
            raise ValueError('"body-from" needs a `position`, which says where the body points')


class RosKeys(Section, frozen=True, kw_only=True):
    frame: _Text = "map"  # its x points east, its y north, and its z is 0 on the ground
    at: Place = (0.0, 0.0)  # where that frame's origin is on the site
    ground_altitude: float | None = None  # what a NavSatFix reads on the ground
    instrument: Annotated[tuple[RosInstrumentKeys, ...], Meta(max_length=200)] = ()


def _check_topic(key: str, name: str) -> None:
    if not re.fullmatch(r"(/[A-Za-z_]\w*)+", name, re.ASCII):
        raise ValueError(f'`{key}` is a whole topic name, such as "/robot/pose", not {name!r}')
