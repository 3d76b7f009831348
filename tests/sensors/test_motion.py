import fixed_readings as fixed
import numpy as np
import pytest
from msgspec.structs import replace

import steering
from steering.sensors.motion import moving


@pytest.mark.parametrize(("wander", "moves"), [(0, False), (0.01, False), (1, False), (10, True)])
def test_a_sensor_moves_only_if_it_strays_farther_than_a_position_fix(wander, moves):
    sensor = np.tile([4, 9], 500)
    places = np.where(
        sensor[:, None] == 4, np.random.default_rng(0).normal(0, wander, (1000, 3)), 7
    )
    assert moving(sensor, places).tolist() == [moves, False] * 500


def test_a_short_sortie_after_a_long_wait_is_motion():
    places = np.zeros((10_000, 3))
    places[-100:, 0] = np.linspace(0, 100, 100)
    assert moving(np.zeros(10_000, int), places).all()


@pytest.mark.parametrize("name", ["open", "deep"])
def test_a_fixed_sensor_whose_place_jitters_gives_the_same_answer(name):
    random = np.random.default_rng(0)
    values = {
        "downwind": (5, 0, 2 + random.lognormal(1.5, 0.5, 50)),
        "aside": (-45, 30, random.normal(2, 0.03, 50)),
    }
    still = [
        steering.Reading(sensor, n, float(n), x, y, series[n], 2.0)
        for sensor, (x, y, series) in values.items()
        for n in range(50)
    ]
    jittery = [replace(r, x=r.x + random.normal(0, 0.01) * bool(r.seq)) for r in still]
    exact, found = (
        fixed.feed(steering.Estimator(fixed.scenario(name)), fixed.winds(name), readings).update()
        for readings in (still, jittery)
    )
    assert any("only one sensor" in doubt for doubt in found.fit.doubts())
    assert found.sources == exact.sources
