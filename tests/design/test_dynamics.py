import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

from steering.design import (
    Experiment,
    Noisy,
    Problem,
    Profiled,
    Sensors,
    Stepped,
    composite_basis,
    monitor,
    monitored,
    total_variation,
)
from steering.errors import InputError
from steering.physics.release import bump


def test_the_monitored_criterion_with_process_noise_is_fohrings_block_formula():
    random, size = np.random.default_rng(0), 5
    step, survey = random.standard_normal((2, size, size)) / 2
    monitors = random.uniform(0, 1, (3, size)).round(0) * random.uniform(1, 2, (3, size))
    exact = Stepped(step, 2 * np.eye(size))
    dynamics = Noisy(exact, Stepped(step, np.eye(size)), epochs=[1, 2], scale=0.3)
    goal = monitored(dynamics, [0, 1, 2], monitors) @ np.eye(dynamics.dimension)
    problem = Problem(Experiment(Sensors(dynamics, [2], survey), goal))

    links = np.kron(np.eye(3)[1:], np.eye(size)) - np.kron(np.eye(3)[:2], step)
    precision = links.T @ links / 0.3**2
    precision[:size, :size] += np.eye(size) / 4
    precision[-size:, -size:] += survey[[1, 3]].T @ survey[[1, 3]]
    assert problem.value([1, 3]) == pytest.approx(
        monitors.ravel() @ np.linalg.inv(precision).diagonal()
    )
    z = random.standard_normal((dynamics.dimension, 2))
    sensors = Sensors(dynamics, [0, 1, 2], survey)
    assert sensors.products(z) == pytest.approx(sensors.rows(np.arange(size)) @ z)


def test_monitors():
    assert monitor([0, -1, 2]) == pytest.approx([0, 0.25, 1])
    assert monitor([0.3, -1, 2], "binary") == pytest.approx([0, 0, 1])
    assert monitor([0, 0]) == pytest.approx([1, 1])
    with pytest.raises(InputError, match="no monitor"):
        monitor([0, 1], "squared")


def test_steps_are_whole_and_may_come_in_any_order():
    doubling, one = Stepped(2 * np.eye(1), np.eye(1)), np.eye(1)
    assert doubling.predict(np.ones(1), [3, 1, -1], one).ravel() == pytest.approx([8, 2, 0])
    with pytest.raises(InputError, match="whole steps"):
        doubling.rows([1.5], one)


def test_a_profile_is_what_stepping_the_source_gives(make_model, yard):
    model, z = make_model("continuous"), np.random.default_rng(0).standard_normal(len(yard))
    field = np.zeros(len(yard))
    for factor in [0, 0, 1, 1, 1, 1, 0.25, 0.25]:
        field = model.transport.advance(field + 0.25 * factor * model.release(z))
    profiled, probes = (
        Profiled(model, [(0.5, 1), (1.5, 0.25)]),
        yard.interpolation([[3, 3], [8, 5]]),
    )
    assert profiled.rows([2, 2], probes) @ z == pytest.approx(probes @ field)
    assert profiled.predict(z, [2], probes)[0] == pytest.approx(probes @ field)


@pytest.mark.parametrize("kind", ["instant", "continuous", "steady"])
def test_a_composite_basis_reproduces_each_map_and_clusters_like_winds(make_model, yard, kind):
    probes, turns = yard.interpolation(yard.grid(1.5)), [0, 3, 0.1, 3.1]
    sensors = [Sensors(make_model(kind, turn), [2.1, 3], probes) for turn in turns]
    everyone = np.arange(probes.shape[0])
    compressed = composite_basis(sensors, 2, tolerance=1e-3, clusters=2)
    assert [each.cluster for each in compressed] == [0, 1, 0, 1]
    for full, small in zip(sensors, compressed, strict=True):
        rows = full.rows(everyone)
        assert np.linalg.norm(small.rows(everyone) @ small.basis.T - rows) < 5e-3 * np.linalg.norm(
            rows
        )
        assert small.shape[2] < len(yard) / 1.5


def test_total_variation_reaches_the_minimum_that_bfgs_finds(yard):
    random = np.random.default_rng(0)
    rows = 10 * yard.interpolation(random.uniform(0, 10, (60, 2))).toarray()
    values = rows @ (bump(yard.points, (2, 3), 5) > 0.05) + random.standard_normal(60)
    corners = sp.csr_array(np.eye(len(yard))[yard.triangles.ravel()])

    def objective(field):
        slopes = np.einsum("ti,tia->ta", field[yard.triangles], yard.gradients)
        root, misfit = np.sqrt((slopes**2).sum(axis=1) + 0.05**2), rows @ field - values
        pull = np.einsum("t,ta,tia->ti", 3 * yard.areas / root, slopes, yard.gradients)
        return misfit @ misfit / 2 + 3 * yard.areas @ root, misfit @ rows + pull.ravel() @ corners

    best = minimize(objective, np.zeros(len(yard)), jac=True, method="L-BFGS-B").fun
    assert objective(total_variation(yard, rows, values, 3, 0.05))[0] == pytest.approx(
        best, rel=1e-3
    )
