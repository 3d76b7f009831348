"""Which of a plan's shapes are buildings, where no tag says so."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.files.maps.heights import tagged_height
from steering.files.maps.kinds import BOUNDARY, BUILDING, GROUND, LAYER, kind_of
from steering.files.maps.outlines import METRES_PER_DEGREE, Outline, Tags, finite_rows, is_obstacle
from steering.files.maps.structures import structure

# These limits are judgements of how plans are drawn.
_SNAP = 0.01  # m: line ends this close are meant to meet
_SYMBOL = 1.0  # m²: an unnamed closed line of less is a manhole or an arrow's head
_SHED = 10.0  # m²: anything smaller inside an outline does not make it a boundary
_BUILT_UP = 0.75  # an outline that others fill more than this is a building with rooms or walls
_FENCE = 3.0  # m: an outline that is said to be higher is no boundary
_NEARLY = 0.95  # this share of an area counts as all of it
_MOST = 0.8  # an outline round this share of the others is a boundary, whatever its layer says
_UNCLOSED = 0.02  # of its length: a line that ends this near its start is meant to be closed
_MASSIVE = ("chimneys and flares", "cooling towers", "towers")  # as areas, they stop the wind too
_WARNINGS = {
    "boundary": "site boundaries (fences and plots), not taken as buildings",
    "ground": "shapes that are not buildings, left out",
    "line": "open lines, left out",
    "point": "points of no known kind, left out",
    "inside": "outlines in or on another building, merged with it",
    "misnamed": "layers taken as buildings despite their names, since the map has no other",
    "unnamed": "outlines taken as buildings though their layer does not say so (see site.layers)",
}


@dataclass
class Shape:
    """A feature of a plan. `rings` are the areas' outer rings, and a point is a line of one row."""

    label: str
    tags: Tags
    rings: list[Array] = field(default_factory=list)
    holes: list[Array] = field(default_factory=list)
    lines: list[Array] = field(default_factory=list)

    @property
    def layer(self) -> str:
        return str(self.tags.get(LAYER) or "")


def interpret(
    shapes: list[Shape], tagged: list[Outline], in_metres: bool, layers: Sequence[str]
) -> tuple[list[Outline], dict[str, list[str]]]:
    """The outlines among `shapes`, and for each warning the labels of what it is about.

    `tagged` are the buildings that are certain. Given `layers`, only those hold buildings.
    """
    found: dict[str, list[str]] = defaultdict(list)
    outlines, loose = list[Outline](), defaultdict(list)
    scale = np.ones(2) if in_metres else _metres_per_degree(shapes)
    found["misnamed"] = [] if layers or tagged else _drop_misleading_layer(shapes)
    for shape in shapes:
        implied = _kind(shape, layers)
        tags = shape.tags = {**shape.tags, **implied}
        closed = [line for line in shape.lines if _is_closed(line, scale)]
        is_area = bool(shape.rings or closed)
        if implied is BOUNDARY:
            found["boundary"].append(shape.label)
        elif implied is GROUND:
            if is_area:
                found["ground"].append(shape.layer or shape.label)
        elif (kind := structure(tags)) and not (is_obstacle(tags) and is_area):
            solid = is_area and kind.name in _MASSIVE
            outlines.append(Outline(shape.label, tags, shape.rings + shape.lines, solid=solid))
        else:
            outlines += _areas(shape, closed, scale)
            found["point"] += [
                shape.label for at in shape.lines if len(at) == 1 and not is_obstacle(tags)
            ]
            for line in shape.lines:
                if len(line) > 1 and not _is_closed(line, scale):
                    loose[shape.layer, is_obstacle(tags), _height(tags)].append((shape, line))
    for pieces in loose.values():
        outlines += _joined(pieces, scale, found)
    outlines = _without_boundaries(outlines, tagged, scale, found)
    if len({shape.layer for shape in shapes}) > 1:
        unnamed = (o for o in outlines if not (is_obstacle(o.tags) or o.structure))
        found["unnamed"] = [str(o.tags[LAYER]) for o in unnamed if o.tags.get(LAYER)]
    return outlines, {text: found[key] for key, text in _WARNINGS.items() if found[key]}


def _drop_misleading_layer(shapes: list[Shape]) -> list[str]:
    """Forget the only layer's name if it would leave out all, though there is more than a boundary.

    A Shapefile's layer is named for its file, which is often named for a place or a project.
    Returns the name that was dropped, if any.
    """
    layers = list({shape.layer for shape in shapes})
    if len(layers) != 1 or kind_of({LAYER: layers[0]}) not in (BOUNDARY, GROUND):
        return []
    areas = [shape for shape in shapes if shape.rings]
    if len(areas) < 2 and all(_height(area.tags) <= _FENCE for area in areas):
        return []
    for shape in shapes:
        shape.tags = {**shape.tags, LAYER: ""}
    return layers


def _kind(shape: Shape, layers: Sequence[str]) -> dict[str, str]:
    if structure(shape.tags):
        return {}
    kind = GROUND if shape.tags.get("building") in ("no", False) else kind_of(shape.tags)
    # A layer that the mission names holds buildings, whatever it is called.
    by_its_layer = is_on(shape.layer, layers) and kind_of({**shape.tags, LAYER: ""}) is not BOUNDARY
    if not layers or structure(kind) or (kind is BOUNDARY and not by_its_layer):
        return kind
    return BUILDING if is_on(shape.layer, layers) else GROUND


