"""Gas and heat as fields that the flow carries and its eddy diffusivity mixes.

A step sweeps along each axis in turn, with third-order upwind fluxes that are limited so as to make
no new extremes (Hundsdorfer and others, 1995). Along one axis alone the flow does have divergence,
so the sweeps track the air's density too (Easter, 1993). What leaves a cell enters its neighbour,
and no face of a solid lets anything through, so mass is conserved to rounding.
"""

import numpy as np
from numpy import float32, uint64

from steering._types import Array
from steering.physics.compiled import compiled
from steering.simulation.les.flow import PRANDTL, Flow
from steering.simulation.les.flow_kernels import cells
from steering.simulation.les.grid import Grid, Team

_ZERO = float32(0)
_ONE = float32(1)
_TWO = float32(2)
_SIXTH = float32(1 / 6)
_LEAST_DENSITY = float32(0.25)  # any positive density conserves mass
_LEAST_MIXING = float32(1e-12)  # m: marks a face as open where the air is not turbulent
_NEGLIGIBLE = float32(1e-11)  # less is dropped, which keeps a plume's reach small


class Transport:
    """One step's coefficients, which all fields share."""

    def __init__(self, grid: Grid, team: Team) -> None:
        self._grid = grid
        self._team = team
        self._travel = grid.zeros(3)  # u dt through each face, in m
        self._mixing = grid.zeros(3)  # K dt / Δ through each face, in m
        self._density = grid.zeros(4) + 1  # at first, and after each sweep
        self._axes = (2, 1, 0)

    def prepare(self, flow: Flow, dt: float) -> None:
        """Take the present flow for a step of `dt` seconds."""
        grid, share = self._grid, self._team.share
        self._axes = self._axes[::-1]  # alternating cancels the splitting's first-order error
        faces = self._travel, self._mixing
        fields = flow.velocity, flow.viscosity, grid.open
        share(_faces, 1, grid.nz + 1, *fields, dt, grid.strides, grid.per_gap, *faces)
        metrics = grid.strides, grid.per_width
        share(_densities, 1, grid.nz + 1, self._travel, self._axes, *metrics, self._density)

    def carry(self, fields: Array, conserve: bool = True) -> None:
        """Advance fields (any number × cells) in place. What leaves the grid lands in the halo.

        The projection leaves a trace of flow through walls, which is shut out here. Beside a wall
        a field can therefore either `conserve` its mass, or stay even where it was even.
        """
        grid = self._grid
        coefficients = self._travel, self._mixing, self._density, self._axes, conserve
        self._team.share(
            _carry, 0, len(fields), fields, *coefficients, grid.strides, grid.per_width
        )


@compiled
def _faces(
    first: int,
    last: int,
    velocity: Array,
    viscosity: Array,
    opening: Array,
    dt: float,
    strides: Array,
    per_gap: Array,
    travel: Array,
    mixing: Array,
) -> None:
    for k in range(first, last):
        for a in range(3):
            u, is_open, along = velocity[a], opening[a], strides[a]
            scale = float32(dt / (2 * PRANDTL)) * per_gap[a, k]
            moved, mixed = travel[a], mixing[a]
            for n in cells(k, strides):
                moved[n] = is_open[n] * u[n] * float32(dt)
                exchange = scale * (viscosity[n] + viscosity[n - along])
                mixed[n] = is_open[n] * max(exchange, _LEAST_MIXING)


@compiled
def _densities(
    first: int,
    last: int,
    travel: Array,
    axes: tuple[int, int, int],
    strides: Array,
    per_width: Array,
    density: Array,
) -> None:
    for k in range(first, last):
        for sweep in range(3):
            a = axes[sweep]
            moved, along, per_a = travel[a], strides[a], per_width[a, k]
            before, after = density[sweep], density[sweep + 1]
            for n in cells(k, strides):
                after[n] = max(before[n] - (moved[n + along] - moved[n]) * per_a, _LEAST_DENSITY)


