"""From raw outlines to the one clean polygon of open air that is meshed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.errors import InputError

_ROUNDING = 1e-6  # m
# Corners stay sharp, so that growing a shape and shrinking it again gives the same shape.
MITRE: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0}


def site_box(size: tuple[float, float]) -> Any:
    return shapely.box(-size[0] / 2, -size[1] / 2, size[0] / 2, size[1] / 2)


def open_air(
    outlines: Sequence[Any], size: tuple[float, float], detail: float
) -> tuple[Any, list[str]]:
    """The box less the buildings, with nothing much finer than `detail`, and counted warnings.

    Finer features would draw many tiny triangles. Only the largest body of air is kept. The shares
    of `detail` that each step uses are judgements.
    """
    half, box = np.divide(size, 2), site_box(size)
    valid = shapely.make_valid(np.array(outlines, object), method="structure", keep_collapsed=False)
    blocks = _polygons(shapely.union_all(valid).intersection(box))
    small = shapely.area(blocks) < detail**2
    raw, pockets = _largest(box.difference(shapely.multipolygons(blocks[~small])))
    wide = _close_gaps(raw, detail)
    thin = _thin_walls(wide, detail / 2)
    air = wide.difference(shapely.union_all(shapely.buffer(thin, detail / 4, **MITRE)))
    air = _simplify(_close_gaps(air, 0.9 * detail), half, detail / 3)
    if len(joints := _touching_corners(air, detail / 4)):
        plugs = shapely.union_all(shapely.buffer(joints, detail / 2, cap_style="square"))
        air = _simplify(_close_gaps(air.difference(plugs), 0.9 * detail), half, detail / 3)
    gaps = _polygons(raw.difference(wide), least=(detail / 10) ** 2)
    changes = {
        f"buildings under {detail**2:.2g} m², left out": blocks[small],
        "courtyards and sealed pockets, left out": pockets,
        f"gaps under {detail:.2g} m wide, closed with what lies behind them": gaps,
        f"walls under {detail / 2:.2g} m thick, thickened": thin,
    }
    return air, [
        f"{text}: {len(parts)} ({shapely.area(parts).sum():,.0f} m²)"
        for text, parts in changes.items()
        if len(parts)
    ]


def _polygons(geometry: Any, least: float = 0.0) -> Array:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > least]


def _largest(geometry: Any) -> tuple[Any, Array]:
    """The largest polygon, and the others."""
    parts = _polygons(geometry)
    if not len(parts):
        raise InputError(
            "the site has no open air wide enough to mesh: check site.center, site.size and "
            "site.resolution, and that the map holds buildings and not plots of land"
        )
    largest = shapely.area(parts).argmax()
    return parts[largest], np.delete(parts, largest)


def _close_gaps(air: Any, width: float) -> Any:
    """What is too narrow does not come back when the air shrinks and grows again."""
    core = _largest(air.buffer(-width / 2, **MITRE))[0]
    return _largest(core.buffer(width / 2, **MITRE).intersection(air))[0]


def _thin_walls(air: Any, width: float) -> Array:
    """The parts of buildings that the air swallows when it grows and shrinks again."""
    swollen = air.buffer(width / 2, **MITRE).buffer(-0.6 * width, **MITRE)
    return _polygons(swollen.difference(air))


def _touching_corners(air: Any, distance: float) -> Array:
    """Where buildings meet corner to corner, the air on both sides grows back into the gap."""
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(air)]
    corners = shapely.points(np.vstack(rings))
    one, other = shapely.STRtree(corners).query(corners, "dwithin", distance)
    return corners[one[one < other]]


def _simplify(air: Any, half: Array, tolerance: float) -> Any:
    """Straighten the walls. Vertices on the box stay, so that its sides remain exactly straight."""
    lines = []
    for ring in shapely.get_rings(air.simplify(_ROUNDING)):
        points = shapely.get_coordinates(ring)[:-1]
        on_box = np.abs(points) > half - tolerance / 2
        points = np.where(on_box, np.sign(points) * half, points)
        pinned = np.flatnonzero(on_box.any(axis=1))
        if not len(pinned):  # the first vertex of a line stays too: let it be a true corner
            pinned = np.hypot(*(points - points.mean(axis=0)).T).argmax(keepdims=True)
        twice = np.vstack([points, points])
        for start, end in pairwise([*pinned, pinned[0] + len(points)]):
            lines.append(shapely.linestrings(twice[start : end + 1]))
    air = _enclosed(shapely.MultiLineString(lines).simplify(tolerance))
    rings = [_without_short_edges(ring, half, tolerance) for ring in shapely.get_rings(air)]
    return _enclosed(shapely.MultiLineString(rings))


def _enclosed(lines: Any) -> Any:
    return _largest(shapely.build_area(shapely.union_all(lines)))[0]


def _without_short_edges(ring: Any, half: Array, shortest: float) -> Any:
    """Of each short edge, drop the end that is off the box or else changes the area less."""
    points = shapely.get_coordinates(ring)[:-1]
    while len(points) > 3:
        ahead = np.roll(points, -1, axis=0) - points
        lengths = np.hypot(*ahead.T)
        if lengths.min() >= shortest:
            break
        ends = (lengths.argmin() + np.arange(2)) % len(points)
        changes = np.abs(np.linalg.det(np.stack([ahead[ends - 1], ahead[ends]], axis=1)))
        sides = (np.abs(points[ends]) == half).sum(axis=1)
        points = np.delete(points, ends[np.lexsort([changes, sides])[0]], axis=0)
    return shapely.linestrings(np.vstack([points, points[:1]]))
