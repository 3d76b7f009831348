"""The compiled sweeps of the wind in three dimensions.

Arrays are [layer, north, east], with two layers of padding below and above. Where they are flat, a
neighbour is an offset, and each loop is a plain pass over slices that the compiler turns into
vectors. A large site does not fit the processor's cache, so it is swept a strip at a time.
"""

from typing import Any

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled

# What is given for each layer: its thickness, the distance to the centres below, the drag of a
# floor, the pull of the lid, and from FREE on the four unknowns in the free wind.
THICK, APART, DRAG, LID, FREE = range(5)
ENERGY = 3  # the unknowns are the three velocities and k
C = 0.09**0.25  # c of the closure, from the usual constant of the k-ε model

_F: Any = np.float32
_ZERO, _HALF, _THIRD, _ONE = _F(0), _F(0.5), _F(1 / 3), _F(1)
_STRIP = 4096  # columns, so that one layer of an array takes 16 kB


@compiled
def _limited(behind: Any, ahead: Any) -> Any:
    """Half a cell's change, by Koren's limiter: third order where smooth, with no overshoot."""
    smooth = (_HALF * behind + ahead) * _THIRD
    return max(min(behind, ahead, smooth), _ZERO) + min(max(behind, ahead, smooth), _ZERO)


@compiled
def _fluxes(
    q: Array,
    carrier: Array,
    viscosity: Array,
    span: tuple[int, int, int, int],
    gap: float,
    lowest: Array,
    layer: float,
    out: Array,
) -> None:
    """The flux of q by advection and diffusion through some cells' first faces, and its rate.

    `span` has the first cell, their count, the axis's stride, and that of the axis along which q
    lies half a cell back. Below the layer `lowest`, a wall parts a value from the one before it.
    """
    n, count, stride, stagger = span
    q0, q1, q2, q3 = q[n - 2 * stride :], q[n - stride :], q[n:], q[n + stride :]
    v0, v1, nu0, nu1 = carrier[n - stagger :], carrier[n:], viscosity[n - stride :], viscosity[n:]
    flux, rate, per_gap = out[0], out[1], _HALF / gap
    for i in range(count):
        speed, step = _HALF * (v0[i] + v1[i]), q2[i] - q1[i]
        along = speed > _ZERO
        before, after = q1[i] - q0[i], q3[i] - q2[i]
        change = _limited(before if along else after, step)
        ahead, back = q1[i] + change, q2[i] - change
        mixing = (nu0[i] + nu1[i]) * (per_gap if lowest[i] <= layer else _ZERO)
        flux[i] = speed * (ahead if along else back) - mixing * step
        rate[i] = mixing + _HALF * abs(speed)


@compiled
def _decay(
    which: int,
    state: Array,
    length: Array,
    n: int,
    lowest: Array,
    layer: float,
    drag: float,
    out: Array,
) -> None:
    """The rate from cell n on: of k by dissipation, and of a level wind by its floor's drag."""
    u, v, energy, eddies = state[0, n:], state[1, n:], state[ENERGY, n:], length[n:]
    if which == ENERGY:
        for i in range(len(out)):
            out[i] = _F(C**3) * np.sqrt(energy[i]) / eddies[i]
    else:
        drag *= _F(which < 2)
        for i in range(len(out)):
            out[i] = np.sqrt(u[i] * u[i] + v[i] * v[i]) * (drag if lowest[i] == layer else _ZERO)


@compiled
def advance(
    unknowns: tuple[int, int],
    state: Array,
    sources: Array,
    viscosity: Array,
    length: Array,
    lowest: Array,
    margin: Array,
    layers: Array,
    row: int,
    cell: float,
    dt: float,
    out: Array,
) -> None:
    """One step of a range of unknowns, each implicit in its own value so that no cell limits it.

    Arrays are flat. For each column, `lowest` has an unknown's first layer in the air, and `margin`
    how far the free wind rules. Air sticks to walls and roofs, and k does not cross them.
    """
    size, top = len(margin), len(layers) - 2
    strides, anywhere = (1, row, size, 0), np.zeros(_STRIP + row, np.float32)
    # Fluxes and rates through the east-west and the north-south faces, and through two levels of
    # floors. Those two take turns, as a layer's top is the floor of the next.
    faces, decay = np.zeros((4, 2, _STRIP + row), np.float32), np.zeros(_STRIP, np.float32)
    for first in range(0, size, _STRIP):
        count = min(_STRIP, size - first)
        for which in range(unknowns[0], unknowns[1]):
            q = state[which]
            for k in range(1, top):  # the padding under the ground has only its upper face
                n, level, upper = k * size + first, _F(k), 2 + k % 2
                for axis in range(0 if k > 1 else 2, 3):
                    start, faced, gap, joined = n, count + strides[axis], cell, level
                    if axis == 2:
                        start, faced = n + size, count
                        gap = layers[k, THICK] if which == 2 else layers[k + 1, APART]
                        joined = level + _ONE if 1 < k < top - 1 else -_ONE
                    walls = lowest[axis, first:] if which == ENERGY else anywhere
                    span, to = (start, faced, strides[axis], strides[which]), faces[axis]
                    if axis == 2:
                        to = faces[upper]
                    _fluxes(q, state[axis], viscosity, span, gap, walls, joined, to)
                if k == 1:
                    continue

                own, floors = q[n:], lowest[ENERGY, first:]
                _decay(which, state, length, n, floors, level, layers[k, DRAG], decay[:count])
                per_cell, per_width = _ONE / cell, _ONE / layers[k, APART if which == 2 else THICK]
                free, lid, pushed = layers[k, FREE + which], layers[k, LID], dt * _F(which < ENERGY)
                x, y, y1 = faces[0, 0], faces[1, 0], faces[1, 0, row:]
                rx, ry, ry1 = faces[0, 1], faces[1, 1], faces[1, 1, row:]
                z, z1 = faces[5 - upper, 0], faces[upper, 0]
                rz, rz1 = faces[5 - upper, 1], faces[upper, 1]
                source, new = sources[which, n:], out[which, n:]
                rim, air = margin[first:], lowest[which, first:]
                for i in range(count):
                    inflow = (x[i] - x[i + 1] + y[i] - y1[i]) * per_cell
                    inflow += (z[i] - z1[i]) * per_width
                    rate = (rx[i] + rx[i + 1] + ry[i] + ry1[i]) * per_cell
                    rate += (rz[i] + rz1[i]) * per_width
                    change = inflow + source[i] - decay[i] * own[i]
                    # Where the step would be unstable, a cell takes a shorter one. The factor 1.6
                    # and the margin's pull of 0.3 a step are judgements.
                    change /= max(_ONE / dt, _F(1.6) * rate + decay[i])
                    pulled = (free - own[i]) * _F(0.3) + source[i] * pushed
                    value = own[i] + change + max(rim[i], lid) * (pulled - change)
                    new[i] = value if air[i] <= level else _ZERO


