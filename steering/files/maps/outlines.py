"""A building or a structure as a map file gives it, and its repair into a valid polygon."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from steering._types import Array
from steering.files.maps.structures import BUILDING_PART, OPEN_ROOFS, Structure, structure
from steering.site.frame import Frame

MAX_OUTLINES = 200_000  # a whole city, where a site has hundreds
MAX_FEATURES = 300_000  # of all kinds, in a site plan
LARGEST_BUILDING = 3_000.0  # m: a node farther than this from the others is a mistake

METRES_PER_DEGREE = 111_000.0  # of latitude, roughly
_SOLID = ("storage_tank", "tank", "silo", "gasometer", "cooling_tower")  # values of man_made
_LEAST_AREA = 1e-4  # m²: less is a line, with rounding

Tags = Mapping[str, Any]


@dataclass
class Outline:
    """Lines of (lon, lat) rows that should join into rings. A missing node is a row of NaN."""

    label: str
    tags: Tags
    outer: list[Array]
    inner: list[Array] = field(default_factory=list)
    solid: bool = True  # False for what stops only drones, and may be a point or a line

    @cached_property
    def structure(self) -> Structure | None:
        point = not self.solid and is_obstacle(self.tags) and not is_underground(self.tags)
        return structure(self.tags) or (BUILDING_PART if point else None)

    def footprint(self, frame: Frame) -> Any:
        """Of a structure: its area, or else all within its reach of its points and lines."""
        assert self.structure
        lines, reach = [finite_rows(line) for line in self.outer], self.structure.reach
        closed = len(lines) > 1 or any(len(n) > 3 and (n[0] == n[-1]).all() for n in lines)
        if closed and not self.structure.is_line and (area := self.polygon(frame)[0]):
            return area.buffer(reach, join_style="mitre") if self.structure.sweeps else area
        # With its first node twice, a point is a line too.
        shapes = [shapely.linestrings(_local(frame, np.r_[n[:1], n])) for n in lines if len(n)]
        return shapely.union_all(
            shapely.buffer(shapes, reach, cap_style="square", join_style="mitre")
        )

    @cached_property
    def corners(self) -> Array:
        """The known nodes of the outer lines."""
        return self._known(np.concatenate([np.empty((0, 2)), *self.outer]))

    def polygon(self, frame: Frame) -> tuple[Any, set[str]]:
        """The valid area in local metres, perhaps empty, and the faults mended on the way."""
        faults: set[str] = set()
        shells, holes = (self._areas(lines, frame, faults) for lines in (self.outer, self.inner))
        if holes:  # a shell inside a courtyard is an island, which that courtyard does not cut
            yards = np.array(holes)
            shells = [
                shell.difference(shapely.union_all(yards[shapely.area(yards) < shell.area]))
                for shell in shells
            ]
        return shapely.union_all(shells), faults

    @cached_property
    def _middle(self) -> Array:
        """The node of median latitude, which a few stray nodes cannot move."""
        nodes = np.concatenate([np.empty((0, 2)), *self.outer])
        nodes = nodes[(np.abs(nodes) <= (360, 90)).all(axis=1)]
        return nodes[nodes[:, 1].argsort()[len(nodes) // 2]] if len(nodes) else np.full(2, np.nan)

    def _known(self, line: Array) -> Array:
        """The line without its missing and stray nodes."""
        line = finite_rows(line)
        return line[rough_distance(*self._middle, *line.T) < LARGEST_BUILDING]

    def _areas(self, lines: list[Array], frame: Frame, faults: set[str]) -> list[Any]:
        """The area inside each ring that the lines form."""
        known = [self._known(line) for line in lines]
        if any(len(kept) < len(line) for kept, line in zip(known, lines, strict=True)):
            faults.add("missing")
        areas = []
        for ring in _join([line for line in known if len(line) > 1]):
            if (ring[0] != ring[-1]).any() and "missing" not in faults:
                faults.add("open")
            if len(ring) < 3:
                continue
            area = shapely.Polygon(_local(frame, ring))
            if not area.is_valid:
                faults.add("crossed")
                area = shapely.make_valid(area, method="structure", keep_collapsed=False)
            if area.area > _LEAST_AREA:
                areas.append(area)
        return areas


class Drawing(NamedTuple):
    """The keys of a mission's [site] that say how to read its map."""

    coordinates: str | None = None
    layers: tuple[str, ...] = ()
    origin: tuple[float, float] | None = None
    height_attribute: str | None = None


class Plan(NamedTuple):
    """A file's content. With `plain`, which says how they were read, its lines are in metres."""

    outlines: list[Outline]
    warnings: list[str]
    plain: str | None = None


def finite_rows(line: Array) -> Array:
    """The line without its missing nodes."""
    return line[np.isfinite(line).all(axis=1)]


def listed(text: str, labels: list[str]) -> str:
    """A warning with a count and a few examples."""
    examples = list(dict.fromkeys(labels))
    return f"{text}: {len(labels)} ({', '.join(examples[:3])}{', ...' * (len(examples) > 3)})"


def rough_distance(lon: float, lat: float, other_lon: Any, other_lat: Any) -> Any:
    """Metres between places, well enough to tell near from far."""
    east = ((other_lon - lon + 180) % 360 - 180) * math.cos(math.radians(lat))
    return np.hypot(east, other_lat - lat) * METRES_PER_DEGREE


def is_obstacle(tags: Tags) -> bool:
    """Whether OpenStreetMap's tags mark a building, a tank or a cooling tower."""
    return tags.get("building") not in (None, "", "no", False) or tags.get("man_made") in _SOLID


def is_underground(tags: Tags) -> bool:
    """A negative `layer` alone only orders what overlaps: such a building may stand in the open."""
    return "underground" in (tags.get("location"), tags.get("building"), tags.get("parking")) or (
        str(tags.get("building:levels")) == "0" and str(tags.get("layer")).startswith("-")
    )


def is_roof(tags: Tags) -> bool:
    return tags.get("building") in OPEN_ROOFS


def _local(frame: Frame, line: Array) -> Array:
    return np.column_stack(frame.to_local(line[:, 1], line[:, 0]))


def _join(lines: list[Array]) -> list[Array]:
    """Closed lines as they are, and the others chained end to end as far as they go."""
    rings = [line for line in lines if (line[0] == line[-1]).all()]
    pieces = [shapely.linestrings(line) for line in lines if (line[0] != line[-1]).any()]
    if not pieces:
        return rings
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces)))
    return rings + [shapely.get_coordinates(chain) for chain in chains]
