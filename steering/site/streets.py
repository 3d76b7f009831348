"""Where buildings stand too close together for a resolution to hold the wind between them."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from steering._types import Array
from steering.site.open_air import MITRE, site_box

# Edges or cells from wall to wall. The wind is nil on a wall, so one edge holds none of it, two
# about three quarters and three about nine tenths.
_ACROSS, _FEWEST_ACROSS = 3, 2
# The limits below are judgements.
_MOST_HALVINGS = 3
# Times the nodes of the same box without buildings: what is always spent, and the most that is.
_CHEAP, _MOST_GROWTH = 1.15, 4.0
_TOWN = 0.1  # where narrow streets are this share of the air, they are worth any allowed cost
_SLENDER = 4.0  # times as long as wide: what is stubbier is a niche, or a gap between two corners
_SLIT = 1.0  # m: anything narrower is a slip of the map


class Streets(NamedTuple):
    levels: list[Any]  # the areas in which a mesh's edges are halved once, twice and so on
    nodes: float  # about how many the mesh then has
    left: Array  # the streets that stay too narrow
    width: float  # which those are under


def plan_streets(air: Any, resolution: float, most_nodes: int) -> Streets:
    """Where to refine a mesh of this open air."""
    usual = _nodes(air.envelope, resolution)
    most = min(_MOST_GROWTH * usual, 0.9 * most_nodes)  # the count of nodes is only an estimate
    best = _halvings(air, resolution, _ACROSS, most)
    if best.nodes < _CHEAP * usual or not best.levels or best.levels[0].area > _TOWN * air.area:
        return best
    return _halvings(air, resolution, _FEWEST_ACROSS, most)


def _halvings(air: Any, spacing: float, across: int, most_nodes: float) -> Streets:
    solid, nodes, levels = air.convex_hull.difference(air), _nodes(air, spacing), list[Any]()
    while len(narrow := _narrow(solid, across * spacing)) and len(levels) < _MOST_HALVINGS:
        area = shapely.multipolygons(narrow)
        more = _nodes(area, spacing / 2) - _nodes(area, spacing)
        if nodes + more > most_nodes:
            return Streets(levels, nodes, narrow, across * spacing)
        levels, nodes, spacing = [*levels, area], nodes + more, spacing / 2
    width = _FEWEST_ACROSS * spacing
    return Streets(levels, nodes, _narrow(solid, width), width)


def _nodes(area: Any, spacing: float) -> float:
    return area.area / (np.sqrt(0.75) * spacing**2) + area.length / spacing / 2


def _narrow(solid: Any, width: float) -> Array:
    """The stretches of air between the `solid` buildings that are under this wide."""
    filled = solid.buffer(width / 2, **MITRE).buffer(-width / 2, **MITRE).difference(solid)
    slit = min(_SLIT, width / 6) / 2
    parts = shapely.get_parts(filled.buffer(-slit, **MITRE).buffer(slit, **MITRE))
    parts = parts[shapely.area(parts) > 0]
    length = shapely.length(parts) / 2
    return parts[(length > _SLENDER * _widths(parts)) & (length > width)]


def describe(streets: Array, width: float) -> str:
    """How much street is too narrow, and where the largest stretches are."""
    largest = streets[np.argsort(-shapely.area(streets))[:3]]
    middles = shapely.get_coordinates(shapely.point_on_surface(largest))
    places = ", ".join(f"[{round(x)}, {round(y)}]" for x, y in middles)
    return (
        f"streets under {width:.3g} m wide, too narrow for the resolution: "
        f"{shapely.length(streets).sum() / 2:,.0f} m in all, as at {places}. "
        "The wind in them is too weak or missing, so a source there may be misplaced"
    )


def too_narrow_for_cells(solid: Any, size: tuple[float, float], cell: float) -> list[str]:
    """The warning for a grid, whose cells are all of one size."""
    width = _FEWEST_ACROSS * cell
    streets = _narrow(solid.intersection(site_box(size)), width)
    if not len(streets):
        return []
    advice = f"site.resolution = {_spacing_for(streets):g} resolves most of them"
    return [f"{describe(streets, width)}. {advice}, if need be with a smaller site.size"]


def _spacing_for(streets: Array) -> float:
    """The spacing, in two digits, that resolves three quarters of these streets' area."""
    areas = shapely.area(streets)
    width = np.quantile(_widths(streets), 0.25, weights=areas, method="inverted_cdf")
    step = 10.0 ** (np.floor(np.log10(width / _ACROSS)) - 1)
    return float(np.floor(width / _ACROSS / step) * step)


def _widths(streets: Array) -> Array:
    return 2 * shapely.area(streets) / shapely.length(streets)
