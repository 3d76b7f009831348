"""The buildings of a site, from OpenStreetMap (XML, PBF, Overpass JSON), GeoJSON or a plan."""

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
from steering.files.maps import gis, osm
from steering.files.maps.cityjson import read_cityjson
from steering.files.maps.formats import FORMATS, refuse_other_formats
from steering.files.maps.geojson import read_geojson
from steering.files.maps.height_attributes import use_named_attribute
from steering.files.maps.heights import Basis, tagged_height
from steering.files.maps.outlines import (
    LARGEST_BUILDING,
    MAX_OUTLINES,
    Drawing,
    Outline,
    Plan,
    finite_rows,
    is_roof,
    is_underground,
    listed,
    rough_distance,
)
from steering.site.frame import Frame
from steering.site.open_air import site_box

_MAX_TEXT_BYTES = 100_000_000
_FAR = 20_000.0  # m: no slip of the last digits puts a centre this far from its map
_LEAST_MARGIN = 25.0  # m of open air round the buildings, for the wind to part and close
_NO_HINTS = Drawing()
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


Pair = tuple[float, float]


class Hazard(NamedTuple):
    """A structure within a site's box."""

    name: str  # of its kind
    outline: Any
    height: float  # that a drone can count on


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
    stated: list[bool] = field(default_factory=list)  # whether each of `heights` is no guess


def read_map(
    path: Path | str, frame: Frame | None, size: tuple[float, float], drawing: Drawing = _NO_HINTS
) -> Buildings:
    """The buildings and tanks that overlap a box of `size` metres round the frame's centre.

    A plan in plain lengths needs no frame. The box is round its point `drawing.origin`.
    """
    path, box = Path(path), site_box(size)
    has_centre, frame = frame is not None, frame or Frame(0, 0)
    radius = math.hypot(*size) / 2 + LARGEST_BUILDING
    plan = _read(
        path, drawing, lambda lon, lat: rough_distance(frame.lon, frame.lat, lon, lat) < radius
    )
    outlines, warnings, plain = plan
    if plain:
        origin = drawing.origin or ((0, 0) if has_centre else _plain_box(path, plan, math.inf)[0])
        warnings.append(_lay_out(path, plan, frame, origin))
    elif drawing.origin or not has_centre:
        raise InputError(
            f"{path}: has latitudes and longitudes, so it takes site.center and no site.plan_origin"
        )
    obstacles, counted, faulty = [], [], defaultdict(list)
    heights: list[float | None] = []
    stated: list[bool] = []
    bases: Counter[Basis] = Counter()
    for outline in (outline for outline in outlines if outline.solid):
        polygon, faults = _in_box(outline, frame, box)
        if polygon and not faults & {"open", "covering"}:
            counted.append(polygon)
        if polygon and not faults & {"roof", "underground", "covering"}:
            obstacles.extend(parts := shapely.get_parts(polygon))
            height, basis = tagged_height(outline.tags)
            heights += [height] * len(parts)
            stated += [basis == "height"] * len(parts)
            bases[basis] += 1
        for fault in faults:
            faulty[fault].append(outline.label)
    warnings += [listed(text, faulty[key]) for key, text in _WARNINGS.items() if faulty[key]]
    if not (obstacles or counted or faulty["covering"]):
        warnings.append(
            f"no building of {path.name} is in the box: check site.plan_origin and site.size"
            if plain
            else _explain_empty_box(path, frame, drawing)
        )
    area = shapely.union_all(counted).intersection(box).area
    hazards = [hazard for outline in outlines for hazard in _hazards(outline, frame, box)]
    return Buildings(obstacles, len(counted), area, warnings, heights, bases, hazards, stated)


