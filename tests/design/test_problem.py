from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.sparse.linalg import aslinearoperator

from steering.design import Correlation, Experiment, Problem, choose, exchange
from steering.design.penalties import WEIGHTINGS, almost_count, l0_weights, l1_weights
from steering.errors import InputError
from steering.inference.field.posterior import Posterior
from steering.sensors.noise import Noise

COUNT, READINGS, GIVEN = 11, 3, [4]
CRITERIA = [("c", 1), ("a", 3), ("a", 70), ("a", None), ("d", 2), ("d", None)]


class Case:
    """A random ensemble of two, with the criterion written out in dense matrices."""

    def __init__(self, criterion, goals, correlated=False, unknowns=8, seed=0):
        random = np.random.default_rng(seed)
        self.criterion = criterion
        self.forwards = random.standard_normal((2, COUNT, READINGS, unknowns))
        self.prior = np.eye(unknowns) + random.standard_normal((unknowns, unknowns)) / 12
        self.goal = goals and random.standard_normal((goals, unknowns))
        self.earlier = random.standard_normal((2, unknowns))
        std = random.uniform(1, 3, COUNT)
        times, places = np.arange(READINGS), random.uniform(0, 4, (COUNT, 2))
        noise = Noise(1.0, shape="gaspari-cohn", length=3.0 * correlated, time=1.0, nugget=0.05)
        self.errors = noise.matrix(np.tile(times, COUNT), places.repeat(READINGS, axis=0))
        self.errors *= np.outer(std.repeat(READINGS), std.repeat(READINGS))
        posterior = Posterior(unknowns)
        posterior.update(self.earlier @ self.prior, np.zeros(2))
        experiments = [
            Experiment(forward, self.goal, prior=self.prior, posterior=posterior, probability=p)
            for forward, p in zip(self.forwards, (1, 3), strict=True)
        ]
        correlation = Correlation.from_noise(noise, times, places)
        self.problem = Problem(
            experiments, criterion, noise=std, correlation=correlation, given=GIVEN
        )

    def dense(self, weights):
        return self._absolute(weights) - (self.criterion == "d") * self._absolute(0 * weights)

    def of(self, chosen):
        return self.dense(np.bincount(chosen, minlength=COUNT) * 1.0)

    def _absolute(self, weights):
        """The Schur product (3.10) of Attia and Constantinescu, with ω² for the weights."""
        omega = np.sqrt(np.where(np.isin(np.arange(COUNT), GIVEN), 1, weights))
        used = np.flatnonzero(omega.repeat(READINGS))
        owner = used // READINGS
        schur = np.where(
            owner[:, None] == owner, omega[owner] ** -2, np.outer(omega[owner], omega[owner])
        )
        errors, values = self.errors[np.ix_(used, used)] * schur, []
        for forward in self.forwards:
            rows = forward.reshape(COUNT * READINGS, -1)[used]
            precision = np.linalg.inv(self.prior @ self.prior.T) + self.earlier.T @ self.earlier
            covariance = np.linalg.inv(precision + rows.T @ np.linalg.solve(errors, rows))
            if self.goal is not None:
                covariance = self.goal @ covariance @ self.goal.T
            values.append(
                np.linalg.slogdet(covariance)[1] if self.criterion == "d" else covariance.trace()
            )
        return np.dot(values, [0.25, 0.75])

    def optimum(self, count):
        return min(self.of(list(chosen)) for chosen in combinations(self.problem.free, count))


@pytest.mark.parametrize("unknowns", [8, 40])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("criterion", "goals"), CRITERIA)
def test_values_and_gradients_are_those_of_the_dense_formula(
    criterion, goals, correlated, unknowns
):
    case = Case(criterion, goals, correlated, unknowns)
    assert case.problem.value([0, 2, 9]) == pytest.approx(case.of([0, 2, 9]))
    weights = np.random.default_rng(1).uniform(0.1, 0.9, COUNT) * (np.arange(COUNT) > 1)
    value, gradient = case.problem.relaxed(weights)
    assert value == pytest.approx(case.dense(weights))
    assert gradient == pytest.approx(approx_fprime(weights, case.dense, 1e-7), rel=2e-3, abs=1e-6)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("criterion", "goals"), CRITERIA)
def test_swaps_find_the_design_that_brute_force_finds(criterion, goals, correlated):
    case = Case(criterion, goals, correlated)
    design = choose(case.problem, 3)
    assert case.of(design.chosen) == pytest.approx(design.value) == case.optimum(3)
    assert design.lower_bound is None if correlated else design.lower_bound <= design.value


def test_each_experiment_has_its_own_log_determinant_without_new_sensors():
    assert Case("d", 2, correlated=True).problem.values([]) == pytest.approx([0, 0], abs=1e-12)


def test_a_pool_that_grows_finds_it_too(monkeypatch):
    monkeypatch.setattr(exchange, "_WHOLE", 0)
    places = np.linspace(0, 1, 400)[:, None]
    forward = 5 * np.exp(-((places - np.linspace(0, 1, 30)) ** 2) / 0.005)
    goal = np.sin(7 * np.linspace(0, 1, 30))
    kernel, shared = forward @ forward.T, forward @ goal
    own = 1 + kernel.diagonal()
    gains = (
        np.outer(shared**2, own) + np.outer(own, shared**2) - 2 * kernel * np.outer(shared, shared)
    )
    best = goal @ goal - np.triu(gains / (np.outer(own, own) - kernel**2), 1).max()
    assert choose(Problem(Experiment(forward, goal), "c"), 2).value == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize(("criterion", "goals"), CRITERIA)
