import numpy as np
import pytest
from numba import njit
from scipy.integrate import quad

from steering.physics import surface_layer, vector_math
from steering.physics.surface_layer import DISTANCES, grow_plume, wind_speed


@pytest.mark.parametrize("length", [-10, -200, 30, 400])
def test_the_wind_is_the_integral_of_dyers_shear(length):
    def shear(z):
        phi = 1 + 5 * z / length if length > 0 else (1 - 16 * z / length) ** -0.25
        return phi / (0.4 * z)

    assert wind_speed(20, 1 / length, 0.05) == pytest.approx(quad(shear, 0.05, 20.05)[0], rel=1e-6)


def test_a_raised_plume_first_grows_by_taylors_law():
    growth = grow_plume(40.0, 0.0, 0.03)
    time = DISTANCES[4] / wind_speed(40, 0, 0.03)
    assert growth.depth[4] == pytest.approx(1.25 * time, rel=0.05)


def test_a_plume_from_the_ground_rises_at_the_rate_of_similarity_theory():
    growth = grow_plume(0.0, 0.0, 0.01)
    rise = np.diff(0.77 * growth.depth) / np.diff(DISTANCES / growth.mean_speed)
    assert rise[12:] == pytest.approx(0.4, rel=0.15)


def test_plumes_are_deeper_from_class_f_to_class_a():
    layers = [surface_layer.pasquill_inverse_length(letter, 0.03) for letter in "FEDCBA"]
    assert (np.diff(grow_plume(1.0, np.array(layers), 0.03).depth[:, 14]) > 0).all()


def test_exp_and_log_in_vectors_agree_with_numpy():
    both = njit(_exp_and_log)
    x = np.linspace(-59, 59, 2001, dtype=np.float32)
    exps, logs = both(x, np.exp(x))
    assert exps == pytest.approx(np.exp(x.astype(float)), rel=1e-5)
    assert logs == pytest.approx(x, abs=1e-5)


def _exp_and_log(x, positive):
    exps, logs = np.empty_like(x), np.empty_like(x)
    for i in range(len(x)):
        exps[i], logs[i] = vector_math.exp(x[i]), vector_math.log(positive[i])
    return exps, logs
