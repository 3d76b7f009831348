"""What drives the air: a pressure gradient over a periodic site, or the air that flows in."""

import math

import numpy as np

from steering._types import Array
from steering.physics.compiled import compiled
from steering.simulation.les.flow import Flow
from steering.simulation.les.grid import FRINGE, HALO, Grid
from steering.simulation.les.setup import Setup
from steering.simulation.les.weather import Profile, Wind, eddies

_RESPONSE = 5.0  # s in which the mean wind over a periodic site follows the weather's
_FORGETTING = 4.0  # e-folds by which air that crosses the fringe forgets what it was


class Periodic:
    """The site stands among copies of itself, whose wakes make its turbulence."""

    def __init__(self, setup: Setup, grid: Grid, wind: Wind, profile: Profile) -> None:
        self._grid = grid
        self._wind = wind
        self._shape = profile.shape(grid.z)
        # The mean wind is held to that of open ground on a level that clears the roofs.
        height = max(setup.weather.height, grid.floor.max())
        self._level = min(int(np.searchsorted(grid.z, height)), grid.nz - 1)

    def drive(self, flow: Flow, buoyancy: Array, time: float, dt: float) -> None:
        """Set the flow's force for a step of `dt` seconds that ends at a time."""
        east, north = self._grid.inner(flow.velocity)[:2, self._level].mean(axis=(1, 2))
        present = complex(east, north) / self._shape[self._level]
        change = (self._wind(time) - present) / _RESPONSE
        flow.update_force(on_levels(change, self._shape), buoyancy)


class Inflow:
    """The site stands alone in open country.

    In a fringe round it, the air is drawn to the open ground's profile and to random eddies, which
    drift with the wind. The fringe is on all four sides, so that the wind may come from anywhere.
    """

    def __init__(self, flow: Flow, wind: Wind, profile: Profile, rng: np.random.Generator) -> None:
        self._grid = grid = flow.grid
        self._wind = wind
        self._profile = profile
        self._rng = rng
        self._shape = profile.shape(grid.z)
        self._stratification = profile.buoyancy(grid.z)
        east, north = (_fringe_weights(count) for count in (grid.nx, grid.ny))
        self._weights = np.maximum(east, north[:, None])
        # Each set of eddies fades into the next before it has drifted round the grid.
        self._lifetime = min(grid.nx, grid.ny) * grid.cell / wind.mean_speed
        self._age = 0.0  # in lifetimes
        self._drift = 0j  # in cells
        self._eddies: list[Array] = []

    def drive(self, flow: Flow, buoyancy: Array, time: float, dt: float) -> None:
        """Set the flow's force for a step of `dt` seconds that ends at a time."""
        grid = self._grid
        wind = self._wind(time)
        flow.update_force(on_levels((wind - self._wind(time - dt)) / dt, self._shape), buoyancy)

        self._drift += wind * dt / grid.cell
        self._age += dt / self._lifetime
        if self._age >= 1:
            self._age = 0.0
            self._eddies = self._eddies[1:]
        while len(self._eddies) < 2:
            self._eddies.append(self._new_eddies(flow, wind))
        shares = math.cos(self._age * math.pi / 2), math.sin(self._age * math.pi / 2)
        # The weights add up to FRINGE cells over the two sides that the air crosses.
        speeds = max(abs(wind), self._wind.mean_speed) * np.maximum(self._shape, 1)
        rates = np.minimum(_FORGETTING * speeds / (FRINGE * grid.cell), 0.5 / dt)
        _relax(
            *(grid.boxed(flow.velocity), on_levels(wind, self._shape), *self._eddies, shares),
            *(self._drift, self._weights, rates, grid.boxed(flow.force)),
        )
        if self._profile.buoyancy_flux:
            inner = grid.inner(buoyancy)
            excess = inner - self._stratification[:, None, None]
            inner -= dt * rates[:, None, None] * self._weights * excess

    def _new_eddies(self, flow: Flow, wind: complex) -> Array:
        """Eddies without divergence. They get back the energy that the pressure takes from them."""
        grid = self._grid
        drawn = eddies(grid, self._profile, wind, self._rng)
        drawn[2, 0] = 0  # at the ground
        velocity = np.array([grid.padded(part) for part in drawn])
        flow.project(velocity, grid.zeros(), 0.0)
        kept = grid.inner(velocity)
        return kept * (drawn.std() / kept.std())


def on_levels(wind: complex, shape: Array) -> Array:
    """A level vector, given as east + i north, times a profile: 3 × levels."""
    return np.multiply.outer([wind.real, wind.imag, 0], shape)


def _fringe_weights(count: int) -> Array:
    """They rise smoothly from 0 at the fringe's inner edge to 1 at the grid's."""
    cells = np.arange(count) + 0.5
    depth = np.maximum(1 - np.minimum(cells, count - cells) / FRINGE, 0)
    return np.sin(np.pi / 2 * depth) ** 2


@compiled
def _relax(
    velocity: Array,
    mean: Array,
    old: Array,
    new: Array,
    shares: tuple[float, float],
    drift: complex,
    weights: Array,
    rates: Array,
    force: Array,
) -> None:
    """Add rate × weight × (mean + eddies − velocity) to the force."""
    _, nz, ny, nx = old.shape
    rows = (np.arange(ny) - round(drift.imag)) % ny
    columns = (np.arange(nx) - round(drift.real)) % nx
    for a in range(3):
        for k in range(nz):
            for j in range(ny):
                one, other = old[a, k, rows[j]], new[a, k, rows[j]]
                present, out = velocity[a, k + 1, j + HALO], force[a, k + 1, j + HALO]
                for i in range(nx):
                    if weights[j, i] > 0:
                        gust = shares[0] * one[columns[i]] + shares[1] * other[columns[i]]
                        gap = mean[a, k] + gust - present[i + HALO]
                        out[i + HALO] += rates[k] * weights[j, i] * gap
