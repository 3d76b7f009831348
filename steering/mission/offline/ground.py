"""The first step of a build: the site's mesh, and the check that everything stands on it."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.files.maps.heights import Basis
from steering.files.maps.sidecars import sidecars
from steering.files.maps.structures import NO_TOP
from steering.mission.instrument_keys import SensorKeys
from steering.mission.keys import number, xy
from steering.mission.offline.cache import Cache
from steering.mission.offline.defaults import with_site_defaults
from steering.mission.schema import Mission
from steering.site.frame import Frame
from steering.site.grid import BREATHING_HEIGHT, Grid
from steering.site.mesh import Mesh

if TYPE_CHECKING:
    from steering.files.maps.reader import Hazard
    from steering.site.airspace import Airspace
    from steering.site.sky import Sky
    from steering.site.skyline import Skyline

_MAP_ERROR = 0.3  # m by which a place may lie inside a wall or a roof. A judgement.
_SLIVER = 1e-3  # m²: a building that overlaps the mesh by less does so only by rounding


@dataclass
class Site:
    """A mission's site, without wind or gas. `mission` has no `[[source]]` or `[truth]`."""

    mission: Mission
    mesh: Mesh  # in three dimensions, of the ground and the roofs
    frame: Frame | None  # None where the mission gives no latitude and longitude
    grid: Grid | None  # in three dimensions
    entry: dict[str, Array]  # of the cache

    def __post_init__(self) -> None:
        entry = self.entry
        self.buildings, self.building_area = int(entry["buildings"]), float(entry["building_area"])
        self.heights = dict(zip(get_args(Basis), entry["bases"].tolist(), strict=True))
        self.given_wind = entry.get("wind")  # that of the user's mesh file
        self.warnings: list[str] = entry["warnings"].tolist()
        if self.mission.drone and (kinds := Counter(entry["structure_names"].tolist())):
            counts = ", ".join(f"{name} {count}" for name, count in kinds.most_common())
            self.warnings.append(f"structures that drones avoid unless they fly higher: {counts}")
        if self.grid and self.heights["default"]:
            self.warnings.append(
                f"buildings without a height, taken as {self.mission.site.building_height:g} m "
                f"(site.building_height): {self.heights['default']}"
            )
        guessed = self.heights["default"] + self.heights["levels"]
        if self.grid and self.mission.drone and guessed and not self.mission.site.tallest_building:
            self.warnings.append(
                f"buildings that drones fly round and never over, since the map does not state "
                f"their height (site.tallest_building): {guessed}"
            )

    @cached_property
    def skyline(self) -> "Skyline":
        from steering.site.skyline import Skyline

        return Skyline.from_arrays(self.entry)

    @property
    def roofs(self) -> "Skyline | None":
        """The skyline, where gas and drones pass over it. The plane's buildings have no top."""
        return self.skyline if self.grid else None

    @cached_property
    def structures(self) -> "Skyline":
        """What stops drones, but not the gas."""
        from steering.site.skyline import Skyline

        return Skyline.from_arrays(self.entry, "structure_")

    @cached_property
    def obstacles(self) -> "Skyline":
        """All that a drone can hit, as the map has it and not as it was meshed.

        No flight counts on a guessed height: such a building has no top, unless the mission
        vouches for one.
        """
        from steering.site.skyline import Skyline

        heights = self.skyline.heights
        bound = np.maximum(heights, self.mission.site.tallest_building or NO_TOP)
        tops = np.where(self.entry["stated"], heights, bound)
        return Skyline(list(self.skyline.outlines), tops) + self.structures

    @cached_property
    def sky(self) -> "Sky | None":
        from steering.site.sky import Sky

        if not self.grid:
            return None
        return Sky(self.obstacles, self.grid.size, self._zones, self.mission.planner.clearance)

    @cached_property
    def airspace(self) -> "Airspace":
        """In three dimensions, at a height that every drone can reach."""
        from steering.site.airspace import Airspace

        if self.sky:
            ceilings = (drone.envelope[1] for drone in self.mission.drone)
            return self.sky.at(min(ceilings, default=np.inf))
        return Airspace(self._open_air(), self._zones, self.mission.planner.clearance).prepare()

    @cached_property
    def in_the_way(self) -> Any:
        """The area of the structures that a drone at its lowest altitude does not clear."""
        lowest = min((drone.envelope[0] for drone in self.mission.drone), default=np.inf)
        return self.structures.above(lowest - self.mission.planner.clearance)

    def _open_air(self) -> Any:
        """In the plane a drone stays on the mesh, where its readings count, and off every wall."""
        import shapely

        air, buildings = self.mesh.outline, self.skyline.outlines
        unmeshed = buildings[shapely.area(shapely.intersection(buildings, air)) > _SLIVER]
        solid = shapely.union_all([*unmeshed, self.in_the_way])
        return air.difference(solid) if solid else air

    def usual_heights(self, places: Array) -> Array:
        """Of instruments and maps that give none."""
        return self.skyline.top(places) + BREATHING_HEIGHT

    def in_air(self, places: Array, heights: Array) -> Array:
        """Whether places on the site are outside the buildings. A height of NaN is a usual one."""
        if self.grid:
            return ~(heights < self.skyline.top(places) - _MAP_ERROR) | self._on_walls(places)
        return self.mesh.contains(places)

    def check_place(self, what: str, place: tuple[float, float], height: float | None) -> None:
        (x, y), (xmin, ymin, xmax, ymax) = place, self.mesh.bounds
        in_box = xmin <= x <= xmax and ymin <= y <= ymax
        if in_box and self.in_air(np.array([place]), np.array([height], dtype=float))[0]:
            return
        if in_box and self.grid:
            raise self.mission.error(
                f"{what} at [{x:g}, {y:g}] and a height of {height:g} m is inside a building, "
                f"whose roof is {self.skyline.top(place)[0]:g} m above the ground"
            )
        where = "inside a building or a sealed yard" if in_box else "off the site"
        raise _misplaced(self.mission, what, place, where, self.mesh.nearest_free(place))

    def _on_walls(self, places: Array) -> Array:
        """A map is not exact enough to refuse a sensor on a wall."""
        nudges = _MAP_ERROR * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        return np.any([self.skyline.top(places + nudge) == 0 for nudge in nudges], axis=0)

    @property
    def _zones(self) -> list[Any]:
        return [zone.box or list(map(xy, zone.polygon or ())) for zone in self.mission.no_fly]


