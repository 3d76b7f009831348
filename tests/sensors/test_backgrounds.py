import numpy as np
import pytest

from steering.sensors.backgrounds import guess_backgrounds
from steering.sensors.observations import Observations
from steering.sensors.probes import Probes


@pytest.mark.parametrize("jitter", [0.0, 1.0])
def test_a_fixed_sensor_in_a_steady_plume_keeps_its_gas_though_its_gps_strays(jitter):
    random, sensor = np.random.default_rng(0), np.repeat(np.arange(4), 50)
    places = np.outer(sensor, [30.0, 0, 0]) + random.normal(0, jitter, (200, 3)) * [1, 1, 0]
    none, values = np.zeros(200), 2 + 5.0 * (sensor == 3) + random.normal(0, 0.03, 200)
    probes = Probes(np.tile(np.arange(50.0), 4), places, places, none + 3, none)
    readings = Observations(probes, values, none, sensor, none, none, none + 1)
    assert guess_backgrounds(readings, 0.03, steady=True).of_readings == pytest.approx(2, abs=0.1)
