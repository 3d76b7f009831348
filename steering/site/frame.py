"""The site's local frame: metres east and north of its centre."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array

_EQUATOR = 6_378_137.0  # WGS 84 semi-axes, in metres
_POLE = 6_356_752.314245
_AXES = np.array([_EQUATOR, _EQUATOR, _POLE])
_DIAMETER = 2 * _EQUATOR


class Frame:
    """A stereographic projection onto the plane that touches the WGS 84 ellipsoid at the centre.

    y points to true north at the centre, and lengths are true to a millimetre within 4 km of it.
    It works across the date line, and a distant place never folds back onto the site.
    """

    def __init__(self, lat: float, lon: float) -> None:
        self.lat, self.lon = float(lat), float(lon)
        up = _normal(lat, lon)
        east = np.array([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), 0.0])
        self._rotation = np.array([east, np.cross(up, east), up])
        self._eye = _surface(up) - _DIAMETER * up  # rays from here carry places onto the plane

    def __repr__(self) -> str:
        return f"Frame({self.lat}, {self.lon})"

    def to_local(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Any, Any]:
        """Degrees to (x, y). Scalars give floats and arrays give arrays."""
        ray = (_surface(_normal(lat, lon)) - self._eye) @ self._rotation.T
        scale = _DIAMETER / np.maximum(ray[..., 2], 1e-9)
        return _plain(scale * ray[..., 0]), _plain(scale * ray[..., 1])

    def to_geographic(self, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
        """(x, y) to degrees of latitude and longitude."""
        ray = np.stack(np.broadcast_arrays(x, y, _DIAMETER), axis=-1) @ self._rotation / _AXES
        eye = self._eye / _AXES  # in these units the ellipsoid is the unit sphere
        a, b, c = (ray**2).sum(axis=-1), ray @ eye, eye @ eye - 1
        reach = (np.sqrt(b**2 - a * c) - b) / a
        nx, ny, nz = np.moveaxis((eye + reach[..., None] * ray) / _AXES, -1, 0)
        lat, lon = np.arctan2(nz, np.hypot(nx, ny)), np.arctan2(ny, nx)
        return _plain(np.degrees(lat)), _plain(np.degrees(lon))


def _normal(lat: ArrayLike, lon: ArrayLike) -> Array:
    phi, lam = np.broadcast_arrays(np.radians(lat), np.radians(lon))
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def _surface(normal: Array) -> Array:
    """The earth-centred coordinates of the point of the ellipsoid that has this normal."""
    return _AXES**2 * normal / np.linalg.norm(_AXES * normal, axis=-1, keepdims=True)


def _plain(values: Array) -> Any:
    return values if values.ndim else float(values)