def build_site(mission: Mission, progress: Progress = silent, cache: Cache | None = None) -> Site:
    """Read and mesh the site, or find it in the cache."""
    mission = with_site_defaults(mission.blind())
    site, dimensions = mission.site, mission.transport.dimensions
    frame = Frame(site.center.lat, site.center.lon) if site.center else None
    file = site.map or site.mesh

    def make() -> dict[str, Any]:
        progress(f"meshing {Path(file).name if file else 'open ground'}")
        if site.mesh:
            return _read_mesh(site.mesh, site.building_height)
        return _mesh_map(mission, frame)

    inputs: list[Any] = [file and Path(file), site.map and site.center, site.size, site.resolution]
    inputs += [site.building_height, dimensions, site.coordinates, site.layers, site.plan_origin]
    inputs += [site.height_attribute]
    if site.map and (beside := sidecars(Path(site.map))):
        inputs += [Path(site.map).stem, *beside, *beside.values()]  # its name is its layer's
    if site.mesh and (arrays := Path(site.mesh).with_suffix(".h5")).is_file():
        inputs.append(arrays)  # an XDMF file keeps its numbers there
    entry = (cache or Cache()).get("site", inputs, make)
    grid = None
    if dimensions == 3 and site.size:
        grid = Grid(site.size, number(site.resolution), entry["levels"], entry["solid_layers"])
    mesh = grid.mesh if grid else Mesh(entry["points"], entry["triangles"])
    ground = Site(mission, mesh, frame, grid, entry)
    _check_places(ground)
    return ground


def _mesh_map(mission: Mission, frame: Frame | None) -> dict[str, Any]:
    from steering.files.maps.outlines import Drawing
    from steering.files.maps.reader import Buildings, read_map
    from steering.site.meshing import mesh_site
    from steering.site.skyline import Skyline
    from steering.site.streets import too_narrow_for_cells

    site = mission.site
    assert site.size and site.resolution  # noqa: PT018
    drawing = Drawing(site.coordinates, site.layers or (), site.plan_origin, site.height_attribute)
    found = Buildings([], 0, 0, [], [], Counter[Basis]())
    if site.map:
        found = read_map(site.map, frame, site.size, drawing)
    usual = site.building_height
    skyline = Skyline(found.outlines, [height or usual for height in found.heights])
    entry = _entry(skyline, found.count, found.area, found.bases, found.hazards, found.stated)
    try:
        if mission.transport.dimensions == 3:
            grid = Grid.over(skyline, site.size, site.resolution)
            warnings = too_narrow_for_cells(skyline.above(0), site.size, site.resolution)
            entry |= {"levels": grid.levels, "solid_layers": grid.solid_layers}
        else:
            mesh, warnings = mesh_site(found.outlines, site.size, site.resolution)
            entry |= {"points": mesh.points, "triangles": mesh.triangles}
    except InputError as error:
        raise mission.error(str(error)) from None
    return entry | {"warnings": np.array(found.warnings + warnings, dtype=str)}