def map_extent(
    path: Path | str, longest: float | Pair = math.inf, drawing: Drawing = _NO_HINTS
) -> tuple[float, float, Pair] | tuple[None, None, Pair]:
    """The latitude, longitude and size of a box round a map's buildings, with a margin.

    A side that would be over `longest` metres is cut to that, where it holds most buildings.
    A pair limits east and north each.
    A plan in plain lengths has no latitude and longitude, but a `plan_origin`.
    """
    path = Path(path)
    plan = _read(path, drawing)
    if plan.plain:
        return None, None, _plain_box(path, plan, longest)[1]
    places = _buildings(path, plan)
    firsts = np.array([corners[0] for corners in places])
    frame = Frame(*firsts[firsts[:, 1].argsort()[len(firsts) // 2], ::-1])
    lon, lat = np.concatenate(places).T
    for _ in range(2):  # again from the centre, where north is the site's north
        middle, size = _box_round(np.column_stack(frame.to_local(lat, lon)), longest)
        frame = Frame(*frame.to_geographic(*middle))
    return round(frame.lat, 6), round(frame.lon, 6), size


def plan_origin(
    path: Path | str, longest: float | Pair = math.inf, drawing: Drawing = _NO_HINTS
) -> Pair:
    """The middle of `map_extent`'s box on a plan in plain lengths, in the plan's whole metres."""
    return _plain_box(Path(path), _read(Path(path), drawing), longest)[0]


def _plain_box(path: Path, plan: Plan, longest: float | Pair) -> tuple[Pair, Pair]:
    (x, y), size = _box_round(np.concatenate(_buildings(path, plan)), longest)
    return (float(round(x)), float(round(y))), size


def _buildings(path: Path, plan: Plan) -> list[Array]:
    if not (places := _places(plan)):
        found = "".join(f"; {warning}" for warning in plan.warnings)
        raise InputError(f"{path}: holds no outlines of buildings{found}")
    return places


def _box_round(points: Array, longest: float | Pair) -> tuple[Array, Pair]:
    for axis, width in enumerate(np.broadcast_to(longest, 2)):
        points = points[_densest(points[:, axis], width)]
    extent = np.ptp(points, axis=0)
    size = np.ceil((extent + 2 * max(_LEAST_MARGIN, 0.05 * extent.max())) / 10) * 10
    east, north = np.minimum(size, longest)
    return (points.min(axis=0) + points.max(axis=0)) / 2, (float(east), float(north))


def _lay_out(path: Path, plan: Plan, frame: Frame, origin: Pair) -> str:
    """Turn a plan's metres into degrees, with its point `origin` at the frame's centre. Say so."""
    nearest = min((np.hypot(*(at[0] - origin)) for at in _places(plan)), default=0)
    if nearest > _FAR:
        raise InputError(
            f"{path}: has no latitude and longitude, and its buildings are {nearest / 1e3:,.0f} km "
            'from the origin. Name the projection in [site], as in coordinates = "EPSG:25832", '
            "or give the plan's point at the site's centre as plan_origin = [x, y]"
        )
    for outline in plan.outlines:
        outline.outer, outline.inner = (
            [np.column_stack(frame.to_geographic(*(line - origin).T)[::-1]) for line in lines]
            for lines in (outline.outer, outline.inner)
        )
    return (
        f"the plan has no latitude and longitude, and is read {plan.plain}: the site's [0, 0] is "
        f"the plan's [{origin[0]:.10g}, {origin[1]:.10g}] m (site.plan_origin), and y is north"
    )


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
    if not height or basis != "height":  # a tower's storeys do not tell where its top is
        height = kind.height
    elif kind.name == "wind turbines":  # often that of the hub
        height += kind.reach
    parts = shapely.get_parts(shapely.get_parts(outline.footprint(frame).intersection(box)))
    # An area round the whole site is left out, like such a building. A turbine's reach is not.
    if any(shapely.covers(parts, box)) and outline.polygon(frame)[0].covers(box):
        return []
    return [Hazard(kind.name, part, height) for part in parts if part.area]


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


def _read(path: Path, drawing: Drawing, near: osm.Near = lambda lon, lat: True) -> Plan:
    """A file's content tells the format, whatever its name."""
    head = _head(path)
    if gis.plan_format(head):
        plan = gis.read_plan(path, drawing)
    elif b"OSMHeader" in head[:32]:
        plan = _osm(path, osm.pbf_elements(path, near), drawing)
    else:
        plan = _read_text(path, drawing)
    if len(plan.outlines) > MAX_OUTLINES:
        raise InputError(
            f"{path}: more than {MAX_OUTLINES:,} buildings. Cut the site out of the map"
        )
    buildings = [outline for outline in plan.outlines if outline.solid]
    if buildings and not _places(plan):
        raise InputError(
            f"{path}: its {len(buildings)} buildings have no outlines. "
            "Export them as polygons; from Overpass, end the query with `out geom;`"
        )
    return plan


def _osm(path: Path, elements: Any, drawing: Drawing) -> Plan:
    if drawing.coordinates or drawing.layers:
        raise InputError(f"{path}: OpenStreetMap's data takes no site.coordinates or site.layers")
    outlines = osm.read_elements(path, elements)
    if drawing.height_attribute and outlines:
        use_named_attribute(path, outlines, drawing.height_attribute)
    return Plan(outlines, [])


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(gis.HEAD)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    refuse_other_formats(path, head)
    return head


def _read_text(path: Path, drawing: Drawing) -> Plan:
    text = read_text(path, _MAX_TEXT_BYTES)
    if text.lstrip().startswith("<"):
        return _osm(path, osm.xml_elements(path, text.lstrip()), drawing)
    if not text.lstrip().startswith(("{", "[")):
        raise InputError(f"{path}: {'not a map' if text.strip() else 'empty'}: {FORMATS}")
    document = _parse_json(path, text)
    if "elements" in document:
        remark = document.get("remark")  # a query that timed out still returns what it had
        warnings = [f"Overpass remarked: {str(remark)[:200]!r}"] if remark else []
        return _osm(path, document["elements"], drawing)._replace(warnings=warnings)
    if "CityObjects" in document:
        return read_cityjson(path, document, drawing)
    if document.get("type") in (None, "Topology"):
        raise InputError(f"{path}: JSON, but not a map: {FORMATS}")
    return read_geojson(path, document, drawing)


def _parse_json(path: Path, text: str) -> dict[str, Any]:
    try:
        document = json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: damaged or cut-off JSON: {error}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: JSON, but not a map: {FORMATS}") from None
    if isinstance(document, list):
        return {"type": "FeatureCollection", "features": document}
    return document


def _places(plan: Plan) -> list[Array]:
    """The known corners of each of a map's buildings, as (lon, lat) or in a plain plan's metres."""
    solids = [outline for outline in plan.outlines if outline.solid and outline.outer]
    if not plan.plain:
        return [outline.corners for outline in solids if len(outline.corners)]
    rows = (np.concatenate(outline.outer) for outline in solids)
    return [known for row in rows if len(known := finite_rows(row))]


def _may_overlap(corners: Array, frame: Frame, box: Any) -> bool:
    x, y = frame.to_local(corners[:, 1], corners[:, 0])
    return box.intersects(shapely.box(x.min(), y.min(), x.max(), y.max()))


def _explain_empty_box(path: Path, frame: Frame, drawing: Drawing) -> str:
    """An empty box may be meant, but not if the map's buildings stand at the swapped centre."""
    places = [corners[0] for corners in _places(_read(path, drawing))]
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
