"""A first mission for a map: a leak, a mast downwind of it, and a drone that looks for it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
import tomli_w

from steering._types import Array, Progress, silent
from steering.mission.keys import LatLon
from steering.mission.schema import Mission, SiteKeys
from steering.simulation.scenario import open_scenario
from steering.site.maps import map_extent, plan_origin
from steering.site.mesh import Mesh

_LONGEST_SIDE = 1000.0  # m: of a larger map, the mission takes the part with most buildings

_TEMPLATE = """\
# A first mission. Fly it as it is with `steering launch`, then make it your own.
# Units are SI. A place is [x, y], in metres east and north of the centre as in the picture
# beside this file, or {{ lat = ..., lon = ... }}.

[site]
{map}
{middle}
size = [{east:g}, {north:g}]  # east, north
# resolution = {resolution:g}  # the edge of a triangle: finer keeps narrower gaps, and is slower

[wind]
speed = {wind.speed}
direction = {wind.direction:g}  # where it comes from, in degrees clockwise from north

[transport]
diffusivity = {diffusivity}  # m²/s

[release]
kind = "steady"  # begun long ago; or "instant" at time 0, or "continuous" from time 0

[readings]
end = 60.0
rate = 1.0  # readings a second, from each sensor and drone
noise = 0.005  # their standard deviation

[[sensor]]  # repeat this table for each fixed sensor
name = "mast"
at = {places[mast]}

[[drone]]
name = "uav1"
at = {places[uav1]}
speed = 8.0

[[source]]  # only the simulator and the scoring know it
at = {places[source]}
radius = {radius:g}
rate = 20.0

# [[goal]]  # an area whose release is estimated with an error bar
# name = "yard"
# box = {box}  # xmin, ymin, xmax, ymax

[planner]
policy = "locate"
"""


@dataclass(frozen=True)
class Starter:
    """The text of a mission file, and what its picture shows."""

    text: str
    mesh: Mesh
    wind: Array
    places: dict[str, list[int]]


def starter_mission(map_file: Path, folder: Path, progress: Progress = silent) -> Starter:
    """A mission whose file will stand in `folder`. Its mesh and wind are left in the cache."""
    lat, lon, size = map_extent(map_file, _LONGEST_SIDE)
    if max(size) == _LONGEST_SIDE:
        progress(f"warning: the map is cut to the {size[0]:g} × {size[1]:g} m with most buildings")
    if lat is None or lon is None:
        origin = plan_origin(map_file, _LONGEST_SIDE)
        site = SiteKeys(map=str(map_file), plan_origin=origin, size=size)
        middle = f"plan_origin = {list(origin)}  # the plan's point, in metres, that is [0, 0] here"
    else:
        site = SiteKeys(map=str(map_file), center=LatLon(lat=lat, lon=lon), size=size)
        middle = f"center = {{ lat = {lat}, lon = {lon} }}"
    scenario = open_scenario(Mission(site=site, origin=str(map_file)), progress, reduced=False)
    for warning in scenario.blind().ground.warnings:
        progress(f"warning: {warning}")
    mission, mesh, wind = scenario.mission, scenario.mesh, scenario.wind
    places = _places(mesh, wind)
    x, y = places["source"]
    text = _TEMPLATE.format(
        map=tomli_w.dumps({"map": _path_from(folder, map_file)}).strip(),
        middle=middle,
        east=size[0],
        north=size[1],
        resolution=mission.site.resolution,
        wind=mission.wind,
        diffusivity=mission.transport.diffusivity,
        places=places,
        radius=min(25, round(min(size) / 8)),
        box=[x - 20, y - 20, x + 20, y + 20],
    )
    return Starter(text, mesh, wind, places)


def _path_from(folder: Path, file: Path) -> str:
    """Relative where the two have more in common than the root, so that they can move together."""
    folder, file = folder.resolve(), file.resolve()
    related = folder.parts[:2] == file.parts[:2]
    return Path(os.path.relpath(file, folder) if related else file).as_posix()


def _places(mesh: Mesh, wind: Array) -> dict[str, list[int]]:
    """Whole metres in roomy air: a central source, the mast in its plume, the drone farther off."""
    side = float(np.sqrt(mesh.areas.sum()))
    places = np.round(mesh.points)
    places = places[mesh.contains(places)]
    room = shapely.distance(mesh.outline.boundary, shapely.points(places))
    places = places[room >= min(10, np.median(room))]

    def nearest(target: Array) -> Array:
        return places[np.hypot(*(places - target).T).argmin()]

    speed = np.hypot(*(mesh.interpolation(places) @ wind).T)
    source = places[(speed / speed.max() - 2 * np.hypot(*places.T) / side).argmax()]
    mast = nearest(_downwind(mesh, wind, source, min(60, side / 4)))
    drone = nearest(_downwind(mesh, wind, mast, min(100, side / 4)))
    named = {"source": source, "mast": mast, "uav1": drone}
    return {name: place.astype(int).tolist() for name, place in named.items()}


def _downwind(mesh: Mesh, wind: Array, place: Array, distance: float) -> Array:
    """Follow a streamline a metre at a time. It ends where the air is still or leaves the site."""
    for _ in range(round(distance)):
        velocity = (mesh.interpolation(place) @ wind)[0]
        place = place + velocity / max(np.hypot(*velocity), 1e-9)
    return place
