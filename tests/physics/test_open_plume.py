import numpy as np
import pytest
from scipy.special import k0

from steering.physics.open_plume import Breeze, open_plume

EAST, NORTH = np.array([[30.0, 80, -5, 10], [4, -15, 2, 12]])
WEST_WIND = Breeze(np.array(3.0), np.radians(270), np.array(0.0), np.array(4.0))


@pytest.mark.parametrize("decay", [0.0, 0.05])
def test_a_steady_plume_is_the_bessel_solution(decay):
    fading = np.hypot(EAST, NORTH) * np.sqrt((3 / 8) ** 2 + decay / 4)
    exact = k0(fading) * np.exp(3 * EAST / 8) / (8 * np.pi)
    found = open_plume("steady", EAST, NORTH, 0, 0, WEST_WIND._replace(decay=decay))
    np.testing.assert_allclose(found, exact, rtol=1e-4)


def test_a_puff_is_a_drifting_gaussian():
    variance = 2 * 4 * 10 + 2**2
    exact = np.exp(-((EAST - 30) ** 2 + NORTH**2) / (2 * variance)) / (2 * np.pi * variance)
    np.testing.assert_allclose(open_plume("instant", EAST, NORTH, 10, 2, WEST_WIND), exact, 1e-4)


def test_meandering_widens_a_plume_by_its_angle_and_keeps_the_gas():
    angle = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    circle = 200 * np.cos(angle), 200 * np.sin(angle)
    straight, wide = (
        open_plume("steady", *circle, 0, 0, WEST_WIND._replace(meander=m)) for m in (0.0, 0.2)
    )
    assert wide.sum() == pytest.approx(straight.sum(), rel=1e-4)
    added = np.average(angle**2, weights=wide) - np.average(angle**2, weights=straight)
    assert added == pytest.approx(0.2**2, rel=0.05)
