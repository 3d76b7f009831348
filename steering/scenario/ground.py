"""The first step of a build: the site's mesh, and the check that everything stands on it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from steering._types import Array, Progress, silent
from steering.mission.keys import xy
from steering.mission.schema import Mission
from steering.scenario.cache import Cache
from steering.scenario.defaults import with_site_defaults
from steering.site.frame import Frame
from steering.site.mesh import Mesh

if TYPE_CHECKING:
    from steering.site.airspace import Airspace


@dataclass
class Ground:
    """A mission's site, without wind or gas."""

    mission: Mission
    mesh: Mesh
    frame: Frame | None  # None where the mission gives no latitude and longitude
    buildings: int
    building_area: float
    warnings: list[str]
    given_wind: Array | None  # that of the user's mesh file

    @cached_property
    def airspace(self) -> "Airspace":
        from steering.site.airspace import Airspace

        zones = [zone.box or list(map(xy, zone.polygon or ())) for zone in self.mission.no_fly]
        return Airspace(self.mesh.outline, zones, self.mission.planner.clearance)


def build_site(mission: Mission, progress: Progress = silent, cache: Cache | None = None) -> Ground:
    """Read and mesh the site, or find it in the cache."""
    mission = with_site_defaults(mission)
    site = mission.site
    frame = Frame(site.center.lat, site.center.lon) if site.center else None
    file = site.map or site.mesh

    def make() -> dict[str, Any]:
        progress(f"meshing {Path(file).name if file else 'an open field'}")
        return _read_mesh(site.mesh) if site.mesh else _mesh_map(mission, frame)

    inputs = [file and Path(file), site.map and site.center, site.size, site.resolution]
    found = (cache or Cache()).get("site", ["site/*.py", "scenario/ground.py"], inputs, make)
    mesh, warnings = Mesh(found["points"], found["triangles"]), found["warnings"].tolist()
    count, area = int(found["buildings"]), float(found["building_area"])
    ground = Ground(mission, mesh, frame, count, area, warnings, found.get("wind"))
    _check_places(ground)
    return ground


def _mesh_map(mission: Mission, frame: Frame | None) -> dict[str, Any]:
    from steering.errors import InputError
    from steering.site.maps import Buildings, read_map
    from steering.site.meshing import mesh_site

    site = mission.site
    assert site.size and site.resolution  # noqa: PT018
    found = read_map(site.map, frame, site.size) if site.map and frame else Buildings([], 0, 0, [])
    try:
        mesh, warnings = mesh_site(found.outlines, site.size, site.resolution)
    except InputError as error:
        raise mission.error(str(error)) from None
    return _entry(mesh, found.count, found.area, found.warnings + warnings)


def _read_mesh(path: str) -> dict[str, Any]:
    import shapely

    from steering.site.mesh_files import read_mesh

    mesh, wind = read_mesh(path)
    holes = [shapely.Polygon(r) for part in shapely.get_parts(mesh.outline) for r in part.interiors]
    entry = _entry(mesh, len(holes), sum(hole.area for hole in holes), [])
    return entry if wind is None else entry | {"wind": wind}


def _entry(mesh: Mesh, buildings: int, area: float, warnings: list[str]) -> dict[str, Any]:
    return {
        "points": mesh.points,
        "triangles": mesh.triangles,
        "buildings": buildings,
        "building_area": area,
        "warnings": np.array(warnings, dtype=str),
    }


def _check_places(ground: Ground) -> None:
    mission, mesh = ground.mission, ground.mesh
    places = [(f"{type(i).__name__.lower()} {i.name!r}", xy(i.at)) for i in mission.instruments]
    places += [(f"the end of sensor {s.name!r}", xy(s.to)) for s in mission.sensor if s.to]
    places += [(f"source[{index}]", xy(source.at)) for index, source in enumerate(mission.source)]
    xmin, ymin, xmax, ymax = mesh.bounds
    for what, (x, y) in places:
        if not mesh.contains([x, y])[0]:
            in_box = xmin <= x <= xmax and ymin <= y <= ymax
            where = "inside a building or a sealed yard" if in_box else "off the site"
            raise _misplaced(mission, what, (x, y), where, mesh.nearest_free((x, y)))
    for drone in mission.drone if mission.no_fly else ():
        free = ground.airspace.nearest(xy(drone.at))
        if np.hypot(*(free - xy(drone.at))) > 1.5 * mission.planner.clearance + 0.1:
            raise _misplaced(
                mission, f"drone {drone.name!r}", xy(drone.at), "in a no-fly zone", free
            )
    for sensor in mission.sensor:
        if sensor.to and not mesh.outline.buffer(1e-6).covers(_line(sensor.at, sensor.to)):
            raise mission.error(f"the beam of sensor {sensor.name!r} passes through a building")
    for goal in mission.goal:
        if not mesh.box_weights(goal.box).any():
            raise mission.error(f"the box of goal {goal.name!r} holds no open air of the site")


def _line(start: Any, end: Any) -> Any:
    import shapely

    return shapely.LineString([start, end])


def _misplaced(mission: Mission, what: str, place: Any, where: str, free: Any) -> Exception:
    return mission.error(
        f"{what} at [{place[0]:g}, {place[1]:g}] is {where}; "
        f"the nearest free place is [{free[0]:.1f}, {free[1]:.1f}]"
    )
