"""JSON schemas for the recording, in the subset that Foxglove and Lichtblick read.

They take no references, unions, maps or nested arrays. A field of such a type is left out of the
schema; it is still in the message.
"""

from typing import Any

from msgspec import Struct, inspect

Schema = dict[str, Any]

_SCALARS: dict[type, Schema] = {
    inspect.BoolType: {"type": "boolean"},
    inspect.IntType: {"type": "integer"},
    inspect.FloatType: {"type": "number"},
    inspect.StrType: {"type": "string"},
    inspect.LiteralType: {"type": "string"},
    inspect.BytesType: {"type": "string", "contentEncoding": "base64"},
}


class Time(Struct):
    sec: int
    nsec: int


class Vector3(Struct):
    x: float
    y: float
    z: float


class Quaternion(Struct):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0


class Pose(Struct):
    position: Vector3
    orientation: Quaternion


class PoseInFrame(Struct):
    """`foxglove.PoseInFrame`, which the 3D panel draws."""

    timestamp: Time
    frame_id: str
    pose: Pose


class LocationFix(Struct):
    """`foxglove.LocationFix`, which the map panel draws."""

    timestamp: Time
    frame_id: str
    latitude: float
    longitude: float
    altitude: float
    position_covariance: tuple[float, ...] = (0.0,) * 9
    position_covariance_type: int = 0  # unknown


def viewer_schema(kind: Any) -> Schema:
    return _schema(inspect.type_info(kind)) or {"type": "object", "properties": {}}


def _schema(kind: inspect.Type) -> Schema | None:
    match kind:
        case inspect.StructType(fields=fields):
            found = {field.encode_name: _schema(field.type) for field in fields}
            return {"type": "object", "properties": {k: v for k, v in found.items() if v}}
        case (
            inspect.ListType(item_type=item)
            | inspect.VarTupleType(item_type=item)
            | inspect.TupleType(item_types=(item, *_))
        ):
            items = _schema(item)
            return {"type": "array", "items": items} if items and "items" not in items else None
    return _SCALARS.get(type(kind))
