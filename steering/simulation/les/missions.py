"""The setup of a recording, from a mission file."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering.files.maps.outlines import Drawing
from steering.files.maps.reader import read_map
from steering.files.tables.winds import read_winds
from steering.mission.keys import xy
from steering.mission.schema import Mission, SourceKeys
from steering.physics.surface_layer import pasquill_inverse_length
from steering.simulation.les.placement import Placement
from steering.simulation.les.setup import Building, Leak, Ring, Setup, Sides, Weather
from steering.simulation.les.weather import heat_for
from steering.simulation.worlds import true_free_wind
from steering.site.frame import Frame

MAX_SECONDS = 14_400
_SECONDS = 300  # of a mission that names no end
_ROUGHNESS = 0.1  # m, of a site that names none: low crops, or a plant's pipes and fences
_ABOVE_DRONES = 2.0  # m that are recorded above the highest altitude of a drone


def setup_from_mission(
    mission: Mission,
    leaks: int = 24,
    seed: int = 0,
    *,
    heat_w_m2: float | None = None,
    meander_deg: float = 12.0,
    masts: int = 3,
    sides: Sides = "periodic",
    cell: float = 3.0,
) -> Setup:
    """Take the mission's site, wind, gas and duration, and draw the leaks from the seed.

    Its sources are the first leaks and its anemometers the first masts. More are drawn to make up
    the numbers. The `cell` is not the mission's, so that the truth does not follow the inference.
    Without `heat_w_m2`, the heat is that of `wind.stability`, or else 0.
    """
    site, readings = mission.site, mission.readings
    if site.size is None:
        raise mission.error("a recording needs heights: give site.map or site.size, not site.mesh")
    start = math.floor(readings.start or 0)
    end = readings.last if math.isfinite(readings.last) else start + _SECONDS
    if end - start > MAX_SECONDS:
        raise mission.error(f"a recording lasts at most {MAX_SECONDS:,} s: change readings.end")
    setup = Setup(
        size=site.size,
        weather=_weather(mission, heat_w_m2 or 0.0, meander_deg, (start, end)),
        buildings=_buildings(mission, site.size),
        center=(site.center.lat, site.center.lon) if site.center else None,
        roughness=site.roughness or _ROUGHNESS,
        sides=sides,
        cell=cell,
        start=start,
        seconds=max(math.ceil(end) - start, 1),
        seed=seed,
    )
    if heat_w_m2 is None and mission.wind.stability is not None:
        heat = heat_for(setup, _inverse_length(mission, setup.roughness))
        setup = replace(setup, weather=replace(setup.weather, heat_w_m2=heat))
    ceilings = [drone.envelope[1] + _ABOVE_DRONES for drone in mission.drone]
    setup = replace(
        setup,
        molar_mass=readings.molar_mass or setup.molar_mass,
        top=max([setup.top, *filter(math.isfinite, ceilings)]),
    )
    placement = Placement(setup, np.random.default_rng(seed))
    given = [_leak(source, setup) for source in mission.source[:leaks]]
    drawn = placement.leaks(leaks - len(given))
    standing = [(*xy(each.at), each.height) for each in mission.anemometer]
    standing += placement.masts(max(masts - len(standing), 0), standing)
    return replace(setup, leaks=(*given, *drawn), masts=tuple(standing))


def _inverse_length(mission: Mission, roughness: float) -> float:
    stability = mission.wind.stability
    if isinstance(stability, str):
        return pasquill_inverse_length(stability, roughness)
    if not stability or abs(stability) < 1:
        raise mission.error("wind.stability is the Obukhov length: at least 1 m, or at most -1 m")
    return 1 / stability


def _leak(source: SourceKeys, setup: Setup) -> Leak:
    """A source as a steady leak, by default of 1 g/s and 1 m above the ground or its roof."""
    x, y = xy(source.at)
    height = source.height
    if height is None:
        height = float(setup.skyline().top((x, y))[0]) + 1
    return Leak((x, y, height), source.rate_g_s or 1.0)


def _weather(
    mission: Mission, heat_w_m2: float, meander_deg: float, span: tuple[float, float]
) -> Weather:
    """The true wind: the table in `truth.wind`, or else the stated speed and direction."""
    table: tuple[tuple[float, float, float], ...] = ()
    if mission.truth.wind:
        winds = read_winds(Path(mission.truth.wind), mission)
        rows = zip(winds.time.tolist(), winds.wind.tolist(), winds.sensor, strict=True)
        table = tuple((time, *wind) for time, wind, name in rows if name == winds.sensor[0])
        if not table or table[0][0] > span[1] or table[-1][0] < span[0]:
            raise mission.error(f"truth.wind has no wind between {span[0]:g} and {span[1]:g} s")
    speed, direction = true_free_wind(mission)
    return Weather(speed, direction, mission.wind.height, meander_deg, heat_w_m2, table)


def _buildings(mission: Mission, size: tuple[float, float]) -> tuple[Building, ...]:
    site = mission.site
    if not site.map:
        return ()
    frame = Frame(site.center.lat, site.center.lon) if site.center else None
    drawing = Drawing(site.coordinates, site.layers or (), site.plan_origin, site.height_attribute)
    found = read_map(site.map, frame, size, drawing)
    return tuple(
        Building(
            _ring(outline.exterior),
            float(height or site.building_height),
            tuple(map(_ring, outline.interiors)),
        )
        for outline, height in zip(found.outlines, found.heights, strict=True)
    )


def _ring(line: Any) -> Ring:
    """To a millimetre, so that the setup is the same on every machine."""
    return tuple((round(x, 3), round(y, 3)) for x, y in line.coords)
