"""What the coordinates of a NetCDF variable mean, by the CF conventions.

A variable here is one of netCDF4's. What cannot be used raises `ValueError`.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from steering._types import Array
from steering.physics.cf_units import parse_unit
from steering.site.frame import Frame

_NAMES = {
    "t": r"t|time\w*",
    "z": r"z\w{0,4}|height\w*|alt\w*|lev\w*|depth|model_level_number",
    "y": r"y\w{0,4}|north\w*|lat\w*|projection_y_coordinate",
    "x": r"x\w{0,4}|east\w*|lon\w*|projection_x_coordinate",
}
_UNITS = {"t": r".* since .*", "y": r"degrees?_?n(orth)?", "x": r"degrees?_?e(ast)?"}
_ABOVE_THE_SEA = re.compile(r"altitude|geopotential_height|height_above_(mean_sea|ref|geo)\w*")
_LEVELS = re.compile(r"1|(sigma_)?levels?|layers?")  # as a unit
# A reference time that lies further back than these seconds is a calendar's, and not the start of
# a run. This is a judgement.
_LONGEST_SPIN_UP = 3600.0
_FLAT = 1.0  # m by which the ground may vary for heights above the sea to serve, by judgement
_STEP = 100.0  # m over which a projection's turn and scale are measured


class Placement(NamedTuple):
    """Where the site lies in a file's x and y: at `origin + turn @ (x, y)`."""

    origin: Array
    turn: Array  # 2 × 2


def attribute(variable: Any, name: str) -> str:
    return str(getattr(variable, name, "")).strip().lower()


def axis_of(variable: Any, dimension: str) -> tuple[str, Any]:
    """Which of `t`, `z`, `y` and `x` a dimension is, and the variable that has its coordinates."""
    variables = variable.group().variables
    others = (variables.get(name) for name in str(getattr(variable, "coordinates", "")).split())
    auxiliary = [one for one in others if one is not None and one.dimensions == (dimension,)]
    heights = [one for one in auxiliary if attribute(one, "standard_name") == "height"]
    own = [variables[dimension]] if dimension in variables else []
    if not (candidates := heights or own or auxiliary):
        raise ValueError(f"its dimension `{dimension}` has no coordinates")
    axis = candidates[0]
    by_attributes = _named(attribute(axis, "axis")) or _named(attribute(axis, "standard_name"))
    by_unit = next((r for r in _UNITS if re.fullmatch(_UNITS[r], attribute(axis, "units"))), None)
    vertical = "z" if attribute(axis, "positive") in ("up", "down") else None
    if not (role := by_attributes or by_unit or vertical or _named(dimension.lower())):
        raise ValueError(f"its dimension `{dimension}` is none of time, z, y and x")
    return role, axis


def coordinates(role: str, axis: Any, frame: Frame | None) -> Array:
    """An axis in seconds, metres above the ground, or metres east or north."""
    values = np.ma.filled(axis[:].astype(float), np.nan)
    if not len(values) or not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise ValueError(f"the coordinates of `{axis.name}` are missing or repeat")
    if role == "t":
        return _seconds(axis, values)
    if role == "z":
        return _heights(axis, values)
    if not is_in_degrees(axis):
        return values * _size(axis, attribute(axis, "units"), "m")
    if attribute(axis, "standard_name").startswith("grid_"):
        raise ValueError(f"`{axis.name}` is on a grid with a rotated pole, which is not read")
    if not frame:
        raise ValueError(f"`{axis.name}` is in degrees, which need site.center")
    if role == "y":
        return frame.to_local(values, np.full_like(values, frame.lon))[1]
    return frame.to_local(np.full_like(values, frame.lat), values)[0]


def is_in_degrees(axis: Any) -> bool:
    unit = attribute(axis, "units")
    is_named_so = axis.name.lower() in ("lat", "latitude", "lon", "longitude")
    return unit.startswith("degree") if unit else is_named_so


