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
from steering.mission.schema import Mission
from steering.simulation.les.placement import Placement
from steering.simulation.les.setup import Building, Ring, Setup, Sides, Weather
from steering.simulation.worlds import true_free_wind
from steering.site.frame import Frame

_SECONDS = 300  # of a mission that names no end
_ABOVE_DRONES = 2.0  # m that are recorded above the highest altitude of a drone


def setup_from_mission(
    mission: Mission,
    leaks: int = 24,
    seed: int = 0,
    *,
    heat_w_m2: float = 0.0,
    meander_deg: float = 12.0,
    masts: int = 3,
    sides: Sides = "periodic",
) -> Setup:
    """Take the mission's site, wind, gas and duration, and draw the leaks from the seed.

    The mission's anemometers are the first masts, and more are drawn to make up `masts`.
    """
    site, readings = mission.site, mission.readings
    if site.size is None:
        raise mission.error("a recording needs heights: give site.map or site.size, not site.mesh")
    start = math.floor(readings.start or 0)
    end = readings.last if math.isfinite(readings.last) else start + _SECONDS
    setup = Setup(
        size=site.size,
        weather=_weather(mission, heat_w_m2, meander_deg),
        buildings=_buildings(mission, site.size),
        center=(site.center.lat, site.center.lon) if site.center else None,
        roughness=site.roughness,
        sides=sides,
        start=start,
        seconds=max(math.ceil(end) - start, 1),
        seed=seed,
    )
    ceilings = [drone.envelope[1] + _ABOVE_DRONES for drone in mission.drone]
    setup = replace(
        setup,
        cell=site.resolution or setup.cell,
        molar_mass=readings.molar_mass or setup.molar_mass,
        top=max([setup.top, *filter(math.isfinite, ceilings)]),
    )
    placement = Placement(setup, np.random.default_rng(seed))
    drawn = placement.leaks(leaks)
    standing = [(*xy(each.at), each.height) for each in mission.anemometer]
    standing += placement.masts(max(masts - len(standing), 0), standing)
    return replace(setup, leaks=tuple(drawn), masts=tuple(standing))


def _weather(mission: Mission, heat_w_m2: float, meander_deg: float) -> Weather:
    """The true wind: the table in `truth.wind`, or else the stated speed and direction."""
    table: tuple[tuple[float, float, float], ...] = ()
    if mission.truth.wind:
        winds = read_winds(Path(mission.truth.wind), mission)
        rows = zip(winds.time.tolist(), winds.wind.tolist(), winds.sensor, strict=True)
        table = tuple((time, *wind) for time, wind, name in rows if name == winds.sensor[0])
    speed, direction = true_free_wind(mission)
    return Weather(speed, direction, mission.wind.height, meander_deg, heat_w_m2, table)


def _buildings(mission: Mission, size: tuple[float, float]) -> tuple[Building, ...]:
    site = mission.site
    if not site.map:
        return ()
    frame = Frame(site.center.lat, site.center.lon) if site.center else None
    drawing = Drawing(site.coordinates, site.layers or (), site.plan_origin)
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
