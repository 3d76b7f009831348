"""Readings that are sound, but unlike those of the bundled missions."""

import dataclasses

import numpy as np
import pytest

from steering import Estimator, Reading
from steering.dispersion.air import AIR_UNKNOWNS
from steering.inference.sources.laplace.locator import _merged
from steering.inference.sources.samples import PosteriorSamples
from steering.mission.assemble import assemble_assumptions, assemble_locator, assemble_plumes
from steering.sensors.baselines import Baselines
from steering.sensors.observations import Observations, thin
from steering.sensors.probes import Probes
from steering.sensors.quantiles import lower_quantile, quantile
from steering.simulation.truth import Truth


def of_one_sensor(times, places, lag=0.0):
    none = np.zeros(len(times))
    probes = Probes(times, places, places, none + 3j, none)
    return Observations(probes, none, none, none.astype(int), none + lag, none, none + 1)


@pytest.mark.parametrize("unit", [1.0, 1e-9])
@pytest.mark.parametrize("count", [1, 6])
def test_readings_without_times_are_thinned_evenly(count, unit):
    random, which = np.random.default_rng(0), np.arange(count).repeat(12_000 // count)
    probes = of_one_sensor(0.0 * which, random.uniform(-50, 50, (count, 3))[which]).probes
    rows, weights = thin(probes, unit * random.lognormal(0, 1, len(which)), 3000)
    shares = np.bincount(which[rows], weights, count) / 3000
    assert shares == pytest.approx(1 / count, rel=0.15)


@pytest.mark.parametrize(("rate", "lag"), [(1, 2.0), (10, 5.0), (1, 60.0)])
def test_a_slow_sensor_trails_a_wave_as_a_first_order_lag_does(rate, lag):
    times = np.arange(0, 30 * lag, 1 / rate)
    rows = np.flatnonzero(times > 10 * lag)
    probes, mixing = of_one_sensor(times, np.zeros((len(times), 3)), lag).taps(rows)
    expected = (np.exp(0.5j * times[rows] / lag) / (1 + 0.5j)).imag
    assert mixing @ np.sin(0.5 * probes.time / lag) == pytest.approx(expected, abs=0.02)


def test_slow_sensors_may_report_in_any_order(build_tiny):
    listed = "{name='a', at=[5, 0], response_time=2}, {name='b', at=[-5, 45], response_time=2}"
    scenario = build_tiny(f"sensor=[{listed}]", leak=True)
    truth, samples = Truth(scenario), []
    ticks = [
        [
            Reading(name, seq, 1.0 * seq, x, y, truth.sample(name, 1.0 * seq, x, y))
            for name, x, y in [("a", 5, 0), ("b", -5, 45)]
        ]
        for seq in range(3)
    ]
    for order in (1, -1):
        estimator = Estimator(scenario.blind())
        for readings in ticks:
            estimator.add(readings[::order])
        samples.append(estimator.estimate().hypotheses)
    assert samples[0] == samples[1]


@pytest.mark.parametrize("background", [5.0, -5.0])
def test_clean_air_after_a_long_release_is_no_hit(background):
    baselines, hits = Baselines(None, 0.02), []
    baselines.meet({"s": background})
    for gas in [0] * 30 + [20] * 100 + [0] * 5:
        hits.append(baselines.judge("s", background + gas, 1, True)[2])
        baselines.excuse("s")
    assert hits == [False] * 30 + [True] * 100 + [False] * 5


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_quantiles_are_those_of_numpy(count):
    values = np.random.default_rng(count).normal(size=count)
    for level in 0, 0.03, 0.25, 0.5, 0.99, 1:
        assert quantile(values, level) == pytest.approx(np.quantile(values, level))
        assert lower_quantile(values, level) == np.quantile(values, level, method="lower")


def test_bumps_that_overlap_may_together_be_the_strongest():
    sources = np.column_stack([[0, 50, 52], [0, 0, 0], np.log([8, 8, 8]), np.log([5, 4, 3])])
    clouds = _merged([PosteriorSamples(s[None], np.ones(1), s[:2], 0.0) for s in sources], sources)
    assert [np.exp(cloud.sources[0, 3]) for cloud in clouds] == pytest.approx([7, 5])


@pytest.mark.parametrize("usual", [1e6, 0.3])
def test_a_leak_far_from_the_usual_amount_is_given_its_own(build_tiny, usual):
    """The usual amount grows with the site's area, so on a large site a real leak is far below."""
    keys = "site={size=[120, 100], resolution=5}", "release.kind=steady", "readings.noise=fit"
    twin = build_tiny(*keys).blind()
    plumes, random = assemble_plumes(twin, twin.new_history()), np.random.default_rng(0)
    lanes = np.array([(x, y, 4.0) for y in (-40, -15, 0, 40) for x in np.arange(-17, 19, 3)])
    readings = of_one_sensor(np.arange(len(lanes)) * 1.0, lanes)
    air = plumes.air_prior.air(np.zeros((1, AIR_UNKNOWNS)))
    means = 1500 * plumes.responses(readings.probes)(np.array([[7.0, -24, 1, 0]]), air)[0]
    values = means * random.lognormal(0, 0.5, len(lanes)) + random.normal(0, 0.03, len(lanes))
    stated = dataclasses.replace(assemble_assumptions(twin), amount=usual)
    cloud = (
        assemble_locator(plumes).locate(readings._replace(value=values), stated, True).sources[0]
    )
    assert 750 < np.exp(cloud.quantile(cloud.sources[:, 3], 0.5)) < 3000
    assert np.hypot(*(cloud.centre - [7, -24])) < 4