@compiled
def _carry(
    first: int,
    last: int,
    fields: Array,
    travel: Array,
    mixing: Array,
    density: Array,
    axes: tuple[int, int, int],
    conserve: bool,
    strides: Array,
    per_width: Array,
) -> None:
    levels = per_width.shape[1] - 2
    row, plane = strides[1], strides[2]
    flux = np.zeros(fields.shape[1], float32)
    for number in range(first, last):
        field = fields[number]
        start, stop, top = _reach(field, strides)
        for sweep in range(3):
            a = axes[sweep]
            along, before = strides[a], density[sweep]
            after = density[0 if conserve and sweep == 2 else sweep + 1]
            # A level changes only once the fluxes of the two above it, which read it, are known.
            for k in range(1, top + 3):
                base = uint64(k) * plane
                if k == 1 and a == 2:
                    flux[plane : plane + plane] = 0  # the ground
                elif k <= min(top + 1, levels):
                    faces = base + start, base + min(stop + row, plane - row)
                    _fluxes(faces, field, travel[a], mixing[a], along, per_width[a, k], flux)
                if k > 2:
                    span = base - plane - plane + start, base - plane - plane + stop
                    _apply(span, field, flux, before, after, along, per_width[a, k - 2])


@compiled
def _reach(field: Array, strides: Array) -> tuple[int, int, int]:
    """Where a step can change a field: the span of indices within a level, and the top level.

    A plume fills a small part of the grid, and moves by at most one cell along each axis.
    """
    rows = int(strides[2] // strides[1])
    boxed = field.reshape(-1, rows, int(strides[1]))
    south, north, top = rows, 0, 0
    for k in range(1, len(boxed) - 1):
        for j in range(rows):
            if k > top or j < south or j > north:
                filled = False
                for i in range(boxed.shape[2]):
                    filled |= boxed[k, j, i] != 0
                if filled:
                    south, north, top = min(south, j), max(north, j), k
    start = uint64(max(south - 1, 1)) * strides[1]
    stop = uint64(min(north + 2, rows - 1)) * strides[1]
    return start, stop, min(top + 1, len(boxed) - 2)


@compiled
def _fluxes(
    span: tuple[int, int],
    field: Array,
    travel: Array,
    mixing: Array,
    along: int,
    per_width: float,
    out: Array,
) -> None:
    """The amount that passes each lower face of some cells in a step, for each m² of it."""
    for n in range(span[0], span[1]):
        back = n - along
        lower, upper = field[back], field[n]
        rise = upper - lower
        rise_before = lower - field[back - along]
        rise_after = field[n + along] - upper
        rise_before = rise_before if mixing[back] > _ZERO else _ZERO
        rise_after = rise_after if mixing[n + along] > _ZERO else _ZERO
        forward = travel[n] > _ZERO
        upwind = lower if forward else upper
        rise_upwind = rise_before if forward else rise_after

        courant = abs(travel[n]) * per_width
        rest = max(_ONE - courant, _ZERO)
        third_order = rest * _SIXTH * ((_TWO - courant) * rise + (_ONE + courant) * rise_upwind)
        size = min(courant * min(abs(third_order), abs(rise)), rest * abs(rise_upwind))
        correction = size if rise > _ZERO else -size
        correction = correction if (rise > _ZERO) == (rise_upwind > _ZERO) else _ZERO
        out[n] = travel[n] * upwind + correction / per_width - mixing[n] * rise


@compiled
def _apply(
    span: tuple[int, int],
    field: Array,
    flux: Array,
    before: Array,
    after: Array,
    along: int,
    per_width: float,
) -> None:
    for n in range(span[0], span[1]):
        value = (before[n] * field[n] - (flux[n + along] - flux[n]) * per_width) / after[n]
        field[n] = value if abs(value) > _NEGLIGIBLE else _ZERO
