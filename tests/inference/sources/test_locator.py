import numpy as np
import pytest

from steering import Estimator, Reading, fly
from steering.inference.sources.laplace.scan_kernel import tempered
from steering.simulation.truth import Truth


def _survey(scenario, seed=0, spacing=12):
    """An estimator that has one reading from each place of a grid."""
    truth, estimator = Truth(scenario, seed), Estimator(scenario.blind())
    estimator.add(
        Reading("s", seq, 0.0, x, y, truth.sample(f"s{seq}", 0.0, x, y))
        for seq, (x, y) in enumerate(scenario.mesh.grid(spacing).tolist())
    )
    return estimator


@pytest.mark.parametrize("radius", [11, 18, 35])
def test_place_and_rate_for_any_size_of_source(build_tiny, radius):
    scenario = build_tiny(f"source.radius={radius}", "source.at=[3.3, -11.7]", leak=True)
    (source,) = _survey(scenario).sources()
    assert np.hypot(source.x - 3.3, source.y + 11.7) < 1.5  # the grid's spacing is over 2 m
    assert source.amount == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize("wind", [[], ["wind.direction_std=5", "truth.direction=184"]])
def test_three_sources_come_strongest_first(build_tiny, wind):
    true = [([35, -30], 30), ([-35, -30], 20), ([-5, 20], 12)]
    listed = ", ".join(f"{{at={at}, rate={rate}, radius=15}}" for at, rate in true)
    estimator = _survey(build_tiny(f"source=[{listed}]", *wind, leak=True), spacing=7)
    found = np.array([(source.x, source.y, source.amount) for source in estimator.sources()])
    assert found == pytest.approx(np.array([(*at, rate) for at, rate in true]), abs=2.5)
    assert estimator.probability() @ estimator.twin.mesh.node_areas == pytest.approx(3)


def test_noise_alone_shows_no_source(build_tiny):
    scenario = build_tiny("source=[]", leak=True)
    assert sum(bool(_survey(scenario, seed).sources()) for seed in range(40)) <= 1


@pytest.mark.parametrize("rate", [20, 3])
def test_the_radius_holds_the_source_as_often_as_it_says(build_tiny, rate):
    scenario, held = build_tiny(f"source.rate={rate}", leak=True), []
    for seed in range(100):
        source = _survey(scenario, seed, 15).sources()[0]
        held.append(np.hypot(source.x - 5, source.y + 25) <= source.radius_95)
    assert 88 <= sum(held) < 100


def test_a_mission_ends_once_the_source_is_located(build_tiny):
    steps = list(fly(build_tiny("planner.stop_radius=5", leak=True)))
    assert len(steps) < 30
    assert steps[-1].estimate.sources[0].radius_95 <= 5
    assert not any(step.estimate.located for step in steps[:-1])


def test_the_compiled_exponential_is_numpys():
    gains = np.random.default_rng(0).uniform(-150, 20, (100, 32)).astype(np.float32)
    expected = np.exp(np.maximum((gains - 20.0) / 1.5, -60))
    assert tempered(gains, 20.0, 1.5) == pytest.approx(expected, rel=2e-3, abs=0)
