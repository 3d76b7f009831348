"""checkpoints/*.1.gz are of format 1: release c860125 wrote them after half of the readings."""

import gzip
from pathlib import Path

import fixed_readings as fixed
import numpy as np
import pytest

import steering
from steering.runtime import checkpoint


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["exact", "open", "watch_open"])
def test_an_estimator_goes_on_from_a_checkpoint_as_if_it_had_not_stopped(name, version, tmp_path):
    scenario = fixed.scenario(name)
    early, late = fixed.halves(name)
    unbroken = fixed.feed(steering.Estimator(scenario), *early)
    unbroken.update()
    if version == 1:
        old = Path(__file__).parent / "checkpoints" / f"{name}.1.gz"
        (tmp_path / checkpoint.CHECKPOINT_FILE).write_bytes(gzip.decompress(old.read_bytes()))
    else:
        checkpoint.save(tmp_path, checkpoint.Checkpoint(unbroken, stamp=7))
    saved = checkpoint.load(tmp_path, scenario.blind())
    resumed = saved.estimator
    assert saved.stamp == 7
    assert [(e.name, e.start) for e in resumed.events()] == [
        (e.name, e.start) for e in unbroken.events()
    ]

    assert not len(resumed.add(early[1]))  # It knows which readings it has seen.
    for estimator in unbroken, resumed:
        fixed.feed(estimator, *late).finish()
    assert resumed.used == unbroken.used == len(fixed.readings(name))
    found, expected = ((each.events() or each.sources()) for each in (resumed, unbroken))
    assert len(found) == len(expected) == 1
    miss = np.hypot(found[0].x - expected[0].x, found[0].y - expected[0].y)
    assert miss < expected[0].radius_95 / 2
    assert [event.end for event in resumed.events()] == [event.end for event in unbroken.events()]
    if name == "exact":
        assert resumed.release() == pytest.approx(unbroken.release(), rel=1e-3, abs=1e-6)


@pytest.mark.parametrize("content", [b"", b"\x92\x02\x80", b"\x92\x09\x80", b"\x92\x01\x80"])
def test_a_checkpoint_that_cannot_be_read_is_passed_over(content, tmp_path):
    (tmp_path / checkpoint.CHECKPOINT_FILE).write_bytes(content)
    assert checkpoint.load(tmp_path, fixed.scenario("open").blind()) is None


SLOW = ["drone.response_time=6"]
CORRELATED = [
    "readings.correlation=gaussian",
    "readings.correlation_length=30",
    "readings.correlation_time=8",
]


@pytest.mark.parametrize("keys", [SLOW, CORRELATED], ids=["lag", "whitening"])
def test_the_field_keeps_its_lag_its_whitening_and_the_samples_seen(build_tiny, tmp_path, keys):
    scenario = build_tiny(*keys, leak=True)
    readings = [steering.Reading("uav", n, n, 5, 30 - 3 * n, 0.02 * (1 + n % 3)) for n in range(16)]
    unbroken = steering.Estimator(scenario)
    unbroken.add(readings[:8])
    checkpoint.save(tmp_path, checkpoint.Checkpoint(unbroken))
    resumed = checkpoint.load(tmp_path, scenario.blind()).estimator
    unbroken.add(readings[8:])
    resumed.add(readings[5:])  # as from a client that sends some again
    assert resumed.used == unbroken.used == 16
    largest = abs(unbroken.release()).max()
    assert resumed.release() == pytest.approx(unbroken.release(), abs=1e-5 * largest)
