import numpy as np
import pytest
import scipy.sparse as sp

from steering.physics.stepper import Stepper


@pytest.fixture(scope="module")
def matrices():
    """A needs pivoting: some of its diagonal is tiny."""
    random = np.random.default_rng(0)
    a = sp.random_array((60, 60), density=0.1, rng=random).toarray() + np.eye(60)
    a[:10, :10] += 2 * np.eye(10)[::-1] - 0.9999 * np.eye(10)
    b = sp.random_array((60, 60), density=0.1, rng=random).toarray()
    return a, b


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("shape", "dtype", "tolerance"),
    [
        ((60,), float, 1e-10),
        ((60, 3), float, 1e-10),
        ((60, 70), float, 1e-10),
        ((60, 70), "f4", 2e-3),
    ],
)
def test_matches_a_dense_solve(matrices, shape, dtype, tolerance, transposed):
    a, b = matrices
    x = np.random.default_rng(1).standard_normal(shape).astype(dtype)
    step = np.linalg.solve(a, b)
    expected = np.linalg.matrix_power(step.T if transposed else step, 3) @ x
    found = Stepper(sp.csr_array(a), sp.csr_array(b)).apply(x, 3, transposed=transposed)
    assert found.dtype == x.dtype
    assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


def test_decaying_values_become_zero_and_never_denormal():
    stepper = Stepper(sp.eye_array(4), sp.eye_array(4) / 2)
    assert not stepper.apply(np.ones((4, 64), np.float32), 130).any()
