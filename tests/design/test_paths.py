import numpy as np
import pytest
import shapely
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import aslinearoperator

from steering.design import (
    Bezier,
    Experiment,
    Fourier,
    Limits,
    Obscured,
    PathProblem,
    Snapshots,
    Survey,
)
from steering.errors import InputError
from steering.inference.field.posterior import Posterior
from steering.sensors.noise import Noise

TIMES, BOX = np.arange(1, 9) / 2, (0, 0, 10, 10)
SMOKE = Obscured((3, 7), 1.5, 0.4)
SHARED = Noise(0.1, shape="gaussian", length=2.0, time=1.0)


@pytest.fixture(scope="module")
def field(make_model):
    model = make_model()
    fields = model.concentrations(np.eye(model.dimension), TIMES)
    return Snapshots(TIMES, np.array(list(fields)))


def _experiment(field, goals):
    random, posterior = np.random.default_rng(0), Posterior(field.dimension)
    posterior.update(random.standard_normal((3, field.dimension)), np.zeros(3))
    goal = goals and random.standard_normal((goals, field.dimension))
    return Experiment(field, goal, posterior=posterior)


@pytest.mark.parametrize("noise", [Noise(0.1), SHARED])
@pytest.mark.parametrize(("criterion", "goals"), [("c", 1), ("a", None), ("d", 3), ("d", None)])
def test_a_survey_has_the_dense_value_and_its_gradient(field, yard, criterion, goals, noise):
    experiment = _experiment(field, goals)
    survey = Survey(experiment, yard, TIMES, criterion, noise=noise, obscured=[SMOKE])
    places = np.random.default_rng(1).uniform((0.5, 6.5), (9.5, 9.5), (2, 8, 2))

    def dense(flat):
        at, times = flat.reshape(-1, 2), np.tile(TIMES, 2)
        rows = field.rows(times, yard.interpolation(at)) / 0.1
        hidden = np.exp((SMOKE.radius - np.hypot(*(at - SMOKE.centre).T)) / SMOKE.edge)
        errors, before = noise.matrix(times, at) + np.diag(hidden), experiment.posterior.covariance
        after = np.linalg.inv(np.linalg.inv(before) + rows.T @ np.linalg.solve(errors, rows))
        if goals:
            before, after = (experiment.goal @ c @ experiment.goal.T for c in (before, after))
        return (
            after.trace()
            if criterion != "d"
            else np.linalg.slogdet(after)[1] - np.linalg.slogdet(before)[1]
        )

    value, gradient = survey.evaluate(places)
    assert value == pytest.approx(dense(places.ravel()))
    expected = approx_fprime(places.ravel(), dense, 1e-6)
    assert gradient.ravel() == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_a_goal_may_be_an_operator_and_experiments_are_averaged(field, yard):
    one, other, places = (
        _experiment(field, 2),
        Experiment(field, probability=3),
        np.full((8, 2), 2.2),
    )
    lazy = Experiment(
        field,
        aslinearoperator(one.goal),
        posterior=one.posterior,
        variance=np.square(one.goal).sum(),
    )
    values = [Survey(each, yard, TIMES, "a").value(places) for each in (one, other, [lazy, other])]
    assert values[2] == pytest.approx(values[0] / 4 + 3 * values[1] / 4)


@pytest.mark.parametrize("criterion", ["c", "d"])
def test_the_whole_objective_has_the_stated_gradient(field, yard, criterion):
    curves = [Bezier(4, BOX, start=(1, 1)), Fourier(2, (4, 3), 4.0, anchored=True)]
    limits = Limits(yard.outline, 0.5, speed=[3, 2], acceleration=4, separation=3)
    survey = Survey(_experiment(field, 1), yard, TIMES, criterion, noise=0.1)
    problem = PathProblem(survey, curves, limits, smoothing=0.1)
    x = np.random.default_rng(2).uniform(0.1, 0.6, len(problem.rest))
    for strictness in (0, 1):
        expected = approx_fprime(x, lambda x, s=strictness: problem.objective(x, s)[0], 1e-8)
        assert problem.objective(x, strictness)[1] == pytest.approx(
            expected, abs=1e-4 * np.abs(expected).max()
        )


@pytest.mark.parametrize(
    "curve", [Bezier(5, BOX), Bezier(1, BOX), Fourier(3, (5, 5), 4, anchored=True)]
)
def test_derivatives_of_curves(curve):
    phases = np.linspace(0.1, 0.9, 5)
    for order in (0, 1):
        change = curve.basis(phases + 1e-6, order) - curve.basis(phases - 1e-6, order)
        assert curve.basis(phases, order + 1) == pytest.approx(change / 2e-6, abs=1e-5)


def test_a_fourier_path_stays_in_its_disc_and_pays_the_closed_form_for_acceleration(field, yard):
    survey = Survey(_experiment(field, 1), yard, TIMES)
    problem = PathProblem(survey, Fourier(3, (5, 5), 4.0), smoothing=0.2)
    for x in 3 * np.random.default_rng(0).standard_normal((20, 12)):
        flight = problem.flight(x)
        assert np.hypot(*(flight.places[0] - 5).T).max() <= 4
    squares = np.square(flight.control[0][1:]).reshape(3, 4).sum(axis=1)
    expected = 0.2 * 3.5 / 4 * (2 * np.pi * np.arange(1, 4) / 3.5) ** 4 @ squares
    assert flight.objective - flight.value == pytest.approx(expected)


def test_two_drones_keep_every_limit_and_beat_random_paths(field, yard):
    curves = [Bezier(4, BOX, (1, 5), (8, 5)), Bezier(3, BOX, (5, 1))]
    limits = Limits(yard.outline, 0.3, speed=[4, 2], separation=2)
    problem = PathProblem(Survey(_experiment(field, 1), yard, TIMES, noise=0.1), curves, limits)
    flight = problem.optimise(starts=6)
    assert flight.places[0, [0, -1]] == pytest.approx(np.array([[1, 5], [8, 5]]))
    assert yard.outline.buffer(1e-6).covers(shapely.MultiLineString(list(flight.places)))
    speeds = np.linalg.norm(np.diff(flight.places, axis=1), axis=-1) / np.diff(flight.times)
    assert (speeds.max(axis=1) <= [4, 2]).all()
    assert np.hypot(*np.subtract(*flight.places).T).min() >= 2
    assert flight.value < np.quantile([problem.flight(x).value for x in problem.random(20, 1)], 0.1)


def test_limits_that_no_path_keeps_are_refused(field, yard):
    survey = Survey(_experiment(field, 1), yard, TIMES)
    with pytest.raises(InputError, match="no path"):
        PathProblem(survey, Bezier(2, BOX, (1, 1), (9, 1)), Limits(speed=1)).optimise(starts=1)


def test_a_margin_of_zero_is_refused():
    with pytest.raises(InputError, match="margin"):
        Limits(shapely.box(*BOX), margin=0)
