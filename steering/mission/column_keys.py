"""The `[columns]` table of a mission file: how to read a file whose headers leave a doubt."""

from datetime import date, time
from typing import Annotated, Any, Literal

from msgspec import Meta

from steering.mission.keys import Positive, Section

Column = Annotated[str, Meta(min_length=1)] | Annotated[int, Meta(ge=1)] | None


class ColumnKeys(Section, frozen=True, kw_only=True):
    """A column is given by its header, or by its number from 1."""

    value: Column = None
    sensor: Column = None
    time: Column = None
    date: Column = None
    x: Column = None
    y: Column = None
    z: Column = None
    lat: Column = None
    lon: Column = None
    wind_speed: Column = None
    wind_from: Column = None
    wind_east: Column = None
    wind_north: Column = None
    unit: str | None = None  # of the values, instead of what their header says
    crs: Column = None  # the map's grid that x and y are on, such as "EPSG:32631"
    sheet: Column = None
    track_offset: float | None = None  # s to add to the times of --track, for the readings' clock
    track_gap: Positive | None = None  # s between two fixes, past which no place is interpolated
    wind_offset: float | None = None  # as `track_offset`, for --wind
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None  # of a file in a code page other than Windows-1252
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_zero: Any = None  # text, epoch seconds, or one of TOML's own dates and times

    def __post_init__(self) -> None:
        if not isinstance(self.time_zero, str | int | float | date | time | None):
            raise ValueError('`time_zero` is a time, such as "2024-05-14 10:30:00"')
        try:
            b"x".decode(self.encoding or "utf-8", errors="replace")
        except (LookupError, ValueError):
            raise ValueError('`encoding` is the name of a code page, such as "cp1251"') from None
        if (self.x or self.y) and (self.lat or self.lon):
            raise ValueError("give either `x` and `y`, or `lat` and `lon`")
