import numpy as np
import pytest
import shapely

from steering.physics import flow_kernels
from steering.physics import particle_kernel as kernel
from steering.physics.flow import Flow, solve_flow
from steering.physics.particles import Bands, Dispersion, Weather, pack
from steering.physics.turning import Blend
from steering.site.grid import Grid
from steering.site.skyline import Skyline

SPEED = 3.0


def _weather(cells):
    def blend(winds):
        count = len(winds)
        return Blend(
            np.zeros((count, 2), int), np.abs(winds)[:, None] * [1, 0], np.ones(count, complex)
        )

    return Weather(lambda ages: np.full(len(ages), SPEED + 0j), blend, lambda _: cells)


@pytest.fixture(scope="module")
def block():
    grid = Grid.over(Skyline([shapely.box(-20, -8, -8, 8)], [12]), (100, 60), 2.0)
    return grid, solve_flow(grid, np.array([1.0, 0]), 0.1)


def test_the_flow_keeps_its_mass_and_turns_back_behind_a_block(block):
    grid, flow = block
    cells = pack(grid, flow).reshape(*grid.shape, -1)[:, :-1, :-1]
    divergence = (cells[..., 1] - cells[..., 0] + cells[..., 3] - cells[..., 2]) / grid.cell
    divergence += (cells[..., 5] - cells[..., 4]) / np.diff(grid.levels)[:, None, None]
    assert np.abs(divergence).max() < 0.01
    assert not flow.velocity[:, grid.solid].any()
    behind, beside = (flow.velocity[0, 0][grid.column(np.array(at))] for at in ([-2, 0], [-2, 26]))
    assert behind < -0.05
    assert beside > 0.3


def test_the_flow_has_no_seams_between_the_strips_that_are_swept():
    """They run east, so a wind along the diagonal must give a flow that is its own mirror image."""
    grid = Grid.over(Skyline([shapely.box(-20, -20, 8, 8)], [6]), (312, 312), 4.0)
    flow = solve_flow(grid, np.full(2, 0.5**0.5), 0.1)
    assert grid.surface.size > flow_kernels._STRIP
    assert np.abs(flow.velocity[0] - flow.velocity[1].mT).max() < 2e-3
    assert np.abs(flow.energy - flow.energy.mT).max() < 0.01 * flow.energy.max()


def test_a_puff_in_even_turbulence_spreads_as_taylor_says():
    grid = Grid((200, 120), 2.0, np.arange(0, 122, 2.0), np.zeros((62, 102), np.int32))
    velocity = np.zeros((3, *grid.shape), np.float32)
    velocity[0] = 1
    cells = pack(grid, Flow(velocity, np.full(grid.shape, 0.02), np.full(grid.shape, 3.0)))
    upward = SPEED * cells[0, kernel.STD] + kernel.STILL
    memory, age = 1 / (upward * cells[0, kernel.PER_LENGTH]), 30.0
    starts, bands = np.tile([-70.0, 0, 60], (1, 40_000, 1)), Bands(grid.surface, 2.0, 60)
    puff = Dispersion(grid, "instant").spread(
        starts, np.array(1 / 40_000), age, _weather(cells), bands, 0
    )
    mass = puff.reshape(grid.shape) * 2.0**3
    z, y, x = np.meshgrid(*grid.axes, indexing="ij")

    def taylor(std, time):
        return 2 * (std * time) ** 2 * (age / time - 1 + np.exp(-age / time))

    smoothing = 3 * 0.5 * grid.cell**2  # three passes of (1/4, 1/2, 1/4)
    sideways = taylor(kernel.SIDEWAYS * upward, kernel.SIDEWAYS_TIME * memory)
    assert mass.sum() == pytest.approx(1, abs=0.01)
    assert (mass * x).sum() == pytest.approx(-70 + SPEED * age, abs=0.5)
    assert (mass * (z - 60) ** 2).sum() == pytest.approx(taylor(upward, memory), rel=0.06)
    assert (mass * y**2).sum() == pytest.approx(sideways + smoothing, rel=0.06)


@pytest.mark.parametrize(("source", "sensor"), [((-1, 1), (31, 3, 5)), ((-41, 1), (15, 9, 3))])
def test_backward_gives_what_forward_gives(block, source, sensor):
    grid, flow = block
    model, weather, count = Dispersion(grid, "steady"), _weather(pack(grid, flow)), 40_000
    cube = np.random.default_rng(0).uniform(-1, 1, (1, count, 3))
    band = Bands(grid.surface * 0 + sensor[2] - 1, 2.0)
    ahead = model.spread(cube + np.array([*source, 1]), np.array(1 / count), 0, weather, band, 1)
    back = model.spread(cube + sensor, np.array(1 / count), 0, weather, model.lowest, 2, True)
    at_sensor, at_source = (
        field.reshape(grid.shape[1:])[grid.column(np.array(place[:2]))]
        for field, place in ((ahead, sensor), (back, source))
    )
    assert at_sensor == pytest.approx(at_source, rel=0.25)


def test_a_well_mixed_gas_stays_mixed(block):
    """Between the still air at the ground and the turbulent wake, where a drift would show."""
    grid, flow = block
    top, count = grid.levels[-1], 600_000
    starts = np.random.default_rng(0).uniform([-50, -30, 0], [50, 30, top], (count, 3))
    starts = starts[starts[:, 2] > grid.surface[grid.column(starts)]]
    weight, weather = np.array(100 * 60 * top / count), _weather(pack(grid, flow))
    gas = Dispersion(grid, "instant").spread(
        starts[None], weight, 6.0, weather, Bands(grid.surface, 2.0, 8), 0
    )
    x, y = grid.centres.T
    for inside in (x > -6) & (x < 10) & (abs(y) < 8), (x > 10) & (x < 40) & (abs(y) < 18):
        assert gas[0][:, inside].mean(axis=1) == pytest.approx(1, abs=0.15)
