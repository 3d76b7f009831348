"""The compiled coupling of point sources and readings, in three dimensions.

The coupling is the sum of two plumes. Air that has met no building carries the surface layer's own
plume, which is a formula in the source's height and the air. The rest carries the plume that the
reading's particles show. Across the wind both are von Mises curves, which are Gaussian far from the
source and reach all round it close by. Upward, the open plume is van Ulden's exp(-|z / b|^1.5),
reflected by the ground. A faint, broad halo stands for the gas that goes where neither plume does.
"""

from typing import Any

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled
from steering.physics.surface_layer import DISTANCES
from steering.physics.vector_math import exp, inlined, log

# For each probe and ring: the heading and speed of the wind that crossed it, and the share of the
# air from there that has met no building.
EAST, NORTH, SPEED, UNDISTURBED = range(4)
# For each probe, ring and band of height, the particles' plume has a heading (EAST and NORTH), a
# mean over the ring times r², and a variance of its direction.
MEAN, VARIANCE = 2, 3
# How a source's plume changes with the distance r. Each is a polynomial in `ABSCISSAE`. TURN is the
# angle from the measured wind. The others are logarithms: of b / r, of the measured wind's speed
# over the plume's, of that over its mean speed so far, of its angular variance over that of the
# wind, and of the factors by which the model errs in that variance and in the concentration.
# The last is that of the depth over the depth in neutral air.
DEPTH, SLOWNESS, MEAN_SLOWNESS, SPREAD, TURN, WIDENING, LEVEL, DEEPENING = range(CURVES := 8)
DEGREE = 5
ABSCISSAE = np.linspace(-1, 1, len(DISTANCES))
# The columns of a source: its place, the variance of the wind's direction, and that of the
# crosswind, which adds to it in light winds. The halo is HALO × exp(2 (cos φ - 1)) / (U R²).
# SIZE is the std of the plume across the wind at its start, and upward it is half of that.
X, Y, Z, DIRECTION_VARIANCE, CROSSWIND_VARIANCE, HALO, SIZE = range(SOURCE_COLUMNS := 7)

FIRST_RING = float(DISTANCES[0])

_F: Any = np.float32
_U: Any = np.uint64
_BAND_GROWTH = 0.08  # a band of height is about twice this share thicker than the one below
SCALE_PER_DEPTH = 1.1637  # b / σ of exp(-|z / b|^1.5)
_PROFILE_AREA = 1.8055  # the integral of exp(-|u|^1.5)
# Probes are taken in batches whose parts lie in one array, so that the arithmetic runs in vectors.
_BATCH = 32
_PARTS = range(0, 19 * _BATCH, _BATCH)
_X, _Y, _Z, _SQUARE, _RING, _EAST, _NORTH, _MEANDER, _WIDENING, _LEVEL = _PARTS[:10]
_WIND, _WAKE, _MEAN = _PARTS[10], _PARTS[14], _PARTS[18]
_END = _PARTS.stop


def as_polynomial(values: Array) -> Array:
    """Return the coefficients that best fit values at `DISTANCES`, which are the last axis."""
    return values @ np.linalg.pinv(np.vander(ABSCISSAE, DEGREE + 1, increasing=True)).T


def band_edges(thickness: float, count: int) -> Array:
    """Return the heights that part `count` bands, of which the lowest has about this thickness."""
    numbers = np.arange(count + 1)
    return thickness * (numbers + _BAND_GROWTH * numbers**2)


@inlined
def band_position(height: Any, thickness: Any) -> Any:
    """Return the inverse of `band_edges`."""
    root = np.sqrt(_F(1) + _F(4 * _BAND_GROWTH) * height / thickness)
    return (root - _F(1)) * _F(0.5 / _BAND_GROWTH)


@inlined
def ring_position(square: Any) -> Any:
    """Return the place among `DISTANCES` of a source at this squared distance."""
    return log(square + _F(FIRST_RING**2)) * _F(1 / np.log(2))


