import numpy as np
import pytest

from steering.errors import InputError
from steering.sensors.noise import Noise, Sampler, Whitener, gaspari_cohn

NOISES = [
    Noise(1.0, shape="gaussian", length=3.0, time=2.0),
    Noise(1.0, shape="gaspari-cohn", length=5.0, time=1.0),
    Noise(1.0, shape="gaspari-cohn", length=5.0),
    Noise(1.0, shape="gaussian", time=2.0),
]


def _readings(ticks):
    places = np.tile([[0.0, 0], [2, 1], [2, 1], [5, 3]], (ticks, 1))
    return np.arange(ticks).repeat(4) / 2, places


def test_gaspari_cohn_is_the_published_polynomial():
    r = np.linspace(1, 2, 9)
    far = r**5 / 12 - r**4 / 2 + 5 * r**3 / 8 + 5 * r**2 / 3 - 5 * r + 4 - 2 / (3 * r)
    assert gaspari_cohn(r) == pytest.approx(far, abs=1e-12)
    assert gaspari_cohn(np.array([0, 1 + 1e-12, 7])) == pytest.approx([1, 5 / 24, 0])


def test_a_scale_of_zero_means_independent():
    noise = Noise(1.0, shape="gaussian", length=2.0, nugget=0.0)
    found = noise.correlation([0], [[0, 0]], [0, 1], [[0, 2], [0, 0]])
    assert found[0] == pytest.approx([np.exp(-0.5), 0])


@pytest.mark.parametrize("noise", NOISES)
def test_any_order_and_batching_gives_the_dense_information(noise):
    random = np.random.default_rng(0)
    times, places = _readings(15)
    columns = random.standard_normal((60, 3))
    expected = columns.T @ np.linalg.solve(noise.matrix(times, places), columns)
    for order in (np.arange(60), random.permutation(60)):
        whitener, batches = Whitener(noise), np.split(order, [1, 2, 2, 9, 40])
        white = np.vstack([whitener.whiten(times[b], places[b], columns[b]) for b in batches])
        assert white.T @ white == pytest.approx(expected, rel=1e-8)


def test_draws_have_the_stated_correlation():
    noise, (times, places) = NOISES[0], _readings(2)
    samplers = (Sampler(noise, seed, remembered=8) for seed in range(600))
    draws = np.array([list(map(sampler.draw, times, places)) for sampler in samplers])
    assert draws.T @ draws / 600 == pytest.approx(noise.matrix(times, places), abs=0.15)


def test_a_long_stream_stays_white_past_the_memory():
    noise, (times, places) = NOISES[1], _readings(150)
    errors = np.array(list(map(Sampler(noise, 1).draw, times, places)))[:, None]
    whitener, ticks = Whitener(noise, remembered=100), np.split(np.arange(600), 150)
    white = np.vstack([whitener.whiten(times[t], places[t], errors[t]) for t in ticks])
    assert white[:, 0] == pytest.approx(np.random.default_rng(1).standard_normal(600), abs=0.02)


def test_an_unknown_shape_is_refused():
    with pytest.raises(InputError, match="gaspari-cohn"):
        Noise(1.0, shape="cubic")
