"""The likelihoods and the sampler, against closed forms and against draws from their own model."""

from types import SimpleNamespace

import fixed_readings as fixed
import numpy as np
import pytest
from msgspec.structs import replace
from scipy import stats

import steering
from steering.inference.sources.laplace import likelihood as in_the_plane
from steering.inference.sources.laplace.refinement import _linearise
from steering.inference.sources.sampling import likelihood, sharing, smc
from steering.inference.sources.sampling.calibration import CALIBRATION, Sharing
from steering.inference.sources.sampling.posterior import SHARED, Posterior, sources_of
from steering.sensors.noise import Noise
from steering.sensors.observations import Observations
from steering.sensors.probes import Probes

VALUES = 0.03 * np.sinh(np.linspace(-12, 16, 20_001))


def densities(values, mean, bound=0, unexplained=0.0):
    ones = np.ones(len(values))
    table = likelihood.table_of_readings(values, bound * ones, 0 * ones, 0 * ones, 0.03)
    errors = np.array([[0.03, 0.8, 0.2, 0.1, unexplained, 0.0, 0.0]], np.float32)
    return np.exp(likelihood.log_densities(table, np.float32([mean * ones]), errors, 0.3)[0])


@pytest.mark.parametrize("mean", [0, 0.02, 0.5, 40])
def test_both_likelihoods_integrate_to_one(mean):
    assert np.trapezoid(densities(VALUES, mean), VALUES) == pytest.approx(1, abs=2e-3)
    assert np.trapezoid(densities(VALUES, mean, 0, 0.5), VALUES) == pytest.approx(1, abs=0.01)
    zeros, errors = 0 * VALUES, np.array([[0.03, 0.8, 5, 0.2, 0.01, 0.1]])
    terms = in_the_plane.evaluate(VALUES[None], zeros[None] + mean, np.int8(zeros), zeros, errors)
    plane = np.exp(terms[in_the_plane.LOG_DENSITY, 0])
    assert np.trapezoid(plane, VALUES) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("mean", [0, 0.5, 4])
def test_a_clipped_reading_has_the_chance_of_all_values_beyond_it(mean):
    low = VALUES < 0.4
    below = np.trapezoid(densities(VALUES, mean)[low], VALUES[low])
    assert densities(np.array([0.4]), mean, bound=-1).item() == pytest.approx(below, abs=0.015)
    assert densities(np.array([0.4]), mean, bound=1).item() == pytest.approx(1 - below, abs=0.015)


def test_the_gradient_of_the_fit_in_the_plane_is_that_of_its_posterior():
    estimator = steering.Estimator(fixed.scenario("open"))
    fixed.feed(estimator, fixed.winds("open"), fixed.readings("open")).sources()
    mode = estimator.answer.fit._solution.mode
    state = mode.state.copy()
    state[mode.free] += np.random.default_rng(0).normal(0, 2, len(mode.free)) / np.sqrt(
        mode.curvature().diagonal()
    )
    beside, gradient = _linearise(mode.posterior, state)
    stds = beside.curvature().diagonal() ** -0.5
    steps = np.eye(len(state))[beside.free] * stds[:, None] * 1e-3
    ahead, back = (mode.posterior.log_posterior(state + sign * steps) for sign in (1, -1))
    assert np.abs(gradient * stds).max() > 1
    # The fit's own differences are one-sided, and in place they span much of a std.
    error = gradient * stds - (ahead - back) / 2e-3
    assert np.linalg.norm(error) < 0.1 * np.linalg.norm(gradient * stds)


def observations(places, values, times=None, sensors=None, lag=0.0):
    zeros = np.zeros(len(places))
    probes = Probes(zeros if times is None else times, places, places, zeros + 3j, zeros)
    sensors = np.arange(len(places)) if sensors is None else sensors
    columns = values, np.int8(zeros), sensors, zeros + lag, zeros, zeros + 1
    return Observations(probes, *columns)


