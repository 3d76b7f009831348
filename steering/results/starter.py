"""A first mission for a map: a leak, a sensor downwind of it, and a drone that looks for it."""

import math
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
import tomli_w
from msgspec.structs import replace

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.files.maps.reader import map_extent, plan_origin
from steering.mission.gases import GASES, standard_gas
from steering.mission.keys import LatLon
from steering.mission.offline.ground import with_site_defaults
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission, ReleaseKeys, SiteKeys, TransportKeys, WindKeys
from steering.mission.units import wind_direction, wind_speed
from steering.simulation.scenario import open_scenario
from steering.site.mesh import Mesh
from steering.site.skyline import Skyline

_FINEST = 3.0  # m: smaller cells cost much, and a plume in gusts is no sharper
_CEILING = 60  # m: the highest that the first drone may fly, however tall the buildings
_FASTEST = 40.0  # m/s: a larger number in --wind can only be a direction
_LONGEST_SIDE = 1000.0  # m: of a larger map, the mission takes the part with most buildings

_TEMPLATE = """\
# A first mission. Fly it as it is with `steering launch`, then make it your own.
# Units are SI. A place is [x, y], in metres east and north of the centre as in the picture
# beside this file, or {{ lat = ..., lon = ... }}.

[site]
{map}
{middle}
size = [{east:g}, {north:g}]  # east, north
resolution = {resolution:g}  # the edge of a cell: finer keeps narrower gaps, and is slower
# tallest_building = 15  # lets drones fly over the buildings whose height the map does not state

[wind]
model = "readings"  # as the mast measures it, or as a file of readings has it
fallback = true  # a file without winds is taken to have the wind below
speed = {speed:.3g}  # or "15 km/h"
direction = {direction:g}  # where it comes from, in degrees clockwise from north, or "SW"

[transport]
dimensions = 3

[release]
kind = "steady"  # a leak that runs; "intermittent" if leaks start and stop, or "instant"

[readings]
gas = "{gas}"  # readings are in ppm, and a file's other units are converted
noise = "fit"
background = "fit"
rate = 1.0  # readings a second, from each simulated sensor and drone

[[anemometer]]
name = "mast"
at = {places[mast]}
height = 10.0

[[sensor]]  # repeat this table for each fixed sensor
name = "fence"
at = {places[fence]}
height = 2.0

[[drone]]
name = "uav1"
at = {places[uav1]}
speed = 5.0  # these limits suit a real copter
acceleration = 2.0
# response_time = 3.0  # of its gas sensor, if that is slow
altitudes = [8.0, {ceiling:g}]  # the lowest and the highest, above the ground

[planner]
policy = "locate"
clearance = 5.0  # from walls and roofs

# [[goal]]  # an area whose release is estimated with an error bar
# name = "yard"
# box = {box}  # xmin, ymin, xmax, ymax

# Only simulated flights use the rest. `steering invert` on your own readings ignores it.

[[source]]
at = {places[source]}
height = 1.5
rate_g_s = {rate:g}

[truth]
model = "turbulent"
background = {background:g}
"""


@dataclass(frozen=True)
class Starter:
    """The text of a mission file, and what its picture shows."""

    text: str
    mesh: Mesh
    wind: Array
    skyline: Skyline
    places: dict[str, list[int]]


def starter_mission(
    map_file: Path,
    folder: Path,
    progress: Progress = silent,
    gas: str = "methane",
    wind: str | None = None,
    center: LatLon | None = None,
    size: tuple[float, float] | None = None,
) -> Starter:
    """Return a mission whose file will stand in `folder`. Its grid and wind stay in the cache.

    `center` and `size` choose a part of the map.
    """
    gas = standard_gas(gas)
    if gas not in GASES:
        raise InputError(f"--gas: {gas[:40]!r} is not one of {', '.join(GASES)}")
    keys = _wind_keys(wind) if wind else WindKeys()
    site = _site(map_file, center, size, progress)
    assert site.size
    if site.center:
        middle = f"center = {{ lat = {site.center.lat}, lon = {site.center.lon} }}"
    else:
        origin = list(site.plan_origin or ())
        middle = f"plan_origin = {origin}  # the plan's point, in metres, that is [0, 0] here"
    mission = Mission(
        site=site,
        wind=keys,
        transport=TransportKeys(dimensions=3),
        release=ReleaseKeys(kind="steady"),
        origin=str(map_file),
    )
    cell = max(with_site_defaults(mission).site.resolution or 0, _FINEST)
    mission = replace(mission, site=replace(site, resolution=cell))
    twin = open_scenario(mission, progress, reduced=False).blind()
    for warning in twin.ground.warnings:
        progress(f"warning: {warning}")
    facts = GASES[gas]
    places = _places(twin)
    x, y = places["source"]
    tallest = twin.ground.skyline.heights.max(initial=0)
    text = _TEMPLATE.format(
        map=tomli_w.dumps({"map": _path_from(folder, map_file)}).strip(),
        middle=middle,
        east=site.size[0],
        north=site.size[1],
        resolution=twin.mission.site.resolution,
        speed=keys.speed,
        direction=keys.direction,
        gas=gas,
        background=facts.background,
        # Enough to stand out as 1 g/s of methane does.
        rate=max(round(facts.molar_mass / 16 * max(facts.background / 4, 1)), 1),
        ceiling=min(max(math.ceil(tallest) + 6, 15), _CEILING),
        places=places,
        box=[x - 20, y - 20, x + 20, y + 20],
    )
    return Starter(text, twin.mesh, twin.wind, twin.ground.obstacles, places)


