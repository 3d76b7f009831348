"""The mean wind and its turbulence among buildings, in three dimensions.

Velocities are in units of the free wind at 10 m, so one solution serves every speed. The Reynolds-
averaged Navier-Stokes equations are marched to a steady state on a staggered grid, with a
one-equation closure for the turbulent kinetic energy k:

    ν = c l √k,    Dk/Dt = ∇·(ν∇k) + ν S Ω − c³ k^1.5 / l,    c⁴ = 0.09.

Production is Kato and Launder's, which makes no turbulence where air merely stalls against a wall.
The site stands in a periodic margin that draws the air back to the logarithmic profile, so every
direction has the same boundary and an FFT finds the pressure.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import distance_transform_edt

from steering._types import Array
from steering.physics.flow_kernels import add_fluxes
from steering.physics.profile import KARMAN, friction_velocity, log_profile
from steering.site.grid import Grid

_C = 0.09**0.25
_MARGIN = 8  # cells on each side, at the least
_COURANT = 0.8
_STEPS = 180  # the air then has crossed 140 cells, and wakes change by a few percent at most
_LONGEST_EDDY = 30.0  # m: Blackadar's limit of the mixing length
_F: Any = np.float32


class Flow(NamedTuple):
    """Arrays over a grid's cells, in single precision."""

    velocity: Array  # east, north and up, each on a cell's first face along that axis
    energy: Array  # k
    length: Array  # l, the size of the eddies that mix


def solve_flow(grid: Grid, heading: Array, roughness: float, wakes: bool = True) -> Flow:
    """The flow of a unit wind toward `heading`. Without `wakes`, air only parts round buildings."""
    air = _Air(grid, heading, roughness)
    for _ in range(_STEPS if wakes and grid.solid.any() else 0):
        air.accelerate()
        air.stir()
    return air.finished()


