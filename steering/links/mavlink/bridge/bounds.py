"""Where one vehicle may fly: the site's free air, within the vehicle's own fence."""

import math
from typing import Any

import shapely

from steering.errors import InputError
from steering.links.mavlink.autopilot.fence import Fence
from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.autopilot.telemetry import Fix
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.mission.offline.ground import Site
from steering.records import Point
from steering.site.airspace import Airspace

_OVERSHOOT = 3.0  # metres beyond the fence's own margin, for a cut corner and a gust
_HOME_MOVE = 0.5  # metres by which home may move before a fence round it is drawn anew
_AROUND = 50.0  # metres round the site, in which the fence is known too


class Bounds:
    """`update` follows the autopilot's settings. Until they are `known`, only the site counts."""

    def __init__(self, site: Site, drone: DroneKeys, session: Session) -> None:
        self.obstacles, self.clearance = site.obstacles, site.mission.planner.clearance
        self.lowest, self.wanted = drone.envelope[:2] if site.sky else (drone.altitude,) * 2
        self.known = False
        self.top = math.inf  # the greatest height above the ground that the fence allows
        self.keep_out: list[list[Point]] = []  # triangles that cover what the fence forbids
        self.share = 1.0  # of the site's free air that is within the fence
        self._site, self._session = site, session
        self._fence, self._home = Fence(), xy(drone.at)
        self._surroundings = shapely.box(*site.mesh.bounds).buffer(_AROUND, join_style="mitre")
        self._inside = self._surroundings
        self.airspace = self._unfenced = self._free_air()

    @property
    def highest(self) -> float:
        """The lowest altitude holds even under a lower ceiling: a breach is the lesser harm."""
        return max(self.lowest, min(self.wanted, self.top))

    def update(self) -> None:
        settings, vehicle = self._session.settings, self._session.vehicle
        if not vehicle.home:  # which the fence counts from
            return
        self.known |= settings.done
        fence, ground = settings.fence, vehicle.heights.ground
        self.top = fence.ceiling - fence.margin
        if vehicle.fix and ground is not None:  # the ceiling counts from home
            self.top -= ground - vehicle.fix.home_elevation
        home = vehicle.home
        moved = fence.radius < math.inf and math.dist(home, self._home) > _HOME_MOVE
        unfenced = self._free_air()
        if moved or fence != self._fence or unfenced is not self._unfenced:
            self._fence, self._home, self._unfenced = fence, home, unfenced
            self._draw()

    def outside(self, place: Point) -> float:
        """How far a place is from the airspace."""
        return float(self.airspace.region.distance(shapely.points(place)))

    def within_fence(self, *places: Point) -> bool:
        """Whether these places are, and all between them."""
        between = shapely.convex_hull(shapely.multipoints(places))
        return not self._fence.has_sides or bool(self._inside.covers(between))

    def why_not_at(self, fix: Fix) -> str:
        """Why a vehicle cannot be taken on where it is; empty if it can."""
        if not self.share:
            return "its fence leaves none of the site's free air"
        distance = self.outside(fix.place)
        if distance > 10 + self.clearance:
            kilometres = f"{distance / 1000:,.0f} km"
            roughly = kilometres if distance > 2000 else f"{round(distance, -1):g} m"
            return f"the vehicle is about {roughly} outside the site's free air"
        if distance or not self._has_room(fix):
            return (
                f"the vehicle is just outside the free air, which keeps {self.clearance:g} m "
                "from obstacles, no-fly zones, the site's edge and the vehicle's fence"
            )
        return ""

    def _has_room(self, fix: Fix) -> bool:
        """Whether a vehicle has the whole clearance, beside obstacles or above them."""
        top = self.obstacles.highest(shapely.points([fix.place]), margin=self.clearance - 1e-3)[0]
        return bool(not top or top + self.clearance <= fix.height)

    def _free_air(self) -> Airspace:
        sky = self._site.sky
        return sky.at(self.highest) if sky else self._site.airspace

    def _draw(self) -> None:
        """The fence is a no-fly zone, widened where the clearance alone would not do for it."""
        self.airspace, self.keep_out, self.share = self._unfenced, [], 1.0
        if not self._fence.has_sides:
            return
        self._inside = self._fence.inside(self._surroundings, self._home)
        widening = max(self._fence.margin + _OVERSHOOT - self.clearance, 0)
        forbidden = _grown(self._surroundings.difference(self._inside), widening)
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(forbidden))
        self.keep_out = [list(triangle.exterior.coords)[:3] for triangle in triangles]
        free = self._unfenced.region
        air = _grown(free, self.clearance)  # for ways back into the free air
        zones = [self._surroundings.difference(free), _grown(forbidden, self.clearance)]
        try:
            self.airspace = Airspace(air, zones, clearance=0)
            self.share = self.airspace.region.area / free.area
        except InputError:
            self.share = 0.0


def _grown(shape: Any, distance: float) -> Any:
    return shape.buffer(distance, join_style="mitre", mitre_limit=1.5)
