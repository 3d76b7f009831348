"""Numbers out of ROS messages of any type, in the site's frame and units."""

import math
import re
from numbers import Real
from typing import Any, NamedTuple

from steering.mission.keys import xy
from steering.mission.ros_keys import RosKeys, RosWindKeys
from steering.mission.schema import Mission
from steering.site.frame import Frame

_FASTEST_WIND = 100.0  # m/s, as on the bus
_RAW_UNITS = {1: "volts", 2: "amperes", 3: "ppm", 4: "ppb", 5: "ohms"}  # of olfaction_msgs


class UnusableError(Exception):
    """Why a message is of no use. Like faults have the same text, by which they are counted."""


class Pose(NamedTuple):
    x: float
    y: float
    z: float | None = None
    yaw: float | None = None  # radians anticlockwise from east


def number(message: Any, path: str) -> float:
    """The value of a field such as `raw`, `pose.position.x` or `sensors[0].raw`."""
    value = _descend(message, path)[-1]
    if not isinstance(value, Real) or isinstance(value, bool):
        raise UnusableError(f"`{path}` is not a number: {_describe(value)}")
    if not math.isfinite(value):
        raise UnusableError(f"`{path}` is not finite")
    return float(value)


def unit(message: Any, path: str) -> str | None:
    """The unit of a field `raw`, if `raw_units` beside it names one."""
    if path.rpartition(".")[2] != "raw":
        return None
    return _RAW_UNITS.get(getattr(_descend(message, path)[-2], "raw_units", 0))


def stamp(message: Any) -> float | None:
    """Seconds on the sender's clock. Zero means that it was never set."""
    time = getattr(getattr(message, "header", None), "stamp", None)
    return (time.sec + 1e-9 * time.nanosec or None) if time else None


def pose(message: Any, mission: Mission, keys: RosKeys) -> Pose:
    """Of a NavSatFix, a PoseStamped, or one that adds a covariance, such as Odometry."""
    if "latitude" in _names(message):
        return _fix(message, mission, keys)
    body = message
    while "pose" in _names(body):
        body = body.pose
    if not {"position", "orientation"} <= set(_names(body)):
        raise UnusableError(f"not a NavSatFix or a PoseStamped: {_describe(message)}")
    _check_frame(message, keys)
    x, y, z = (number(body, f"position.{axis}") for axis in "xyz")
    east, north = xy(keys.at)
    return Pose(x + east, y + north, z, _yaw(body.orientation))


def wind(message: Any, fields: RosWindKeys, keys: RosKeys) -> tuple[float, float]:
    """The speed, and the compass bearing that it comes from. A body is taken to point east."""
    if fields.convention not in ("compass", "body-from"):
        _check_frame(message, keys)
    if fields.vector:
        east, north = (number(message, f"{fields.vector}.{axis}") for axis in "xy")
        speed, angle = math.hypot(east, north), math.atan2(north, east)
    else:
        speed, angle = number(message, fields.speed or ""), number(message, fields.direction or "")
    if not 0 <= speed <= _FASTEST_WIND:
        raise UnusableError(f"the wind's speed is not within 0 to {_FASTEST_WIND:g} m/s")
    if fields.convention == "compass":
        return speed, angle % 360
    if abs(angle) > 3 * math.pi:  # a full turn, with room for noise
        raise UnusableError(f'`{fields.direction}` is not in radians, as "{fields.convention}" is')
    towards = fields.convention in (None, "map-towards")
    return speed, (90 + 180 * towards - math.degrees(angle)) % 360


def _descend(message: Any, path: str) -> list[Any]:
    """The message, and each part of it on the way to a field."""
    parts = [message]
    for name in re.findall(r"[^.\[\]]+", path):
        value = parts[-1]
        if name in _names(value):
            parts.append(getattr(value, name))
        elif name.isdecimal() and _is_list(value) and int(name) < len(value):
            parts.append(value[int(name)])
        else:
            raise UnusableError(f"no field `{path}`: {_describe(value)}")
    return parts


def _fix(message: Any, mission: Mission, keys: RosKeys) -> Pose:
    if (center := mission.site.center) is None:
        raise UnusableError("a NavSatFix needs site.center")
    if number(message, "status.status") < 0:
        raise UnusableError("its `status` says that it has no fix")
    degrees = number(message, "latitude"), number(message, "longitude")
    x, y = Frame(center.lat, center.lon).to_local(*degrees)
    if mission.transport.dimensions == 2:
        return Pose(x, y)
    if keys.ground_altitude is None:
        raise UnusableError("a height from a NavSatFix needs ros.ground_altitude")
    return Pose(x, y, number(message, "altitude") - keys.ground_altitude)


def _check_frame(message: Any, keys: RosKeys) -> None:
    frame = getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")
    if frame and frame != keys.frame.lstrip("/"):
        raise UnusableError(f"it is in the frame {frame[:64]!r}, and ros.frame is {keys.frame!r}")


def _yaw(q: Any) -> float | None:
    """Where the body's x points. A quaternion of zeros or NaNs says nothing."""
    east, north = q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z, 2 * (q.w * q.z + q.x * q.y)
    return math.atan2(north, east) if math.hypot(east, north) > 1e-6 else None


def _names(value: Any) -> list[str]:
    return list(getattr(value, "get_fields_and_field_types", dict)())


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | bytes)


def _describe(value: Any) -> str:
    if names := _names(value):
        return f"{type(value).__name__} has {', '.join(names)}"
    if _is_list(value):
        return f"there is a list of {len(value)}, whose first is [0]"
    return f"there is a {type(value).__name__}"
