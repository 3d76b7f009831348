import numpy as np
import pytest

import steering
from steering.results.forecast import expected_plume, nowcast, prepare_nowcasts
from steering.sensors.batch import Batch
from steering.simulation.truth import Truth


def _caster(scenario):
    estimator = steering.Estimator(scenario)
    prepare_nowcasts(estimator)
    return estimator


@pytest.fixture(scope="module")
def scenario(build_tiny):
    return build_tiny()


@pytest.fixture(scope="module")
def batch(scenario):
    return Batch.of(reading for step in steering.fly(scenario) for reading in step.readings)


@pytest.fixture(scope="module")
def steady(tiny_mission):
    changes = ['release.kind="steady"', 'planner.policy="hold"']
    return steering.build(steering.load_mission(str(tiny_mission), changes))


@pytest.mark.parametrize("name", ["scenario", "steady"])
def test_the_std_is_that_of_a_dense_posterior(name, request, batch):
    scenario = request.getfixturevalue(name)
    model, mesh, caster = scenario.model, scenario.mesh, _caster(scenario)
    caster.add(batch[:10])
    caster.add(batch[10:])
    rows = model.rows(batch.time, mesh.interpolation(batch.places)) / scenario.noise.std
    covariance = np.linalg.inv(np.eye(model.dimension) + rows.T @ rows)
    nodes = model.concentration(np.eye(model.dimension), batch.time[-1])
    exact = np.sqrt(np.einsum("ij,ij->i", nodes @ covariance, nodes))
    ratios = nowcast(caster).std[exact > 1e-4] / exact[exact > 1e-4]
    assert ratios == pytest.approx(1, abs=0.35)  # four standard errors of 64 draws
    assert np.median(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["scenario", "steady"])
def test_the_plume_of_a_located_source_is_near_the_truth(name, request):
    """On a fixed grid of readings, since a flight would turn rounding into another track."""
    scenario = request.getfixturevalue(name)
    places = scenario.mesh.grid(14).tolist()
    for seed in range(4):
        truth, caster = Truth(scenario, seed), _caster(scenario)
        caster.add(
            steering.Reading(f"s{n}", time, time, x, y, truth.sample(f"s{n}", time, x, y))
            for time in (2, 4, 6)
            for n, (x, y) in enumerate(places)
        )
        true, now = truth.concentration(6.0), nowcast(caster)
        assert caster.explained
        assert np.linalg.norm(now.mean - true) < 0.1 * np.linalg.norm(true)
        assert expected_plume(caster, 6.0) == pytest.approx(now.mean, abs=0.01 * true.max())
        assert now.chance[true > 0.035].min() > 0.5 > now.chance[true < 0.012].max()


def test_noise_alone_paints_no_plume_and_does_not_make_the_site_look_safe(steady):
    caster = _caster(steady)
    caster.add([steering.Reading("uav", n, 3.0, n, 0.0, 0.005 * (n - 1)) for n in range(3)])
    now = nowcast(caster)
    assert caster.concentration(3.0).max() > steady.noise.std
    assert not now.mean.any()
    assert 0.2 < np.median(now.chance) < 0.6