@compiled
def couple(
    sources: Array,
    curves: Array,
    places: Array,
    winds: Array,
    wakes: Array,
    thickness: float,
    means: Array,
) -> None:
    """Fill `means`, which is sources × probes, for steady sources of a unit rate.

    `places` has the probes' x, y and z as rows. `thickness` is that of the lowest band.
    """
    count, rings, bands = wakes.shape[:3]
    wind, wake = winds.ravel(), wakes.ravel()
    batch = np.zeros(_END, np.float32)
    for first in range(0, count, _BATCH):
        size = min(_BATCH, count - first)
        for axis in range(3):
            batch[axis * _BATCH : axis * _BATCH + size] = places[axis, first : first + size]
        for s in range(len(sources)):
            _locate(batch, sources[s, X], sources[s, Y], _F(rings - 1))
            for i in range(size):
                ring = _U((first + i) * rings) + _U(batch[_RING + i] + _F(0.5))
                for part in range(4):
                    batch[_WIND + part * _BATCH + i] = wind[_U(4) * ring + _U(part)]
            _open_plume(batch, sources[s], curves[s])
            if bands:
                _read_wakes(batch, size, wake, first, rings, bands, sources[s, Z], _F(thickness))
                _wake_plume(batch, sources[s, SIZE] ** 2)
            mean = means[s, first:]
            for i in range(size):
                mean[i] = batch[_MEAN + i]


@compiled
def _locate(batch: Array, x: float, y: float, last_ring: float) -> None:
    """Find each probe's distance, ring and direction from the source."""
    for i in range(_BATCH):
        east, north = batch[_X + i] - x, batch[_Y + i] - y
        square = east * east + north * north + _F(1e-6)
        per_distance = _F(1) / np.sqrt(square)
        batch[_SQUARE + i] = square
        batch[_RING + i] = min(ring_position(square), last_ring)
        batch[_EAST + i] = east * per_distance
        batch[_NORTH + i] = north * per_distance


@inlined
def _coefficients(curve: Array) -> Any:
    return curve[0], curve[1], curve[2], curve[3], curve[4], curve[5]


@inlined
def _polynomial(c: Any, x: Any) -> Any:
    return c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))


@inlined
def _von_mises_peak(sharpness: Any) -> Any:
    """Return exp(κ) / I₀(κ) within 1 %, which is a von Mises curve's peak over its mean."""
    square = sharpness * sharpness
    root = np.sqrt(np.sqrt(_F(1) + _F(0.25) * square))
    below = (_F(1) + _F(0.24273) * square) * (_F(1) + exp(_F(-2) * sharpness))
    return _F(2) * root * (_F(1) + _F(0.43023) * square) / below


