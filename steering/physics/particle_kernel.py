"""The compiled kernel that carries particles through a turbulent wind.

A particle's gust is σ ξ, where σ is the local std and each part of ξ follows the Langevin equation

    dξ = -ξ dt / T + ∇σ dt + √(2 / T) dW.

The drift ∇σ is what keeps a well-mixed gas mixed (Wilson, Thurtell and Kidd, 1981). Backward in
time the mean wind is reversed and the rest stays as it is.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from steering._types import Array
from steering.physics.compiled import compiled

# The columns of a cell: the wind on its six faces, then σ upward, its gradient and 1 / (σ T).
WEST, EAST, SOUTH, NORTH, BELOW, ABOVE, STD, BY_X, BY_Y, BY_Z, PER_LENGTH = range(11)
CELL_WIDTH = 12
# The columns of a step. The wind is FIRST × one flow + SECOND × another, turned by COS and SIN.
DT, FIRST, SECOND, COS, SIN, SPEED, WEIGHT, SHEET = range(8)

# Sideways over upward, for σ and T. Neutral air has σ of 1.9 to 2.4 u* against 1.25 u*, and its
# sideways eddies are not cut short by the ground. The factor for T is a judgement.
SIDEWAYS, SIDEWAYS_TIME = 1.6, 2.0
STILL = 0.05  # m/s: σ upward in a calm, so that gas still spreads (a judgement)

_F: Any = np.float32
_U: Any = np.uint32
# Particles travel in batches that fit the fastest cache. A batch is laid out part by part, so that
# its arithmetic runs in vectors: a particle's own eight numbers, where it was before the step, its
# layer's floor and top, and what it reads of its cell.
_BATCH = 152  # whole vectors of 8, and 15 kB with all parts
_OWN, _KEPT = 8, 11  # the first parts: those that outlast a call, and those that outlast a step
_PARTS = range(0, 25 * _BATCH, _BATCH)
_X, _Y, _Z, _GX, _GY, _GZ, _WEIGHT, _GROUP, _OLD_X, _OLD_Y, _OLD_Z, _FLOOR, _TOP = _PARTS[:13]
_WEST, _EAST, _SOUTH, _NORTH, _BELOW, _ABOVE, _STD, _BY_X, _BY_Y, _BY_Z, _PER_LENGTH = _PARTS[13:24]
_END = _PARTS[24]


@intrinsic
def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load an entry. Waiting for the flows would take longer than all the arithmetic."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        word, address = ir.IntType(32), builder.gep(data, [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        prefetch = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
        builder.call(prefetch, [address, word(0), word(3), word(1)])  # to read, to keep, as data
        return context.get_dummy_value()

    return types.void(array, index), generate


@compiled
def _hash(number: Any) -> Any:
    """32 random bits for each of consecutive numbers, by the finaliser of MurmurHash3."""
    bits = _U(_U(number ^ (number >> _U(16))) * _U(0x85EBCA6B))
    bits = _U(_U(bits ^ (bits >> _U(13))) * _U(0xC2B2AE35))
    return _U(bits ^ (bits >> _U(16)))


@compiled
def _normal(one: Any, other: Any, shift: int) -> float:
    """Nearly N(0, 1): the sum of two uniform numbers of ten bits each."""
    pair = ((one >> _U(shift)) & _U(1023)) + ((other >> _U(shift)) & _U(1023))
    return (_F(np.int32(pair)) - _F(1023)) * _F(6**0.5 / 1024)


@compiled
def _correlation(rate: float) -> tuple[float, float]:
    """About exp(-rate), and the size of the kick that keeps the variance at 1."""
    kept = _F(1) / (_F(1) + rate * (_F(1) + _F(0.5) * rate))
    return kept, np.sqrt(_F(1) - kept * kept)


@compiled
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
    out: Array,
    seed: int,
) -> int:
    """Take the first `count` particles through the steps, and return how many stay on the site.

    A particle is x, y, z from the grid's corner, ξ, its weight and its group. At each step it adds
    to `out[group, sheet, band, row, column]`. Bands of a `thickness` lie over each `floor`.
    """
    batch, cells = np.zeros(_END, np.float32), np.zeros(_BATCH, np.int64)
    one, two, per_cell = first.reshape(-1), second.reshape(-1), _F(1 / cell)
    site = surface, levels, layer_of, per_cell, one, two
    tally, alive, counter = (floor, _F(1 / thickness), out), 0, _U(seed)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        for m in range(size):
            for part in range(_KEPT):
                batch[part * _BATCH + m] = particles[start + m, part % _OWN]
        for number in range(len(steps) + 1):  # each ends the move before it, and makes its own
            step, last = steps[min(number, len(steps) - 1)], number == len(steps)
            weight = _F(0) if last else step[WEIGHT]
            size = _arrive(batch, cells, size, site, tally, _U(step[SHEET]), weight)
            if last or not size:
                break
            _read(batch, cells, size, one, step[FIRST], two, step[SECOND])
            _move(batch, size, step, per_cell, counter)
            counter = _U(counter + 2 * _BATCH)
        for m in range(size):
            for part in range(_OWN):
                particles[alive + m, part] = batch[part * _BATCH + m]
        alive += size
    return alive


@compiled
def trace(
    particles: Array,
    count: int,
    steps: Array,
    first: Array,
    second: Array,
    surface: Array,
    levels: Array,
    layer_of: Array,
    cell: float,
    zones: Array,
    path: Array,
    seed: int,
) -> tuple[int, int]:
    """Take particles through the steps as `carry` does, and write down where they have been.

    For each particle and step, `path` gets a row of x, y, z, the step's duration, and 1 if the
    particle has been below the height of `zones` in any column. The particle keeps that mark in
    place of its group. Returns how many particles stay on the site, and how many rows were written.
    """
    batch, cells = np.zeros(_END, np.float32), np.zeros(_BATCH, np.int64)
    one, two, per_cell = first.reshape(-1), second.reshape(-1), _F(1 / cell)
    site = surface, levels, layer_of, per_cell, one, two
    no_bands = np.zeros((1, 1, 0, 1, 1), np.float32)
    tally = surface, _F(1), no_bands
    alive, written, counter = 0, 0, _U(seed)
    for start in range(0, count, _BATCH):
        size = min(_BATCH, count - start)
        for m in range(size):
            for part in range(_KEPT):
                batch[part * _BATCH + m] = particles[start + m, part % _OWN]
        for number in range(len(steps) + 1):
            size = _arrive(batch, cells, size, site, tally, _U(0), _F(0))
            if number == len(steps) or not size:
                break
            step = steps[number]
            _read(batch, cells, size, one, step[FIRST], two, step[SECOND])
            _move(batch, size, step, per_cell, counter)
            counter = _U(counter + 2 * _BATCH)
            for m in range(size):
                x, y, z = batch[_OLD_X + m], batch[_OLD_Y + m], batch[_OLD_Z + m]
                if z < zones[_U(y * per_cell), _U(x * per_cell)]:
                    batch[_GROUP + m] = 1
                # Each is noted somewhere along its move, so that the steps leave no pattern.
                along, row = _F(((m * 97) % _BATCH + 0.5) / _BATCH), path[written + m]
                row[0] = x + along * (batch[_X + m] - x)
                row[1] = y + along * (batch[_Y + m] - y)
                row[2], row[3], row[4] = z, step[DT], batch[_GROUP + m]
            written += size
        for m in range(size):
            for part in range(_OWN):
                particles[alive + m, part] = batch[part * _BATCH + m]
        alive += size
    return alive, written


@compiled
def _arrive(
    batch: Array, cells: Array, size: int, site: Any, tally: Any, sheet: int, weight: float
) -> int:
    """Keep particles out of the walls, find their cells and count them. Returns how many stay."""
    surface, levels, layer_of, per_cell, first, second = site
    floor, per_band, out = tally
    (rows, columns), bands = surface.shape, out.shape[2]
    per_thin, lid = _F(1) / levels[1], levels[-1] - _F(1e-3)
    east_end, north_end, m = _F(columns - 1e-3), _F(rows - 1e-3), 0
    while m < size:
        east, north, z = batch[_X + m] * per_cell, batch[_Y + m] * per_cell, batch[_Z + m]
        if not (_F(0) <= east < east_end and _F(0) <= north < north_end):
            size -= 1
            for part in range(_KEPT):
                batch[part * _BATCH + m] = batch[part * _BATCH + size]
            continue
        # A move into a wall is not made, and its gust turns round. That leaves no pile-up.
        i, j, old_z = _U(east), _U(north), batch[_OLD_Z + m]
        if old_z < surface[_U(batch[_OLD_Y + m] * per_cell), i]:
            batch[_X + m], batch[_GX + m] = batch[_OLD_X + m], -batch[_GX + m]
            i = _U(batch[_X + m] * per_cell)
        if old_z < surface[j, i]:
            batch[_Y + m], batch[_GY + m] = batch[_OLD_Y + m], -batch[_GY + m]
            j = _U(batch[_Y + m] * per_cell)
        if z < surface[j, i]:
            z, batch[_GZ + m] = _F(2) * surface[j, i] - z, -batch[_GZ + m]
        if z > lid:
            z, batch[_GZ + m] = old_z, -batch[_GZ + m]

        k = layer_of[_U(z * per_thin)]
        cells[m] = at = ((k * rows + j) * columns + i) * CELL_WIDTH
        _prefetch(first, at)
        _prefetch(first, at + PER_LENGTH)  # a cell may lie across two lines of the cache
        _prefetch(second, at)
        _prefetch(second, at + PER_LENGTH)
        batch[_Z + m], batch[_FLOOR + m], batch[_TOP + m] = z, levels[k], levels[_U(k + 1)]
        band = (z - floor[j, i]) * per_band
        if band < _F(bands) and band >= _F(0):
            out[_U(batch[_GROUP + m]), sheet, _U(band), j, i] += weight * batch[_WEIGHT + m]
        m += 1
    return size


@compiled
def _read(
    batch: Array, cells: Array, size: int, one: Array, a: float, two: Array, b: float
) -> None:
    """The wind of two flows by their shares, and the turbulence of the nearer one."""
    nearer = one if abs(a) >= abs(b) else two
    for m in range(size):
        for part in range(STD):
            n = np.uint64(cells[m] + part)
            batch[_WEST + part * _BATCH + m] = a * one[n] + b * two[n]
        for part in range(STD, PER_LENGTH + 1):
            batch[_WEST + part * _BATCH + m] = nearer[np.uint64(cells[m] + part)]


@compiled
def _move(batch: Array, size: int, step: Array, per_cell: float, counter: Any) -> None:
    """New gusts and places, as if there were no walls."""
    dt, cos, sin, speed = step[DT], step[COS], step[SIN], step[SPEED]
    for m in range(min((size + 7) // 8 * 8, _BATCH)):  # whole vectors
        one, other = _hash(_U(counter + m)), _hash(_U(counter + m + _BATCH))
        std = speed * batch[_STD + m] + _F(STILL)
        rate = dt * std * batch[_PER_LENGTH + m]
        kept, kick = _correlation(rate * _F(1 / SIDEWAYS_TIME))
        drift = dt * speed * _F(0.5 * SIDEWAYS) * (_F(1) + kept)
        gx = kept * batch[_GX + m] + kick * _normal(one, other, 0) + drift * batch[_BY_X + m]
        gy = kept * batch[_GY + m] + kick * _normal(one, other, 10) + drift * batch[_BY_Y + m]
        kept, kick = _correlation(rate)
        drift = dt * speed * _F(0.5) * (_F(1) + kept)
        gz = kept * batch[_GZ + m] + kick * _normal(one, other, 20) + drift * batch[_BY_Z + m]

        # Linear between a cell's two faces, which has no divergence and crosses no wall.
        x, y, z = batch[_X + m], batch[_Y + m], batch[_Z + m]
        east, north = x * per_cell - np.floor(x * per_cell), y * per_cell - np.floor(y * per_cell)
        up = (z - batch[_FLOOR + m]) / (batch[_TOP + m] - batch[_FLOOR + m])
        u = batch[_WEST + m] + east * (batch[_EAST + m] - batch[_WEST + m])
        v = batch[_SOUTH + m] + north * (batch[_NORTH + m] - batch[_SOUTH + m])
        w = batch[_BELOW + m] + up * (batch[_ABOVE + m] - batch[_BELOW + m])
        batch[_OLD_X + m], batch[_OLD_Y + m], batch[_OLD_Z + m] = x, y, z
        batch[_X + m] = x + dt * (cos * u - sin * v + _F(SIDEWAYS) * std * gx)
        batch[_Y + m] = y + dt * (sin * u + cos * v + _F(SIDEWAYS) * std * gy)
        batch[_Z + m] = z + dt * (w + std * gz)
        batch[_GX + m], batch[_GY + m], batch[_GZ + m] = gx, gy, gz


@compiled
def smooth(sheets: Array, passes: Array, east: Array, north: Array, row: int) -> None:
    """Add `sheets[group, sheet, band, column]` to the last sheet, each after its `passes`.

    A pass shares a column's value with its neighbours, by `east` and `north` at each first face.
    The passes of later sheets come on top of those of earlier ones.
    """
    groups, count, bands, size = sheets.shape
    flux = np.zeros(size + row, np.float32)
    for group in range(groups):
        for band in range(bands):
            total = sheets[group, count - 1, band]
            for sheet in range(count - 1, -1, -1):
                own = sheets[group, sheet, band]
                for i in range(size if sheet < count - 1 else 0):
                    total[i] += own[i]
                for half in range(2 * passes[sheet]):
                    _share(total, north if half % 2 else east, row if half % 2 else 1, flux)


@compiled
def _share(values: Array, shares: Array, stride: int, flux: Array) -> None:
    ahead, across, moved = values[stride:], shares[stride:], flux[stride:]
    for i in range(stride):
        flux[i] = flux[len(values) + i] = 0
    for i in range(len(ahead)):
        moved[i] = across[i] * (values[i] - ahead[i])
    for i in range(len(values)):
        values[i] += flux[i] - moved[i]
