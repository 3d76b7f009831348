import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import multivariate_normal

from steering.inference.field.condense import condense
from steering.inference.field.posterior import Posterior


@pytest.mark.parametrize(("count", "batch"), [(10, 1), (300, 1), (300, 7), (300, 300)])
def test_matches_the_dense_formulas(count, batch):
    random = np.random.default_rng(count)
    rows, values = 5 * random.standard_normal((count, 40)), random.standard_normal(count)
    posterior = Posterior(40)
    for first in range(0, count, batch):
        posterior.update(rows[first : first + batch], values[first : first + batch])
    covariance = np.linalg.inv(np.eye(40) + rows.T @ rows)
    evidence = multivariate_normal(cov=np.eye(count) + rows @ rows.T).logpdf(values)
    learned = posterior.learned()
    assert posterior.mean == pytest.approx(covariance @ rows.T @ values, abs=1e-9)
    assert posterior.covariance == pytest.approx(covariance, abs=1e-10)
    assert np.eye(40) - learned.T @ learned == pytest.approx(covariance, abs=1e-10)
    assert posterior.variance(rows) == pytest.approx(np.diag(rows @ covariance @ rows.T), rel=1e-7)
    assert posterior.log_evidence - count / 2 * np.log(2 * np.pi) == pytest.approx(evidence)


def _transect(count):
    """Precise readings of a smooth field along a line, and the field's true coordinates."""
    random = np.random.default_rng(0)
    rows = 10 * np.exp(-(np.subtract.outer(np.arange(count), np.arange(900)) ** 2) / 8)
    truth = random.standard_normal(900)
    return rows, rows @ truth + random.standard_normal(count), truth


def test_a_basis_with_room_gives_the_exact_posterior():
    (rows, values, _), exact, bounded = _transect(600), Posterior(900), Posterior(900, rank=700)
    for first in range(0, 600, 20):
        exact.update(rows[first : first + 20], values[first : first + 20])
        bounded.update(rows[first : first + 20], values[first : first + 20])
    assert bounded.mean == pytest.approx(exact.mean, abs=1e-4)
    assert bounded.variance(rows) == pytest.approx(exact.variance(rows), rel=1e-4)


def test_readings_beyond_a_full_basis_do_not_mislead():
    (rows, values, truth), posterior = _transect(800), Posterior(900, rank=550)
    for first in range(0, 800, 4):
        posterior.update(rows[first : first + 4], values[first : first + 4])
    scores = rows @ (posterior.mean - truth) / np.sqrt(posterior.variance(rows))
    assert np.abs(scores).max() < 4.5


def test_condensed_readings_keep_their_information():
    random = np.random.default_rng(0)
    nodes = np.array([[0, 1, 2], [1, 2, 3], [2, 3, 4]])[random.integers(3, size=500)]
    shares = random.dirichlet(np.ones(3), 500)
    shares[nodes[:, 0] == 0] = [0.2, 0.3, 0.5]  # a fixed sensor
    weights = sp.csr_array((shares.ravel(), nodes.ravel(), np.arange(0, 1501, 3)))
    times, stds, values = (
        random.integers(2, size=500) * 1.0,
        random.uniform(1, 2, 500),
        random.random(500),
    )
    new_times, new_weights, new_values = condense(times, weights, stds, values)
    assert len(new_times) == 2 * (1 + 3 + 3)
    for time in (0, 1):
        old, new = (
            (weights.toarray() / stds[:, None])[times == time],
            new_weights.toarray()[new_times == time],
        )
        assert new.T @ new == pytest.approx(old.T @ old)
        assert new_values[new_times == time] @ new == pytest.approx(values[times == time] @ old)
