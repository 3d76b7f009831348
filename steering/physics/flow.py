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
from steering.physics import flow_kernels as kernels
from steering.physics.flow_kernels import ENERGY
from steering.physics.profile import KARMAN, friction_velocity, log_profile
from steering.site.grid import Grid

_MARGIN = 8  # cells on each side, at the least, in which wakes fade: a judgement
_COURANT = 0.8  # cells that the free wind crosses in a step: under 1, to keep the steps stable
_STEPS = 180  # the air then has crossed 140 cells, and wakes change by a few percent at most
_LONGEST_EDDY = 30.0  # m: Blackadar's limit of the mixing length
_LEAST_ENERGY = 1e-4  # a floor for k, so that its root is real and all air mixes a little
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
        air.step_momentum()
        air.step_turbulence()
    return air.finished()


def adopt_flow(grid: Grid, centred: Array, heading: Array, roughness: float) -> Flow:
    """Someone else's wind at the cells' centres, made to keep to the walls, with its turbulence."""
    air = _Air(grid, heading, roughness, centred)
    for _ in range(_STEPS // 2):
        air.step_turbulence()
    return air.finished()


class _Air:
    """The state of the solver. Its four unknowns are the three velocities and k.

    The grid is padded with the margin on every side, and with two layers below and above.
    """

    def __init__(
        self, grid: Grid, heading: Array, roughness: float, start: Array | None = None
    ) -> None:
        sides = [scipy.fft.next_fast_len(n + 2 * _MARGIN, True) for n in grid.shape[1:]]
        self._pads = [
            (2, 2),
            *((_MARGIN, s - n - _MARGIN) for s, n in zip(sides, grid.shape[1:], strict=True)),
        ]
        self._cell, self._step = _F(grid.cell), _F(_COURANT * min(grid.cell, 2 * grid.levels[1]))
        self._layers, self._margin = _layers(grid, heading, roughness), _margin(sides)
        # Each unknown's first layer in the air: a face is open if both its cells are.
        air = np.pad(grid.solid_layers, self._pads[1:]) + 2
        faces = (np.maximum(air, np.roll(air, 1, axis)) for axis in (1, 0))
        lowest, numbers = np.array([*faces, air + 1, air], _F), np.arange(len(self._layers))
        self._open = numbers[:, None, None] >= lowest[:, None]
        self._open[:, -2:] = False
        # The sweeps look a row past the last one.
        self._lowest = np.pad(lowest.reshape(4, -1), [(0, 0), (0, sides[1])])
        self._length = np.pad(_mixing_length(grid, roughness), self._pads, "edge")
        self._state = np.ascontiguousarray(
            self._layers.T[kernels.FREE :, :, None, None] * self._open
        )
        if start is not None:
            for part, values, axis in zip(self._state, start, (2, 1, 0), strict=False):
                padded = np.pad(values, self._pads, "edge")
                part[2:-2] = (padded + np.roll(padded, 1, axis))[2:-2] / 2
        # The sources are the pressure's push, and the production of k.
        self._moved, self._sources = np.zeros((2, *self._state.shape), _F)
        self._scratch = np.empty((2, grid.shape[0], *sides), _F)
        self._modes = _pressure_modes(np.diff(grid.levels), sides, grid.cell)
        self._viscosity = _F(kernels.C) * self._length * np.sqrt(self._state[ENERGY])
        self._seal(12)

    def step_momentum(self) -> None:
        self._advance(0, ENERGY)
        self._project(1 / self._step)

    def step_turbulence(self) -> None:
        energy, viscosity = self._state[ENERGY], self._viscosity
        state, row, out = self._state.reshape(4, -1), energy.shape[2], self._sources[ENERGY].ravel()
        kernels.production(state, viscosity.ravel(), self._layers, row, self._cell, out)
        self._advance(ENERGY, ENERGY + 1)
        np.maximum(self._moved[ENERGY], _F(_LEAST_ENERGY), out=energy)
        np.sqrt(energy, out=viscosity)
        viscosity *= self._length
        viscosity *= _F(kernels.C)

    def finished(self) -> Flow:
        self._seal(30)
        self._state *= self._open
        inner = tuple(slice(before, -after) for before, after in self._pads)
        state = self._state[:, *inner]
        return Flow(state[:ENERGY].copy(), state[ENERGY].copy(), self._length[inner].copy())

    def _advance(self, first: int, end: int) -> None:
        kernels.advance(
            (first, end),
            self._state.reshape(4, -1),
            self._sources.reshape(4, -1),
            self._viscosity.ravel(),
            self._length.ravel(),
            self._lowest,
            self._margin.ravel(),
            self._layers,
            self._margin.shape[1],
            self._cell,
            self._step,
            self._moved.reshape(4, -1),
        )

    def _seal(self, passes: int) -> None:
        """Zero the wind in the walls, and project. The FFT knows no walls, so some air leaks again.

        Each pass leaves less. The callers' counts of passes are a judgement.
        """
        for _ in range(passes):
            np.multiply(self._state[:ENERGY], self._open[:ENERGY], out=self._moved[:ENERGY])
            self._project(0.0)

    def _project(self, per_time: float) -> None:
        """Take the divergence out of the moved air, and add what did so to the pressure."""
        (to_modes, from_modes, inverse), (field, modes) = self._modes, self._scratch
        flat = self._scratch.reshape(2, len(field), -1)
        kernels.divergence(self._moved, self._layers, self._cell, field)
        np.matmul(to_modes, flat[0], out=flat[1])
        for mode, factors in zip(modes, inverse, strict=True):  # one at a time stays in the cache
            spectrum = scipy.fft.rfft2(mode)
            spectrum *= factors
            spectrum = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)
            mode[:] = scipy.fft.irfft(spectrum, mode.shape[1])
        np.matmul(from_modes, flat[1], out=flat[0])
        kernels.correct(
            self._moved, field, self._layers, self._cell, _F(per_time), self._state, self._sources
        )


