"""The buildings of a site, from OpenStreetMap (XML, PBF, Overpass JSON) or GeoJSON."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from steering._text import read_text
from steering._types import Array
from steering.errors import InputError
from steering.site import osm
from steering.site.footprints import (
    MAX_FOOTPRINTS,
    MAX_TEXT_BYTES,
    Footprint,
    is_roof,
    is_underground,
)
from steering.site.frame import Frame
from steering.site.geojson import read_geojson

_METRES_PER_DEGREE = 111_000.0
_LARGEST_BUILDING = 2_000.0  # m: no building reaches the box from farther away
_LEAST_MARGIN = 25.0  # m of open air round the buildings, for the wind to part and close
_FORMATS = "a map is .osm, .osm.pbf, Overpass JSON or GeoJSON"
_WARNINGS = {
    "missing": "buildings with missing nodes, drawn through the others",
    "open": "unclosed outlines, closed",
    "crossed": "outlines that cross themselves, mended",
    "unusable": "buildings without a usable outline, left out",
    "underground": "underground buildings, taken as open air",
    "roof": "roofs without walls, taken as open air",
    "cut": "buildings cut by the edge of the site",
}


@dataclass(frozen=True)
class Buildings:
    """What a map holds within a site's box."""

    outlines: list[Any]  # the obstacles, as valid shapely polygons in local metres
    count: int  # closed outlines that overlap the box, also roofs and underground buildings
    area: float  # of their union inside the box, in m²
    warnings: list[str]


def read_map(path: Path | str, frame: Frame, size: tuple[float, float]) -> Buildings:
    """The buildings and tanks that overlap a box of `size` metres round the frame's centre."""
    path, box = Path(path), shapely.box(-size[0] / 2, -size[1] / 2, size[0] / 2, size[1] / 2)
    near = _near(frame, math.hypot(*size) / 2 + _LARGEST_BUILDING)
    footprints, warnings = _read(path, near)
    outlines, counted, faulty = [], [], defaultdict(list)
    for footprint in footprints:
        if len(corners := footprint.corners) and not _may_overlap(corners, frame, box):
            continue
        polygon, faults = footprint.polygon(frame)
        if polygon.is_empty:
            faults = {"unusable"}
        elif polygon.intersection(box).area > 0:
            if "open" not in faults:
                counted.append(polygon)
            if is_underground(footprint.tags) or is_roof(footprint.tags):
                faults = {"roof" if is_roof(footprint.tags) else "underground"}
            else:
                outlines.extend(shapely.get_parts(polygon))
                faults |= set() if box.covers(polygon) else {"cut"}
        else:
            continue
        for fault in faults:
            faulty[fault].append(footprint.label)
    warnings += [
        _warning(text, faulty[fault]) for fault, text in _WARNINGS.items() if faulty[fault]
    ]
    if not outlines and not counted:
        warnings.append(_explain_empty_box(path, frame))
    area = shapely.union_all(counted).intersection(box).area
    return Buildings(outlines, len(counted), area, warnings)


