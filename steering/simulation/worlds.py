"""What all simulated worlds share: their interface, and the mission's true winds and sources."""

from pathlib import Path
from typing import Literal, Protocol

from msgspec.structs import replace

from steering._types import Array
from steering.files.tables.winds import WindFile, read_winds
from steering.mission.keys import xy
from steering.mission.schema import Mission, SourceKeys
from steering.mission.units import grams_per_cubic_metre
from steering.site.skyline import Skyline

# The size of a source that gives none, as docs/mission.md states it.
PEAK, _RATE = 0.5, 20.0  # in the plane: of an instant release, and of a leak
_MASS_G, _RATE_G_S = 100.0, 1.0  # and in gusts


class World(Protocol):
    def concentration(self, time: float, points: Array) -> Array:
        """Above the background, at points (n × 3)."""

    def wind(self, time: float, point: Array) -> complex:
        """As east + i north."""

    def prepare(self, time: float) -> None:
        """Step ahead while idle."""


def world_kind(mission: Mission) -> Literal["plane", "turbulent", "recording"]:
    if mission.truth.recording:
        return "recording"
    return mission.truth.model or ("turbulent" if mission.transport.dimensions == 3 else "plane")


def true_winds(mission: Mission) -> WindFile | None:
    return read_winds(Path(mission.truth.wind), mission) if mission.truth.wind else None


def true_free_wind(mission: Mission) -> tuple[float, float]:
    """The speed at `wind.height` and the direction: those of `[truth]`, or else the mission's."""
    keys, truth = mission.wind, mission.truth
    speed = keys.speed if truth.speed is None else truth.speed
    return speed, keys.direction if truth.direction is None else truth.direction


def amount_of(source: SourceKeys, mission: Mission) -> float | None:
    """In the readings' unit times m³ or, in the plane's world, m². None if given otherwise."""
    instant, plane = mission.release.kind == "instant", world_kind(mission) == "plane"
    grams = source.mass_g if instant else source.rate_g_s
    if grams is None and plane and not instant:
        return source.rate or _RATE
    if grams is None and (source.rate or world_kind(mission) != "turbulent"):
        return source.rate
    keys = mission.readings
    density = grams_per_cubic_metre(keys.unit or "", keys.molar_mass, keys.gas)
    if not density:
        raise mission.error("a source in grams needs readings.gas, or readings.unit and molar_mass")
    if not (depth := mission.transport.mixing_height if plane else 1):
        raise mission.error("in the plane, a source in grams needs transport.mixing_height")
    return (grams or (_MASS_G if instant else _RATE_G_S)) / density / depth


def height_of(source: SourceKeys, mapped: Skyline, real: Skyline) -> float:
    """Return a source's true height. One on a roof moves with it, where the map has that wrong."""
    place = xy(source.at)
    roof = mapped.top(place)[0]
    above_roof = 1.0 if source.height is None else source.height - roof
    return float(real.top(place)[0] + above_roof)


def scaled(source: SourceKeys, factor: float, mission: Mission) -> SourceKeys:
    """A source that releases so many times as much."""
    instant = mission.release.kind == "instant"
    given = {key: getattr(source, key) for key in ("peak", "rate", "rate_g_s", "mass_g")}
    if not any(given.values()) and world_kind(mission) == "plane":
        given = {"peak": PEAK} if instant else {"rate": _RATE}
    elif not any(given.values()):
        given = {"mass_g": _MASS_G} if instant else {"rate_g_s": _RATE_G_S}
    return replace(source, **{key: factor * value for key, value in given.items() if value})


def comparable_amount(source: SourceKeys, mission: Mission) -> float | None:
    """The true amount as the inference would state it. None where the two have no common unit."""
    amount = amount_of(source, mission)
    if mission.transport.dimensions == 3 or world_kind(mission) == "plane" or not amount:
        return amount
    return mission.transport.mixing_height and amount / mission.transport.mixing_height
