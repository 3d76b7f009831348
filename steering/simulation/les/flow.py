"""The filtered Navier–Stokes equations in the Boussinesq form, among solid cells."""

from collections.abc import Callable

import numpy as np

from steering._types import Array
from steering.simulation.les import flow_kernels as kernels
from steering.simulation.les.grid import Grid, Team
from steering.simulation.les.pressure import Projection

KARMAN = 0.4
SMAGORINSKY = 0.12  # the usual value for flow round bluff bodies
PRANDTL = 0.5  # the eddy viscosity over the eddy diffusivity, for heat and gas alike
WALL_ROUGHNESS = 0.01  # m, of walls and roofs
_STAGES = ((8 / 15, 0.0), (5 / 12, -17 / 60), (3 / 4, -5 / 12))  # Wray's third-order scheme
_FIRST_PROJECTIONS = 20


class Flow:
    """The velocity (3 × cells, in m/s), and the eddy viscosity of Smagorinsky and Lilly."""

    def __init__(self, grid: Grid, team: Team, roughness: float, velocity: Array) -> None:
        """`velocity` is 3 × levels × rows × columns. It need not heed walls or be solenoidal."""
        self.grid = grid
        self.velocity = np.array([grid.padded(part) for part in velocity])
        self.viscosity = grid.zeros()  # m²/s
        self.force = grid.zeros(3)  # m/s², held through a step
        self._team = team
        self.project = Projection(grid, team)
        self._pressure = grid.zeros()  # over the density
        self._tendency = grid.zeros(3)
        self._normal = grid.zeros(3)
        self._shear = grid.zeros(3)
        self._length_squared = _mixing_length(grid, roughness) ** 2
        self._drag = _surface_drag(grid, roughness)
        for _ in range(_FIRST_PROJECTIONS):
            self.velocity *= grid.open
            self._on_levels(self._wrap)
            self.project(self.velocity, self._pressure, 0.0)

    def update_viscosity(self, buoyancy: Array) -> None:
        """Work out the eddy viscosity from the present strain and stratification."""
        grid = self.grid
        horizontal = grid.boxed(self.velocity)[:2]
        horizontal[:, -1] = horizontal[:, -2]  # the air slides along the lid
        self._on_levels(
            kernels.eddy_viscosity,
            *(self.velocity, buoyancy, self._length_squared, PRANDTL),
            *(grid.strides, grid.per_width, grid.per_gap, grid.open, self.viscosity),
        )

    def update_force(self, push: Array, buoyancy: Array) -> None:
        """Set `force` from friction, buoyancy and a `push` of 3 × levels, all in m/s²."""
        push = np.pad(push, [(0, 0), (1, 1)]).astype(np.float32)
        fields = self.velocity, self._drag, push, buoyancy
        self._on_levels(kernels.body_forces, *fields, self.grid.strides, self.force)

    def step(self, dt: float) -> None:
        """Advance the velocity by `dt` seconds."""
        grid = self.grid
        metrics = grid.strides, grid.per_width, grid.per_gap
        fluxes = self._normal, self._shear
        for new, old in _STAGES:
            self._on_levels(
                kernels.momentum_fluxes, self.velocity, self.viscosity, *metrics, *fluxes
            )
            self._on_levels(
                kernels.accelerate,
                *(self.velocity, self._tendency, *fluxes, self.force, self._pressure),
                *(grid.open, (new * dt, old * dt), *metrics),
            )
            self.project(self.velocity, self._pressure, 1 / ((new + old) * dt))

    def at_centres(self) -> Array:
        """The velocity at the cells' centres, as 3 × levels × rows × columns."""
        through = self.velocity * self.grid.open
        steps = self.grid.strides.tolist()
        sums = [u + np.roll(u, -step) for u, step in zip(through, steps, strict=True)]
        return self.grid.inner(np.array(sums) / 2)

    def _on_levels(self, kernel: Callable[..., None], *arguments: object) -> None:
        self._team.share(kernel, 1, self.grid.nz + 1, *arguments)

    def _wrap(self, first: int, last: int) -> None:
        for part in self.velocity:
            kernels.wrap(first, last, part, self.grid.strides)


def _mixing_length(grid: Grid, roughness: float) -> Array:
    """Mason and Thomson's blend, 1/ℓ² = 1/(Cₛ Δ)² + 1/(κ (z + z₀))², and 0 in solids."""
    free = SMAGORINSKY * np.cbrt(grid.cell**2 * grid.depths)[:, None, None]
    near = KARMAN * (np.abs(grid.z[:, None, None] - grid.floor) + roughness)
    return grid.padded(grid.is_air * free * near / np.hypot(free, near))


def _surface_drag(grid: Grid, roughness: float) -> Array:
    """The d of a deceleration d |U| u beside surfaces, by the logarithmic law: 3 × cells, 1/m."""

    def drag(width: Array | float, roughness: float) -> Array:
        return (KARMAN / np.log1p(width / 2 / roughness)) ** 2 / width

    solid = ~grid.is_air
    floors = np.zeros(solid.shape)
    floors[0] = drag(grid.depths[0], roughness)
    floors[1:] = solid[:-1] * drag(grid.depths[1:, None, None], WALL_ROUGHNESS)
    east, north = (
        (1.0 * np.roll(solid, 1, axis) + np.roll(solid, -1, axis)) * drag(grid.cell, WALL_ROUGHNESS)
        for axis in (2, 1)
    )
    beside = north + floors, east + floors, east + north
    return np.array(
        [
            grid.padded((each + np.roll(each, 1, axis)) / 2)
            for each, axis in zip(beside, (2, 1, 0), strict=True)
        ]
    )
