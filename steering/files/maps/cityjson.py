"""The buildings of a CityJSON model, as GeoJSON's footprints with heights."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.errors import InputError
from steering.files.maps.geojson import DRAWN_HEIGHT, read_geojson
from steering.files.maps.outlines import Drawing, Plan

_SOLID = ("Building", "BuildingPart", "BuildingInstallation", "OtherConstruction")
# How many lists stand round the surfaces of each type of geometry.
_DEPTHS = {
    "MultiSurface": 0, "CompositeSurface": 0, "Solid": 1, "MultiSolid": 2, "CompositeSolid": 2
}  # fmt: skip
_LOWEST_BODY = 1.0  # anything flatter is a footprint on sloping ground, by judgement


def read_cityjson(path: Path, document: dict[str, Any], drawing: Drawing) -> Plan:
    """Each building stands on its shadow from above, and is as high as its model."""
    try:
        transform = document.get("transform", {"scale": 1, "translate": 0})
        vertices = np.array(document["vertices"], float).reshape(-1, 3)
        with np.errstate(invalid="ignore"):
            vertices = np.asarray_chkfinite(vertices * transform["scale"] + transform["translate"])
        objects = document["CityObjects"]
        features = [
            _feature(name, objects, vertices) for name in objects if _is_drawn(name, objects)
        ]
        others = Counter(
            str(thing["type"])[:40]
            for thing in objects.values()
            if thing["type"] not in _SOLID and not thing["type"].startswith("Building")
        )
        crs = document.get("metadata", {}).get("referenceSystem")
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"{path}: damaged CityJSON") from None
    plan = read_geojson(path, {"features": features, "crs": crs}, drawing)
    if others:
        counts = ", ".join(f"{kind} {count}" for kind, count in others.most_common(10))
        plan.warnings.append(f"city objects that are not buildings, left out: {counts}")
    return plan


def _is_drawn(name: str, objects: dict[str, Any]) -> bool:
    """A building whose parts have bodies of their own adds nothing by its bare footprint."""
    thing = objects[name]
    if thing["type"] not in _SOLID or not (geometry := _finest(thing)):
        return False
    parts = [objects[child] for child in thing.get("children", ()) if child in objects]
    has_parts = any(part["type"] == "BuildingPart" and _finest(part) for part in parts)
    return not (has_parts and float(geometry["lod"]) < 1)


def _finest(thing: dict[str, Any]) -> dict[str, Any] | None:
    """The geometry with the highest level of detail."""
    geometries = [one for one in thing.get("geometry", ()) if one["type"] in _DEPTHS]
    return max(geometries, key=lambda one: float(one["lod"]), default=None)


def _feature(name: str, objects: dict[str, Any], vertices: Array) -> dict[str, Any]:
    thing = objects[name]
    geometry = _finest(thing)
    assert geometry
    surfaces = [
        [vertices[ring] for ring in surface]
        for surface in _surfaces(geometry["boundaries"], _DEPTHS[geometry["type"]])
    ]
    shadows = [
        shapely.Polygon(outer[:, :2], [hole[:, :2] for hole in holes]) for outer, *holes in surfaces
    ]
    shadows = shapely.make_valid(shadows, method="structure", keep_collapsed=False)
    tags = {"name": name}
    for parent in thing.get("parents", ()):
        tags |= objects.get(parent, {}).get("attributes") or {}
    properties: dict[str, Any] = tags | (thing.get("attributes") or {}) | {"building": "yes"}
    levels = np.concatenate([outer[:, 2] for outer, *_ in surfaces])
    if float(geometry["lod"]) >= 1 and (height := _top(thing, objects, vertices, levels)):
        properties[DRAWN_HEIGHT] = height
    return {"properties": properties, "geometry": shapely.union_all(shadows).__geo_interface__}


def _top(thing: dict[str, Any], objects: dict[str, Any], vertices: Array, levels: Array) -> float:
    """The height above the ground, which for a chimney on a roof is at the foot of its building."""
    ground = levels.min()
    for parent in thing.get("parents", ()):
        for relative in (parent, *objects.get(parent, {}).get("children", ())):
            if geometry := _finest(objects.get(relative, {})):
                surfaces = _surfaces(geometry["boundaries"], _DEPTHS[geometry["type"]])
                outer = np.concatenate([surface[0] for surface in surfaces])
                is_body = float(geometry["lod"]) >= 1  # a footprint may lie at any level
                ground = min(ground, vertices[outer, 2].min()) if is_body else ground
    height = float(levels.max() - ground)
    return height if height >= _LOWEST_BODY else 0.0


def _surfaces(boundaries: list[Any], depth: int) -> Iterator[list[list[int]]]:
    """Each surface is its outer ring and its holes, as numbers of vertices."""
    for part in boundaries:
        if depth:
            yield from _surfaces(part, depth - 1)
        else:
            yield part
