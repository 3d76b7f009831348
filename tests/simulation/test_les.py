"""The large-eddy simulation against closed forms, a dense solve and its conservation laws."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from steering.simulation.les import Building, Leak, Setup, Weather
from steering.simulation.les.flow import PRANDTL, Flow
from steering.simulation.les.grid import Grid, Team
from steering.simulation.les.simulation import Simulation
from steering.simulation.les.transport import Transport
from steering.simulation.les.weather import Profile, Wind

OPEN = Setup(size=(32, 32), weather=Weather(3, 270), cell=1, top=4, lid=8)
BLOCK = Setup(
    size=(72, 60),
    weather=Weather(3, 270, meander_deg=0),
    buildings=(Building(((-15, -9), (-3, -9), (-3, 9), (-15, 9)), 9),),
    leaks=(Leak((-2.5, 1, 1), 1), Leak((-25, 0, 14), 1)),
    masts=((-30, 20, 10),),
    top=15,
    lid=40,
    spin_up=0,
    lead=0,
)


def _flow(setup, u=0.0, v=0.0, w=0.0):
    grid = Grid(setup)
    velocity = [np.broadcast_to(part, grid.is_air.shape) for part in (u, v, w)]
    return Flow(grid, Team(), setup.roughness, np.array(velocity))


def _run(setup, seconds, threads=1):
    team = Team(threads)
    simulation = Simulation(setup, team)
    for _ in range(seconds):
        simulation.advance()
    team.close()
    return simulation


def _divergence(grid, velocity):
    u, v, w = grid.inner(velocity).astype(float)
    across = (np.roll(u, -1, 2) - u + np.roll(v, -1, 1) - v) / grid.cell
    return across + np.diff(w, axis=0, append=0) / grid.depths[:, None, None]


@pytest.fixture(scope="module")
def block():
    return _run(BLOCK, 80)


def test_the_projection_is_the_nearest_flow_without_divergence():
    grid = Grid(replace(OPEN, size=(8, 9), top=1, lid=5))
    given = np.random.default_rng(0).normal(size=(3, *grid.is_air.shape))
    given[2, 0] = 0
    # The matrix of the divergence, and each face's share of the kinetic energy.
    units = np.eye(given.size).reshape(-1, *given.shape)
    matrix = np.array(
        [_divergence(grid, np.array([*map(grid.padded, u)])).ravel() for u in units]
    ).T
    per_volume = np.array([1 / grid.depths, 1 / grid.depths, [0, *(1 / np.diff(grid.z))]])
    spread = (per_volume[..., None, None] + 0 * given).ravel()[:, None] * matrix.T
    multipliers = np.linalg.lstsq(matrix @ spread, matrix @ given.ravel(), rcond=1e-6)[0]

    made = grid.inner(Flow(grid, Team(), 0.1, given).velocity)
    np.testing.assert_allclose(made.ravel(), given.ravel() - spread @ multipliers, atol=1e-4)


def test_a_taylor_green_vortex_drifts_and_decays_as_the_closed_form_says():
    grid = Grid(OPEN)
    k, viscosity, drift, seconds = 2 * np.pi / 32, 0.5, 1.0, 8

    def exact(time):
        x, y = np.meshgrid(grid.x - drift * time, grid.y)
        size = math.exp(-2 * viscosity * k**2 * time)
        u = size * np.sin(k * (x - 0.5)) * np.cos(k * y)
        v = -size * np.cos(k * x) * np.sin(k * (y - 0.5))
        return drift + u, v

    flow = _flow(OPEN, *exact(0))
    flow.viscosity[:] = viscosity * grid.air
    for _ in range(5 * seconds):
        flow.step(0.2)
    np.testing.assert_allclose(grid.inner(flow.velocity)[:2, 2], exact(seconds), atol=0.01)


def test_the_eddy_viscosity_of_a_plain_shear_and_its_end_in_stable_air():
    setup = replace(OPEN, top=30)
    grid, shear, level = Grid(setup), 0.2, 20
    heights = grid.z[:, None, None] * grid.is_air
    flow = _flow(setup, u=shear * heights)
    for richardson in (0, PRANDTL / 2, 2 * PRANDTL):
        flow.update_viscosity(grid.padded(richardson * shear**2 * heights))
        expected = 0.12**2 * shear * math.sqrt(max(1 - richardson / PRANDTL, 0))
        assert grid.inner(flow.viscosity)[level] == pytest.approx(expected, rel=0.002)


def test_the_ground_takes_the_stress_of_the_logarithmic_law():
    flow = _flow(OPEN, u=3.0, v=4.0)
    grid = flow.grid
    flow.update_force(np.zeros((3, grid.nz)), grid.zeros())
    stress = (0.4 * 5 / math.log((0.5 + 0.1) / 0.1)) ** 2
    loss = grid.inner(flow.force).mean(axis=(2, 3)) @ grid.depths
    assert loss == pytest.approx([-0.6 * stress, -0.8 * stress, 0], rel=1e-5)


def test_a_gravity_wave_has_the_period_of_the_closed_form():
    setup = replace(OPEN, size=(32, 8), top=8, lid=16)
    grid, frequency = Grid(setup), 0.1
    k, m = 2 * np.pi / 32, np.pi / grid.faces[-1]
    period = 2 * np.pi * math.hypot(k, m) / (frequency * k)
    wave = np.sin(m * grid.z)[:, None, None] * np.cos(k * grid.x) * grid.is_air
    still = frequency**2 * (grid.z[:, None, None] - 8)
    buoyancy = grid.padded(still + 0.002 * wave)
    flow, transport = _flow(setup), Transport(grid, Team())
    shares = []
    for _ in range(100):
        transport.prepare(flow, period / 200)
        transport.carry(buoyancy[None], conserve=False)
        buoyancy = grid.padded(grid.inner(buoyancy))
        flow.update_force(np.zeros((3, grid.nz)), buoyancy)
        flow.step(period / 200)
        shares.append(np.sum((grid.inner(buoyancy) - still) * wave) / np.sum(0.002 * wave**2))
    np.testing.assert_allclose(shares, np.cos(np.linspace(0, np.pi, 101)[1:]), atol=0.04)


def _puff_error(cell):
    """The largest error of a puff that has drifted for 10 s, over its peak."""
    setup = replace(OPEN, size=(40, 40), top=28, cell=cell)
    flow = _flow(setup, u=1.0, v=-0.5)
    grid, diffusivity, dt = flow.grid, 0.2, cell / 2
    flow.viscosity[:] = PRANDTL * diffusivity

    def exact(time):
        z, y, x = np.ix_(grid.z - 14, grid.y - 2 + 0.5 * time, grid.x + 5 - time)
        variance = 9 + 2 * diffusivity * time
        return np.exp(-(x**2 + y**2 + z**2) / (2 * variance)) * (9 / variance) ** 1.5

    field, transport = grid.padded(exact(0)), Transport(grid, Team())
    for _ in range(round(10 / dt)):
        transport.prepare(flow, dt)
        transport.carry(field[None])
    return np.abs(grid.inner(field) - exact(10)).max() / exact(10).max()


def test_a_puff_converges_to_the_drifting_and_spreading_gaussian():
    fine = _puff_error(0.5)
    assert fine < 0.02
    assert fine < _puff_error(1.0) / 2


def test_the_air_has_no_divergence_and_little_of_it_crosses_walls(block):
    grid, velocity = block.grid, block.flow.velocity
    assert np.abs(_divergence(grid, velocity)).max() < 1e-5
    assert np.abs(grid.inner(velocity * (1 - grid.open))).max() < 0.01 * BLOCK.weather.speed


def test_gas_is_conserved_stays_positive_and_keeps_out_of_buildings(block):
    assert min(*block.escaped, *block.held()) > 8  # both terms count
    assert block.held() + block.escaped == pytest.approx([80, 80], rel=1e-5)
    gas = block.grid.inner(block.gas)
    assert gas.min() > -1e-4 * gas.max()
    assert not gas[:, ~block.grid.is_air].any()


def test_the_number_of_threads_changes_nothing():
    setup = replace(BLOCK, sides="inflow", weather=Weather(3, 200, heat_w_m2=100))
    one, three = (_run(setup, 4, threads) for threads in (1, 3))
    np.testing.assert_allclose(one.flow.velocity, three.flow.velocity, atol=1e-4)
    np.testing.assert_allclose(one.gas, three.gas, atol=1e-6)


@pytest.mark.parametrize("sides", ["periodic", "inflow"])
def test_the_wind_follows_a_table_and_is_turbulent(sides):
    weather = Weather(1, 0, height=10.5, table=((0, 3, 270), (10, 3, 270), (30, 4, 180)))
    simulation = _run(replace(BLOCK, buildings=(), leaks=(), weather=weather, sides=sides), 70)
    u, v, w = simulation.flow.at_centres()[:, 3]
    assert [u.mean(), v.mean()] == pytest.approx([0, 4], abs=0.3)
    assert 0.5 < w.std() / simulation.profile.friction_velocity < 1.6  # measured: about 1.25


def test_sun_stirs_the_air_and_a_cool_night_calms_it():
    def stirring(heat):
        weather = Weather(2, 270, meander_deg=0, heat_w_m2=heat)
        simulation = _run(replace(BLOCK, buildings=(), leaks=(), weather=weather), 120)
        return simulation.flow.at_centres()[2, 2:6].std()

    assert 1.3 * stirring(-15) < stirring(0) < stirring(300) / 1.3


def test_the_meander_has_the_stated_spread():
    setup = replace(OPEN, weather=Weather(3, 90, meander_deg=10), seconds=400_000)
    wind = Wind(setup, np.random.default_rng(0))
    winds = np.array([wind(time) for time in range(0, 400_000, 200)])
    turns = np.angle(-winds, deg=True)
    assert turns.mean() == pytest.approx(0, abs=1)
    assert turns.std() == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("heat", [-20, 0, 250])
def test_the_profile_is_that_of_businger_and_dyer(heat):
    profile = Profile(replace(OPEN, weather=Weather(5, 0, heat_w_m2=heat), roughness=0.01), 5)
    heights = np.array([2.0, 10.0, 30.0])
    friction = profile.friction_velocity

    def psi(height):
        stability = -0.4 * 9.81 / 293 * heat / 1210 * height / friction**3
        x = np.abs(1 - 16 * stability) ** 0.25
        paulson = np.log((1 + x) ** 2 * (1 + x**2) / 8) - 2 * np.arctan(x) + np.pi / 2
        return paulson if heat > 0 else -5 * stability

    expected = friction / 0.4 * (np.log(heights / 0.01 + 1) - psi(heights) + psi(0.01))
    assert 5 * profile.shape(heights) == pytest.approx(expected, rel=0.003)
