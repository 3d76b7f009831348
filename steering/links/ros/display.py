"""Routes and sources as ROS messages. Their stamps are zero, which holds on any ROS clock."""

import math
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

from steering.links.ros.fields import Pose
from steering.mission.keys import xy
from steering.mission.ros_keys import RosKeys
from steering.records import Estimate

_RED, _GREY = (0.9, 0.1, 0.1), (0.6, 0.6, 0.6)


def pose_stamped(pose: Pose, keys: RosKeys) -> Any:
    return _placed(PoseStamped(), pose, keys)


def path(route: list[Pose], keys: RosKeys) -> Any:
    message = Path(poses=[pose_stamped(pose, keys) for pose in route])
    message.header.frame_id = keys.frame
    return message


def markers(estimate: Estimate, keys: RosKeys, size: float) -> Any:
    """Each array first deletes the one before. `size` is that of a source's ball, in metres."""
    found = [_placed(Marker(action=Marker.DELETEALL), Pose(0, 0), keys)]
    for index, source in enumerate(estimate.sources):
        z, width = source.z or 0.0, 2.0 * source.radius_95
        if not math.isfinite(source.x + source.y + z + width):
            continue
        label = f"within {source.radius_95:.1f} m" if estimate.trusted else "not trusted"
        shapes = [
            ("place", Marker.SPHERE, z, (size, size, size), 1.0),
            ("label", Marker.TEXT_VIEW_FACING, z + 2 * size, (size, size, size), 1.0),
        ]
        if estimate.trusted:  # or else the radius means nothing
            shapes.append(("radius_95", Marker.CYLINDER, z, (width, width, size / 10), 0.3))
        for name, shape, height, scale, opacity in shapes:
            marker = Marker(ns=name, id=index, type=shape, text=label if name == "label" else "")
            marker.scale.x, marker.scale.y, marker.scale.z = scale
            marker.color.r, marker.color.g, marker.color.b = _RED if estimate.trusted else _GREY
            marker.color.a = opacity
            found.append(_placed(marker, Pose(source.x, source.y, height), keys))
    return MarkerArray(markers=found)


def _placed(message: Any, pose: Pose, keys: RosKeys) -> Any:
    (east, north), half = xy(keys.at), (pose.yaw or 0.0) / 2
    point, turn = message.pose.position, message.pose.orientation
    point.x, point.y, point.z = float(pose.x - east), float(pose.y - north), float(pose.z or 0)
    turn.z, turn.w = math.sin(half), math.cos(half)
    message.header.frame_id = keys.frame
    return message
