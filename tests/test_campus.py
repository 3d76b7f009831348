"""The bundled missions, at full size."""

import numpy as np
import pytest

import steering
from steering.simulation.truth import Truth

SOURCES = np.array([(-100, -80), (75, -80)])


def test_the_papers_third_experiment():
    scenario = steering.build(mission := steering.load_mission("campus"))
    assert scenario.info["nodes"] >= 7000
    assert 1400 < len(scenario.candidates) < 1600
    steps = list(steering.fly(scenario))
    source = next(step for step in steps if step.estimate.time == 7).sources[0]
    assert np.hypot(*(SOURCES - (source.x, source.y)).T).min() < 10

    def field(scenario, readings):
        estimator = steering.Estimator(scenario)
        estimator.add(readings)
        return estimator.release()

    readings = [reading for step in steps for reading in step.readings]
    by_7_s, true = [r for r in readings if r.time <= 7], Truth(scenario).world.release()
    mast = [reading for reading in readings if reading.sensor == "mast"]
    errors = [np.linalg.norm(field(scenario, each) - true) for each in (by_7_s, mast)]
    assert errors[0] < errors[1]

    exact = field(steering.build(mission, reduced=False), readings)
    assert np.linalg.norm(field(scenario, readings) - exact) < 0.03 * np.linalg.norm(exact)


def test_the_leak_is_found():
    result = steering.simulate(steering.build(steering.load_mission("leak", ["readings.end=90"])))
    (source,) = result.sources
    assert np.hypot(source.x + 100, source.y + 80) < 10
    assert source.radius_95 < 10
    assert source.amount == pytest.approx(20, rel=0.1)
    assert not result.warnings
