"""The first step of a build: making the site, and checking that everything stands on it."""

from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Progress, silent
from steering.mission.keys import xy
from steering.mission.offline.cache import Cache
from steering.mission.offline.defaults import with_resolution
from steering.mission.offline.site_arrays import arrays_from_map, arrays_from_mesh, site_inputs
from steering.mission.offline.sites import FlatSite, Site, SiteWithHeights
from steering.mission.schema import Mission
from steering.site.frame import Frame

__all__ = ["Site", "build_site", "site_kind", "with_site_defaults"]


def site_kind(mission: Mission) -> type[Site]:
    """Return the kind of site that the mission asks for."""
    return SiteWithHeights if mission.transport.dimensions == 3 else FlatSite


def with_site_defaults(mission: Mission) -> Mission:
    """Return the mission with the keys that its site needs before it can be meshed."""
    return with_resolution(mission, site_kind(mission).scales)


def build_site(mission: Mission, progress: Progress = silent, cache: Cache | None = None) -> Site:
    """Return the mission's site, which is read and meshed unless the cache has it."""
    mission = with_site_defaults(mission.blind())
    kind = site_kind(mission)
    keys = mission.site
    frame = Frame(keys.center.lat, keys.center.lon) if keys.center else None

    def make() -> dict[str, Any]:
        file = keys.map or keys.mesh
        progress(f"meshing {Path(file).name if file else 'open ground'}")
        if keys.mesh:
            return arrays_from_mesh(keys.mesh, keys.building_height)
        return arrays_from_map(mission, frame, kind)

    entry = (cache or Cache()).get("site", [kind.__name__, *site_inputs(keys)], make)
    site = kind(mission, frame, entry)
    _check_instruments(site)
    _check_no_fly(site)
    _check_beams(site)
    _check_goals(site)
    return site


def _check_instruments(site: Site) -> None:
    """Raise an error if a sensor, a drone or an anemometer is not in open air."""
    for sensor in site.mission.sensor:
        site.check_place(f"sensor {sensor.name!r}", xy(sensor.at), sensor.height)
        if sensor.to:
            site.check_place(f"the end of sensor {sensor.name!r}", xy(sensor.to), sensor.height)
    for drone in site.mission.drone:
        highest = drone.envelope[1]
        site.check_place(f"drone {drone.name!r}", xy(drone.at), highest)
    for mast in site.mission.anemometer:
        site.check_mast(f"anemometer {mast.name!r}", xy(mast.at), mast.height)


def _check_no_fly(site: Site) -> None:
    """Raise an error if a drone starts in a no-fly zone."""
    mission = site.mission
    if not mission.no_fly:
        return
    # A drone may start against a wall, which in a corner is √2 clearances from free air.
    allowed = 1.5 * mission.planner.clearance + 0.1
    for drone in mission.drone:
        start = xy(drone.at)
        free = site.airspace.nearest(start)
        if np.hypot(*(free - start)) > allowed and not site.structures.top(start)[0]:
            raise site.misplaced(f"drone {drone.name!r}", start, "in a no-fly zone", free)


def _check_beams(site: Site) -> None:
    """Raise an error if a building blocks a beam."""
    mission = site.mission
    for sensor in mission.sensor:
        if sensor.to and not site.in_sight(sensor):
            raise mission.error(f"the beam of sensor {sensor.name!r} passes through a building")


def _check_goals(site: Site) -> None:
    """Raise an error if a goal's box misses the mesh."""
    for goal in site.mission.goal:
        if not site.mesh.box_weights(goal.box).any():
            raise site.mission.error(f"the box of goal {goal.name!r} holds no open air of the site")
