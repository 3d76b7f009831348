"""From raw outlines to the one clean polygon of open air that is meshed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from steering.errors import InputError

_ROUNDING = 1e-6  # m
_MITRE: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0}


def open_air(
    outlines: Sequence[Any], size: tuple[float, float], detail: float
) -> tuple[Any, list[str]]:
    """The box less the buildings, and warnings that count what was changed.

    Gaps narrower than `detail` are closed and buildings smaller than `detail` squared are dropped.
    Walls move by at most a third of `detail`, and only the largest body of air is kept.
    """
    half = np.divide(size, 2)
    box = shapely.box(*-half, *half)
    valid = shapely.make_valid(np.array(outlines, object), method="structure", keep_collapsed=False)
    blocks = _polygons(shapely.union_all(valid).intersection(box))
    small = shapely.area(blocks) < detail**2
    raw, pockets = _largest(box.difference(shapely.multipolygons(blocks[~small])))
    wide = raw.buffer(-detail / 2, **_MITRE)
    wide = _largest(wide)[0].buffer(detail / 2, **_MITRE).intersection(raw)
    air = _largest(_simplify(_largest(wide)[0], half, detail / 3))[0]
    gaps = _polygons(raw.difference(wide))
    changes = {
        f"buildings under {detail**2:.2g} m², left out": blocks[small],
        "courtyards and sealed pockets, left out": pockets,
        f"gaps under {detail:.2g} m wide, closed with what lies behind them": gaps[
            shapely.area(gaps) > (detail / 10) ** 2
        ],
    }
    return air, [
        f"{text}: {len(parts)} ({shapely.area(parts).sum():,.0f} m²)"
        for text, parts in changes.items()
        if len(parts)
    ]


def _polygons(geometry: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[shapely.area(parts) > 0]


def _largest(geometry: Any) -> tuple[Any, Any]:
    """The largest polygon, and the others."""
    parts = _polygons(geometry)
    if not len(parts):
        raise InputError(
            "the site has no open air wide enough to mesh: check site.center, site.size and "
            "site.resolution, and that the map holds buildings and not plots of land"
        )
    largest = shapely.area(parts).argmax()
    return parts[largest], np.delete(parts, largest)


def _simplify(air: Any, half: Any, tolerance: float) -> Any:
    """Straighten the walls. Vertices on the box stay, so that its sides remain exactly straight."""
    lines = []
    for ring in shapely.get_rings(air.simplify(_ROUNDING)):
        points = shapely.get_coordinates(ring)[:-1]
        on_box = np.abs(points) > half - 10 * _ROUNDING
        points = np.where(on_box, np.sign(points) * half, points)
        pinned = np.flatnonzero(on_box.any(axis=1))
        if not len(pinned):  # the first vertex of a line stays too: let it be a true corner
            pinned = np.hypot(*(points - points.mean(axis=0)).T).argmax(keepdims=True)
        twice = np.vstack([points, points])
        for start, end in pairwise([*pinned, pinned[0] + len(points)]):
            lines.append(shapely.linestrings(twice[start : end + 1]))
    return shapely.build_area(shapely.node(shapely.MultiLineString(lines).simplify(tolerance)))
