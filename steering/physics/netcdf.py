"""Gridded values in CF NetCDF: reading a user's, a slice at a time, and writing a wind."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError, SteeringError
from steering.files.maps.heights import FOOT
from steering.site.frame import Frame

MAX_SLICE = 100_000_000  # values at one time, which take 400 MB
WIND_NAMES = {"u": "eastward_wind", "v": "northward_wind", "w": "upward_air_velocity"}

_AXES = {
    "t": r"t|time\w*",
    "z": r"z\w{0,4}|height\w*|alt\w*|lev\w*",
    "y": r"y\w{0,4}|north\w*|lat\w*|projection_y_coordinate",
    "x": r"x\w{0,4}|east\w*|lon\w*|projection_x_coordinate",
}
_SCALES = {  # to metres or seconds
    **dict.fromkeys(["", "m", "meter", "metre", "s", "sec", "second"], 1.0),
    **{"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": FOOT, "millisecond": 1e-3},
    **{"min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600, "d": 86400, "day": 86400},
}


class Gridded:
    """A variable on rising axes `t`, `z`, `y` and `x`, in seconds and the site's metres.

    An axis of time or height that the file lacks has the one value 0. Dates count from the first.
    """

    def __init__(
        self, path: Path, names: tuple[str, ...], frame: Frame | None, any_name: bool = False
    ) -> None:
        self._path, self._frame = path, frame
        self._variable = self._find(_open(path), names, any_name)
        self.unit = str(getattr(self._variable, "units", ""))
        self._roles = [self._role(name) for name in self._variable.dimensions]
        if len(set(self._roles)) < len(self._roles) or not {"x", "y"} <= set(self._roles):
            raise self._error(
                f"its dimensions {self._variable.dimensions} are not time, z, y and x"
            )
        lengths = dict(zip(self._roles, self._variable.shape, strict=True))
        if self._variable.size > MAX_SLICE * lengths.get("t", 1):
            raise self._error(f"one time of it has more than the limit of {MAX_SLICE:,} values")
        values = {role: self._coordinates(role) for role in "tzyx"}
        self._orders = {role: np.argsort(axis) for role, axis in values.items()}
        self.t, self.z, self.y, self.x = (values[role][self._orders[role]] for role in "tzyx")

    def slice(self, index: int) -> Array:
        """z × y × x at a time's number. What is masked, as in a building, is 0."""
        when = tuple(
            int(self._orders["t"][index]) if r == "t" else slice(None) for r in self._roles
        )
        try:
            values = np.ma.filled(self._variable[when].astype(np.float32), 0)
        except (OSError, RuntimeError) as error:
            raise self._error(f"damaged or cut off: {error}") from None
        roles = [role for role in self._roles if role != "t"]
        if "z" not in roles:
            values, roles = values[None], ["z", *roles]
        values = np.nan_to_num(values, posinf=0, neginf=0).transpose(*map(roles.index, "zyx"))
        return values[np.ix_(*(self._orders[role] for role in "zyx"))]

    def sample(self, values: Array, points: Array) -> Array:
        """A slice at points (n × 3), linear between its cells and held beyond the outermost."""
        from scipy.ndimage import map_coordinates

        axes = zip((self.z, self.y, self.x), points.T[::-1], strict=True)
        indices = [np.interp(at, axis, np.arange(len(axis))) for axis, at in axes]
        return map_coordinates(values, indices, float, order=1, mode="nearest")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}: `{self._variable.name}`: {cause}")

    def _find(self, dataset: Any, names: tuple[str, ...], any_name: bool) -> Any:
        gridded = [variable for variable in dataset.variables.values() if variable.ndim >= 2]
        named = [
            v for v in gridded if {v.name.lower(), getattr(v, "standard_name", "")} & set(names)
        ]
        deepest = [v for v in gridded if v.ndim == max(v.ndim for v in gridded) >= 3] * any_name
        if len(found := named or deepest) != 1:
            there = ", ".join(variable.name[:30] for variable in gridded[:20]) or "none"
            raise InputError(
                f"{self._path}: it needs one variable named `{names[0]}`, and has {there}"
            )
        return found[0]

    def _role(self, dimension: str) -> str:
        axis = self._variable.group().variables.get(dimension)
        if axis is None:
            raise self._error(f"its dimension `{dimension}` has no coordinates")
        for word in getattr(axis, "axis", ""), getattr(axis, "standard_name", ""), dimension:
            for role, pattern in _AXES.items():
                if re.fullmatch(pattern, str(word).lower()):
                    return role
        raise self._error(f"its dimension `{dimension}` is none of time, z, y and x")

    def _coordinates(self, role: str) -> Array:
        if role not in self._roles:
            return np.zeros(1)
        axis = self._variable.group()[self._variable.dimensions[self._roles.index(role)]]
        values = np.ma.filled(axis[:].astype(float), np.nan)
        if not len(values) or not np.isfinite(values).all() or len(np.unique(values)) < len(values):
            raise self._error(f"the coordinates of `{axis.name}` are missing or repeat")
        unit, _, date = str(getattr(axis, "units", "")).lower().strip().partition(" since ")
        if not unit and axis.name.lower() in ("lat", "latitude", "lon", "longitude"):
            unit = "degrees"
        if unit.startswith("degree") and role in "xy" and (frame := self._frame):
            lat, lon = (values, frame.lon) if role == "y" else (frame.lat, values)
            return frame.to_local(lat + 0 * values, lon + 0 * values)[role == "y"]
        singular = unit.removesuffix("s") if len(unit) > 2 else unit  # "ms" is no plural of "m"
        if (scale := _SCALES.get(singular)) is None:
            hint = ": degrees need site.center" if unit.startswith("degree") else ""
            raise self._error(f"the unit {unit[:30]!r} of `{axis.name}` is not known{hint}")
        return scale * (values - values.min() * bool(date))


def _open(path: Path) -> Any:
    import netCDF4

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        return netCDF4.Dataset(path.resolve())
    except (OSError, RuntimeError):
        raise InputError(f"{path}: not a NetCDF file, or damaged") from None


def write_wind(
    path: Path, axes: tuple[Array, Array, Array], velocity: Array, frame: Frame | None
) -> None:
    """`velocity` is east, north and up in m/s, each on the `axes` z, y and x."""
    import netCDF4

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with netCDF4.Dataset(path.resolve(), "w") as dataset:
            dataset.Conventions, dataset.source = "CF-1.8", "steering"
            if frame:
                dataset.origin_lat, dataset.origin_lon = frame.lat, frame.lon
            names = "height", "projection_y_coordinate", "projection_x_coordinate"
            for name, standard, values in zip("zyx", names, axes, strict=True):
                dataset.createDimension(name, len(values))
                axis = dataset.createVariable(name, "f8", name)
                axis[:] = values
                axis.units, axis.axis, axis.standard_name = "m", name.upper(), standard
            dataset["z"].positive = "up"
            for (name, standard), values in zip(WIND_NAMES.items(), velocity, strict=True):
                part = dataset.createVariable(name, "f4", tuple("zyx"), zlib=True)
                part[:], part.units, part.standard_name = values, "m s-1", standard
    except OSError as error:
        raise SteeringError(f"{path}: cannot be written: {error.strerror or error}") from None
