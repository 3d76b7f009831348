"""The `[[sensor]]` and `[[drone]]` tables of a mission file."""

from typing import Annotated

from msgspec import Meta

from steering.mission.keys import Name, NonNegative, Place, Positive, Section


class Instrument(Section, frozen=True, kw_only=True):
    """What fixed sensors and drones have in common."""

    name: Name
    at: Place
    response_time: NonNegative = 0.0
    floor: Positive | None = None
    saturation: Positive | None = None

    def __post_init__(self) -> None:
        if self.floor and self.saturation and self.saturation <= self.floor:
            raise ValueError("`saturation` must be above `floor`")


class Sensor(Instrument, frozen=True, kw_only=True):
    to: Place | None = None  # an open-path laser reads the mean along the line from `at` to here


class Drone(Instrument, frozen=True, kw_only=True):
    speed: Annotated[float, Meta(gt=0, le=200)] = 8.0
    acceleration: Positive | None = None
    flight_time: Positive | None = None
    link: str | None = None
    gas: str | None = None
    altitude: Positive = 20.0
