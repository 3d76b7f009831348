import numpy as np
import pytest
from scipy.optimize import minimize

from steering.design.sparse_weights import sparse_weights


def _problem(readings):
    """Smooth rows, so that neighbours are nearly the same, as on a site."""
    random = np.random.default_rng(readings)
    centres = np.linspace(0, 30, 120)[:, None, None] + np.arange(readings)[:, None]
    rows = 8 * np.exp(-((centres - np.arange(30)) ** 2) / 6)
    root = random.standard_normal((30, 30)) / 10 + np.eye(30)
    return rows, root @ root.T, 1.0 * (np.abs(np.arange(30) - 12) < 5)


def _solve(rows, covariance, goal, **options):
    return sparse_weights(
        goal, lambda r: r @ covariance, lambda i: rows[i], lambda v: rows @ v, 0.05, **options
    )


@pytest.mark.parametrize("readings", [1, 3])
def test_it_reaches_the_optimum_of_the_dense_problem(readings):
    rows, covariance, goal = _problem(readings)

    def objective(w):
        precision = np.linalg.inv(covariance) + np.einsum(
            "n,nti,ntj->ij", w, rows, rows, optimize=True
        )
        direction, scale = np.linalg.solve(precision, goal), goal @ covariance @ goal
        gradient = 0.05 - ((rows @ direction) ** 2).sum(axis=1) / scale
        return goal @ direction / scale + 0.05 * w.sum(), gradient

    best = minimize(objective, np.full(120, 0.01), jac=True, bounds=[(0, 1)] * 120, tol=1e-12)
    found = _solve(rows, covariance, goal, rounds=30)
    weights = np.bincount(found.support, found.weights, 120)
    assert found.converged
    assert objective(weights)[0] == pytest.approx(best.fun, rel=2e-3)
    assert found.variance + 0.05 * weights.sum() == pytest.approx(objective(weights)[0])
    assert list(found.weights) == sorted(found.weights, reverse=True)

    warm = _solve(rows, covariance, goal, start=found, rounds=1)
    assert warm.variance + 0.05 * warm.weights.sum() == pytest.approx(best.fun, rel=2e-3)


def test_no_weight_when_nothing_is_worth_its_price():
    rows, covariance, goal = _problem(1)
    assert not len(_solve(1e-6 * rows, covariance, goal).support)
    assert not len(_solve(rows, covariance, 0 * goal).support)
