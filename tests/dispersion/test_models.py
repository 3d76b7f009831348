"""The accuracy of the exact and the reduced model, for releases drawn from the prior."""

import numpy as np
import pytest

from steering.dispersion.prior import Prior
from steering.inference.field.posterior import Posterior
from steering.mission.load import load_mission
from steering.physics.release import Plume
from steering.simulation.scenario import open_scenario
from steering.site.meshing import mesh_site

NOISE = 0.005


def scenario_of(path, kind, *overrides):
    return open_scenario(load_mission(path, [f"release.kind={kind}", *overrides]))


def _exact(scenario):
    return getattr(scenario.model, "full", scenario.model)


@pytest.fixture(scope="module", params=["instant", "continuous", "steady"])
def scenario(request, tiny_mission):
    return scenario_of(tiny_mission, request.param)


@pytest.fixture(params=["exact", "default"])
def model(request, scenario):
    return _exact(scenario) if request.param == "exact" else scenario.model


def readings(mesh, count, seed=0):
    """Times between steps, and some places used more than once."""
    random = np.random.default_rng(seed)
    places = random.choice(random.choice(mesh.grid(3.3), count // 2), count)
    return np.sort(random.uniform(2, 6, count)), mesh.interpolation(places)


def draw(model, seed=0):
    """A release from the whole prior, and its coordinates in the model."""
    release = model.prior.root(np.random.default_rng(seed).standard_normal(len(model.mesh)))
    if model.dimension < len(model.mesh):
        return release, model.embed(np.arange(len(release)), release[None])[1][0]
    return release, np.random.default_rng(seed).standard_normal(len(model.mesh))


def test_rows_give_what_a_forward_solve_gives(model):
    (times, weights), (release, z) = readings(model.mesh, 60), draw(model)
    plume = Plume(getattr(model, "full", model).transport, model.kind, release)
    expected = np.array([(weights @ plume.at(time))[i] for i, time in enumerate(times)])
    allowed = 0.1 * NOISE if model.dimension < len(model.mesh) else 1e-11
    assert np.abs(expected).max() > 5 * NOISE
    assert np.std(model.rows(times, weights) @ z - expected) < allowed


def test_goals_are_integrals(model):
    box, (release, z) = (-12.0, -31.0, 17.0, 4.0), draw(model)
    weights, plume = (
        model.mesh.box_weights(box),
        Plume(getattr(model, "full", model).transport, model.kind, release),
    )
    times = np.linspace(3, 5, 21)
    exposure = np.trapezoid([weights @ plume.at(time) for time in times], times)
    for during, expected in [(None, weights @ release), ((3.0, 5.0), exposure)]:
        row, dropped = model.goal(box, during)
        assert row @ z == pytest.approx(expected, rel=1e-5, abs=4 * dropped**0.5)
        assert dropped < 1e-3 * row @ row


def test_conjugate_gradients_match_a_dense_solve(scenario):
    model, (times, weights) = _exact(scenario), readings(scenario.mesh, 12)
    rows, values = model.rows(times, weights / NOISE), np.random.default_rng(0).normal(0, 9, 12)
    expected = np.linalg.solve(np.eye(model.dimension) + rows.T @ rows, rows.T @ values)
    found = model.most_probable(times, weights / NOISE, values)
    assert found == pytest.approx(expected, abs=1e-7)


def test_the_rank_follows_the_tolerance_and_the_error_is_measured(tiny_mission):
    loose, tight = (
        scenario_of(tiny_mission, "instant", f"model.tolerance={t}") for t in (1.0, 0.05)
    )
    assert loose.model.dimension < 0.7 * tight.model.dimension
    model, exact = loose.model, _exact(loose)
    weights, times = model.mesh.interpolation(model.mesh.grid(4.0)), np.array([2.0])
    whitened = exact.prior.root_transpose(np.asarray(model.arrays.dual, dtype=float))
    lost = exact.rows(times, weights) - model.rows(times, weights) @ whitened.T
    assert (lost**2).sum(axis=1).mean() == pytest.approx(model.dropped_variance(times)[0], rel=0.3)


def test_intervals_cover_truths_drawn_from_the_prior(tiny_mission):
    scenario, random = scenario_of(tiny_mission, "instant"), np.random.default_rng(0)
    model, exact, (times, weights) = (
        scenario.model,
        _exact(scenario),
        readings(scenario.mesh, 80),
    )
    truths = random.standard_normal((exact.dimension, 600))
    values = exact.rows(times, weights) @ truths + random.normal(0, NOISE, (80, 600))
    rows, box = model.rows(times, weights) / NOISE, (-10.0, -40.0, 20.0, -10.0)
    (goal, dropped), hits, covered = model.goal(box), [], []
    true_goals, true_fields = exact.goal(box)[0] @ truths, exact.release(truths)
    for index in range(600):
        posterior = Posterior(model.dimension)
        posterior.update(rows, values[:, index] / NOISE)
        hits.append(goal @ posterior.mean - true_goals[index])
        covered.append(model.release(posterior.mean) - true_fields[:, index])
    variance = scenario.prior_variance - (model.release(posterior.learned().T) ** 2).sum(axis=1)
    assert np.mean(
        np.abs(hits) < 1.96 * np.sqrt(posterior.variance(goal) + dropped)
    ) == pytest.approx(0.95, abs=0.025)
    assert np.mean(np.abs(covered) < 1.96 * np.sqrt(variance)) == pytest.approx(0.95, abs=0.01)


def test_the_prior_has_the_std_and_length_asked_for():
    mesh = mesh_site([], (120, 120), 3.0)[0]
    prior, probes = Prior(mesh, 0.3, 30.0), mesh.interpolation([[-15, 0], [15, 0]])
    rows = prior.root_transpose(probes.T.toarray()).T
    assert np.sqrt(prior.variance()) == pytest.approx(0.3, rel=0.2)  # at the walls too
    assert np.sqrt(np.median(prior.variance())) == pytest.approx(0.3, rel=0.04)
    assert rows[0] @ rows[1] / 0.3**2 == pytest.approx(0.14, abs=0.02)
