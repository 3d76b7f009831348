"""What a plan's numbers are: degrees, a projection, or plain lengths without a place on Earth."""

from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.files.maps.heights import FOOT
from steering.files.maps.outlines import finite_rows

UNITS = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "dm": 0.1, "ft": FOOT, "in": 0.0254, "yd": 0.9144}

_LARGEST_DEGREES = 0.1  # a usual outline of more than this many degrees would be 10 km across
_PLAUSIBLE = 15.0, 5000.0  # m across a drawing's largest outline: a judgement


def convert(path: Path, lines: list[Array], crs: Any, unit: str | None) -> tuple[str | None, float]:
    """Turn the lines into longitude and latitude in place, or else into metres.

    Returns how plain lengths were read, or None for degrees, and the metres in one of the file's
    units. `crs` is a projection or one of `UNITS`. `unit` is what a drawing claims, if anything.
    """
    stated = crs if isinstance(crs, str) and crs in UNITS else None
    system = _system(path, crs) if crs and not stated else None
    if system and system.is_projected:
        _to_degrees(path, lines, system)
        return None, system.axis_info[0].unit_conversion_factor
    if stated:
        reading, scale = f"in {stated}", UNITS[stated]
    elif unit is not None and not system:
        reading, scale = _drawing_unit(unit, lines)
    elif system and system.is_engineering:
        reading, scale = "in its own grid", system.axis_info[0].unit_conversion_factor
    elif _usual_size(lines) > _LARGEST_DEGREES:
        reading, scale = "as metres", 1.0
    else:
        _to_degrees(path, lines, system)
        return None, 1.0
    for line in lines:
        line *= scale
    return reading, scale


def _outlines(lines: list[Array]) -> list[Array]:
    """The closed lines, whose sizes are those of buildings, or else all lines."""
    closed = [line for line in lines if len(line) > 3 and (line[0] == line[-1]).all()]
    return [line for line in map(finite_rows, closed or lines) if len(line) > 1]


def _usual_size(lines: list[Array]) -> float:
    """About how far across an outline is, whatever a stray node does."""
    outlines = _outlines(lines)
    sample = outlines[:: len(outlines) // 1000 + 1]
    radii = [np.median(np.hypot(*(line - np.median(line, axis=0)).T)) for line in sample]
    return 2 * float(np.quantile(radii or [0], 0.5, method="lower"))


def _drawing_unit(claimed: str, lines: list[Array]) -> tuple[str, float]:
    """Drawings often keep the unit of their template, whatever they were drawn in."""
    size = max((np.ptp(line, axis=0).max() for line in _outlines(lines)), default=0.0)
    options = [claimed, "m", "mm"] if claimed else ["m", "mm"]
    unit = next((u for u in options if _PLAUSIBLE[0] < size * UNITS[u] < _PLAUSIBLE[1]), options[0])
    if unit == claimed:
        return f"in {unit}", UNITS[unit]
    said = f"it says {claimed}, which fits no buildings" if claimed else "it names no unit"
    return f"in {unit} by a guess ({said}: set site.coordinates)", UNITS[unit]


def _system(path: Path, crs: Any) -> Any:
    import pyproj

    try:
        named = crs if isinstance(crs, str) else crs["properties"]
        if isinstance(named, dict):
            named = named.get("name") or f"EPSG:{named['code']}"
        return pyproj.CRS(named)
    except (pyproj.exceptions.ProjError, LookupError, TypeError):
        raise InputError(
            f"{path}: unknown `crs` {str(crs)[:200]}. site.coordinates is a projection "
            f'such as "EPSG:25832", or one of {", ".join(UNITS)}'
        ) from None


def transformer(path: Path, source: Any, target: Any) -> Any:
    """A function from one system's rows of (x, y) to the other's."""
    import pyproj

    try:
        transform = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        raise InputError(f"{path}: its `crs` has no place on Earth: {str(source)[:200]}") from None
    return lambda rows: np.column_stack(transform(rows[:, 0].tolist(), rows[:, 1].tolist()))


def _to_degrees(path: Path, lines: list[Array], system: Any) -> None:
    if system:
        transform = transformer(path, system, "OGC:CRS84")
        for line in lines:
            line[:] = transform(line)
    points = np.concatenate([np.empty((0, 2)), *lines])
    astray = points[(np.abs(points) > (360, 90)).any(axis=1)]
    if len(astray) <= len(points) / 2:
        return
    if system:
        raise InputError(f"{path}: the coordinates do not fit its `crs`")
    example = f"[{astray[0, 0]:.9g}, {astray[0, 1]:.9g}]"
    if (np.abs(astray[0]) <= (90, 180)).all():
        raise InputError(f"{path}: {example} looks swapped: a map has [longitude, latitude]")
    raise InputError(
        f"{path}: {example} is not a longitude and latitude. "
        'Name the projection in [site], as in coordinates = "EPSG:25832"'
    )