def _site(
    map_file: Path, center: LatLon | None, size: tuple[float, float] | None, progress: Progress
) -> SiteKeys:
    """Return the site's keys. What is not given is chosen so that the box holds most buildings."""
    if center and size:  # A town's extract is then read only near the box.
        return SiteKeys(map=str(map_file), center=center, size=size)
    longest = size or _LONGEST_SIDE
    lat, lon, extent = map_extent(map_file, longest)
    if not size and max(extent) == _LONGEST_SIDE:
        where = "round --center" if center else "with most buildings"
        progress(
            f"warning: the map is cut to the {extent[0]:g} × {extent[1]:g} m {where}. "
            "To choose the part: --center LAT,LON --size EAST,NORTH"
        )
    if not center and lat is not None and lon is not None:
        center = LatLon(lat=lat, lon=lon)
    origin = None if center else plan_origin(map_file, longest)
    return SiteKeys(map=str(map_file), center=center, plan_origin=origin, size=size or extent)


def _wind_keys(text: str) -> WindKeys:
    """Return the wind in a text such as `SW`, `15 km/h`, `4 m/s from 225` or `SW, 8 kn`.

    Every cut into a speed and a direction is tried, and just one meaning must result.
    """
    words = re.split(r"[\s,;@]+", re.sub(r"(?i)\b(from|the|at)\b", " ", text).strip())[:6]
    parts = [(" ".join(words[:cut]), " ".join(words[cut:])) for cut in range(len(words) + 1)]
    usual = WindKeys()
    meanings = set()
    for speed, direction in (*parts, *(pair[::-1] for pair in parts)):
        with suppress(ValueError):
            pair = (
                wind_speed(speed) if speed else usual.speed,
                wind_direction(direction) if direction else usual.direction,
            )
            if 0 < pair[0] <= _FASTEST and 0 <= pair[1] <= 360:
                meanings.add(pair)
    if len(meanings) != 1:
        raise InputError(f'--wind: write {text[:40]!r} as "SW", "15 km/h" or "4 m/s from 225°"')
    ((m_s, degrees),) = meanings
    return WindKeys(speed=m_s, direction=degrees)


def _path_from(folder: Path, file: Path) -> str:
    """Return a file's path: relative if the two share more than the root, so that both can move."""
    folder, file = folder.resolve(), file.resolve()
    related = folder.parts[:2] == file.parts[:2]
    return Path(os.path.relpath(file, folder) if related else file).as_posix()


def _places(twin: Twin) -> dict[str, list[int]]:
    """Return the places of the source, the fixed sensor, the drone and the mast, in whole metres.

    All are well clear of walls. The sensor is in the source's plume, and the drone farther off.
    """
    mesh = twin.mesh
    wind = twin.wind
    places = np.round(mesh.points)
    side = mesh.width
    box = shapely.box(*mesh.bounds)
    walls = shapely.union(twin.ground.obstacles.above(0), box.boundary)
    room = shapely.distance(walls, shapely.points(places))
    # A drone may not fly over every roof, so a closed yard is no place for it or for its leak.
    yards = shapely.get_parts(box.difference(walls.buffer(twin.mission.planner.clearance)))
    room *= shapely.contains_xy(max(yards, key=shapely.area, default=box), *places.T)
    roomy = room >= max(min(10, np.median(room[room > 0])), 1e-9)
    places = places[roomy]
    room = room[roomy]
    speed = np.hypot(*wind[roomy].T)

    def nearest(target: Array) -> Array:
        return places[np.hypot(*(places - target).T).argmin()]

    # The source is in brisk wind near the middle, and the mast in brisk, roomy air upwind.
    source = places[(speed / speed.max() - 2 * np.hypot(*places.T) / side).argmax()]
    fence = nearest(_downwind(mesh, wind, source, min(60, side / 4)))
    drone = nearest(_downwind(mesh, wind, fence, min(100, side / 4)))
    upwind = -(places @ [1, 1j] / np.exp(1j * np.angle(twin.flows.expected))).real
    mast = places[(upwind / side + speed / speed.max() + np.minimum(room, 20) / 200).argmax()]
    named = {"source": source, "fence": fence, "uav1": drone, "mast": mast}
    return {name: place.astype(int).tolist() for name, place in named.items()}


def _downwind(mesh: Mesh, wind: Array, place: Array, distance: float) -> Array:
    """Follow a streamline a metre at a time. It ends where the air is still or leaves the site."""
    for _ in range(round(distance)):
        velocity = (mesh.interpolation(place) @ wind)[0]
        place = place + velocity / max(np.hypot(*velocity), 1e-9)
    return place