def _read_mesh(path: str, height: float) -> dict[str, Any]:
    import shapely

    from steering.files.maps.mesh_files import read_mesh
    from steering.site.skyline import Skyline

    mesh, wind = read_mesh(path)
    holes = [shapely.Polygon(r) for part in shapely.get_parts(mesh.outline) for r in part.interiors]
    area, bases = sum(hole.area for hole in holes), Counter[Basis]({"default": len(holes)})
    skyline = Skyline(holes, [height] * len(holes))
    entry = _entry(skyline, len(holes), area, bases, [], [False] * len(holes))
    entry |= {"points": mesh.points, "triangles": mesh.triangles, "warnings": np.array([], str)}
    return entry if wind is None else entry | {"wind": wind}


def _entry(
    skyline: "Skyline",
    buildings: int,
    area: float,
    bases: Counter[Basis],
    hazards: list["Hazard"],
    stated: list[bool],
) -> dict[str, Any]:
    """The arrays that any site has in the cache."""
    from steering.site.skyline import Skyline

    structures = Skyline([h.outline for h in hazards], [h.height for h in hazards])
    return {
        **skyline.arrays(),
        **structures.arrays("structure_"),
        "structure_names": np.array([hazard.name for hazard in hazards], dtype=str),
        "stated": np.array(stated, dtype=bool),
        "buildings": buildings,
        "building_area": area,
        "bases": [bases[basis] for basis in get_args(Basis)],
    }


def _check_places(ground: Site) -> None:
    mission, mesh = ground.mission, ground.mesh
    for sensor in mission.sensor:
        ground.check_place(f"sensor {sensor.name!r}", xy(sensor.at), sensor.height)
        if sensor.to:
            ground.check_place(f"the end of sensor {sensor.name!r}", xy(sensor.to), sensor.height)
    for drone in mission.drone:
        ground.check_place(f"drone {drone.name!r}", xy(drone.at), drone.envelope[1])
    for mast in mission.anemometer if ground.grid else ():
        if mesh.contains(xy(mast.at))[0]:  # one off the site is taken to stand in the open
            ground.check_place(f"anemometer {mast.name!r}", xy(mast.at), mast.height)
    _check_no_fly(ground)
    for sensor in mission.sensor:
        if sensor.to and not _in_sight(ground, sensor):
            raise mission.error(f"the beam of sensor {sensor.name!r} passes through a building")
    for goal in mission.goal:
        if not mesh.box_weights(goal.box).any():
            raise mission.error(f"the box of goal {goal.name!r} holds no open air of the site")


def _check_no_fly(ground: Site) -> None:
    mission = ground.mission
    for drone in mission.drone if mission.no_fly else ():
        at = xy(drone.at)
        free = ground.airspace.nearest(at)
        # A drone may start against a wall, which in a corner is √2 clearances from free air.
        far = np.hypot(*(free - at)) > 1.5 * mission.planner.clearance + 0.1
        if far and not ground.structures.top(at)[0]:
            raise _misplaced(mission, f"drone {drone.name!r}", at, "in a no-fly zone", free)


def _in_sight(ground: Site, sensor: SensorKeys) -> bool:
    import shapely

    path = shapely.LineString([sensor.at, sensor.to])
    if not ground.grid:
        return bool(ground.mesh.outline.buffer(1e-6).covers(path))
    height = sensor.height or ground.usual_heights(np.array([sensor.at]))[0]
    return bool(height >= ground.skyline.highest(np.array([path]), "crosses")[0])


def _misplaced(mission: Mission, what: str, place: Any, where: str, free: Any) -> Exception:
    return mission.error(
        f"{what} at [{place[0]:g}, {place[1]:g}] is {where}; "
        f"the nearest free place is [{free[0]:.1f}, {free[1]:.1f}]"
    )
