"""The compiled kernel that carries particles through a turbulent wind.

A particle's gust is σ ξ, where σ is the local std and each part of ξ follows the Langevin equation

    dξ = -ξ dt / T + ∇σ dt + √(2 / T) dW.

The drift ∇σ is what keeps a well-mixed gas mixed (Wilson, Thurtell and Kidd, 1981). Backward in
time the mean wind is reversed and the rest stays as it is.
"""

from typing import Any

import numpy as np
from numba import njit

from steering._types import Array

# The columns of a cell: the wind on its six faces, then σ upward, its gradient and 1 / (σ T).
WEST, EAST, SOUTH, NORTH, BELOW, ABOVE, STD, BY_X, BY_Y, BY_Z, PER_LENGTH = range(11)
CELL_WIDTH = 12
# The columns of a step. The wind is FIRST × one flow + SECOND × another, turned by COS and SIN.
DT, FIRST, SECOND, COS, SIN, SPEED, WEIGHT, SHEET = range(8)

# Sideways over upward, for σ and T. Neutral air has σ of 1.9 to 2.4 u* against 1.25 u*, and its
# sideways eddies are not cut short by the ground.
SIDEWAYS, SIDEWAYS_TIME = 1.6, 2.0
STILL = 0.05  # m/s: σ upward in a calm

_F: Any = np.float32
_compiled = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")


@_compiled
def _kick(bits: np.uint64, shift: int) -> float:
    """Nearly N(0, 1): the sum of two uniform numbers of ten bits each."""
    mask = np.uint64(1023)
    pair = ((bits >> np.uint64(shift)) & mask) + ((bits >> np.uint64(shift + 10)) & mask)
    return _F(np.int32(pair) - 1023) * _F(6**0.5 / 1024)


@_compiled
def _memory(rate: float) -> tuple[float, float]:
    """About exp(-rate), and the size of the kick that keeps the variance at 1."""
    kept = _F(1) / (_F(1) + rate * (_F(1) + _F(0.5) * rate))
    return kept, np.sqrt(_F(1) - kept * kept)


