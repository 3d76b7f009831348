"""All that decides a recording, as plain values. Its JSON can serve as the key of a cache."""

from typing import Literal

import msgspec
import shapely

from steering.site.skyline import Skyline

Point = tuple[float, float, float]  # m east and north of the site's centre, and above the ground
Ring = tuple[tuple[float, float], ...]
Sides = Literal["periodic", "inflow"]
LeakKind = Literal["ground", "roof", "wall", "raised", "given"]


class Building(msgspec.Struct, frozen=True):
    """An outline in local metres under a flat roof. Its holes are open air."""

    outline: Ring
    height: float
    holes: tuple[Ring, ...] = ()


class Leak(msgspec.Struct, frozen=True):
    """A steady release of a gas that moves with the air."""

    at: Point
    rate_g_s: float
    kind: LeakKind = "given"


class Weather(msgspec.Struct, frozen=True):
    """The wind over open ground at `height`, and the heat that ground and roofs give the air.

    The wind meanders about `speed` and `direction`, with a standard deviation of `meander_deg`.
    A `table` of (time, speed, direction) stands instead of all three.
    """

    speed: float
    direction: float
    height: float = 10.0
    meander_deg: float = 12.0
    heat_w_m2: float = 0.0
    table: tuple[tuple[float, float, float], ...] = ()


class Setup(msgspec.Struct, frozen=True, kw_only=True):
    """A site, its weather and its leaks. Lengths are in metres, and times in seconds."""

    size: tuple[float, float]
    weather: Weather
    buildings: tuple[Building, ...] = ()
    leaks: tuple[Leak, ...] = ()
    masts: tuple[Point, ...] = ()
    center: tuple[float, float] | None = None  # latitude and longitude
    roughness: float = 0.1  # of the open country, which gives the wind its profile
    own_roughness: float | None = None  # of the site's own ground, if that differs
    molar_mass: float = 16.04  # g/mol
    sides: Sides = "periodic"
    cell: float = 3.0
    layer: float | None = None  # the depth of the lowest cells, if it is not `cell`
    top: float = 30.0  # the gas is recorded up to here
    lid: float = 120.0  # the least height of the simulated air
    start: int = 0
    seconds: int = 300
    spin_up: int = 240  # the air runs for so long before the leaks begin
    lead: int = 120  # the leaks and the masts run for so long before `start`
    seed: int = 0

    def skyline(self) -> Skyline:
        """The buildings as polygons."""
        outlines = [shapely.Polygon(each.outline, each.holes) for each in self.buildings]
        return Skyline(outlines, [each.height for each in self.buildings])
