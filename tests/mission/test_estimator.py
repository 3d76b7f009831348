import itertools

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.integrate import solve_ivp
from scipy.stats import multivariate_normal

from steering import Estimator, Reading, Wind, fly
from steering.results.conclusion import conclude
from steering.runtime import checkpoint
from steering.sensors.batch import Batch
from steering.sensors.instruments import Lag
from steering.simulation.truth import Truth


def _flown(scenario, seed=0):
    return [reading for step in fly(scenario, seed) for reading in step.readings]


def _estimate(scenario, *batches):
    estimator = Estimator(scenario.blind())
    for batch in batches:
        estimator.add(batch)
    return estimator


@pytest.mark.parametrize("lag", [0, 0.5])
def test_late_repeated_and_shuffled_readings_change_nothing(build_tiny, lag):
    scenario = build_tiny("planner.policy=locate", f"drone.response_time={lag}")
    readings = _flown(scenario)
    clean = _estimate(scenario, readings)
    order = np.random.default_rng(0).permutation(2 * len(readings)) % len(readings)
    messy = _estimate(scenario, *([readings[i]] for i in order))
    assert messy.used == clean.used == len(readings)
    assert messy.release() == pytest.approx(clean.release(), abs=1e-4)
    assert messy.release_std() == pytest.approx(clean.release_std(), abs=1e-5)
    (found,), (expected,) = messy.sources(), clean.sources()  # each fit went on from its last
    assert np.hypot(found.x - expected.x, found.y - expected.y) < 0.2 * expected.radius_95
    assert conclude(scenario, [readings[i] for i in order]).sources[0].x == pytest.approx(
        conclude(scenario, readings).sources[0].x, abs=1e-6
    )


def test_bad_readings_are_counted_by_cause(build_tiny):
    good = Reading("a", 0, 3.0, 0.0, 0.0, 0.1)
    changes = [{"value": np.nan}, {"x": -30.0}, {"x": 1e4}, {"time": 99.0}, {"value": 1e300}]
    bad = [replace(good, seq=seq, **change) for seq, change in enumerate(changes, 1)]
    estimator = _estimate(build_tiny(), [good, *bad])
    assert estimator.used == 1
    assert estimator.rejected == {
        "not a finite number": 1,
        "inside a building": 1,
        "off the site": 1,
        "after readings.end": 1,
        "value out of range": 1,
    }


def _restarted(estimator, folder):
    checkpoint.save(folder, checkpoint.Checkpoint(estimator))
    return checkpoint.load(folder, estimator.twin).estimator


@pytest.fixture(scope="module")
def open_ground(build_tiny):
    keys = "wind={model='readings', speed=4, direction=180}", "readings.end=4000"
    return build_tiny(*keys, "site={size=[120, 100], resolution=10}", leak=True)


def test_a_sample_that_comes_again_after_a_restart_counts_once(open_ground, tmp_path):
    readings = [Reading("a", seq, seq, 0, 0, 0.0) for seq in range(1200) if seq != 7]
    winds = [Wind("vane", seq, seq, 4.0, 180.0) for seq in range(5)]
    estimator = Estimator(open_ground)
    estimator.add_wind(winds)
    estimator.intake.take(readings)
    estimator = _restarted(estimator, tmp_path)
    estimator.add_wind(winds)
    assert estimator.intake.take([*readings, Reading("a", 7, 7, 0, 0, 0.0)]).time.tolist() == [7]
    assert (estimator.intake.register.repeats, estimator.rejected) == (1199, {})
    assert list(estimator.wind.samples) == winds


def test_a_real_sensor_may_replace_a_simulated_one_straight_after_a_restart(open_ground, tmp_path):
    estimator = _estimate(open_ground, [Reading("a", 0, 0, 0, 0, 0.0, simulated=True)])
    estimator = _restarted(estimator, tmp_path)
    assert len(estimator.add([Reading("a", 0, 0, 0, 0, 0.0)], refit=False)) == 1
    assert estimator.misled


def test_absurd_values_are_told_from_gas_after_a_restart(open_ground, tmp_path):
    values = [*np.geomspace(0.01, 600, 20), 65535]
    estimator = Estimator(open_ground)
    estimator.intake.take([Reading("a", n, n, 0, 0, value) for n, value in enumerate(values)])
    estimator = _restarted(estimator, tmp_path)
    assert estimator.intake.spikes.named == ["65535 from 'a' at 20 s"]
    assert len(estimator.intake.take([Reading("a", 21, 21, 0, 0, 999.0)])) == 1  # beside 600
    assert len(estimator.intake.take([Reading("a", 23, 23, 0, 0, 1e9)])) == 0


def test_in_real_air_no_readings_do_not_make_a_goal_exactly_zero(open_ground):
    assert conclude(open_ground, []).goals == {}


