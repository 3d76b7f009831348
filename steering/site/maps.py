"""The buildings of a site, from OpenStreetMap (XML, PBF, Overpass JSON) or GeoJSON."""

import json
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from steering._text import read_text
from steering._types import Array
from steering.errors import InputError
from steering.site import osm
from steering.site.frame import Frame
from steering.site.geojson import read_geojson
from steering.site.heights import Basis, tagged_height
from steering.site.outlines import (
    LARGEST_BUILDING,
    MAX_OUTLINES,
    Outline,
    is_roof,
    is_underground,
    rough_distance,
)

_MAX_TEXT_BYTES = 100_000_000
_FAR = 20_000.0  # m: no slip of the last digits puts a centre this far from its map
_LEAST_MARGIN = 25.0  # m of open air round the buildings, for the wind to part and close
_FORMATS = "a map is .osm, .osm.pbf, Overpass JSON or GeoJSON"
_WARNINGS = {
    "missing": "buildings with missing or stray nodes, drawn through the others",
    "open": "unclosed outlines, closed",
    "crossed": "outlines that cross themselves, mended",
    "unusable": "buildings without a usable outline, left out",
    "covering": "outlines round the whole site, left out",
    "underground": "underground buildings, taken as open air",
    "roof": "roofs without walls, taken as open air",
    "cut": "buildings cut by the edge of the site",
}


class Hazard(NamedTuple):
    """A structure within a site's box."""

    name: str  # of its kind
    outline: Any
    height: float | None  # None is that of a building


@dataclass(frozen=True)
class Buildings:
    """What a map holds within a site's box."""

    outlines: list[Any]  # the obstacles, as valid shapely polygons in local metres
    count: int  # closed outlines that overlap the box, also roofs and underground buildings
    area: float  # of their union inside the box, in m²
    warnings: list[str]
    heights: list[float | None]  # of each of `outlines`, where the map gives one
    bases: Counter[Basis]  # how many buildings have their height from what
    hazards: list[Hazard] = field(default_factory=list)


def read_map(path: Path | str, frame: Frame, size: tuple[float, float]) -> Buildings:
    """The buildings and tanks that overlap a box of `size` metres round the frame's centre."""
    path, box = Path(path), shapely.box(-size[0] / 2, -size[1] / 2, size[0] / 2, size[1] / 2)
    radius = math.hypot(*size) / 2 + LARGEST_BUILDING
    outlines, warnings = _read(
        path, lambda lon, lat: rough_distance(frame.lon, frame.lat, lon, lat) < radius
    )
    obstacles, counted, faulty = [], [], defaultdict(list)
    heights: list[float | None] = []
    bases: Counter[Basis] = Counter()
    for outline in (outline for outline in outlines if outline.solid):
        polygon, faults = _in_box(outline, frame, box)
        if polygon and not faults & {"open", "covering"}:
            counted.append(polygon)
        if polygon and not faults & {"roof", "underground", "covering"}:
            obstacles.extend(parts := shapely.get_parts(polygon))
            height, basis = tagged_height(outline.tags)
            heights += [height] * len(parts)
            bases[basis] += 1
        for fault in faults:
            faulty[fault].append(outline.label)
    warnings += [_warning(text, faulty[key]) for key, text in _WARNINGS.items() if faulty[key]]
    if not (obstacles or counted or faulty["covering"]):
        warnings.append(_explain_empty_box(path, frame))
    area = shapely.union_all(counted).intersection(box).area
    hazards = [hazard for outline in outlines for hazard in _hazards(outline, frame, box)]
    return Buildings(obstacles, len(counted), area, warnings, heights, bases, hazards)


