"""The projection of a velocity onto one without divergence."""

import numpy as np
import scipy.fft

from steering._types import Array
from steering.simulation.les import flow_kernels as kernels
from steering.simulation.les.grid import Grid, Team


class Projection:
    """Solves ∇²φ = ∇·u directly: by Fourier modes across, and a tridiagonal system for each."""

    def __init__(self, grid: Grid, team: Team) -> None:
        self._grid = grid
        self._team = team
        self._potential = grid.zeros()
        self._spectrum = np.zeros((grid.nz, grid.ny, grid.nx // 2 + 1), np.complex64)
        self._below = grid.per_width[2, 1:-1] * grid.per_gap[2, 1:-1]
        self._above = grid.per_width[2, 1:-1] * grid.per_gap[2, 2:]

        east = np.sin(np.pi * scipy.fft.rfftfreq(grid.nx)) ** 2
        north = np.sin(np.pi * scipy.fft.fftfreq(grid.ny)) ** 2
        across = 4 * (east + north[:, None]).ravel() / grid.cell**2
        pivots = -across - (self._below.astype(float) + self._above)[:, None]
        pivots[-1, 0] *= 2  # φ is free by a constant, and this ties its mean under the lid to 0
        for k in range(1, grid.nz):
            pivots[k] -= float(self._below[k]) * float(self._above[k - 1]) / pivots[k - 1]
        # A mode's real and imaginary parts are two columns with the same matrix.
        self._per_pivot = np.repeat(1 / pivots, 2, axis=1).astype(np.float32)

    def __call__(self, velocity: Array, pressure: Array, per_second: float) -> None:
        """Subtract ∇φ from the velocity, and add `per_second` times φ to the pressure."""
        grid, share = self._grid, self._team.share
        columns = self._spectrum.view(np.float32).reshape(grid.nz, -1)
        matrix = self._below, self._above, self._per_pivot
        share(self._to_modes, 1, grid.nz + 1, velocity)
        share(kernels.solve_columns, 0, columns.shape[1], columns, *matrix)
        share(self._from_modes, 1, grid.nz + 1)
        fields = velocity, pressure, self._potential
        share(
            kernels.subtract_gradient,
            1,
            grid.nz + 1,
            *fields,
            per_second,
            grid.strides,
            grid.per_gap,
        )

    def _to_modes(self, first: int, last: int, velocity: Array) -> None:
        grid = self._grid
        levels = slice(first - 1, last - 1)
        kernels.divergence(first, last, velocity, grid.strides, grid.per_width, self._potential)
        self._spectrum[levels] = scipy.fft.rfft2(grid.inner(self._potential)[levels])

    def _from_modes(self, first: int, last: int) -> None:
        grid = self._grid
        levels = slice(first - 1, last - 1)
        potential = scipy.fft.irfft2(self._spectrum[levels], (grid.ny, grid.nx), overwrite_x=True)
        grid.inner(self._potential)[levels] = potential
        kernels.wrap(first, last, self._potential, grid.strides)
