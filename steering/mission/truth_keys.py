"""The `[truth]` table of a mission file: where the simulated world differs from the stated one."""

from typing import Annotated, Literal

from msgspec import Meta

from steering.mission.keys import (
    Bearing,
    Box,
    Name,
    NonNegative,
    Positive,
    Section,
    WindSpeed,
    check_box,
)

# The size of a fault is a number, or a range from which each seed draws one. A range is typed as a
# list of two, since msgspec 0.23 crashes on the union of a bounded number and a fixed tuple.
_TWO = Meta(min_length=2, max_length=2)
_Degrees = Annotated[float, Meta(ge=-180, le=180)]
_Size = Annotated[float, Meta(ge=0, le=300)]
Drawn = float | Annotated[tuple[float, ...], _TWO]
_DrawnDegrees = _Degrees | Annotated[tuple[_Degrees, ...], _TWO]
_DrawnSize = _Size | Annotated[tuple[_Size, ...], _TWO]
_DrawnDuration = Positive | Annotated[tuple[Positive, ...], _TWO]


class FaultKeys(Section, frozen=True, kw_only=True):
    """A time during which one sensor, drone or anemometer fails."""

    instrument: Name
    kind: Literal["stuck", "dropout", "drift"]
    start: Drawn = 0.0
    duration: _DrawnDuration | None = None  # None lasts to the end
    per_hour: Drawn | None = None  # of a drift: in the readings' unit or, for a vane, in degrees

    def __post_init__(self) -> None:
        _check_ranges(self, "start", "duration", "per_hour")
        if (self.kind == "drift") != (self.per_hour is not None):
            raise ValueError('kind = "drift" needs `per_hour`, and no other kind takes it')


class TruthKeys(Section, frozen=True, kw_only=True):
    """Where the simulated world differs from what the inference assumes."""

    paths = ("recording", "wind")

    model: Literal["plane", "turbulent"] | None = None
    recording: str | Annotated[tuple[str, ...], Meta(min_length=1, max_length=100)] | None = None
    wind: str | None = None
    background: float | None = None
    drift: NonNegative = 0.0
    noise: Positive | None = None
    spread: Annotated[float, Meta(ge=1, le=100)] | None = None  # of the sources that are drawn
    refine: Annotated[int, Meta(ge=0, le=3)] = 0
    speed: WindSpeed | None = None
    direction: Bearing | None = None
    diffusivity: Positive | None = None
    region: Box | None = None  # where `steering compare` draws its sources
    # The faults of a real survey.
    vane_offset: _DrawnDegrees = 0.0  # by which anemometers read too far clockwise
    response_time: _DrawnSize | None = None  # s, instead of the stated ones
    delay: _DrawnSize = 0.0  # s that the gas spends in a tube
    gps_error: _DrawnSize = 0.0  # m: the std of a drone's place, on each axis
    height_error: Annotated[float, Meta(ge=0, le=0.9)] = 0.0  # the most, as a share of a height
    unmapped: Annotated[int, Meta(ge=0, le=100)] = 0  # obstacles that the map lacks
    fault: Annotated[tuple[FaultKeys, ...], Meta(max_length=1000)] = ()

    def __post_init__(self) -> None:
        if self.region:
            check_box(self.region, "region")
        if self.model and self.recording:
            raise ValueError("give either a `model` or a `recording`")
        _check_ranges(self, "vane_offset", "response_time", "delay", "gps_error")

    def check_names(self, instruments: set[str]) -> None:
        for fault in self.fault:
            if fault.instrument not in instruments:
                raise ValueError(f"truth.fault: no instrument is named {fault.instrument!r}")

    @property
    def recordings(self) -> tuple[str, ...]:
        """The files whose gas is added up."""
        if isinstance(self.recording, tuple):
            return self.recording
        return (self.recording,) if self.recording else ()

    @property
    def map_is_wrong(self) -> bool:
        return bool(self.height_error or self.unmapped)


def _check_ranges(section: Section, *keys: str) -> None:
    for key in keys:
        value = getattr(section, key)
        if isinstance(value, tuple) and value[0] > value[1]:
            raise ValueError(f"`{key}` is a number, or a range as [least, most]")