def map_extent(
    path: Path | str, longest: float = math.inf
) -> tuple[float, float, tuple[float, float]]:
    """The latitude, longitude and size of a box round a map's buildings, with a margin.

    A side that would be over `longest` metres is cut to that, where it holds most buildings.
    """
    places = _places(Path(path))
    if not places:
        raise InputError(f"{path}: holds no outlines of buildings")
    firsts = np.array([corners[0] for corners in places])
    frame = Frame(*firsts[firsts[:, 1].argsort()[len(firsts) // 2], ::-1])
    lon, lat = np.concatenate(places).T
    for _ in range(2):  # again from the centre, where north is the site's north
        points = np.column_stack(frame.to_local(lat, lon))
        for axis in (0, 1):
            points = points[_densest(points[:, axis], longest)]
        frame = Frame(*frame.to_geographic(*(points.min(axis=0) + points.max(axis=0)) / 2))
    extent = np.ptp(points, axis=0)
    size = np.ceil((extent + 2 * max(_LEAST_MARGIN, 0.05 * extent.max())) / 10) * 10
    east, north = np.minimum(size, longest)
    return round(frame.lat, 6), round(frame.lon, 6), (float(east), float(north))


def _densest(values: Array, width: float) -> Array:
    """Which values lie in the interval of this width that holds most of them."""
    ordered = np.sort(values)
    counts = np.searchsorted(ordered, ordered + width, "right") - np.arange(len(ordered))
    low = ordered[counts.argmax()]
    return (values >= low) & (values <= low + width)


def _hazards(outline: Outline, frame: Frame, box: Any) -> list[Hazard]:
    if not (kind := outline.structure):
        return []
    height, basis = tagged_height(outline.tags)
    if kind.height and basis != "height":  # a tower's storeys do not tell where its top is
        height = kind.height
    elif height and kind.name == "wind turbines":  # often that of the hub
        height += kind.reach
    parts = shapely.get_parts(shapely.get_parts(outline.footprint(frame).intersection(box)))
    return [Hazard(kind.name, part, height) for part in parts if part.area and not part.covers(box)]


def _in_box(outline: Outline, frame: Frame, box: Any) -> tuple[Any, set[str]]:
    """The outline's polygon if it overlaps the box, and its keys of `_WARNINGS`."""
    if len(outline.corners) and not _may_overlap(outline.corners, frame, box):
        return None, set()
    polygon, faults = outline.polygon(frame)
    if polygon.is_empty:
        return None, {"unusable"}
    if polygon.intersection(box).area == 0:
        return None, set()
    if polygon.covers(box):
        faults.add("covering")
    elif is_underground(outline.tags):
        faults.add("underground")
    elif is_roof(outline.tags):
        faults.add("roof")
    elif not box.covers(polygon):
        faults.add("cut")
    return polygon, faults


def _read(path: Path, near: osm.Near = lambda lon, lat: True) -> tuple[list[Outline], list[str]]:
    """A file's outlines and warnings. Its content tells the format, whatever its name."""
    if _is_pbf(path):
        outlines, warnings = osm.read_elements(path, osm.pbf_elements(path, near)), list[str]()
    else:
        outlines, warnings = _read_text(path)
    if len(outlines) > MAX_OUTLINES:
        raise InputError(
            f"{path}: more than {MAX_OUTLINES:,} buildings. Cut the site out of the map"
        )
    buildings = [outline for outline in outlines if outline.solid]
    if buildings and not any(len(outline.corners) for outline in buildings):
        raise InputError(
            f"{path}: its {len(buildings)} buildings have no outlines. "
            "Export them as polygons; from Overpass, end the query with `out geom;`"
        )
    return outlines, warnings


def _is_pbf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            head = file.read(32)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if head.startswith((b"\x1f\x8b", b"BZh", b"PK\x03\x04")):
        raise InputError(f"{path}: a compressed archive. Unpack it first: {_FORMATS}")
    return b"OSMHeader" in head


def _read_text(path: Path) -> tuple[list[Outline], list[str]]:
    text = read_text(path, _MAX_TEXT_BYTES)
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
    return [
        corners for outline in _read(path)[0] if outline.solid and len(corners := outline.corners)
    ]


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
    if swapped < _FAR < distances[nearest]:
        raise InputError(
            f"{path}: its buildings are near {where}, but site.center is lat {frame.lat:g}, "
            f"lon {frame.lon:g}: latitude and longitude look swapped, in the mission or in the map"
        )
    return f"no building of {path.name} is in the box; the nearest is at {where}: check site.center"