def adopt_flow(grid: Grid, centred: Array, heading: Array, roughness: float) -> Flow:
    """Someone else's wind at the cells' centres, made to keep to the walls, with its turbulence."""
    air = _Air(grid, heading, roughness, centred)
    for _ in range(_STEPS // 2):
        air.stir()
    return air.finished()


class _Air:
    def __init__(
        self, grid: Grid, heading: Array, roughness: float, start: Array | None = None
    ) -> None:
        self._cell, self._roughness = grid.cell, roughness
        sides = [scipy.fft.next_fast_len(n + 2 * _MARGIN, True) for n in grid.shape[1:]]
        self._pads = [
            (2, 2),
            *((_MARGIN, s - n - _MARGIN) for s, n in zip(sides, grid.shape[1:], strict=True)),
        ]
        self._thick = np.pad(np.diff(grid.levels), 2, "edge").astype(_F)
        self._apart = (self._thick + np.roll(self._thick, 1)) / 2
        air = np.pad(~grid.solid, [(0, 0), *self._pads[1:]], constant_values=True)
        air = np.pad(air, [(2, 2), (0, 0), (0, 0)])
        self._strides = 1, air.shape[2], air[0].size
        # The four unknowns are the three velocities and k.
        self._open = np.array([*(air & np.roll(air, 1, axis) for axis in (2, 1, 0)), air], _F)
        self._joined = _joined(self._open)
        self._floor = (air & ~np.roll(air, 1, 0)).astype(_F)
        heights = np.pad(grid.axes[0], 2, "edge")[:, None, None]
        self._length = np.pad(_mixing_length(grid, roughness), self._pads, "edge")
        profile = log_profile(heights, roughness)
        energy = np.full_like(profile, (friction_velocity(roughness) / _C) ** 2)
        self._free = np.array([heading[0] * profile, heading[1] * profile, 0 * profile, energy], _F)
        self._pull = _margin(air.shape, self._pads)
        self._state = self._free * self._open
        if start is not None:
            for part, values, axis in zip(self._state, start, (2, 1, 0), strict=False):
                padded = np.pad(values, self._pads, "edge")
                part[:] = (padded + np.roll(padded, 1, axis)) / 2
        self._step = _F(_COURANT * min(grid.cell, 2 * grid.levels[1]))
        self._pressure = np.zeros(air.shape, _F)
        self._modes = _pressure_modes(self._thick[2:-2], sides, grid.cell)
        self._viscosity = self._eddy_viscosity()
        for _ in range(12):
            self._project()

    def accelerate(self) -> None:
        u, v = self._state[:2]
        slope = self._gradient(self._pressure)
        drag = (KARMAN / np.log1p(self._thick / 2 / self._roughness)) ** 2 / self._thick
        friction = self._floor * drag[:, None, None] * np.sqrt(u * u + v * v)
        changes = [self._change(0, -slope[0], friction), self._change(1, -slope[1], friction)]
        self._state[:3] += [*changes, self._change(2, -slope[2], _F(0))]
        self._pressure += self._project() / self._step

    def stir(self) -> None:
        energy = self._state[3]
        decay = _F(_C**3) * np.sqrt(energy) / self._length
        energy += self._change(3, self._viscosity * self._shear(), decay)
        np.maximum(energy, _F(1e-4), out=energy)
        self._viscosity = self._eddy_viscosity()

    def finished(self) -> Flow:
        for _ in range(30):  # each pass leaves less air leaking through the walls
            self._project()
        inner = tuple(slice(before, -after) for before, after in self._pads)
        state = (self._state * self._open)[:, *inner]
        return Flow(state[:3].copy(), state[3].copy(), self._length[inner].copy())

    def _change(self, which: int, source: Array, decay: Array | np.float32) -> Array:
        """One step of an unknown, implicit in its own value so that no cell limits the step."""
        q, flat = self._state[which], np.full_like(self._thick, self._cell)
        change, stiffness = source - decay * q, np.zeros_like(q)
        vertical = (
            (np.roll(self._thick, 1), self._apart) if which == 2 else (self._apart, self._thick)
        )
        for axis, spacings in enumerate([(flat, flat), (flat, flat), vertical]):
            add_fluxes(
                q.ravel(),
                self._state[axis].ravel(),
                self._viscosity.ravel(),
                self._joined[which][axis],
                (*self._strides, 0)[which],
                self._strides[axis],
                *spacings,
                change.ravel(),
                stiffness.ravel(),
            )
        step = 1 / np.maximum(1 / self._step, _F(1.6) * stiffness + decay)
        pulled = (self._free[which] - q) * _F(0.3) + (source * self._step if which < 3 else 0)
        return (change * step + self._pull * (pulled - change * step)) * self._open[which]

    def _eddy_viscosity(self) -> Array:
        return _F(_C) * self._length * np.sqrt(self._state[3])

    def _shear(self) -> Array:
        """S Ω: the rates of strain and of rotation."""
        centred = [
            (q + np.roll(q, -1, axis)) / 2 for q, axis in zip(self._state, (2, 1, 0), strict=False)
        ]
        widths = self._cell, self._cell, self._thick[:, None, None]

        def slope(part: int, along: int) -> Array:
            q = centred[part]
            return (np.roll(q, -1, 2 - along) - np.roll(q, 1, 2 - along)) / (2 * widths[along])

        strain = sum(
            2 * ((np.roll(self._state[i], -1, 2 - i) - self._state[i]) / widths[i]) ** 2
            for i in range(3)
        )
        rotation = 0
        for i, j in (0, 1), (0, 2), (1, 2):
            one, other = slope(i, j), slope(j, i)
            strain, rotation = strain + (one + other) ** 2, rotation + (one - other) ** 2
        return np.sqrt(strain * rotation)

    def _gradient(self, p: Array) -> list[Array]:
        gaps = self._cell, self._cell, self._apart[:, None, None]
        return [(p - np.roll(p, 1, 2 - axis)) / gaps[axis] for axis in range(3)]

    def _project(self) -> Array:
        """Take out the divergence, and return the potential whose gradient did so."""
        self._state[:3] *= self._open[:3]
        (u, v, w), (to_modes, from_modes, inverse) = self._state[:3], self._modes
        divergence = (np.roll(u, -1, 2) - u + np.roll(v, -1, 1) - v)[2:-2] / self._cell
        divergence += (w[3:-1] - w[2:-2]) / self._thick[2:-2, None, None]
        spectrum = scipy.fft.rfft2(np.tensordot(to_modes, divergence, 1)) * inverse
        potential = np.tensordot(from_modes, scipy.fft.irfft2(spectrum, u.shape[1:]), 1)
        potential = np.pad(potential, [(2, 2), (0, 0), (0, 0)], "edge")
        for part, slope in zip(self._state, self._gradient(potential), strict=False):
            part -= slope
        return potential


def _joined(open_: Array) -> list[list[Array]]:
    """For each unknown and axis, where it mixes with its neighbour.

    Air sticks to walls and roofs. The ground drags by the law of the wall, and keeps k in.
    """
    everywhere, aloft = np.ones((2, *open_.shape[1:]), _F)
    aloft[:3] = aloft[-2:] = 0
    in_air = [(open_[3] * np.roll(open_[3], 1, axis)).ravel() for axis in (2, 1, 0)]
    return [*[[everywhere.ravel(), everywhere.ravel(), aloft.ravel()]] * 3, in_air]


def _mixing_length(grid: Grid, roughness: float) -> Array:
    """κ d (d / z)^0.7 at the distance d from the nearest surface, which is κ z in the open.

    The power keeps the shear layers off a building's edges thin. With κ d alone they mix so fast
    that the upper half of a wake has no reverse flow.
    """
    heights = grid.axes[0][:, None, None]
    clear = np.broadcast_to(heights, grid.shape)
    if grid.solid.any():
        thin = grid.levels[1]
        even = (np.arange(round(grid.levels[-1] / thin)) + 0.5)[:, None, None] * thin < grid.surface
        distance = distance_transform_edt(~even, (thin, grid.cell, grid.cell))
        clear = np.clip(distance[(grid.axes[0] // thin).astype(int)] - thin / 2, thin / 2, heights)
    length = KARMAN * (clear * (clear / heights) ** 0.7 + roughness)
    return (length / (1 + length / _LONGEST_EDDY)).astype(_F)


def _margin(shape: tuple[int, ...], pads: list[tuple[int, int]]) -> Array:
    """How far each cell is ruled by the free wind: 1 at the rim and the lid, 0 on the site."""
    north, east = (
        np.clip((_MARGIN - np.minimum(np.arange(n), np.arange(n)[::-1])) / (_MARGIN - 3), 0, 1) ** 2
        for n in shape[1:]
    )
    lid = np.arange(shape[0]) >= shape[0] - 1 - pads[0][1]
    return np.maximum(np.maximum(north[:, None], east), 0.3 * lid[:, None, None]).astype(_F)


def _pressure_modes(thick: Array, sides: list[int], cell: float) -> tuple[Array, Array, Array]:
    """The vertical Laplacian's eigenvectors both ways, and 1 / the eigenvalue of each 3D mode."""
    steps = np.diff(np.eye(len(thick)), axis=0)
    root = np.sqrt(thick.astype(float))
    vertical = -(steps.T * 2 / (thick[1:] + thick[:-1])) @ steps / np.outer(root, root)
    values, vectors = np.linalg.eigh(vertical)
    north, east = ((2 * np.cos(2 * np.pi * np.arange(n) / n) - 2) / cell**2 for n in sides)
    total = values[:, None, None] + north[:, None] + east[: sides[1] // 2 + 1]
    total[-1, 0, 0] = np.inf  # a constant pressure
    return (
        (vectors.T * root).astype(_F),
        (vectors / root[:, None]).astype(_F),
        (1 / total).astype(_F),
    )