def is_on(layer: str, layers: Sequence[str]) -> bool:
    """A layer's name may be a path of folders, or end in that of a drawing's block."""
    return any(f"/{name.casefold()}/" in f"/{layer.casefold()}/" for name in layers)


def _metres_per_degree(shapes: list[Shape]) -> Array:
    lats = [line[0, 1] for shape in shapes for line in shape.rings + shape.lines if len(line)]
    lat = np.median([lat for lat in lats if abs(lat) < 90] or [0])
    return METRES_PER_DEGREE * np.array([math.cos(math.radians(lat)), 1])


def _height(tags: Tags) -> float:
    return tagged_height(tags)[0] or 0.0


def _is_closed(line: Array, scale: Array) -> bool:
    """Also where a hand has stopped just short of the start."""
    if len(line) < 4:
        return False
    length = np.hypot(*(np.diff(line, axis=0) * scale).T).sum()
    return bool(np.hypot(*(line[0] - line[-1]) * scale) <= _UNCLOSED * length)


def _areas(shape: Shape, closed: list[Array], scale: Array) -> list[Outline]:
    named = is_obstacle(shape.tags)
    outlines = [
        Outline(shape.label, shape.tags, [np.vstack([line, line[:1]])])
        for line in closed
        if named or _area([line], scale).area > _SYMBOL
    ]
    if shape.rings:
        outlines.append(Outline(shape.label, shape.tags, shape.rings, shape.holes))
    if named and (points := [line for line in shape.lines if len(line) == 1]):
        outlines.append(Outline(shape.label, shape.tags, points, solid=False))
    return outlines


def _joined(
    pieces: list[tuple[Shape, Array]], scale: Array, found: dict[str, list[str]]
) -> list[Outline]:
    """The areas that one layer's open lines enclose.

    Unnamed lines must run end to end, or the blocks between streets would become buildings.
    """
    first = pieces[0][0]
    label, named = first.layer or first.label, is_obstacle(first.tags)
    rows = [finite_rows(line) * scale for _, line in pieces]
    lines = shapely.multilinestrings([shapely.linestrings(r) for r in rows if len(r) > 1])
    lines = shapely.set_precision(lines or shapely.LineString(), _SNAP, "pointwise")
    chains = shapely.get_parts(shapely.line_merge(shapely.union_all(lines) if named else lines))
    faces = shapely.get_parts(shapely.polygonize(chains if named else []))
    rings = [shapely.get_coordinates(face.exterior) for face in faces]
    walls = shapely.STRtree(shapely.boundary(faces)).query(chains, "covered_by")[0]
    for chain in np.delete(chains, walls):
        line = shapely.get_coordinates(chain)
        if _is_closed(line, np.ones(2)) and shapely.Polygon(line).area > _SYMBOL:
            rings.append(np.vstack([line, line[:1]]))
        elif named and len(line) > 3:  # closed later, with a warning
            rings.append(line)
        else:
            found["line"].append(label)
    return [Outline(label, first.tags, [ring / scale]) for ring in rings]


def _area(rings: list[Array], scale: Array) -> Any:
    known = (finite_rows(ring) * scale for ring in rings)
    polygons = [shapely.polygons(ring) for ring in known if len(ring) > 3]
    valid = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    return valid[0] if len(valid) == 1 else shapely.union_all(valid)


def _without_boundaries(
    outlines: list[Outline], tagged: list[Outline], scale: Array, found: dict[str, list[str]]
) -> list[Outline]:
    """An outline with room to spare round buildings is a boundary. Any other takes them in."""
    doubtful = [outline for outline in outlines if outline.solid and not outline.structure]
    if not doubtful:
        return outlines
    others = [outline for outline in outlines if outline.structure or not outline.solid]
    solids = doubtful + [outline for outline in tagged if outline.solid]
    areas = np.array([_area(o.outer, scale).difference(_area(o.inner, scale)) for o in solids])
    sizes, heights = shapely.area(areas), np.array([_height(o.tags) for o in solids])
    kept, tree = np.ones(len(solids), bool), shapely.STRtree(shapely.point_on_surface(areas))
    # Small before large, and of an outline and its hatch the one that says most comes last.
    named = np.array([is_obstacle(outline.tags) for outline in solids])
    order = np.lexsort([named, heights, np.round(sizes)])
    for i in order[order < len(doubtful)]:
        near = tree.query(areas[i], "contains")
        near = near[kept[near] & (near != i)]
        inner = near[
            shapely.area(shapely.intersection(areas[near], areas[i])) > _NEARLY * sizes[near]
        ]
        held = inner[(sizes[inner] > _SHED) & (sizes[inner] < _NEARLY * sizes[i])]
        roomy = len(held) and shapely.union_all(areas[held]).area < _BUILT_UP * sizes[i]
        round_all = len(held) > 1 and len(inner) > _MOST * (kept.sum() - 1)
        if roomy and heights[i] <= _FENCE and (round_all or not named[i]):
            kept[i] = False
            found["boundary"].append(solids[i].label)
            continue
        for j in inner[(inner < len(doubtful)) & (heights[inner] <= heights[i])]:
            if named[i] or not named[j] or sizes[j] < _NEARLY * sizes[i]:
                kept[j] = False
                found["inside"].append(solids[j].label)
    return [outline for outline, keep in zip(doubtful, kept, strict=False) if keep] + others
