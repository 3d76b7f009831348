"""Where a site's air, surfaces and obstacles are, without wind or gas.

A site is either flat or has heights. On a flat one, buildings are holes in the mesh and have no
top. With heights, the mesh runs over the ground and the roofs, and a grid fills the air above.

Shapes and routes are imported where they are used. Shapely is slow to import, and most nodes need
only the mesh.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, get_args

import numpy as np

from steering._types import Array
from steering.files.maps.heights import Basis
from steering.files.maps.structures import NO_TOP
from steering.mission.instrument_keys import SensorKeys
from steering.mission.keys import number, xy
from steering.mission.offline.defaults import SiteScales
from steering.mission.schema import Mission, SiteKeys
from steering.site.frame import Frame
from steering.site.grid import BREATHING_HEIGHT, Grid
from steering.site.mesh import Mesh

if TYPE_CHECKING:
    from steering.site.airspace import Airspace
    from steering.site.sky import Sky
    from steering.site.skyline import Skyline

Place = tuple[float, float]

_MAP_ERROR = 0.3  # m. A place may lie so far inside a wall or a roof: a judgement.
_SLIVER = 1e-3  # m². A building that overlaps the mesh by less does so only by rounding.


@dataclass(eq=False)
class Site(ABC):
    """A mission's site, made from its entry in the cache.

    Places are in metres east and north, (n, 2), and heights in metres above the ground, (n,).

    Attributes:
        scales: The defaults of this kind of site.
        mission: The mission, without `[[source]]` and `[truth]`.
        frame: The site's place on the globe, if the mission gives one.
        entry: The site's arrays in the cache.
        mesh: The triangles on which a release may lie.
        grid: The cells of the air, if the site has heights.
        ceiling: The height at which the model's air ends.
        buildings: The number of buildings.
        building_area: The area that they cover, in m².
        heights: How many buildings got their height in each way.
        given_wind: The wind that the user's mesh file holds, if any, in m/s, (nodes, 2).
        warnings: What the user should know about the site.
    """

    scales: ClassVar[SiteScales]
    mission: Mission
    frame: Frame | None
    entry: dict[str, Array]
    mesh: Mesh = field(init=False)
    grid: Grid | None = field(init=False)
    ceiling: float = field(init=False)

    def __post_init__(self) -> None:
        entry = self.entry
        self.buildings = int(entry["buildings"])
        self.building_area = float(entry["building_area"])
        self.heights = dict(zip(get_args(Basis), entry["bases"].tolist(), strict=True))
        self.given_wind = entry.get("wind")
        self.warnings: list[str] = entry["warnings"].tolist()
        structures = Counter(entry["structure_names"].tolist())
        if self.mission.drone and structures:
            counts = ", ".join(f"{name} {count}" for name, count in structures.most_common())
            self.warnings.append(f"structures that drones avoid unless they fly higher: {counts}")

    @cached_property
    def skyline(self) -> "Skyline":
        """The buildings, which stop both gas and drones."""
        from steering.site.skyline import Skyline

        return Skyline.from_arrays(self.entry)

    @cached_property
    def structures(self) -> "Skyline":
        """The structures that stop drones but not gas, such as power lines."""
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
    def in_the_way(self) -> Any:
        """The area of the structures that a drone at its lowest altitude does not clear."""
        lowest = min((drone.envelope[0] for drone in self.mission.drone), default=np.inf)
        return self.structures.above(lowest - self.mission.planner.clearance)

    def usual_heights(self, places: Array) -> Array:
        """Return the heights of instruments that give none: a person's, over ground or roof."""
        return self.skyline.top(places) + BREATHING_HEIGHT

    def check_place(self, what: str, place: Place, height: float | None) -> None:
        """Raise an error that names `what`, unless the place is in the site's open air."""
        x, y = place
        xmin, ymin, xmax, ymax = self.mesh.bounds
        if not (xmin <= x <= xmax and ymin <= y <= ymax):
            raise self.misplaced(what, place, "off the site", self.mesh.nearest_free(place))
        if not self.in_air(np.array([place]), np.array([height], dtype=float))[0]:
            raise self._in_a_building(what, place, height)

    def misplaced(self, what: str, place: Place, where: str, free: Any) -> Exception:
        """Return the error for a place that is `where` it may not be, with the nearest free one."""
        return self.mission.error(
            f"{what} at [{place[0]:g}, {place[1]:g}] is {where}; "
            f"the nearest free place is [{free[0]:.1f}, {free[1]:.1f}]"
        )

    @property
    def _no_fly_zones(self) -> list[Any]:
        """Each zone as a box or as a list of corners."""
        return [zone.box or list(map(xy, zone.polygon or ())) for zone in self.mission.no_fly]

    @staticmethod
    @abstractmethod
    def discretise(
        outlines: list[Any], skyline: "Skyline", keys: SiteKeys
    ) -> tuple[dict[str, Array], list[str]]:
        """Return the arrays of the mesh or grid round a map's buildings, and any warnings."""

    @property
    @abstractmethod
    def roofs(self) -> "Skyline | None":
        """The skyline, if gas and drones can pass over it."""

    @property
    @abstractmethod
    def sky(self) -> "Sky | None":
        """Where drones may fly at each height, if their height matters."""

    @property
    @abstractmethod
    def airspace(self) -> "Airspace":
        """Where drones may fly, as seen from above."""

    @abstractmethod
    def in_air(self, places: Array, heights: Array) -> Array:
        """Return whether each place on the site is outside the buildings. NaN is a usual height."""

    @abstractmethod
    def sampling_heights(self, places: Array, heights: Array) -> Array:
        """Return the heights at which the model takes readings. NaN stands for an unknown one."""

    @abstractmethod
    def in_sight(self, beam: SensorKeys) -> bool:
        """Return whether a beam passes through no building."""

    @abstractmethod
    def check_mast(self, what: str, place: Place, height: float) -> None:
        """Raise an error that names `what`, if an anemometer cannot stand there."""

    @abstractmethod
    def _in_a_building(self, what: str, place: Place, height: float | None) -> Exception:
        """Return the error for a place that is within the site's bounds, but not in its air."""


