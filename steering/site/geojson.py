"""Outlines from GeoJSON, in longitude and latitude or in a projected `crs`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.site.outlines import Outline, Tags, is_obstacle
from steering.site.structures import structure

# OpenStreetMap keys of areas that are not buildings, unless a `building` tag says so.
_OTHER_AREAS = (
    "aeroway", "amenity", "barrier", "boundary", "building", "building:part", "highway", "landuse",
    "leisure", "man_made", "natural", "place", "power", "railway", "water", "waterway",
    "@id", "osm_id", "osm_way_id",
)  # fmt: skip


def read_geojson(path: Path, document: dict[str, Any]) -> tuple[list[Outline], list[str]]:
    """The buildings and structures among the features, and warnings.

    In an export of OpenStreetMap, polygons tagged as something else (a lawn, a car park) are left
    out. Every other polygon is a building, as in a cadastre or a drawing.
    """
    features = document.get("features", [document])
    if not isinstance(features, list):
        raise InputError(f"{path}: `features` is not a list")
    found = [_outline(number, feature) for number, feature in enumerate(features, 1)]
    areas = [outline for outline in found if outline]
    outlines = areas.copy()
    if any(is_obstacle(area.tags) or "@id" in area.tags for area in areas):
        outlines = [area for area in areas if not _is_other_area(area.tags)]
    if not areas:  # buildings that were exported as points have no outlines, and are refused
        outlines = [Outline("point", {}, []) for one in features if is_obstacle(_tags(one))]
    kept = {outline.label for outline in outlines}
    structures = [
        _structure(n, one) for n, one in enumerate(features, 1) if f"feature {n}" not in kept
    ]
    outlines += filter(None, structures)
    _to_degrees(path, document.get("crs"), outlines)
    others = len({area.label for area in areas} - {outline.label for outline in outlines})
    return outlines, [f"polygons that are not buildings, left out: {others}"] if others > 0 else []


def _is_other_area(tags: Tags) -> bool:
    return not is_obstacle(tags) and any(tags.get(key) not in (None, "") for key in _OTHER_AREAS)


def _outline(number: int, feature: Any) -> Outline | None:
    """None for a feature that is no area. A damaged one has no lines, and is counted later."""
    outline = Outline(f"feature {number}", {}, [])
    try:
        outline.tags = _tags(feature)
        geometry = feature.get("geometry", feature)
        polygons = list(_polygons(geometry, is_obstacle(outline.tags)))
        if not polygons:
            return None
        outline.inner = [_line(ring) for rings in polygons for ring in rings[1:]]
        outline.outer = [_line(rings[0]) for rings in polygons if rings]
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        pass
    return outline


def _structure(number: int, feature: Any) -> Outline | None:
    try:
        tags = _tags(feature)
        if structure(tags) or is_obstacle(tags):
            lines = list(map(_line, _lines(feature["geometry"])))
            return Outline(f"feature {number}", tags, lines, solid=False)
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        pass
    return None


def _lines(geometry: Any) -> Iterator[Any]:
    """Each point as a line of one position, each line, and each polygon's outer ring."""
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _lines(part)
        return
    for part in geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]:
        yield [part] if kind.endswith("Point") else part[0] if kind.endswith("Polygon") else part


def _tags(feature: Any) -> Tags:
    properties = feature.get("properties")
    if not isinstance(properties, dict):
        return {}
    nested = properties.get("tags")  # where osmtogeojson puts them
    tags = properties | nested if isinstance(nested, dict) else properties
    return {key.lower(): value for key, value in tags.items()}


def _polygons(geometry: Any, tagged: bool) -> Iterator[Any]:
    """Each polygon's list of rings. Some exporters write a tagged building as a line."""
    kind = geometry and geometry["type"]
    if kind == "Polygon":
        yield geometry["coordinates"]
    elif kind == "MultiPolygon":
        yield from geometry["coordinates"]
    elif kind == "LineString" and tagged:
        yield [geometry["coordinates"]]
    elif kind == "MultiLineString" and tagged:
        yield from ([line] for line in geometry["coordinates"])
    elif kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _polygons(part, tagged)


def _line(positions: Any) -> Array:
    pairs = [(at[0], at[1]) if at else (None, None) for at in positions]
    return np.array(pairs, dtype=float).reshape(-1, 2)


def _to_degrees(path: Path, crs: Any, outlines: list[Outline]) -> None:
    lines = [line for outline in outlines for line in outline.outer + outline.inner]
    if crs:
        transformer = _transformer(path, crs)
        for line in lines:
            line[:, 0], line[:, 1] = transformer.transform(line[:, 0], line[:, 1])
    points = np.concatenate([np.empty((0, 2)), *lines])
    astray = points[(np.abs(points) > (360, 90)).any(axis=1)]
    if len(astray) <= len(points) / 2:
        return
    if crs:
        raise InputError(f"{path}: the coordinates do not fit its `crs`")
    example = f"[{astray[0, 0]:.9g}, {astray[0, 1]:.9g}]"
    if (np.abs(astray[0]) <= (90, 180)).all():
        raise InputError(f"{path}: {example} looks swapped: GeoJSON has [longitude, latitude]")
    raise InputError(
        f"{path}: {example} is not a longitude and latitude. Name the projection at the top of the "
        'file, as in "crs": {"type": "name", "properties": {"name": "EPSG:25832"}}'
    )


def _transformer(path: Path, crs: Any) -> Any:
    import pyproj

    try:
        named = crs if isinstance(crs, str) else crs["properties"]
        if isinstance(named, dict):
            named = named.get("name") or f"EPSG:{named['code']}"
        return pyproj.Transformer.from_crs(named, "OGC:CRS84", always_xy=True)
    except (pyproj.exceptions.ProjError, LookupError, TypeError):
        raise InputError(f"{path}: unknown `crs` {str(crs)[:200]}") from None
