"""What every kind of error model must do. Add a new kind to `KINDS`."""

import numpy as np
import pytest

from steering.sensors.error_models import AsStated, ErrorModel, InGusts
from steering.sensors.noise import Noise

KINDS = [AsStated, InGusts]

pytestmark = pytest.mark.parametrize("kind", KINDS)


def test_every_kind_is_listed(kind):
    assert set(ErrorModel.__subclasses__()) == set(KINDS)


@pytest.mark.parametrize("fits_noise", [False, True])
def test_the_prior_is_proper_and_does_not_depend_on_the_unit(kind, fits_noise):
    in_ppm = kind(Noise(0.03), fits_noise=fits_noise).prior(noise=0.03, signal=20)
    in_ppb = kind(Noise(30), fits_noise=fits_noise).prior(noise=30, signal=20_000)
    for name, ppm, ppb in zip(in_ppm._fields, in_ppm, in_ppb, strict=True):
        has_a_unit = name in ("extra_noise", "filament")
        assert 0 < ppm.std == ppb.std < np.inf
        assert ppb.centre - ppm.centre == pytest.approx(np.log(1000) * has_a_unit)


def test_a_stated_noise_is_expected_to_hold_and_a_fitted_one_is_not(kind):
    stated = kind(Noise(1)).prior(noise=1, signal=100).extra_noise
    fitted = kind(Noise(1), fits_noise=True).prior(noise=1, signal=100).extra_noise
    assert stated.centre + stated.std < 0 < fitted.centre + fitted.std


def test_the_relative_error_to_expect_is_that_of_its_gusts(kind):
    model = kind(Noise(1))
    expected = np.exp(model.prior(noise=1, signal=100).relative_error.centre)
    assert expected == pytest.approx(model.gusts, abs=0.02)