def _layers(grid: Grid, heading: Array, roughness: float) -> Array:
    """The kernels' table. Ground and roofs drag by the law of the wall."""
    thick, heights = (np.pad(each, 2, "edge") for each in (np.diff(grid.levels), grid.axes[0]))
    table = np.zeros((len(thick), kernels.FREE + 4), _F)
    table[:, kernels.THICK], table[:, kernels.APART] = thick, (thick + np.roll(thick, 1)) / 2
    table[:, kernels.DRAG] = (KARMAN / np.log1p(thick / 2 / roughness)) ** 2 / thick
    table[-3:, kernels.LID] = 0.3  # the top layer is partly held to the free wind: a judgement
    table[:, kernels.FREE : kernels.FREE + 2] = np.outer(log_profile(heights, roughness), heading)
    table[:, kernels.FREE + ENERGY] = (friction_velocity(roughness) / kernels.C) ** 2
    return table


def _mixing_length(grid: Grid, roughness: float) -> Array:
    """κ d (d / z)^0.7 at the distance d from the nearest surface, which is κ z in the open.

    The power keeps the shear layers off a building's edges thin. With κ d alone they mix so fast
    that the upper half of a wake has no reverse flow. The length was chosen with a block in a wind
    tunnel (see docs/accuracy.md).
    """
    heights = grid.axes[0][:, None, None]
    thin, squares = grid.levels[1], np.full(grid.shape, np.inf, _F)
    for roof in np.unique(grid.surface[grid.surface > 0]):  # between the centres of thin cells
        beside = distance_transform_edt(grid.surface < roof, grid.cell).astype(_F)
        above = np.maximum((heights // thin + 1) * thin - roof, 0).astype(_F)
        np.minimum(squares, beside**2 + above**2, out=squares)
    clear = np.clip(np.sqrt(squares) - thin / 2, thin / 2, heights)
    length = KARMAN * (clear * (clear / heights) ** 0.7 + roughness)
    return (length / (1 + length / _LONGEST_EDDY)).astype(_F)


def _margin(sides: list[int]) -> Array:
    """How far each column is ruled by the free wind: 1 at the rim, and 0 on the site."""
    north, east = (
        np.clip((_MARGIN - np.minimum(np.arange(n), np.arange(n)[::-1])) / (_MARGIN - 3), 0, 1) ** 2
        for n in sides
    )
    return np.maximum(north[:, None], east).astype(_F)


def _pressure_modes(thick: Array, sides: list[int], cell: float) -> tuple[Array, Array, Array]:
    """The vertical Laplacian's eigenvectors both ways, and 1 / the eigenvalue of each 3D mode."""
    steps = np.diff(np.eye(len(thick)), axis=0)
    root = np.sqrt(thick.astype(float))
    vertical = -(steps.T * 2 / (thick[1:] + thick[:-1])) @ steps / np.outer(root, root)
    values, vectors = np.linalg.eigh(vertical)
    north, east = ((2 * np.cos(2 * np.pi * np.arange(n) / n) - 2) / cell**2 for n in sides)
    total = values[:, None, None] + north[:, None] + east[: sides[1] // 2 + 1]
    total[-1, 0, 0] = np.inf  # a constant pressure
    to_modes, from_modes = vectors.T * root, vectors / root[:, None]
    return to_modes.astype(_F), from_modes.astype(_F), (1 / total).astype(_F)