@compiled
def _open_plume(batch: Array, source: Array, curves: Array) -> None:
    """Turn the sight lines, and evaluate the plume of the air that has met no building."""
    height, direction, crosswind = source[Z], source[DIRECTION_VARIANCE], source[CROSSWIND_VARIANCE]
    deepening = _coefficients(curves[DEEPENING])
    halo, size = source[HALO], source[SIZE] ** 2
    depth, slowness = _coefficients(curves[DEPTH]), _coefficients(curves[SLOWNESS])
    spread, turn = _coefficients(curves[SPREAD]), _coefficients(curves[TURN])
    widening, level = _coefficients(curves[WIDENING]), _coefficients(curves[LEVEL])
    for i in range(_BATCH):
        x = batch[_RING + i] * _F(ABSCISSAE[1] - ABSCISSAE[0]) - _F(1)
        # To turn the plume clockwise is to turn the sight line the other way.
        half = _F(0.5) * _polynomial(turn, x)
        rise, run = half * (_F(15) - half * half), _F(15) - _F(6) * half * half  # Padé's tangent
        per_norm = _F(1) / (rise * rise + run * run)
        cos, sin = (run * run - rise * rise) * per_norm, _F(2) * rise * run * per_norm
        east = cos * batch[_EAST + i] - sin * batch[_NORTH + i]
        north = sin * batch[_EAST + i] + cos * batch[_NORTH + i]
        batch[_EAST + i], batch[_NORTH + i] = east, north

        per_speed = _F(1) / batch[_WIND + SPEED * _BATCH + i]
        batch[_WIDENING + i] = exp(_polynomial(widening, x))
        meander = (direction + crosswind * per_speed * per_speed) * exp(_polynomial(spread, x))
        batch[_MEANDER + i] = meander
        sharpness = _F(1) / (meander * batch[_WIDENING + i] + size / batch[_SQUARE + i])
        cosine = east * batch[_WIND + EAST * _BATCH + i] + north * batch[_WIND + NORTH * _BATCH + i]
        lateral = sharpness * (cosine - _F(1))

        per_square = _F(1) / (batch[_SQUARE + i] + size)
        first_depth = size * per_square * _F((SCALE_PER_DEPTH / 2) ** 2)
        thinness = _F(1) / np.sqrt(exp(_F(2) * _polynomial(depth, x)) + first_depth)
        per_depth = thinness * np.sqrt(per_square)
        direct = abs(batch[_Z + i] - height) * per_depth
        mirrored = (batch[_Z + i] + height) * per_depth
        shape = exp(lateral - direct * np.sqrt(direct))
        shape += exp(lateral - mirrored * np.sqrt(mirrored))

        batch[_LEVEL + i] = exp(_polynomial(level, x)) * per_square
        on_ring = exp(_polynomial(slowness, x)) * per_speed * thinness * batch[_LEVEL + i]
        peak = on_ring * _von_mises_peak(sharpness) * _F(1 / (2 * np.pi * _PROFILE_AREA))
        slant = batch[_SQUARE + i] + (batch[_Z + i] - height) ** 2 + _F(4) * size
        strays = halo * exp(_F(2) * (cosine - _F(1))) * per_speed / slant
        # The particles know only the turbulence of the wind and the wakes. Convection adds to the
        # plume's variance, and takes that share of the gas out of their hands.
        mechanical = exp(_F(-2) * max(_polynomial(deepening, x), _F(0)))
        disturbed = (_F(1) - batch[_WIND + UNDISTURBED * _BATCH + i]) * mechanical
        batch[_MEAN + i] = peak * shape * (_F(1) - disturbed) + strays
        batch[_LEVEL + i] *= mechanical


@compiled
def _read_wakes(
    batch: Array,
    size: int,
    wake: Array,
    first: int,
    rings: int,
    bands: int,
    height: float,
    thickness: float,
) -> None:
    """Copy each probe's entry of the particles' table, between the two bands next to a height."""
    position = min(max(band_position(height, thickness) - _F(0.5), _F(0)), _F(bands - 1.001))
    band, up = _U(position), position - np.floor(position)
    for i in range(size):
        ring = _U((first + i) * rings) + _U(batch[_RING + i] + _F(0.5))
        at = _U(4) * (ring * _U(bands) + band)
        for part in range(4):
            below, above = wake[at + _U(part)], wake[at + _U(part + 4)]
            batch[_WAKE + part * _BATCH + i] = below + up * (above - below)


@compiled
def _wake_plume(batch: Array, size: float) -> None:
    """Add the plume of the air that buildings have disturbed. `size` is the source's, squared."""
    for i in range(_BATCH):
        east, north = batch[_WAKE + EAST * _BATCH + i], batch[_WAKE + NORTH * _BATCH + i]
        cosine = east * batch[_EAST + i] + north * batch[_NORTH + i]
        cosine /= np.sqrt(east * east + north * north + _F(1e-12))
        # The particles and the surface layer each give a width, and neither is the better one.
        variance = _F(0.5) * (batch[_WAKE + VARIANCE * _BATCH + i] + batch[_MEANDER + i])
        sharpness = _F(1) / (variance * batch[_WIDENING + i] + size / batch[_SQUARE + i])
        axis = batch[_WAKE + MEAN * _BATCH + i] * batch[_LEVEL + i] * _von_mises_peak(sharpness)
        batch[_MEAN + i] += axis * exp(sharpness * (cosine - _F(1)))
