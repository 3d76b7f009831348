"""What the sections of a mission file are made of."""

from typing import Annotated, ClassVar, TypeAlias

from msgspec import Meta, Struct

from steering.mission.units import MAX_WIND_SPEED

Positive: TypeAlias = Annotated[float, Meta(gt=0)]
NonNegative: TypeAlias = Annotated[float, Meta(ge=0)]
Height: TypeAlias = Annotated[float, Meta(gt=0, le=1000)]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=64)]
WindSpeed: TypeAlias = Annotated[float, Meta(ge=0, le=MAX_WIND_SPEED)]
Bearing: TypeAlias = Annotated[float, Meta(ge=-360, le=720)]
Interval: TypeAlias = tuple[float, float]
Box: TypeAlias = tuple[float, float, float, float]


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the mission file. Raise `ValueError` in `__post_init__` to refuse it."""

    paths: ClassVar[tuple[str, ...]] = ()  # the keys that name a file, relative to the mission's


class LatLon(Section, frozen=True, kw_only=True):
    lat: Annotated[float, Meta(ge=-90, le=90)]
    lon: Annotated[float, Meta(ge=-180, le=180)]


Place: TypeAlias = tuple[float, float] | LatLon


def check_box(box: Box, key: str = "box") -> None:
    if box[0] >= box[2] or box[1] >= box[3]:
        raise ValueError(f"`{key}` is [xmin, ymin, xmax, ymax], with each min below its max")


def check_interval(key: str, interval: Interval | None) -> None:
    if interval and interval[0] >= interval[1]:
        raise ValueError(f"`{key}` is [from, to], with the first below the second")


def number(value: float | str | None) -> float:
    """A key of a built mission, which is no longer missing or "fit"."""
    if value is None or isinstance(value, str):
        raise TypeError(f"{value!r} is not a number: build the mission first")
    return value


def stated(value: float | str | None) -> float | None:
    """A key's number, or None for "fit" and "never"."""
    return None if isinstance(value, str) else value


def xy(place: Place) -> tuple[float, float]:
    """A place of a loaded mission, where latitudes and longitudes have become metres."""
    if isinstance(place, LatLon):
        raise TypeError("this place has not been converted to the site's frame")
    return place
