"""Where buildings stand too close together for a resolution to hold the wind between them."""

from typing import Any

import numpy as np
import shapely

from steering._types import Array

ACROSS = 3  # edges or cells from wall to wall: the wind is nil on a wall, so one edge holds none

_MITRE: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 2.0}
_SLENDER = 4.0  # times as long as wide: what is stubbier is a niche, or a gap between two corners
_NARROWEST = 1.0  # m: a slit is a slip of the map


def narrow_streets(solid: Any, spacing: float) -> Array:
    """The stretches of air between the `solid` buildings that are under `ACROSS` spacings wide."""
    half = ACROSS * spacing / 2
    filled = solid.buffer(half, **_MITRE).buffer(-half, **_MITRE).difference(solid)
    slit = min(_NARROWEST, spacing / 2) / 2
    parts = shapely.get_parts(filled.buffer(-slit, **_MITRE).buffer(slit, **_MITRE))
    parts = parts[shapely.area(parts) > 0]
    length = shapely.length(parts) / 2
    return parts[(length > _SLENDER * _widths(parts)) & (length > 2 * half)]


def describe(streets: Array, spacing: float) -> str:
    """How much street is too narrow, and where the largest stretches are."""
    largest = streets[np.argsort(-shapely.area(streets))[:3]]
    middles = shapely.get_coordinates(shapely.point_on_surface(largest))
    places = ", ".join(f"[{round(x)}, {round(y)}]" for x, y in middles)
    return (
        f"streets under {ACROSS * spacing:.3g} m wide, too narrow for the resolution: "
        f"{shapely.length(streets).sum() / 2:,.0f} m in all, as at {places}. "
        "The wind in them is too weak or missing, so a source there may be misplaced"
    )


def too_narrow_for_cells(solid: Any, size: tuple[float, float], cell: float) -> list[str]:
    """The warning for a grid, whose cells are all of one size."""
    half = np.divide(size, 2)
    streets = narrow_streets(solid.intersection(shapely.box(*-half, *half)), cell)
    if not len(streets):
        return []
    advice = f"site.resolution = {_spacing_for(streets):g} resolves most of them"
    return [f"{describe(streets, cell)}. {advice}, if need be with a smaller site.size"]


def _spacing_for(streets: Array) -> float:
    """The spacing, in two digits, that resolves three quarters of these streets' area."""
    width = np.quantile(
        _widths(streets), 0.25, weights=shapely.area(streets), method="inverted_cdf"
    )
    step = 10.0 ** (np.floor(np.log10(width / ACROSS)) - 1)
    return float(np.floor(width / ACROSS / step) * step)


def _widths(streets: Array) -> Array:
    return 2 * shapely.area(streets) / shapely.length(streets)
