"""The `[[sensor]]` and `[[drone]]` tables of a mission file."""

import re
from typing import Annotated, Self

from msgspec import Meta
from msgspec.structs import force_setattr, replace

from steering.mission.keys import Height, Name, NonNegative, Place, Positive, Section
from steering.mission.links import is_serial, parse_link

_SystemId = Annotated[int, Meta(ge=1, le=255)]
_Altitude = Annotated[float, Meta(ge=2, le=500)]
LINKED_CLEARANCE = 5.0  # m: in SITL this left 3.25 m to a wall, in a wind of 6 m/s
_COPTER_ACCELERATION = 2.0  # m/s²: the planner must leave a real vehicle room to brake


class InstrumentKeys(Section, frozen=True, kw_only=True):
    """What fixed sensors and drones have in common."""

    name: Name
    at: Place
    response_time: NonNegative = 0.0
    floor: Positive | None = None
    saturation: Positive | None = None

    def __post_init__(self) -> None:
        if self.floor and self.saturation and self.saturation <= self.floor:
            raise ValueError("`saturation` must be above `floor`")


class AnemometerKeys(Section, frozen=True, kw_only=True):
    name: Name
    at: Place
    height: Height = 10.0
    external: bool = False  # a real instrument publishes under this name
    line: str | None = None  # the serial device of a real instrument, which steering then reads

    def __post_init__(self) -> None:
        if self.line is not None:
            _check_device("line", self.line)
            force_setattr(self, "external", True)


class SensorKeys(InstrumentKeys, frozen=True, kw_only=True):
    height: Annotated[float, Meta(ge=0, le=1000)] | None = None
    to: Place | None = None  # an open-path laser reads the mean along the line from `at` to here
    external: bool = False  # a real instrument publishes under this name


class DroneKeys(InstrumentKeys, frozen=True, kw_only=True):
    paths = ("signing_key",)

    speed: Annotated[float, Meta(gt=0, le=200)] = 8.0
    acceleration: Positive | None = None
    flight_time: Positive | None = None
    altitude: _Altitude = 20.0
    altitudes: tuple[_Altitude, _Altitude] | None = None  # in three dimensions, it chooses between
    climb_rate: Annotated[float, Meta(gt=0, le=50)] = 2.5
    # The rest is for a vehicle behind a `link`: see docs/hardware.md.
    link: str | None = None
    reserve: Annotated[float, Meta(ge=0, lt=100)] = 25.0
    cells: Annotated[int, Meta(ge=0, le=30)] | None = None  # of the battery; 0 ignores its voltage
    max_wind: Positive = 8.0  # m/s, above which it returns
    accept: tuple[str, ...] = ()  # the findings of `steering check` that the user overrides
    gas: str | None = None
    # Of a serial line with several values: a label, or a column from 1.
    gas_field: Annotated[int, Meta(ge=1)] | Annotated[str, Meta(min_length=1)] | None = None
    wind: str | None = None  # "autopilot", or the serial device of an anemometer that it carries
    gas_scale: float = 1.0
    gas_offset: float = 0.0
    system: _SystemId | None = None
    bridge_system: _SystemId | None = None
    signing_key: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.altitudes and self.altitudes[0] > self.altitudes[1]:
            raise ValueError("`altitudes` is [lowest, highest]")
        if self.link is not None:
            _check_link("link", self.link)
            force_setattr(self, "acceleration", self.acceleration or _COPTER_ACCELERATION)
        if self.gas is not None and is_serial(self.gas):
            _check_link("gas", self.gas)
        elif self.gas is not None and not re.fullmatch(r"[ -~]{1,10}", self.gas):
            raise ValueError(
                "`gas` is a serial device, or the name of a NAMED_VALUE_FLOAT, "
                "which MAVLink limits to 10 ASCII characters"
            )
        if self.gas_field is not None and not self.gas_line:
            raise ValueError("`gas_field` picks a value from a serial line, so `gas` must be one")
        if self.wind not in (None, "autopilot"):
            _check_device("wind", self.wind or "", ' or "autopilot"')
        if self.gas_scale == 0:
            raise ValueError("`gas_scale` must not be 0")
        if re.fullmatch(r"[0-9a-fA-F]{64}", self.signing_key or ""):
            raise ValueError("`signing_key` names a file: mission files are copied and recorded")

    @property
    def gas_line(self) -> str | None:
        """`gas`, if that is a serial device."""
        return self.gas if is_serial(self.gas or "") else None

    @property
    def wind_line(self) -> str | None:
        """`wind`, if that is a serial device."""
        return self.wind if is_serial(self.wind or "") else None

    @property
    def envelope(self) -> tuple[float, float, float]:
        """Its lowest and highest altitude, and its climb for each metre flown at full speed."""
        low, high = self.altitudes or (self.altitude, self.altitude)
        return low, high, self.climb_rate / self.speed

    def simulated(self) -> Self:
        """The same drone without its vehicle."""
        return replace(self, link=None, gas=None, gas_field=None, wind=None, signing_key=None)


def _check_device(key: str, text: str, or_else: str = "") -> None:
    if not is_serial(text):
        raise ValueError(f"`{key}` is a serial device, such as /dev/ttyUSB0:9600{or_else}")
    _check_link(key, text)


def _check_link(key: str, text: str) -> None:
    try:
        parse_link(text)
    except ValueError as error:
        raise ValueError(f"`{key}`: {error}") from None