@pytest.mark.parametrize("lag", [0, 3])
def test_the_weights_add_up_to_the_effective_number_of_readings(lag):
    times = np.arange(400.0)
    places = np.column_stack([4 * times, 0 * times, 0 * times])
    data = observations(places, 0 * times, times, np.zeros(400, int), lag)
    weights = sharing.weights(data, np.ones(400), Sharing(0.3, 10.0, 10.0, 2.0, 1.0), Noise(0.03))
    gaps = np.abs(times[:, None] - times)
    correlation = 0.3 * np.exp(-0.5 * (0.4 * gaps) ** 2) + 0.7 * np.exp(-gaps / (2 + lag))
    assert weights.sum() == pytest.approx(np.linalg.inv(correlation).sum(), rel=0.02)


def test_the_sampler_finds_two_regions_and_their_evidence():
    """The prior is N(0, I), and the likelihood two narrow peaks in the first two unknowns."""
    peaks, shares, std = np.array([[1.5, 0.0], [-1.0, 1.0]]), np.array([0.3, 0.7]), 0.1

    def log_likelihood(states, strengths=None):
        each = stats.norm.logpdf(states[:, None, :2], peaks, std).sum(axis=2) + np.log(shares)
        return np.logaddexp(*each.T), np.zeros((len(states), 0))

    posterior = SimpleNamespace(
        log_likelihood=log_likelihood,
        log_prior=lambda states: -0.5 * (states**2).sum(axis=1),
        free=lambda count: np.arange(SHARED) < 2,
        heading=1j,
    )
    random = np.random.default_rng(0)
    states = random.standard_normal((4000, SHARED))
    found = smc.bridge(
        states, smc.flat, smc.flat(states), posterior, smc.Effort(1000, 8, 2), random
    )
    evidences = shares * stats.norm.pdf(peaks, 0, np.hypot(1, std)).prod(axis=1)
    first = found.states[found.states[:, 0] > 0, :2]
    assert found.log_evidence == pytest.approx(np.log(evidences.sum()), abs=0.15)
    assert len(first) / 1000 == pytest.approx(evidences[0] / evidences.sum(), abs=0.06)
    assert first.std(axis=0) == pytest.approx(std, rel=0.2)


def test_intervals_hold_their_share_of_sources_that_are_drawn_from_the_model(build_deep):
    keys = "site={size=[120, 100], resolution=4}", "readings.background=0", "drone=[]", "goal=[]"
    parts = steering.Estimator(build_deep(*keys)).tracker.parts
    calibration = replace(CALIBRATION, sharing=Sharing(0.0, 1.0, 10.0, 1.0, 1.0))
    random, ranks = np.random.default_rng(0), []
    places = random.uniform([-60, -20, 1], [60, 50, 12], (64, 3))

    def posterior_of(values):
        posterior = Posterior(
            parts.plumes, parts.assumed, observations(places, values), calibration
        )
        posterior.usual_amount, posterior._high = 7.0, 5.0  # These must not follow the readings.
        return posterior

    prior = posterior_of(np.zeros(64))
    for _ in range(40):
        truth = np.hstack([prior.draw_shared(1, random), prior.draw_source(1, random)])
        noise, spread, filament, dropout, *_ = prior.errors(truth)[0]
        mean = prior.mean_signal(truth)
        median = (mean + filament) / (1 - dropout)
        median *= np.exp(-calibration.gusts.skew * min(spread, 1.3) ** 2)
        t = random.standard_t(5, 64)
        hits = np.sinh(np.arcsinh(median * spread / noise) + spread * t) * noise / spread
        in_gas = random.random(64) < (1 - dropout) * mean / (mean + filament)
        posterior = posterior_of(np.where(in_gas, hits, noise * t))
        states = np.hstack([prior.draw_shared(512, random), prior.draw_source(512, random)])
        effort = smc.Effort(96, 30, 3)
        found = smc.bridge(states, smc.flat, smc.flat(states), posterior, effort, random)
        ranks.append(
            (sources_of(found.states)[:, 0, :4] < sources_of(truth)[0, 0, :4]).mean(axis=0)
        )
    off_centre = np.abs(np.array(ranks) - 0.5)
    # Of 160 such intervals, chance moves the first share by 0.025 and the second by 0.04.
    assert np.mean(off_centre < 0.45) == pytest.approx(0.9, abs=0.07)
    assert np.mean(off_centre < 0.25) == pytest.approx(0.5, abs=0.11)
