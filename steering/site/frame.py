"""The site's local frame: metres east and north of its centre."""

import math
from typing import Any

_EQUATOR = 6_378_137.0  # WGS 84 semi-axes, in metres
_POLE = 6_356_752.314245
_SQUARES = (_EQUATOR**2, _EQUATOR**2, _POLE**2)
_DIAMETER = 2 * _EQUATOR

_Vector = list[Any]  # three earth-centred components: floats, or arrays of one shape


class Frame:
    """A stereographic projection onto the plane that touches the WGS 84 ellipsoid at the centre.

    y points to true north at the centre, and lengths are true to a millimetre within 3 km of it.
    It works across the date line, and a distant place never folds back onto the site.
    Numbers give floats and arrays give arrays.
    """

    def __init__(self, lat: float, lon: float) -> None:
        self.lat, self.lon = float(lat), float(lon)
        up = _normal(math, lat, lon)
        self._axes = _normal(math, 0, lon + 90), _normal(math, lat + 90, lon), up
        # Rays from this point, deep below the centre, carry places onto the plane.
        self._eye = [at - _DIAMETER * n for at, n in zip(_surface(up), up, strict=True)]

    def to_local(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        """Degrees to (x, y)."""
        place = _surface(_normal(_library(lat, lon), lat, lon))
        ray = [at - eye for at, eye in zip(place, self._eye, strict=True)]
        east, north, up = (_dot(ray, axis) for axis in self._axes)
        scale = _DIAMETER / (abs(up) + 1e-9)
        return scale * east, scale * north

    def to_geographic(self, x: Any, y: Any) -> tuple[Any, Any]:
        """(x, y) to degrees of latitude and longitude."""
        lib, eye = _library(x, y), self._eye
        if lib is not math:
            x, y = lib.asarray(x, float), lib.asarray(y, float)
        ray = [_dot([x, y, _DIAMETER], list(row)) for row in zip(*self._axes, strict=True)]
        # The ray meets the ellipsoid where a t² + 2 b t + c = 0.
        a, b, c = _dot(ray, _slope(ray)), _dot(ray, _slope(eye)), _dot(eye, _slope(eye)) - 1
        t = (lib.sqrt(abs(b**2 - a * c)) - b) / a
        nx, ny, nz = _slope([start + t * step for start, step in zip(eye, ray, strict=True)])
        return lib.degrees(lib.atan2(nz, lib.hypot(nx, ny))), lib.degrees(lib.atan2(ny, nx))


def _library(*values: Any) -> Any:
    """`math` for finite numbers, so that nodes without numerics need not import NumPy."""
    if all(isinstance(value, int | float) and math.isfinite(value) for value in values):
        return math
    import numpy

    return numpy


def _dot(a: _Vector, b: _Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _normal(lib: Any, lat: Any, lon: Any) -> _Vector:
    phi, lam = lib.radians(lat), lib.radians(lon)
    return [lib.cos(phi) * lib.cos(lam), lib.cos(phi) * lib.sin(lam), lib.sin(phi)]


def _surface(normal: _Vector) -> _Vector:
    """The point of the ellipsoid that has this normal."""
    stretched = [square * n for square, n in zip(_SQUARES, normal, strict=True)]
    return [part / _dot(stretched, normal) ** 0.5 for part in stretched]


def _slope(point: _Vector) -> _Vector:
    """Half the gradient of the ellipsoid's equation, which on the ellipsoid is a normal."""
    return [at / square for at, square in zip(point, _SQUARES, strict=True)]
