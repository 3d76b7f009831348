"""The air of a site and the gas of its leaks, a second at a time."""

import math

import numpy as np

from steering._types import Array
from steering.errors import InputError, SteeringError
from steering.physics.compiled import compiled
from steering.simulation.les import flow_kernels as kernels
from steering.simulation.les.flow import PRANDTL, Flow
from steering.simulation.les.grid import HALO, Grid, Team
from steering.simulation.les.setup import Setup
from steering.simulation.les.sides import Inflow, Periodic, on_levels
from steering.simulation.les.transport import Transport
from steering.simulation.les.weather import Profile, Wind, eddies

MAX_GAS_VALUES = 1_000_000_000  # leaks × cells, which take 4 GB
_COURANT = 0.9  # along one axis, with the mixing: the transport is stable up to 1
_COURANT_SUM = 1.6  # over the axes: the Runge–Kutta scheme is stable up to √3
_MAX_STEPS = 1000  # in a second


class Simulation:
    """It begins `spin_up + lead` seconds before the setup's start, and the leaks `lead` before."""

    def __init__(self, setup: Setup, team: Team) -> None:
        self.setup = setup
        self.grid = grid = Grid(setup)
        if len(setup.leaks) * math.prod(grid.shape) > MAX_GAS_VALUES:
            raise InputError(
                f"{len(setup.leaks)} leaks on this grid are over the limit of {MAX_GAS_VALUES:,} "
                "values: choose fewer leaks or a larger --cell"
            )
        self.time = setup.start - setup.lead - setup.spin_up
        self.steps = 0
        self.gas = grid.zeros(len(setup.leaks))  # in g/m³ for each g/s of the leak, which is s/m³
        self.escaped = np.zeros(len(setup.leaks))  # what has left the grid, in g for each g/s
        self._sources = [grid.around(leak.at) for leak in setup.leaks]
        self._masts = [grid.around(mast) for mast in setup.masts]
        self._volumes = grid.cell**2 * np.pad(grid.depths, 1, "edge")  # of a cell on each level
        self._team = team
        self._transport = Transport(grid, team)

        meander_rng, eddy_rng = np.random.default_rng(setup.seed).spawn(2)
        self.wind = Wind(setup, meander_rng)
        self.profile = Profile(setup, self.wind.mean_speed)
        wind = self.wind(self.time)
        velocity = eddies(grid, self.profile, wind, eddy_rng)
        velocity += on_levels(wind, self.profile.shape(grid.z))[..., None, None]
        self.flow = Flow(grid, team, setup.own_roughness or setup.roughness, velocity)
        self._sides: Periodic | Inflow = Periodic(setup, grid, self.wind, self.profile)
        if setup.sides == "inflow":
            self._sides = Inflow(self.flow, self.wind, self.profile, eddy_rng)

        # g Δθ / T in m/s². The pressure balances whatever is the same all over a level.
        self.buoyancy = grid.padded(grid.is_air * self.profile.buoyancy(grid.z)[:, None, None])
        on_floor = grid.faces[:-1, None, None] == grid.floor
        heating = on_floor * self.profile.buoyancy_flux / grid.depths[:, None, None]
        self._heating = grid.padded(heating)

    def advance(self) -> None:
        """Go on by one second, in as few steps as are stable."""
        left = 1.0
        while left > 1e-9:
            self.flow.update_viscosity(self.buoyancy)
            dt = left / math.ceil(left * self._step_rate())
            left -= dt
            self._step(self.time + 1 - left, dt)
        self.time += 1

    def mast_winds(self) -> list[complex]:
        """The wind at each mast, as east + i north."""
        u, v, _ = self.flow.velocity
        row = self.grid.shape[2]
        return [
            complex(weights @ (u[at] + u[at + 1]), weights @ (v[at] + v[at + row])) / 2
            for at, weights in self._masts
        ]

    def held(self) -> Array:
        """The gas of each leak that is on the grid, in g for each g/s."""
        return self.grid.inner(self.gas).sum(axis=(2, 3), dtype=float) @ self._volumes[1:-1]

    def _step_rate(self) -> float:
        """The least number of steps in a second."""
        grid, flow = self.grid, self.flow
        fields = flow.velocity, flow.viscosity, grid.strides, grid.per_width
        rate = max(self._team.share(_step_rate, 1, grid.nz + 1, *fields))
        if not (rate < _MAX_STEPS and np.isfinite(grid.inner(flow.velocity[0])[-1]).all()):
            raise SteeringError(
                f"at {self.time} s the air needs over {_MAX_STEPS} steps a second: "
                "choose a larger --cell or less wind"
            )
        return max(rate, 1.0)

    def _step(self, end: float, dt: float) -> None:
        leaking = len(self.gas) and self.time >= self.setup.start - self.setup.lead
        if leaking or self.profile.buoyancy_flux:
            self._transport.prepare(self.flow, dt)
        if leaking:
            self._release(dt / 2)
            self._transport.carry(self.gas)
            self._release(dt / 2)
            boxed = self.grid.boxed(self.gas)
            self._team.share(_drain, 0, len(boxed), boxed, self._volumes, self.escaped)
        if self.profile.buoyancy_flux:
            self._transport.carry(self.buoyancy[None], conserve=False)
            self.buoyancy += np.float32(dt) * self._heating
            kernels.wrap(1, self.grid.nz + 1, self.buoyancy, self.grid.strides)
        self._sides.drive(self.flow, self.buoyancy, end, dt)
        self.flow.step(dt)
        self.steps += 1

    def _release(self, seconds: float) -> None:
        plane = int(self.grid.strides[2])
        for field, (at, weights) in zip(self.gas, self._sources, strict=True):
            field[at] += seconds * weights / self._volumes[at // plane]


@compiled
def _step_rate(
    first: int, last: int, velocity: Array, viscosity: Array, strides: Array, per_width: Array
) -> float:
    """The greatest ratio of a Courant number to its limit, for a step of one second."""
    u, v, w = velocity[0], velocity[1], velocity[2]
    rates = np.zeros(int(strides[2]), np.float32)
    for k in range(first, last):
        per_cell, per_depth = per_width[0, k], per_width[2, k]
        mix_across = np.float32(2 / PRANDTL) * per_cell**2
        mix_up = np.float32(2 / PRANDTL) * per_depth**2
        start = np.uint64(k) * strides[2]
        for n in kernels.cells(k, strides):
            east, north, up = abs(u[n]) * per_cell, abs(v[n]) * per_cell, abs(w[n]) * per_depth
            one = max(max(east, north) + mix_across * viscosity[n], up + mix_up * viscosity[n])
            rate = max(one / np.float32(_COURANT), (east + north + up) / np.float32(_COURANT_SUM))
            rates[n - start] = max(rates[n - start], rate)
    return float(rates.max())


@compiled
def _drain(first: int, last: int, gas: Array, volumes: Array, escaped: Array) -> None:
    """Count and remove the gas in the halo, so that none comes back on the other side."""
    _, levels, rows, columns = gas.shape
    for number in range(first, last):
        for k in range(1, levels - 1):
            level = gas[number, k]
            total = 0.0
            for j in (HALO - 1, rows - HALO):
                for i in range(columns):
                    total += level[j, i]
                    level[j, i] = 0
            for j in range(rows):
                for i in (HALO - 1, columns - HALO):
                    total += level[j, i]
                    level[j, i] = 0
            escaped[number] += total * volumes[k]
