"""Gridded values in CF NetCDF: reading a user's, a slice at a time, and writing a wind."""

import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError, SteeringError
from steering.physics import cf_axes
from steering.physics.netcdf_classic import classic_length
from steering.site.frame import Frame

MAX_SLICE = 100_000_000  # values at one time, which take 400 MB
WIND_NAMES = {"u": "eastward_wind", "v": "northward_wind", "w": "upward_air_velocity"}

LOCK = threading.RLock()  # the NetCDF library crashes if two threads are in it at once
_SAME_PLACE = 0.01  # m: a file that lies this near the site's own frame is in that frame


class Gridded:
    """A variable on rising axes `t`, `z`, `y` and `x`, in seconds and the site's metres.

    An axis of time or height that the file lacks has the one value 0. If the file's grid is turned
    against the site's, `x` and `y` count along that grid from the site's centre.
    """

    def __init__(
        self, path: Path, names: tuple[str, ...], frame: Frame | None, any_name: bool = False
    ) -> None:
        self._path = path
        with LOCK:
            dataset = _open(path)
            weakref.finalize(self, _close, dataset)
            self._variable = self._find(dataset, names, any_name)
            self.name = str(self._variable.name)
            self.unit = str(getattr(self._variable, "units", ""))
            self.standard_name = cf_axes.attribute(self._variable, "standard_name")
            try:
                values = self._read_axes(frame)
            except (OSError, RuntimeError, TypeError, ValueError) as error:
                raise self._error(str(error)) from None
        self._orders = {role: np.argsort(axis) for role, axis in values.items()}
        self.t, self.z, self.y, self.x = (values[role][self._orders[role]] for role in "tzyx")

    def slice(self, index: int) -> Array:
        """z × y × x at a time's number. What is masked, as in a building, is 0."""
        when = tuple(
            int(self._orders["t"][index]) if r == "t" else slice(None) for r in self._roles
        )
        try:
            with LOCK:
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

        x, y = self._turn @ points[:, :2].T
        axes = (self.z, points[:, 2]), (self.y, y), (self.x, x)
        indices = [np.interp(at, axis, np.arange(len(axis))) for axis, at in axes]
        return map_coordinates(values, indices, float, order=1, mode="nearest")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._path}: `{self.name}`: {cause}")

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

    def _read_axes(self, frame: Frame | None) -> dict[str, Array]:
        """The coordinates of each role, in the file's order."""
        variable = self._variable
        found = [cf_axes.axis_of(variable, name) for name in variable.dimensions]
        self._roles = [role for role, _ in found]
        axes = dict(found)
        if len(axes) < len(found) or not {"x", "y"} <= set(axes):
            raise ValueError(f"its dimensions {variable.dimensions} are not time, z, y and x")
        if variable.size > MAX_SLICE * (len(axes["t"]) if "t" in axes else 1):
            raise ValueError(f"one time of it has more than the limit of {MAX_SLICE:,} values")
        values = {role: cf_axes.coordinates(role, axis, frame) for role, axis in found}
        self._turn = np.eye(2)
        placement = cf_axes.placement(variable, axes["x"], frame)
        if placement and np.hypot(*placement.origin) > _SAME_PLACE:
            self._turn = placement.turn
            values["x"] -= placement.origin[0]
            values["y"] -= placement.origin[1]
        return {"t": np.zeros(1), "z": np.zeros(1)} | values


def _open(path: Path) -> Any:
    import netCDF4

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        dataset = netCDF4.Dataset(path.resolve())
    except (OSError, RuntimeError):
        raise InputError(f"{path}: not a NetCDF file, or damaged") from None
    if dataset.disk_format == "NETCDF3":
        records = sum(len(axis) for axis in dataset.dimensions.values() if axis.isunlimited())
        size, whole = path.stat().st_size, classic_length(path, records)
        if size < whole:
            dataset.close()
            raise InputError(f"{path}: cut off: it has {size:,} of its {whole:,} bytes")
    return dataset


def _close(dataset: Any) -> None:
    with LOCK:
        dataset.close()


def write_wind(
    path: Path, axes: tuple[Array, Array, Array], velocity: Array, frame: Frame | None
) -> None:
    """`velocity` is east, north and up in m/s, each on the `axes` z, y and x."""
    import netCDF4

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with LOCK, netCDF4.Dataset(path.resolve(), "w") as dataset:
            dataset.Conventions, dataset.source = "CF-1.8", "steering"
            if frame:
                dataset.origin_lat, dataset.origin_lon = frame.lat, frame.lon
                dataset.createVariable("crs", "i4").setncatts(cf_axes.grid_mapping(frame))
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
                if frame:
                    part.grid_mapping = "crs"
    except OSError as error:
        raise SteeringError(f"{path}: cannot be written: {error.strerror or error}") from None