@_compiled
def carry(
    particles: Array,
    count: int,
    steps: Array,
    first: Array,
    second: Array,
    surface: Array,
    levels: Array,
    layer_of: Array,
    cell: float,
    floor: Array,
    thickness: float,
    seed: int,
    out: Array,
) -> int:
    """Take the first `count` particles through the steps, and return how many stay on the site.

    A particle is x, y, z from the grid's corner, ξ, its weight and its group. At each step it adds
    to `out[group, sheet, band, row, column]`. Bands of a `thickness` lie over each `floor`.
    """
    rows, columns = surface.shape
    per_cell, per_thin, lid = _F(1 / cell), _F(1) / levels[1], levels[-1] - _F(1e-3)
    per_band, bands, bits = _F(1 / thickness), out.shape[2], np.uint64(seed)
    for step in steps:
        dt, a, b, sheet = step[DT], step[FIRST], step[SECOND], int(step[SHEET])
        cos, sin, speed, weight = step[COS], step[SIN], step[SPEED], step[WEIGHT]
        nearer, alive = first if abs(a) >= abs(b) else second, 0
        for n in range(count):
            x, y, z = particles[n, 0], particles[n, 1], particles[n, 2]
            i, j, k = (
                np.uint32(x * per_cell),
                np.uint32(y * per_cell),
                layer_of[np.uint32(z * per_thin)],
            )
            here = (k * np.uint32(rows) + j) * np.uint32(columns) + i
            band = (z - floor[j, i]) * per_band
            if _F(0) <= band < bands:
                group = np.uint32(particles[n, 7])
                out[group, sheet, np.uint32(band), j, i] += weight * particles[n, 6]

            bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            mixed = (bits ^ (bits >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed ^= mixed >> np.uint64(32)
            std = speed * nearer[here, STD] + _F(STILL)
            rate = dt * std * nearer[here, PER_LENGTH]
            kept, kick = _memory(rate * _F(1 / SIDEWAYS_TIME))
            drift = dt * speed * _F(0.5 * SIDEWAYS) * (_F(1) + kept)
            gx = kept * particles[n, 3] + kick * _kick(mixed, 0) + drift * nearer[here, BY_X]
            gy = kept * particles[n, 4] + kick * _kick(mixed, 20) + drift * nearer[here, BY_Y]
            kept, kick = _memory(rate)
            drift = dt * speed * _F(0.5) * (_F(1) + kept)
            gz = kept * particles[n, 5] + kick * _kick(mixed, 40) + drift * nearer[here, BY_Z]

            east, north = x * per_cell - _F(i), y * per_cell - _F(j)
            up = (z - levels[k]) / (levels[k + 1] - levels[k])
            u = _between(first, second, a, b, here, WEST, east)
            v = _between(first, second, a, b, here, SOUTH, north)
            w = _between(first, second, a, b, here, BELOW, up)
            to_x = x + dt * (cos * u - sin * v + _F(SIDEWAYS) * std * gx)
            to_y = y + dt * (sin * u + cos * v + _F(SIDEWAYS) * std * gy)
            to_z = z + dt * (w + std * gz)
            if not (0 < to_x * per_cell < columns - 1e-3 and 0 < to_y * per_cell < rows - 1e-3):
                continue

            # A move into a wall is not made, and its gust turns round. That leaves no pile-up.
            to_i, to_j = np.uint32(to_x * per_cell), np.uint32(to_y * per_cell)
            if z < surface[j, to_i]:
                to_x, to_i, gx = x, i, -gx
            if z < surface[to_j, to_i]:
                to_y, to_j, gy = y, j, -gy
            if to_z < surface[to_j, to_i]:
                to_z, gz = _F(2) * surface[to_j, to_i] - to_z, -gz
            if to_z > lid:
                to_z, gz = z, -gz
            particles[alive, 0], particles[alive, 1], particles[alive, 2] = to_x, to_y, to_z
            particles[alive, 3], particles[alive, 4], particles[alive, 5] = gx, gy, gz
            particles[alive, 6], particles[alive, 7] = particles[n, 6], particles[n, 7]
            alive += 1
        count = alive
    return count


@njit(nogil=True, cache=True, fastmath=True, inline="always")
def _between(
    first: Array, second: Array, a: float, b: float, cell: int, face: int, share: float
) -> float:
    """Linear between a cell's two faces, which has no divergence and crosses no wall."""
    low = a * first[cell, face] + b * second[cell, face]
    return low + share * (a * first[cell, face + 1] + b * second[cell, face + 1] - low)


@_compiled
def smooth(sheets: Array, passes: Array, east: Array, north: Array) -> Array:
    """The sum of `sheets[group, sheet, band]` over the sheets, each after its number of `passes`.

    A pass shares a column's value with its neighbours, by `east` and `north` at each first face.
    The passes of later sheets come on top of those of earlier ones.
    """
    groups, count, bands, rows, columns = sheets.shape
    out, size = np.zeros((groups, bands, rows * columns), np.float32), rows * columns
    flux = np.zeros(size + columns, np.float32)
    for group in range(groups):
        for band in range(bands):
            total = out[group, band]
            for sheet in range(count - 1, -1, -1):
                total += sheets[group, sheet, band].ravel()
                for _ in range(passes[sheet]):
                    _share(total, east, 1, flux)
                    _share(total, north, columns, flux)
    return out


@_compiled
def _share(values: Array, shares: Array, stride: int, flux: Array) -> None:
    ahead, across, moved = values[stride:], shares[stride:], flux[stride:]
    flux[:stride] = 0
    flux[len(values) :] = 0
    for i in range(len(ahead)):
        moved[i] = across[i] * (values[i] - ahead[i])
    for i in range(len(values)):
        values[i] += flux[i] - moved[i]