def test_the_bound_is_just_under_the_optimum_of_the_relaxation(criterion, goals):
    case = Case(criterion, goals)
    budget = {"type": "eq", "fun": lambda w: w[case.problem.free].sum() - 3}
    best = minimize(
        case.dense, np.full(COUNT, 0.3), bounds=[(1e-9, 1)] * COUNT, constraints=budget
    ).fun
    assert best - 0.04 * abs(best) < choose(case.problem, 3).lower_bound <= best + 1e-6


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(
    ("solver", "weighting"),
    [("l1", "product"), ("l0", "product"), *(("schur", w) for w in WEIGHTINGS)],
)
def test_the_papers_solvers_come_close_to_brute_force(solver, weighting, correlated):
    case = Case("a", None, correlated)
    design = choose(case.problem, 3, solver, weighting=weighting)
    assert len(set(design.chosen) - set(GIVEN)) == 3
    assert case.of(design.chosen) == pytest.approx(design.value)
    assert design.value < 1.1 * case.optimum(3)


def test_l1_weights_are_stationary_and_l0_weights_binary():
    problem, start = Case("a", None).problem, np.eye(COUNT)[0]
    weights = l1_weights(problem, 0.3, start)
    slopes = problem.relaxed(weights)[1][problem.free] / 0.3 + 1
    assert np.clip(weights[problem.free] - slopes, 0, 1) == pytest.approx(
        weights[problem.free], abs=0.02
    )
    assert set(l0_weights(problem, 0.3, start)) == {0, 1}


@pytest.mark.parametrize(
    "function", [lambda w: almost_count(w, 0.3), *(w[0] for w in WEIGHTINGS.values())]
)
def test_penalties_and_weight_functions_have_the_stated_derivatives(function):
    x = np.linspace(0, 1, 41)
    slopes = (function(x + 1e-7)[0] - function(x - 1e-7)[0]) / 2e-7
    assert function(x)[1] == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize("corner", [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_the_relaxation_is_continuous_at_the_corners_of_attias_example(corner):
    forward = np.array([[-0.125, -0.15, 1.145, -0.475], [0.485, -2.13, 0.41, 0.495]])
    errors, used = np.array([[2.0, 1], [1, 2]]), np.flatnonzero(corner)
    correlation = Correlation.from_matrices(errors / 2, [[1]])
    problem = Problem(Experiment(forward), noise=np.sqrt(2), correlation=correlation)
    precision = forward[used].T @ np.linalg.solve(errors[np.ix_(used, used)], forward[used])
    binary = np.linalg.inv(np.eye(4) + precision).trace()
    for distance in (0, 1e-4, 1e-8):
        inside = np.abs(np.subtract(corner, distance))
        assert problem.relaxed(inside)[0] == pytest.approx(binary, abs=1e-12 + 5 * distance)


def test_pooled_readings_have_the_covariance_of_their_means():
    noise, times = Noise(1.0, shape="gaussian", time=0.7), np.arange(12) / 2
    means = np.kron(np.eye(3), np.full(4, 1 / 4))
    pooled = Correlation.from_noise(noise, means @ times, [0, 0], 4, 0.5)
    expected = means @ noise.matrix(times, np.zeros((12, 2))) @ means.T
    assert pooled.shared + pooled.own * np.eye(3) == pytest.approx(expected)


def test_a_goal_may_be_an_operator():
    forward, goal = np.random.default_rng(0).standard_normal((2, 5, 9))
    lazy = Experiment(forward, aslinearoperator(goal), variance=np.square(goal).sum())
    assert Problem(lazy).value([1, 2]) == pytest.approx(
        Problem(Experiment(forward, goal)).value([1, 2])
    )


@pytest.mark.parametrize("solver", ["swaps", "l1", "l0", "schur"])
@pytest.mark.parametrize("criterion", ["a", "d"])
def test_blind_or_repeated_candidates_and_choosing_all(criterion, solver):
    blind = Problem(Experiment(np.zeros((4, 3))), criterion)
    assert choose(blind, 2, solver).value == pytest.approx(blind.value([]))
    repeated = Problem(Experiment([[1, 0], [1, 0], [0, 0]]), criterion)
    assert list(choose(repeated, 2, solver).chosen) == [0, 1]
    assert list(choose(repeated, 3, solver).chosen) == [0, 1, 2]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda e: Problem(e, "e"), "no criterion"),
        (lambda e: Problem(e, "c"), "needs a goal"),
        (lambda e: Problem(e, noise=[1, 2]), "the noise"),
        (lambda e: Problem(e, given=[3]), "from 0 to 2"),
        (lambda e: Problem(e).value([False, False, True]), "not a mask or weights"),
        (lambda e: Problem(e).value([0.2, 0, 0.8]), "not a mask or weights"),
        (lambda e: Problem([e, Experiment(np.eye(2))]), "same candidates"),
        (lambda e: Problem(Experiment(e.forward, [1, 2])), "2 unknowns"),
        (lambda e: Problem(Experiment(e.forward * np.nan)), "finite"),
        (lambda e: choose(Problem(e, given=[0]), 3), "3 of 2"),
        (lambda e: choose(Problem(e), 1, "best"), "no solver"),
        (lambda e: Correlation.from_matrices(np.ones((3, 3)), [[1]]), "singular"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make(Experiment(np.eye(3)))
