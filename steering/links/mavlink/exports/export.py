"""Turns a mission's site into a fence, and its routes into flight plans."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
import shapely
from msgspec.structs import replace

from steering._types import Progress
from steering.errors import InputError
from steering.links.mavlink.control import link_warnings
from steering.links.mavlink.exports import formats
from steering.links.mavlink.exports.formats import Item
from steering.mission.instrument_keys import LINKED_CLEARANCE, DroneKeys
from steering.mission.keys import xy
from steering.mission.offline.ground import Site, build_site
from steering.mission.schema import Mission
from steering.records import Point
from steering.results.pages.run_folder import writing_into
from steering.site.airspace import Airspace
from steering.site.polyline import lengths

_MOST_CORNERS = 70  # of a fence that any ArduPilot board holds, by its wiki
_SAME_PLACE = 0.5  # metres: a shorter leg is a wait
_SLOWEST = 0.5  # m/s
_SAME_SPEED = 0.1  # the share by which a leg's speed may differ from the last that was set


class Stop(NamedTuple):
    place: Point
    speed: float  # on the way to it
    wait: float = 0.0  # seconds


def export(mission: Mission, folder: Path, force: bool, say: Progress) -> dict[str, Any]:
    """Write three files for each drone, and return what a user should know of them."""
    if mission.site.center is None:
        raise mission.error("a fence has latitudes and longitudes, so it needs site.center")
    if not mission.drone:
        raise mission.error("there is no [[drone]] to export a fence or a route for")
    if not any(drone.link for drone in mission.drone):  # the default suits only simulated ones
        clearance = max(mission.planner.clearance, LINKED_CLEARANCE)
        mission = replace(mission, planner=replace(mission.planner, clearance=clearance))
    site = build_site(mission.blind(), say)
    warnings = link_warnings(mission)
    texts: dict[Path, str] = {}
    drones = {}
    for drone in mission.drone:
        files, facts = _of_one(site, drone, warnings)
        texts |= {folder / name: text for name, text in files.items()}
        drones[drone.name] = facts | {"files": [str(folder / name) for name in files]}
    if taken := [path for path in texts if path.exists() and not force]:
        raise InputError(f"{taken[0]}: exists: choose another --out, or add --force")
    with writing_into(folder):
        for path, text in texts.items():
            path.write_text(text, encoding="utf-8")
    return {"clearance": mission.planner.clearance, "drones": drones, "warnings": warnings}


def describe(result: dict[str, Any]) -> str:
    lines = []
    for name, drone in result["drones"].items():
        route = f"a flight of {drone['length_m']:,.0f} m"
        if not drone["length_m"]:
            route = "no [[route]], so the plan only takes off and lands"
        lines.append(f"{name}: a fence of {drone['fence_corners']} corners, and {route}")
        lines += [f"  {file}" for file in drone["files"]]
    return "\n".join(lines + [f"Warning: {warning}" for warning in result["warnings"]])


def _of_one(
    site: Site, drone: DroneKeys, warnings: list[str]
) -> tuple[dict[str, str], dict[str, Any]]:
    """Its files by name, and some figures."""
    assert site.frame
    airspace = site.sky.at(drone.envelope[1]) if site.sky else site.airspace
    home = xy(drone.at)
    if not airspace.contains(home)[0]:
        where = f"within {site.mission.planner.clearance:g} m of an obstacle, a zone or the edge"
        raise site.misplaced(f"drone {drone.name!r}", home, where, airspace.nearest(home))
    fence = _fence(airspace, home, site.mission.planner.clearance)
    corners = int(shapely.get_num_coordinates(fence)) - 1 - len(fence.interiors)
    if corners > _MOST_CORNERS:
        warnings.append(
            f"{drone.name}: its fence has {corners} corners, and some autopilots hold only "
            f"{_MOST_CORNERS}: if the upload fails, cover groups of buildings with [[no_fly]] zones"
        )
    points = next((route.points for route in site.mission.route if route.drone == drone.name), ())
    if moved := sum(not airspace.contains(point[1:])[0] for point in points):
        warnings.append(
            f"{drone.name}: {moved} points of its route were moved into the free air: design it "
            f"with planner.clearance = {site.mission.planner.clearance:g}"
        )
    stops = _stops(airspace, drone, points)
    items = _items(site, drone, stops)
    name = quote(drone.name, safe="").replace(".", "%2E")  # any text may name a drone
    files = {
        f"{name}.plan": formats.plan(items, fence, site.frame, home, drone.speed),
        f"{name}.waypoints": formats.waypoints(items, site.frame, home),
        f"{name}.fence.waypoints": formats.fence_waypoints(fence, site.frame),
    }
    length = float(lengths(np.array([stop.place for stop in stops]))[-1])
    return files, {"fence_corners": corners, "length_m": round(length, 1)}


def _fence(airspace: Airspace, home: Point, clearance: float) -> Any:
    """A polygon halfway between the free air and what bounds that, with few corners."""
    room = airspace.region.buffer(clearance / 2, join_style="mitre", mitre_limit=1.5)
    parts = shapely.get_parts(room)
    own = parts[shapely.distance(parts, shapely.Point(home)).argmin()]
    return own.simplify(clearance / 8)


def _stops(
    airspace: Airspace, drone: DroneKeys, points: tuple[tuple[float, float, float], ...]
) -> list[Stop]:
    """From home along the route and back, round whatever is in the way."""
    home = xy(drone.at)
    stops = [Stop(home, drone.speed)]
    waiting = 0.0  # seconds that the route has spent at the last stop
    for index, (time, x, y) in enumerate(points):
        seconds = time - points[index - 1][0] if index else 0.0
        way = airspace.route(stops[-1].place, (x, y))
        length = float(lengths(way)[-1])
        if length < _SAME_PLACE:
            waiting += seconds
            stops[-1] = stops[-1]._replace(wait=waiting)
            continue
        speed = min(max(length / seconds, _SLOWEST), drone.speed) if seconds else drone.speed
        stops += [Stop((east, north), speed) for east, north in way[1:].tolist()]
        waiting = 0.0
    if len(stops) > 1:
        way_home = airspace.route(stops[-1].place, home)[1:].tolist()
        stops += [Stop((east, north), drone.speed) for east, north in way_home]
    return stops


def _items(site: Site, drone: DroneKeys, stops: list[Stop]) -> list[Item]:
    heights = _heights(site, drone, [stop.place for stop in stops])
    home = xy(drone.at)
    items, speed = [Item(formats.TAKE_OFF, place=home, height=heights[0])], math.inf
    for stop, height in zip(stops, heights, strict=True):
        if abs(stop.speed - speed) > _SAME_SPEED * stop.speed:
            speed = round(stop.speed, 2)
            items.append(Item(formats.CHANGE_SPEED, (1, speed, -1)))  # over ground; any throttle
        items.append(Item(formats.WAYPOINT, (round(stop.wait), 0, 0), stop.place, height))
    return [*items, Item(formats.LAND, place=home)]


def _heights(site: Site, drone: DroneKeys, places: list[Point]) -> list[float]:
    """Both ends of a leg are as high as all of it needs, so any slope between them is clear."""
    if not site.sky:
        return [drone.altitude] * len(places)
    legs = shapely.linestrings(list(pairwise([places[0], *places, places[-1]])))
    floors = np.maximum(site.sky.floor_of(legs), drone.envelope[0])
    return [round(float(max(pair)), 2) for pair in pairwise(floors)]