class FlatSite(Site):
    """A site in the plane, where heights play no part in the gas."""

    scales = SiteScales(
        cells_across=84,
        largest_cell=math.inf,
        most_cells_across=math.inf,
        mixing_depth=1,
        waits_for_smoothing=True,
    )
    grid = None
    ceiling = math.inf

    def __post_init__(self) -> None:
        super().__post_init__()
        self.mesh = Mesh(self.entry["points"], self.entry["triangles"])

    @staticmethod
    def discretise(
        outlines: list[Any], skyline: "Skyline", keys: SiteKeys
    ) -> tuple[dict[str, Array], list[str]]:
        from steering.site.meshing import mesh_site

        assert keys.size
        mesh, warnings = mesh_site(outlines, keys.size, number(keys.resolution))
        return {"points": mesh.points, "triangles": mesh.triangles}, warnings

    @property
    def roofs(self) -> None:
        return None

    @property
    def sky(self) -> None:
        return None

    @cached_property
    def airspace(self) -> "Airspace":
        """A drone stays on the mesh, where its readings count, and off every wall."""
        import shapely

        from steering.site.airspace import Airspace

        air = self.mesh.outline
        buildings = self.skyline.outlines
        unmeshed = buildings[shapely.area(shapely.intersection(buildings, air)) > _SLIVER]
        solid = shapely.union_all([*unmeshed, self.in_the_way])
        if solid:
            air = air.difference(solid)
        return Airspace(air, self._no_fly_zones, self.mission.planner.clearance).prepare()

    def in_air(self, places: Array, heights: Array) -> Array:
        return self.mesh.contains(places)

    def sampling_heights(self, places: Array, heights: Array) -> Array:
        return np.zeros(len(places))

    def in_sight(self, beam: SensorKeys) -> bool:
        import shapely

        path = shapely.LineString([beam.at, beam.to])
        return bool(self.mesh.outline.buffer(1e-6).covers(path))

    def check_mast(self, what: str, place: Place, height: float) -> None:
        """Accept any place. A mast on a building is taken to read the free wind."""

    def _in_a_building(self, what: str, place: Place, height: float | None) -> Exception:
        where = "inside a building or a sealed yard"
        return self.misplaced(what, place, where, self.mesh.nearest_free(place))


