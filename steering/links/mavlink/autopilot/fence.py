"""The fence that an autopilot enforces by itself, in the site's frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import shapely

from steering.links.mavlink.wire.dialect import Packet, mav
from steering.records import Point
from steering.site.frame import Frame

LEAST_MARGIN = 2.0  # metres: the default of ArduPilot's FENCE_MARGIN. PX4 has no such parameter.

_POLYGONS = {  # whether the vehicle must stay inside
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION: True,
    mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION: False,
}
_CIRCLES = {
    mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION: True,
    mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION: False,
}
_SIDES = 32  # of the polygon that stands for a circle
_LARGEST = 1e7  # metres: a larger radius is nonsense

Area = tuple[bool, Any]  # whether the vehicle must stay inside, and a shapely polygon


@dataclass(frozen=True)
class Fence:
    radius: float = math.inf  # metres from home
    ceiling: float = math.inf  # metres above home
    margin: float = LEAST_MARGIN  # metres that the autopilot tries to keep from all of it
    areas: tuple[Area, ...] = ()

    @property
    def has_sides(self) -> bool:
        return self.radius < math.inf or bool(self.areas)

    def inside(self, region: Any, home: Point) -> Any:
        """The part of a region that it allows. Of several inclusions, only their overlap counts."""
        if self.radius < _LARGEST:
            region = region.intersection(_circle(home, self.radius, inclusion=True))
        for inclusion, shape in self.areas:
            region = region.intersection(shape) if inclusion else region.difference(shape)
        return region


def read_areas(items: Sequence[Packet], frame: Frame) -> tuple[Area, ...] | None:
    """The areas of a fence's items; None if an item is unknown or a polygon is not whole."""
    areas: list[Area] = []
    corners: list[Point] = []
    for item in items:
        place = frame.to_local(item.x / 1e7, item.y / 1e7)
        if item.command in _POLYGONS and item.param1 >= 3:  # which counts the polygon's corners
            corners.append(place)
            if len(corners) == item.param1:
                outline = shapely.Polygon(corners)
                valid = shapely.make_valid(outline, method="structure", keep_collapsed=False)
                areas.append((_POLYGONS[item.command], valid))
                corners = []
        elif item.command in _CIRCLES and 0 < item.param1 < _LARGEST:
            inclusion = _CIRCLES[item.command]
            areas.append((inclusion, _circle(place, item.param1, inclusion)))
        elif item.command != mav.MAV_CMD_NAV_FENCE_RETURN_POINT:
            return None
    return None if corners else tuple(areas)


def _circle(centre: Point, radius: float, inclusion: bool) -> Any:
    """A polygon that allows no place which the circle forbids."""
    reach = radius if inclusion else radius / math.cos(math.pi / _SIDES)
    return shapely.Point(centre).buffer(reach, quad_segs=_SIDES // 4)