@compiled
def production(
    state: Array, viscosity: Array, layers: Array, row: int, cell: float, out: Array
) -> None:
    """ν S Ω, from the rates of strain and of rotation. Arrays are flat."""
    size, u, v, w = len(out) // len(layers), state[0], state[1], state[2]
    # The strides are unsigned, so that numba need not check for an index from the end.
    x, y, z = np.uint64(1), np.uint64(row), np.uint64(size)
    for k in range(2, len(layers) - 2):
        flat, up = _ONE / cell, _ONE / layers[k, THICK]
        for n in range(np.uint64(k * size), np.uint64((k + 1) * size)):
            xx, yy = (u[n + x] - u[n]) * flat, (v[n + y] - v[n]) * flat
            zz = (w[n + z] - w[n]) * up
            xy, yx = _across(u, n, x, y) * flat, _across(v, n, y, x) * flat
            xz, zx = _across(u, n, x, z) * up, _across(w, n, z, x) * flat
            yz, zy = _across(v, n, y, z) * up, _across(w, n, z, y) * flat
            strain = _F(2) * (xx * xx + yy * yy + zz * zz)
            strain += (xy + yx) ** 2 + (xz + zx) ** 2 + (yz + zy) ** 2
            rotation = (xy - yx) ** 2 + (xz - zx) ** 2 + (yz - zy) ** 2
            out[n] = viscosity[n] * np.sqrt(strain * rotation)


@compiled
def _across(q: Array, n: Any, own: Any, other: Any) -> Any:
    """The change of a velocity's centred value over one cell along another axis."""
    return _F(0.25) * (q[n + other] + q[n + other + own] - q[n - other] - q[n - other + own])


@compiled
def divergence(velocity: Array, layers: Array, cell: float, out: Array) -> None:
    """Of the layers without the padding. The sides are periodic."""
    count, rows, columns = out.shape
    for k in range(count):
        flat, up = _ONE / cell, _ONE / layers[k + 2, THICK]
        for j in range(rows):
            u, v, w = velocity[0, k + 2, j], velocity[1, k + 2, j], velocity[2, k + 2, j]
            north, above, to = velocity[1, k + 2, (j + 1) % rows], velocity[2, k + 3, j], out[k, j]
            for i in range(columns):
                to[i] = (north[i] - v[i] - u[i]) * flat + (above[i] - w[i]) * up
            for i in range(columns - 1):
                to[i] += u[i + 1] * flat
            to[columns - 1] += u[0] * flat


@compiled
def correct(
    velocity: Array,
    potential: Array,
    layers: Array,
    cell: float,
    per_time: float,
    out: Array,
    pushes: Array,
) -> None:
    """`out` is the velocity less the potential's gradient, which `pushes` gains as a force."""
    count, rows, columns = potential.shape
    west = np.zeros(columns, np.float32)
    for k in range(count):
        for j in range(rows):
            here = potential[k, j]
            west[0] = here[columns - 1]
            for i in range(columns - 1):
                west[i + 1] = here[i]
            for axis, before in enumerate((west, potential[k, j - 1], potential[max(k - 1, 0), j])):
                per_gap = _ONE / (layers[k + 2, APART] if axis == 2 else cell)
                old, new = velocity[axis, k + 2, j], out[axis, k + 2, j]
                push = pushes[axis, k + 2, j]
                for i in range(columns):
                    slope = (here[i] - before[i]) * per_gap
                    new[i] = old[i] - slope
                    push[i] -= slope * per_time
