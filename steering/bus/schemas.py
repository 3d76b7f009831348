"""JSON schemas for the recording, which hold for validators and for Foxglove and Lichtblick alike.

Those viewers refuse unions and nested arrays, and pass over `$ref`. In draft 7, a validator passes
over all that stands beside a `$ref`. So such a field refers to its exact type, and has the nearest
that a viewer knows beside it.
"""

from typing import Any

from msgspec import Struct, inspect

Schema = dict[str, Any]

_SCALARS: dict[type, Schema] = {
    inspect.BoolType: {"type": "boolean"},
    inspect.IntType: {"type": "integer"},
    inspect.FloatType: {"type": "number"},
    inspect.StrType: {"type": "string"},
    inspect.NoneType: {"type": "null"},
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


def schema_of(kind: Any, **more: Any) -> Schema:
    """`more` gives the types of further fields."""
    exact: dict[str, Schema] = {}
    schema = _field(inspect.type_info(kind), exact)
    schema["properties"] |= {name: _field(inspect.type_info(more[name]), exact) for name in more}
    return {"$schema": "http://json-schema.org/draft-07/schema#", "definitions": exact} | schema


def _field(kind: inspect.Type, exact: dict[str, Schema]) -> Schema:
    match kind:
        case inspect.StructType(fields=fields):
            properties = {field.encode_name: _field(field.type, exact) for field in fields}
            return {"type": "object", "properties": properties}
        case inspect.DictType(value_type=value):
            return {
                "type": "object",
                "properties": {},
                "additionalProperties": _field(value, exact),
            }
        case inspect.LiteralType(values=values):
            return {"type": "string" if isinstance(values[0], str) else "integer", "enum": values}
        case inspect.UnionType(types=types):
            options = [_field(option, exact) for option in types]
            return _beside(
                {"anyOf": options}, next(o for o in options if o["type"] != "null"), exact
            )
        case (
            inspect.ListType(item_type=item)
            | inspect.VarTupleType(item_type=item)
            | inspect.TupleType(item_types=(item, *_))
        ):
            items = _field(item, exact)
            if items["type"] != "array":
                return {"type": "array", "items": items}
            row = {"type": "object", "properties": dict.fromkeys("012", items["items"])}
            return _beside(
                {"type": "array", "items": items}, {"type": "array", "items": row}, exact
            )
    return _SCALARS.get(type(kind)) or _beside({}, {"type": "string"}, exact)


def _beside(schema: Schema, nearest: Schema, exact: dict[str, Schema]) -> Schema:
    name = next((name for name, known in exact.items() if known == schema), f"type{len(exact)}")
    exact[name] = schema
    return nearest | {"$ref": f"#/definitions/{name}"}
