"""Outlines from GeoJSON's features, which is also the form that site plans are brought into."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.maps.coordinates import convert
from steering.files.maps.height_attributes import use_likely_attributes, use_named_attribute
from steering.files.maps.heights import with_drawn_height
from steering.files.maps.outlines import Drawing, Outline, Plan, is_obstacle, listed
from steering.files.maps.plans import Shape, interpret, is_on
from steering.files.maps.structures import structure

DRAWN_HEIGHT = "drawn height"  # a tag, in the unit of the file's coordinates

# OpenStreetMap keys of areas that are not buildings, unless a `building` tag says so.
_OTHER_AREAS = (
    "aeroway", "amenity", "barrier", "boundary", "building", "building:part", "highway", "landuse",
    "leisure", "man_made", "natural", "place", "power", "railway", "water", "waterway",
    "@id", "osm_id", "osm_way_id",
)  # fmt: skip


def read_geojson(
    path: Path, document: dict[str, Any], drawing: Drawing, unit: str | None = None
) -> Plan:
    """The buildings and structures among the features. `unit` is a drawing's, or "" for none.

    In an export of OpenStreetMap the tags decide. Anything else is read as a plan.
    """
    features = document.get("features", [document])
    if not isinstance(features, list):
        raise InputError(f"{path}: `features` is not a list")
    shapes = [_shape(number, feature) for number, feature in enumerate(features, 1)]
    _check_layers(path, shapes, drawing)
    lines = [line for shape in shapes for line in shape.rings + shape.holes + shape.lines]
    reading, scale = convert(path, lines, drawing.coordinates or document.get("crs"), unit)
    for shape in shapes:
        if isinstance(height := shape.tags.get(DRAWN_HEIGHT), float):
            shape.tags = with_drawn_height(shape.tags, height * scale)
    warnings = []
    if drawing.height_attribute:
        use_named_attribute(path, shapes, drawing.height_attribute)
    else:
        areas = [shape for shape in shapes if shape.rings or _long(shape.lines)]
        warnings += use_likely_attributes(areas, _spellings(features))
    outlines, untagged, others = _by_tags(shapes)
    found, remarks = interpret(untagged, outlines, reading is not None, drawing.layers)
    if others:
        warnings.append(f"polygons that are not buildings, left out: {others}")
    warnings += [listed(text, labels) for text, labels in remarks.items()]
    return Plan(outlines + found, warnings, reading)


def _by_tags(shapes: list[Shape]) -> tuple[list[Outline], list[Shape], int]:
    """What OpenStreetMap's tags settle, what they leave open, and how many areas they rule out."""
    areas = [s for s in shapes if s.rings or (is_obstacle(s.tags) and _long(s.lines))]
    from_osm = any(is_obstacle(area.tags) or "@id" in area.tags for area in areas)
    alone = not (areas or any(_long(shape.lines) for shape in shapes))
    outlines, untagged, others = [], [], 0
    for shape in shapes:
        label, tags = shape.label, shape.tags
        if is_obstacle(tags) and (rings := shape.rings + _long(shape.lines)):
            outlines.append(Outline(label, tags, rings, shape.holes))
        elif is_obstacle(tags):  # buildings that were all exported as points are refused
            outlines.append(Outline(label, tags, [] if alone else shape.lines, solid=alone))
        elif not (from_osm and any(key in tags for key in _OTHER_AREAS)):
            untagged.append(shape)
        elif structure(tags):
            outlines.append(Outline(label, tags, shape.rings + shape.lines, solid=False))
        else:
            others += bool(shape.rings)
    return outlines, untagged, others


def _long(lines: list[Array]) -> list[Array]:
    return [line for line in lines if len(line) > 1]


def _check_layers(path: Path, shapes: list[Shape], drawing: Drawing) -> None:
    layers = sorted({shape.layer for shape in shapes})
    for name in drawing.layers:
        if not any(is_on(layer, [name]) for layer in layers):
            known = ", ".join(repr(layer[:60]) for layer in layers[:50] if layer) or "none"
            raise InputError(f"{path}: site.layers names {name!r}, but its layers are: {known}")


def _shape(number: int, feature: Any) -> Shape:
    """A damaged feature has an empty ring, and is counted later."""
    shape = Shape(f"feature {number}", {})
    try:
        shape.tags = _tags(feature)
        if isinstance(name := shape.tags.get("name") or shape.layer, str) and name:
            shape.label += f" {name[:40]!r}"
        for kind, part in _parts(feature.get("geometry", feature)):
            if kind == "Polygon":
                shape.rings += map(_line, part[:1])
                shape.holes += map(_line, part[1:])
            else:
                shape.lines.append(_line([part] if kind == "Point" else part))
    except (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError):
        shape.rings, shape.holes, shape.lines = [np.empty((0, 2))], [], []
    return shape


def _parts(geometry: Any) -> Iterator[tuple[str, Any]]:
    """The type and the coordinates of each point, line and polygon."""
    kind = geometry["type"] if geometry else ""
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _parts(part)
    elif kind.removeprefix("Multi") in ("Point", "LineString", "Polygon"):
        parts = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
        yield from ((kind.removeprefix("Multi"), part) for part in parts)
    elif kind:
        raise ValueError(kind)


def _tags(feature: Any) -> dict[str, Any]:
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        return {}
    nested = properties.get("tags")  # where osmtogeojson puts them
    if isinstance(packed := properties.get("other_tags"), str):  # and where GDAL does
        nested = dict(re.findall(r'"([^"]*)"=>"([^"]*)"', packed))
    tags = properties | nested if isinstance(nested, dict) else properties
    return {key.strip().lower(): value for key, value in tags.items() if value not in (None, "")}


def _spellings(features: list[Any]) -> dict[str, str]:
    """How the file writes the name of each tag."""
    tables = (feature.get("properties") for feature in features if isinstance(feature, dict))
    keys = {key for table in tables if isinstance(table, dict) for key in table}
    return {key.strip().lower(): key for key in sorted(keys)}


def _line(positions: Any) -> Array:
    pairs = [(at[0], at[1]) if at else (None, None) for at in positions]
    return np.array(pairs, dtype=float).reshape(-1, 2)