def placement(variable: Any, x_axis: Any, frame: Frame | None) -> Placement | None:
    """Where a file says that its metres lie on Earth. None if they are simply the site's."""
    if not frame or is_in_degrees(x_axis):
        return None
    lat, lon = frame.to_geographic(np.array([0, _STEP, 0]), np.array([0, 0, _STEP]))
    dataset = variable.group()
    mapping = dataset.variables.get(str(getattr(variable, "grid_mapping", "")).partition(":")[0])
    has_origin = hasattr(dataset, "origin_lat") and hasattr(dataset, "origin_lon")
    # A model may name the projection of its map, while its own x and y count from its origin.
    is_projected = attribute(x_axis, "standard_name") == "projection_x_coordinate"
    if mapping is not None and (is_projected or not has_origin):
        places = _projected(mapping, lat, lon)
    elif has_origin:
        places = np.array(Frame(dataset.origin_lat, dataset.origin_lon).to_local(lat, lon))
    else:
        return None
    if places is None:
        return None
    return Placement(places[:, 0], (places[:, 1:] - places[:, :1]) / _STEP)


def grid_mapping(frame: Frame) -> dict[str, Any]:
    """The attributes of the projection that is the site's frame, to millimetres within 1 km."""
    import pyproj

    projection = f"+proj=stere +lat_0={frame.lat} +lon_0={frame.lon} +k=1 +datum=WGS84"
    return pyproj.CRS(projection).to_cf()


def _named(word: str) -> str | None:
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, word)), None)


def _size(axis: Any, unit: str, base: str) -> float:
    """A unit in metres or seconds, as `base` says. No unit is that one."""
    parsed = parse_unit(unit or base)
    if not (size := parsed and parsed.of(**{base: 1})):
        kind = "length" if base == "m" else "time"
        raise ValueError(f"the unit {unit[:30]!r} of `{axis.name}` is not known as one of {kind}")
    return size


def _seconds(axis: Any, values: Array) -> Array:
    unit, _, reference = attribute(axis, "units").partition(" since ")
    seconds = values * _size(axis, unit, "s")
    if reference and abs(seconds.min()) > _LONGEST_SPIN_UP:
        return seconds - seconds.min()
    return seconds


def _heights(axis: Any, values: Array) -> Array:
    unit = attribute(axis, "units")
    standard_name = attribute(axis, "standard_name")
    counts_up = len(values) > 1 and values.min() in (0, 1) and (abs(np.diff(values)) == 1).all()
    is_named_so = axis.name.lower().startswith(("lev", "lay", "k"))
    if (
        _LEVELS.fullmatch(unit)
        or standard_name == "model_level_number"
        or hasattr(axis, "formula_terms")
        or (not unit and (counts_up or is_named_so))
    ):
        raise ValueError(
            f"`{axis.name}` numbers a model's levels. It needs heights above the ground, "
            'with units = "m"'
        )
    heights = values * _size(axis, unit, "m")
    if attribute(axis, "positive") == "down" or standard_name == "depth":
        heights = -heights
        if heights.max() <= 0:
            raise ValueError(f"`{axis.name}` is positive down, so all of it is below the ground")
    if _ABOVE_THE_SEA.fullmatch(standard_name):
        heights -= _ground_level(axis)
    return heights


def _ground_level(axis: Any) -> float:
    """The height of the ground above the sea, from the file's `surface_altitude`."""
    for ground in axis.group().variables.values():
        if attribute(ground, "standard_name") == "surface_altitude":
            levels = np.ma.compressed(ground[...]) * _size(ground, attribute(ground, "units"), "m")
            if len(levels) and np.ptp(levels) <= _FLAT:
                return float(levels.mean())
    raise ValueError(
        f"`{axis.name}` counts from the sea. It needs heights above the ground, with "
        'standard_name = "height", or a level ground as a variable `surface_altitude`'
    )


def _projected(mapping: Any, lat: Array, lon: Array) -> Array | None:
    """Places in metres on a grid mapping (2 × n). None if that is no projection."""
    import pyproj

    try:
        crs = pyproj.CRS.from_cf({name: mapping.getncattr(name) for name in mapping.ncattrs()})
        if not crs.is_projected:
            return None
        to_file = pyproj.Transformer.from_crs("OGC:CRS84", crs, always_xy=True)
        places = np.array(to_file.transform(lon.tolist(), lat.tolist(), errcheck=True))
    except (pyproj.exceptions.ProjError, LookupError, TypeError, ValueError):
        raise ValueError(
            f"its grid_mapping `{mapping.name}` is not understood, or does not reach the site"
        ) from None
    return places * crs.axis_info[0].unit_conversion_factor
