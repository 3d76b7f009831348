"""The compiled loops of the flow. Each works on the levels from `first` up to `last`.

grid.py describes the layout. A loop runs over a whole level, halo included. What it leaves in the
halo means nothing until `wrap` has filled it.
"""

import numpy as np
from numpy import float32, uint64

from steering._types import Array
from steering.physics.compiled import compiled
from steering.simulation.les.grid import HALO

_ZERO = float32(0)
_QUARTER = float32(0.25)
_HALF = float32(0.5)
_TWO = float32(2)


@compiled
def cells(level: int, strides: Array) -> range:
    """The indices of a level, but for its outermost rows, whose neighbours may not exist."""
    start = uint64(level) * strides[2]
    return range(start + strides[1], start + strides[2] - strides[1])


@compiled
def wrap(first: int, last: int, field: Array, strides: Array) -> None:
    """Fill the halo from the opposite side."""
    boxed = field.reshape(-1, int(strides[2] // strides[1]), int(strides[1]))
    ny = boxed.shape[1] - 2 * HALO
    nx = boxed.shape[2] - 2 * HALO
    for k in range(first, last):
        for j in range(HALO, ny + HALO):
            for i in range(HALO):
                boxed[k, j, i] = boxed[k, j, nx + i]
                boxed[k, j, nx + HALO + i] = boxed[k, j, HALO + i]
        for j in range(HALO):
            for i in range(nx + 2 * HALO):
                boxed[k, j, i] = boxed[k, ny + j, i]
                boxed[k, ny + HALO + j, i] = boxed[k, HALO + j, i]


@compiled
def eddy_viscosity(
    first: int,
    last: int,
    velocity: Array,
    buoyancy: Array,
    length_squared: Array,
    prandtl: float,
    strides: Array,
    per_width: Array,
    per_gap: Array,
    opening: Array,
    out: Array,
) -> None:
    """ν = ℓ² √(2 SᵢⱼSᵢⱼ − N² / Pr), or 0 where the stratification N² outweighs the strain."""
    up = strides[2]
    for k in range(first, last):
        below = per_gap[2, k] * _HALF / float32(prandtl)
        above = per_gap[2, k + 1] * _HALF / float32(prandtl)
        open_up = opening[2]
        for n in cells(k, strides):
            out[n] = below * open_up[n] * (buoyancy[n - up] - buoyancy[n])
            out[n] += above * open_up[n + up] * (buoyancy[n] - buoyancy[n + up])
        for a in range(3):
            b = (a + 1) % 3
            u, along, per_a = velocity[a], strides[a], per_width[a, k]
            v, across, per_b = velocity[b], strides[b], per_width[b, k]
            for n in cells(k, strides):
                total = _TWO * ((u[n + along] - u[n]) * per_a) ** 2
                for edge in (n, n + along, n + across, n + along + across):
                    shear = (u[edge] - u[edge - across]) * per_b
                    shear += (v[edge] - v[edge - along]) * per_a
                    total += _QUARTER * shear * shear
                out[n] += total
        for n in cells(k, strides):
            out[n] = length_squared[n] * np.sqrt(max(out[n], _ZERO))
    wrap(first, last, out, strides)


@compiled
def body_forces(
    first: int,
    last: int,
    velocity: Array,
    drag: Array,
    push: Array,
    buoyancy: Array,
    strides: Array,
    out: Array,
) -> None:
    """The acceleration by the `push` on each level, by buoyancy, and by friction on surfaces."""
    for k in range(first, last):
        for a in range(3):
            b = (a + 1) % 3
            c = (a + 2) % 3
            u, along = velocity[a], strides[a]
            v, across = velocity[b], strides[b]
            w, third = velocity[c], strides[c]
            force, friction, uniform = out[a], drag[a], push[a, k]
            lift = _HALF if a == 2 else _ZERO
            for n in cells(k, strides):
                back = n - along
                v_here = _QUARTER * (v[n] + v[n + across] + v[back] + v[back + across])
                w_here = _QUARTER * (w[n] + w[n + third] + w[back] + w[back + third])
                speed = np.sqrt(u[n] * u[n] + v_here * v_here + w_here * w_here)
                force[n] = uniform + lift * (buoyancy[n] + buoyancy[back])
                force[n] -= friction[n] * speed * u[n]


@compiled
def momentum_fluxes(
    first: int,
    last: int,
    velocity: Array,
    viscosity: Array,
    strides: Array,
    per_width: Array,
    per_gap: Array,
    normal: Array,
    shear: Array,
) -> None:
    """The tensor uᵢuⱼ − 2 ν Sᵢⱼ, by central differences.

    `normal[a]` is its diagonal, at the centres. `shear[a]` is its entry for the axis a and the
    next, on a cell's edge that is lowest along both. On an edge that touches a solid, where the
    viscosity is 0, the law of the wall stands in for the viscous part.
    """
    for k in range(first, last):
        for a in range(3):
            b = (a + 1) % 3
            u, along, per_a = velocity[a], strides[a], per_gap[a, k]
            v, across, per_b = velocity[b], strides[b], per_gap[b, k]
            out, stretching = normal[a], _TWO * per_width[a, k]
            for n in cells(k, strides):
                mean = _HALF * (u[n] + u[n + along])
                out[n] = mean * mean - viscosity[n] * stretching * (u[n + along] - u[n])
            out = shear[a]
            for n in cells(k, strides):
                one, two = viscosity[n], viscosity[n - along]
                three, four = viscosity[n - across], viscosity[n - along - across]
                in_air = min(min(one, two), min(three, four)) > _ZERO
                mixing = _QUARTER * (one + two + three + four) if in_air else _ZERO
                strain = (u[n] - u[n - across]) * per_b + (v[n] - v[n - along]) * per_a
                carried = _QUARTER * (u[n] + u[n - across]) * (v[n] + v[n - along])
                out[n] = carried - mixing * strain


@compiled
def accelerate(
    first: int,
    last: int,
    velocity: Array,
    tendency: Array,
    normal: Array,
    shear: Array,
    force: Array,
    pressure: Array,
    opening: Array,
    weights: tuple[float, float],
    strides: Array,
    per_width: Array,
    per_gap: Array,
) -> None:
    """One Runge–Kutta stage, with `weights` in seconds for this tendency and the one before.

    The last pressure acts before the faces of solids are closed, so that the projection has only
    the pressure's change to find, and drives little air through walls.
    """
    new, old = float32(weights[0]), float32(weights[1])
    for k in range(first, last):
        for a in range(3):
            b = (a + 1) % 3
            c = (a + 2) % 3
            flux_a, along, per_a = normal[a], strides[a], per_gap[a, k]
            flux_b, across, per_b = shear[a], strides[b], per_width[b, k]
            flux_c, third, per_c = shear[c], strides[c], per_width[c, k]
            u, before, body, is_open = velocity[a], tendency[a], force[a], opening[a]
            for n in cells(k, strides):
                change = body[n] - (flux_a[n] - flux_a[n - along]) * per_a
                change -= (flux_b[n + across] - flux_b[n]) * per_b
                change -= (flux_c[n + third] - flux_c[n]) * per_c
                gradient = (pressure[n] - pressure[n - along]) * per_a
                step = new * change + old * before[n] - (new + old) * gradient
                u[n] = is_open[n] * (u[n] + step)
                before[n] = change
    for a in range(3):
        wrap(first, last, velocity[a], strides)


@compiled
def divergence(
    first: int, last: int, velocity: Array, strides: Array, per_width: Array, out: Array
) -> None:
    """∇·u in 1/s."""
    u, v, w = velocity[0], velocity[1], velocity[2]
    east, north, up = strides[0], strides[1], strides[2]
    for k in range(first, last):
        per_cell, per_depth = per_width[0, k], per_width[2, k]
        for n in cells(k, strides):
            out[n] = (u[n + east] - u[n] + v[n + north] - v[n]) * per_cell
            out[n] += (w[n + up] - w[n]) * per_depth


@compiled
def solve_columns(
    first: int, last: int, values: Array, below: Array, above: Array, per_pivot: Array
) -> None:
    """Thomas's algorithm in place, on the columns from `first` to `last` of levels × columns."""
    columns = range(uint64(first), uint64(last))
    for n in columns:
        values[0, n] *= per_pivot[0, n]
    for k in range(1, len(values)):
        row, previous, scale, link = values[k], values[k - 1], per_pivot[k], below[k]
        for n in columns:
            row[n] = (row[n] - link * previous[n]) * scale[n]
    for k in range(len(values) - 2, -1, -1):
        row, previous, scale, link = values[k], values[k + 1], per_pivot[k], above[k]
        for n in columns:
            row[n] -= link * scale[n] * previous[n]


@compiled
def subtract_gradient(
    first: int,
    last: int,
    velocity: Array,
    pressure: Array,
    potential: Array,
    per_second: float,
    strides: Array,
    per_gap: Array,
) -> None:
    """u ← u − ∇φ, and the pressure gains what would have done that within the stage."""
    for k in range(first, last):
        for a in range(3):
            u, along, per_a = velocity[a], strides[a], per_gap[a, k]
            for n in cells(k, strides):
                u[n] -= (potential[n] - potential[n - along]) * per_a
        for n in cells(k, strides):
            pressure[n] += float32(per_second) * potential[n]
    for a in range(3):
        wrap(first, last, velocity[a], strides)