class SiteWithHeights(Site):
    """A site in three dimensions, where gas and drones pass over the roofs."""

    # With cells of at most 5 m, a street of 10 m has two.
    scales = SiteScales(
        cells_across=120,
        largest_cell=5.0,
        most_cells_across=400,
        mixing_depth=10.0,
        waits_for_smoothing=False,
    )
    grid: Grid

    def __post_init__(self) -> None:
        super().__post_init__()
        keys = self.mission.site
        assert keys.size
        cell = number(keys.resolution)
        self.grid = Grid(keys.size, cell, self.entry["levels"], self.entry["solid_layers"])
        self.mesh = self.grid.mesh
        self.ceiling = float(self.grid.levels[-1])
        if self.heights["default"]:
            self.warnings.append(
                f"buildings without a height, taken as {keys.building_height:g} m "
                f"(site.building_height): {self.heights['default']}"
            )
        guessed = self.heights["default"] + self.heights["levels"]
        if self.mission.drone and guessed and not keys.tallest_building:
            self.warnings.append(
                f"buildings that drones fly round and never over, since the map does not state "
                f"their height (site.tallest_building): {guessed}"
            )

    @staticmethod
    def discretise(
        outlines: list[Any], skyline: "Skyline", keys: SiteKeys
    ) -> tuple[dict[str, Array], list[str]]:
        from steering.site.streets import too_narrow_for_cells

        assert keys.size
        cell = number(keys.resolution)
        grid = Grid.over(skyline, keys.size, cell)
        warnings = too_narrow_for_cells(skyline.above(0), keys.size, cell)
        return {"levels": grid.levels, "solid_layers": grid.solid_layers}, warnings

    @property
    def roofs(self) -> "Skyline":
        return self.skyline

    @cached_property
    def sky(self) -> "Sky":
        from steering.site.sky import Sky

        clearance = self.mission.planner.clearance
        return Sky(self.obstacles, self.grid.size, self._no_fly_zones, clearance)

    @cached_property
    def airspace(self) -> "Airspace":
        """It is that of the greatest height which every drone can reach."""
        highest = min((drone.envelope[1] for drone in self.mission.drone), default=np.inf)
        return self.sky.at(highest)

    def in_air(self, places: Array, heights: Array) -> Array:
        under_a_roof = heights < self.skyline.top(places) - _MAP_ERROR
        return ~under_a_roof | self._on_walls(places)

    def sampling_heights(self, places: Array, heights: Array) -> Array:
        heights = np.array(heights, dtype=float)
        unknown = np.isnan(heights)
        heights[unknown] = self.usual_heights(places[unknown])
        return heights

    def in_sight(self, beam: SensorKeys) -> bool:
        import shapely

        path = shapely.LineString([beam.at, beam.to])
        height = beam.height or self.usual_heights(np.array([beam.at]))[0]
        return bool(height >= self.skyline.highest(np.array([path]), "crosses")[0])

    def check_mast(self, what: str, place: Place, height: float) -> None:
        if self.mesh.contains(place)[0]:  # A mast off the site is taken to stand in the open.
            self.check_place(what, place, height)

    def _in_a_building(self, what: str, place: Place, height: float | None) -> Exception:
        return self.mission.error(
            f"{what} at [{place[0]:g}, {place[1]:g}] and a height of {height:g} m is inside a "
            f"building, whose roof is {self.skyline.top(place)[0]:g} m above the ground"
        )

    def _on_walls(self, places: Array) -> Array:
        """Return whether each place is next to open ground. No map can rule out a wall's sensor."""
        offsets = _MAP_ERROR * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
        return np.any([self.skyline.top(places + offset) == 0 for offset in offsets], axis=0)
