"""What every kind of instrument must do. Add a new kind to `KINDS`."""

from dataclasses import replace

import numpy as np
import pytest

from steering.sensors.batch import Batch
from steering.sensors.instruments import Beam, Instrument, Instruments, PointSensor
from steering.site.meshing import mesh_site

KINDS = [PointSensor(name="it"), Beam(name="it", start=(-20, 5), end=(10, -15))]
PLACES = np.array([[0.0, 0.0], [12.0, -7.0], [-25.0, 18.0]])

pytestmark = pytest.mark.parametrize("instrument", KINDS, ids=lambda kind: type(kind).__name__)


def batch_of(values, names=("it",)):
    sensor = np.arange(3) % len(names)
    return Batch(np.arange(3.0), sensor, *PLACES.T, np.array(values, float), names)


def alone(instrument):
    return Instruments([instrument], lambda places, heights: np.nan_to_num(heights, nan=1.5))


def test_every_kind_is_listed(instrument):
    ours = {kind for kind in Instrument.__subclasses__() if kind.__module__.startswith("steering")}
    assert ours == {type(kind) for kind in KINDS}


def test_a_path_is_given_for_each_place_and_changes_none(instrument):
    places = PLACES.copy()
    starts, ends = instrument.path(places)
    assert starts.shape == ends.shape == (3, 2)
    assert np.isfinite([starts, ends]).all()
    assert (places == PLACES).all()
    assert np.array(instrument.path(places[1:2])) == pytest.approx(np.array([starts, ends])[:, 1:2])


def test_it_reads_the_mean_of_a_linear_field_along_its_path(instrument):
    mesh = mesh_site([], (80, 80), 8)[0]
    weights = alone(instrument).probes(batch_of([0, 0, 0])).weights(mesh)
    middles = np.mean(instrument.path(PLACES), axis=0)
    assert weights @ (3 + mesh.points @ [1, -2]) == pytest.approx(3 + middles @ [1, -2], abs=1e-3)


def test_it_leaves_the_readings_of_other_instruments_where_they_are(instrument):
    probes = alone(replace(instrument, height=4)).probes(batch_of([0, 0, 0], ("it", "other")))
    assert probes.place[1].tolist() == probes.end[1].tolist() == [*PLACES[1], 1.5]
    assert probes.place[0, 2] == 4


def test_the_inference_recognises_what_the_simulator_has_clipped(instrument):
    limited = replace(instrument, floor=1, saturation=8)
    shown = [limited.clip(value) for value in (0.5, 3, 20)]
    values, bounds = alone(limited).bounds(batch_of(shown))
    assert (values.tolist(), bounds.tolist()) == ([1, 3, 8], [-1, 0, 1])
