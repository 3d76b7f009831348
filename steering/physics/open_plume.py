"""Plumes of a unit source on an open field, in closed form, under a wind that meanders.

Round the source, each solution of the transport equation is a von Mises curve exp(z cos φ) in the
angle φ from the wind. Meandering keeps the gas on each circle and adds its variance to 1 / z.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from steering._types import Array
from steering.physics.release import Kind

CALM = 0.5  # m/s: vanes stall below this, and a steady plume in still air has no bound

_FAINTEST = -40.0  # the lowest exponent: smaller numbers are slow in single precision
# Of log z, in the tables of Bessel functions. They reach from z = 1e-7 to 2e8.
_LOWEST, _STEP, _POINTS = -16.0, 0.005, 7000


def _tabulated(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Within 1e-5 of the function, in a fraction of its time, and in the argument's precision."""
    exact = function(np.exp(_LOWEST + _STEP * np.arange(_POINTS + 1)))
    tables = {np.dtype(t): (exact.astype(t), np.diff(exact).astype(t)) for t in ("f4", "f8")}

    def look_up(z: Array) -> Array:
        values, slopes = tables[z.dtype]
        position = np.clip((np.log(z + 1e-30) - _LOWEST) / _STEP, 0, _POINTS - 1)
        whole = np.floor(position)
        index = whole.astype(np.intp)
        slope = slopes.take(index, mode="clip")
        return values.take(index, mode="clip") + (position - whole) * slope

    return look_up


i0e, k0e = _tabulated(special.i0e), _tabulated(special.k0e)
_i0_k0 = _tabulated(lambda z: special.i0e(z) * special.k0e(z))


class Breeze(NamedTuple):
    """The air over an open field. The arrays broadcast with the places."""

    speed: Array
    direction: Array  # where the wind comes from, in radians clockwise from north
    meander: Array  # the std of that direction
    diffusivity: Array
    decay: float = 0.0


def open_plume(
    kind: Kind, east: Array, north: Array, age: Array, size: Array, breeze: Breeze
) -> Array:
    """The concentration `east` and `north` of a source with the std `size`, at its `age`."""
    distance = np.sqrt(east**2 + north**2 + 1e-12)
    cosine = -(east * np.sin(breeze.direction) + north * np.cos(breeze.direction)) / distance
    if kind == "instant":
        ring, sharpness = _puff(distance, np.maximum(age, 0), size, breeze)
        ring = ring * (age >= 0)
    else:
        ring, sharpness = _steady(distance, size, breeze)
    if kind == "continuous":  # the steady plume, as far as its front has come
        front = np.maximum(breeze.speed, CALM) * age
        width = np.sqrt(2 * breeze.diffusivity * np.maximum(age, 0) + size**2)
        ring = ring * (age > 0) * special.ndtr((front - distance) / width)
    sharpness = sharpness / (1 + sharpness * breeze.meander**2)
    return ring * np.exp(np.maximum(sharpness * (cosine - 1), _FAINTEST)) / i0e(sharpness)


def _steady(distance: Array, size: Array, breeze: Breeze) -> tuple[Array, Array]:
    """The mean on the circle, and z, of K₀(r √(U² / 4κ² + λ / κ)) exp(U r cos φ / 2κ) / 2πκ."""
    rate = np.maximum(breeze.speed, CALM) / (2 * breeze.diffusivity)
    radius = np.sqrt(distance**2 + size**2)
    z = rate * radius
    if breeze.decay:
        fading = radius * np.sqrt(rate**2 + breeze.decay / breeze.diffusivity)
        ring = k0e(fading) * i0e(z) * np.exp(z - fading)
    else:
        ring = _i0_k0(z)
    return ring / (2 * np.pi * breeze.diffusivity), z / (1 + z * (size / distance) ** 2)


def _puff(distance: Array, age: Array, size: Array, breeze: Breeze) -> tuple[Array, Array]:
    """The same of a Gaussian that has drifted by U t and grown to the variance 2κt + size²."""
    variance, drift = 2 * breeze.diffusivity * age + size**2, breeze.speed * age
    z = distance * drift / variance
    exponent = -((distance - drift) ** 2) / (2 * variance) - breeze.decay * age
    return np.exp(np.maximum(exponent, _FAINTEST)) * i0e(z) / (2 * np.pi * variance), z