def test_the_mixture_is_that_of_the_dense_posteriors(build_tiny):
    spread = "wind.direction_std=3", "wind.members=3", "readings.relative_error=0"
    scenario = build_tiny(*spread, "readings.end=9", "planner.policy=hold", leak=True)
    batch = Batch.of(readings := _flown(scenario))
    weights, means = [], []
    for member in scenario.blind().plane.members:
        rows = member.model.rows(batch.time, scenario.mesh.interpolation(batch.places))
        covariance = rows @ rows.T + 0.005**2 * np.eye(len(rows))
        weights.append(member.log_prior + multivariate_normal(cov=covariance).logpdf(batch.value))
        means.append(member.model.release(rows.T @ np.linalg.solve(covariance, batch.value)))
    weights = np.exp(weights - np.max(weights))
    expected = np.average(means, axis=0, weights=weights)
    assert np.sort(weights)[0] > 1e-3
    assert _estimate(scenario, readings).release() == pytest.approx(expected, abs=1e-9)


def test_a_lag_solves_its_differential_equation():
    times = np.array([0, 0.3, 0.4, 1.5, 2.0])
    inputs, lag = np.array([1.0, 3, 0, 2, 2]), Lag(0.7)

    def slope(time, output):
        return (np.interp(time, times, inputs) - output) / 0.7

    exact = solve_ivp(slope, (0, 2), [1.0], t_eval=times, max_step=0.002)
    assert np.array(list(map(lag.respond, times, inputs))) == pytest.approx(exact.y[0], abs=1e-4)


@pytest.mark.parametrize("key", ["response_time=4", "floor=0.08", "saturation=0.15"])
def test_allowing_for_an_instrument_beats_ignoring_it(build_tiny, key):
    sweep = "planner.policy=lawnmower", "readings.end=90"
    aware, naive = build_tiny(*sweep, f"drone.{key}", leak=True), build_tiny(*sweep, leak=True)
    readings = _flown(aware)
    assert readings != _flown(naive)
    errors = []
    for scenario in (aware, naive):
        source = _estimate(scenario, readings).sources()[0]
        errors.append(np.hypot(source.x - 5, source.y + 25) / 10 + abs(source.amount / 20 - 1))
    assert errors[0] < min(0.3, errors[1])


def test_decay_is_simulated_and_allowed_for(build_tiny):
    decaying, lasting = build_tiny("transport.decay=0.05", leak=True), build_tiny(leak=True)
    assert Truth(decaying).concentration(0).sum() < 0.8 * Truth(lasting).concentration(0).sum()
    assert _estimate(decaying, _flown(decaying)).sources()[0].amount == pytest.approx(20, rel=0.1)


def test_the_readings_tell_the_wind(build_tiny):
    turned = "wind.direction_std=10", "wind.members=5", "truth.direction=190"
    scenario, places = build_tiny(*turned, leak=True), itertools.product(range(-15, 50, 6), (0, 35))
    truth = Truth(scenario)
    result = conclude(
        scenario,
        [Reading("s", t, t, x, y, truth.sample("s", t, x, y)) for t, (x, y) in enumerate(places)],
    )
    (source,) = result.sources
    assert result.extra["wind"]["direction"] == pytest.approx(190, abs=3)
    assert np.hypot(source.x - 5, source.y + 25) < source.radius_95 < 15


def test_the_readings_tell_the_time_of_the_release(build_tiny):
    scenario = build_tiny("release.window=[-4, 0]", "source.time=-3", "planner.policy=locate")
    result = conclude(scenario, _flown(scenario))
    source = result.sources[0]
    assert result.extra["release_time"]["mean"] == pytest.approx(-3, abs=1)
    assert np.hypot(source.x - 5, source.y + 25) < source.radius_95 < 15


def test_a_continuous_release_is_located_with_its_rate(build_tiny):
    scenario = build_tiny("release.kind=continuous", "readings.start=1", leak=True)
    (source,) = _estimate(scenario, _flown(scenario)).sources()
    assert np.hypot(source.x - 5, source.y + 25) < 2
    assert source.amount == pytest.approx(20, rel=0.1)


def test_the_forecast_matches_what_then_happens(build_tiny):
    scenario = build_tiny("planner.policy=locate", "forecast={time=10, threshold=0.03}")
    ahead = conclude(scenario, _flown(scenario)).forecast
    true = Truth(scenario).concentration(10)
    assert np.linalg.norm(ahead.mean - true) < 0.1 * np.linalg.norm(true)
    assert ahead.chance[true > 0.036].min() > 0.9
    assert ahead.chance[true < 0.024].max() < 0.1


def test_with_no_readings_the_result_is_the_prior(build_tiny):
    result = conclude(build_tiny(), [])
    assert not result.sources
    assert not result.mean.any()
    assert result.forecast is None
    assert "no reading" in result.warnings[0]
