"""The files of QGroundControl and Mission Planner.

A plan follows "Plan File Format" in QGroundControl's developer guide, and a waypoint file follows
"Mission Plain-Text File Format" at mavlink.io. The numbers are those of MAVLink's common dialect.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import shapely

from steering.records import Point
from steering.site.frame import Frame

WAYPOINT, LAND, TAKE_OFF, CHANGE_SPEED = 16, 21, 22, 178  # MAV_CMD
_INCLUSION_VERTEX, _EXCLUSION_VERTEX = 5001, 5002
_ABOVE_SEA, _NO_PLACE, _ABOVE_HOME = 0, 2, 3  # MAV_FRAME
_ANY_AUTOPILOT, _QUADROTOR = 0, 2  # MAV_AUTOPILOT and MAV_TYPE
_RELATIVE = 1  # QGroundControl's altitude mode


class Item(NamedTuple):
    """One command of a flight plan. The fourth parameter, a heading, is left to the autopilot."""

    command: int
    parameters: tuple[float, float, float] = (0, 0, 0)
    place: Point | None = None
    height: float = 0.0  # above home


def plan(items: Sequence[Item], fence: Any, frame: Frame, home: Point, speed: float) -> str:
    """A QGroundControl plan. `fence` is a shapely polygon, whose holes are its exclusions."""
    polygons = [
        {"inclusion": inclusion, "polygon": corners, "version": 1}
        for inclusion, corners in _rings(fence, frame)
    ]
    content = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "steering",
        "geoFence": {"circles": [], "polygons": polygons, "version": 2},
        "rallyPoints": {"points": [], "version": 2},
        "mission": {
            "version": 2,
            "firmwareType": _ANY_AUTOPILOT,
            "vehicleType": _QUADROTOR,
            "globalPlanAltitudeMode": _RELATIVE,
            "cruiseSpeed": speed,
            "hoverSpeed": speed,
            "plannedHomePosition": [*_degrees(home, frame), 0],
            "items": [_simple_item(item, n, frame) for n, item in enumerate(items, 1)],
        },
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def waypoints(items: Sequence[Item], frame: Frame, home: Point) -> str:
    """A Mission Planner waypoint file. ArduPilot takes the first row for home."""
    rows: list[Sequence[float]] = [(_ABOVE_SEA, WAYPOINT, 0, 0, 0, 0, *_degrees(home, frame), 0)]
    for item in items:
        where = _degrees(item.place, frame) if item.place else (0, 0)
        rows.append((_ABOVE_HOME, item.command, *item.parameters, 0, *where, item.height))
    return _table(rows)


def fence_waypoints(fence: Any, frame: Frame) -> str:
    """A fence as a waypoint file. Each corner names the number of corners of its polygon."""
    rows = []
    for inclusion, corners in _rings(fence, frame):
        command = _INCLUSION_VERTEX if inclusion else _EXCLUSION_VERTEX
        rows += [(_ABOVE_SEA, command, len(corners), 0, 0, 0, *at, 0) for at in corners]
    return _table(rows)


def _table(rows: Sequence[Sequence[float]]) -> str:
    """Each row gets its index, whether it is the current one, and "go on by itself"."""
    lines = [(index, int(index == 0), *row, 1) for index, row in enumerate(rows)]
    return "QGC WPL 110\n" + "".join("\t".join(f"{v:.10g}" for v in line) + "\n" for line in lines)


def _simple_item(item: Item, number: int, frame: Frame) -> dict[str, Any]:
    fields = {"type": "SimpleItem", "autoContinue": True, "command": item.command}
    fields["doJumpId"] = number
    if item.place is None:
        return fields | {"frame": _NO_PLACE, "params": [*item.parameters, 0, 0, 0, 0]}
    return fields | {
        "frame": _ABOVE_HOME,
        "params": [*item.parameters, None, *_degrees(item.place, frame), item.height],
        "Altitude": item.height,
        "AltitudeMode": _RELATIVE,
        "AMSLAltAboveTerrain": None,
    }


def _rings(fence: Any, frame: Frame) -> list[tuple[bool, list[Point]]]:
    """Each is clockwise and open, as a plan wants it."""
    rings = []
    for index, ring in enumerate([fence.exterior, *fence.interiors]):
        clockwise = shapely.reverse(ring) if ring.is_ccw else ring
        rings.append((index == 0, [_degrees(at, frame) for at in clockwise.coords[:-1]]))
    return rings


def _degrees(place: Point, frame: Frame) -> Point:
    lat, lon = frame.to_geographic(*map(float, place))
    return round(lat, 7), round(lon, 7)