def map_extent(path: Path | str) -> tuple[float, float, tuple[float, float]]:
    """The latitude, longitude and size of a box round a map's buildings, with a margin."""
    places = _places(Path(path))
    if not places:
        raise InputError(f"{path}: holds no outlines of buildings")
    firsts = np.array([corners[0] for corners in places])
    lon, lat = np.concatenate(places).T
    frame = Frame(*firsts[np.argsort(firsts[:, 1])[len(firsts) // 2], ::-1])
    for _ in range(2):  # again from the centre, where north is the site's north
        points = np.column_stack(frame.to_local(lat, lon))
        frame = Frame(*frame.to_geographic(*(points.min(axis=0) + points.max(axis=0)) / 2))
    extent = np.ptp(points, axis=0)
    east, north = np.ceil((extent + 2 * max(_LEAST_MARGIN, 0.05 * extent.max())) / 10) * 10
    return round(frame.lat, 6), round(frame.lon, 6), (float(east), float(north))


def _read(path: Path, near: osm.Near = lambda lat, lon: True) -> tuple[list[Footprint], list[str]]:
    """A file's footprints and warnings. Its content tells the format, whatever its name."""
    if _is_pbf(path):
        footprints, warnings = osm.read_elements(path, osm.pbf_elements(path, near)), list[str]()
    else:
        footprints, warnings = _read_text(path)
    if len(footprints) > MAX_FOOTPRINTS:
        raise InputError(
            f"{path}: more than {MAX_FOOTPRINTS:,} buildings. Cut the site out of the map"
        )
    return footprints, warnings


def _is_pbf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(32)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if head.startswith((b"\x1f\x8b", b"BZh", b"PK\x03\x04")):
        raise InputError(f"{path}: a compressed archive. Unpack it first: {_FORMATS}")
    return b"OSMHeader" in head


def _read_text(path: Path) -> tuple[list[Footprint], list[str]]:
    text = read_text(path, MAX_TEXT_BYTES)
    if text.lstrip().startswith("<"):
        return osm.read_elements(path, osm.xml_elements(path, text.lstrip())), []
    if not text.lstrip().startswith(("{", "[")):
        raise InputError(f"{path}: {'not a map' if text.strip() else 'empty'}: {_FORMATS}")
    document = _parse_json(path, text)
    if "elements" in document:
        remark = document.get("remark")  # a query that timed out still returns what it had
        warnings = [f"Overpass remarked: {str(remark)[:200]!r}"] if remark else []
        return osm.read_elements(path, document["elements"]), warnings
    if document.get("type") in (None, "Topology"):
        raise InputError(f"{path}: JSON, but not a map: {_FORMATS}")
    return read_geojson(path, document)


def _parse_json(path: Path, text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: damaged or cut-off JSON: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: JSON, but not a map: {_FORMATS}") from None
    if isinstance(document, list):
        return {"type": "FeatureCollection", "features": document}
    return document


def _places(path: Path) -> list[Array]:
    """The corners of each of a map's buildings, as (lon, lat)."""
    return [corners for footprint in _read(path)[0] if len(corners := footprint.corners)]


def _near(frame: Frame, radius: float) -> osm.Near:
    shrink = math.cos(math.radians(frame.lat))

    def near(lat: float, lon: float) -> bool:
        east = ((lon - frame.lon + 180) % 360 - 180) * shrink
        return math.hypot(east, lat - frame.lat) * _METRES_PER_DEGREE < radius

    return near


def _may_overlap(corners: Array, frame: Frame, box: Any) -> bool:
    x, y = frame.to_local(corners[:, 1], corners[:, 0])
    return box.intersects(shapely.box(x.min(), y.min(), x.max(), y.max()))


def _warning(text: str, labels: list[str]) -> str:
    examples = ", ".join(labels[:3]) + (", ..." if len(labels) > 3 else "")
    return f"{text}: {len(labels)} ({examples})"


def _explain_empty_box(path: Path, frame: Frame) -> str:
    """An empty box may be meant, but not if the map's buildings stand at the swapped centre."""
    places = [corners[0] for corners in _places(path)]
    if not places:
        return f"{path.name} holds no outlines of buildings: the site is an open field"
    lon, lat = np.transpose(places)
    distances = np.hypot(*frame.to_local(lat, lon))
    nearest = distances.argmin()
    swapped = np.hypot(*frame.to_local(lon, lat)).min()
    where = f"lat {lat[nearest]:.5f}, lon {lon[nearest]:.5f}"
    if swapped < 10 * _LARGEST_BUILDING < distances[nearest]:
        raise InputError(
            f"{path}: its buildings are near {where}, but site.center is lat {frame.lat:g}, "
            f"lon {frame.lon:g}: latitude and longitude look swapped, in the mission or in the map"
        )
    return f"no building of {path.name} is in the box; the nearest is at {where}: check site.center"
