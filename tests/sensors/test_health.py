"""Faults of single instruments. Those that only a watch judges are in test_verdict.py."""

import numpy as np
import pytest

from steering.records import Fault
from steering.sensors.batch import Batch
from steering.sensors.health.monitor import Health, Roster
from steering.sensors.instruments import Instruments, PointSensor

TIMES = np.arange(400.0)
DURING = (TIMES >= 100) & (TIMES < 200)


def noisy(seed=0, count=400):
    return np.random.default_rng(seed).normal(2, 0.02, count)


def health_of(*listed, **roster):
    return Health(Instruments(listed, None), Roster(start=0.0, **roster))


def batch_of(values, times=TIMES):
    zeros = np.zeros(len(times))
    return Batch(times, zeros.astype(int), zeros, zeros, np.asarray(values, float), ("a",))


@pytest.mark.parametrize(("value", "kind"), [(0, "zero"), (2.0031, "stuck"), (12, "stuck")])
@pytest.mark.parametrize("at_once", [1, 7, 400])
def test_a_faulty_span_is_named_and_left_out_however_the_readings_come(value, kind, at_once):
    health, batch = health_of(), batch_of(np.where(DURING, value, noisy()))
    used = np.zeros(len(batch), bool)
    for first in range(0, len(batch), at_once):
        part = slice(first, first + at_once)
        passed, withdrawals = health.screen(batch[part])
        for _, since in withdrawals:
            used[since <= TIMES] = False
        used[part] = passed
    assert health.faults() == {"a": [Fault(kind, 100, 200)]}
    assert used.tolist() == health.sound(batch).tolist() == (~DURING).tolist()


@pytest.mark.parametrize(
    "values",
    [
        noisy(count=20_000),
        noisy(count=20_000).round(1),  # a display so coarse that it mostly repeats
        np.repeat(noisy(count=2000), 10),  # logged ten times as often as it reads
        np.maximum(noisy(count=20_000) - 2, 0).round(2),  # only what exceeds the background
    ],
    ids=["fine", "coarse", "held", "clipped"],
)
def test_a_sound_sensor_has_no_fault(values):
    health = health_of()
    assert health.screen(batch_of(values, np.arange(20_000.0)))[0].all()
    # Until it first changes, a coarse sensor cannot be told from a stuck one.
    assert [fault for fault in health.faults()["a"] if fault.certain or fault.start > 0] == []


def test_a_sensor_that_only_ever_reads_zero_may_be_dead_or_below_its_floor():
    unknown, known = health_of(), health_of(PointSensor(name="a", floor=0.5))
    for health in unknown, known:
        assert health.screen(batch_of(0 * TIMES))[0].all()
    assert unknown.faults() == {"a": [Fault("stuck", 0, None, certain=False)]}
    assert known.faults() == {"a": []}


def test_saturation_is_named_and_its_readings_are_kept_as_bounds():
    health = health_of(PointSensor(name="a", saturation=50))
    assert health.screen(batch_of(np.where(DURING, 50, noisy())))[0].all()
    assert health.faults() == {"a": [Fault("saturated", 100, 200, certain=False)]}


def test_silence_is_seen_by_the_clock_and_afterwards_by_the_gap():
    live, later = health_of(sensors=("a", "absent")), health_of()
    batch = batch_of(noisy())[~DURING]
    live.screen(batch[:100])
    live.tick(120, is_clock=True)
    assert not live.faults_since(0)
    live.tick(131, is_clock=True)
    assert live.faults_since(0) == {"a": [Fault("silent", 99, None)]}
    live.screen(batch[100:])
    live.tick(399, is_clock=True)
    later.screen(batch)
    assert live.faults()["a"] == later.faults()["a"] == [Fault("silent", 99, 200)]
    assert live.faults()["absent"] == [Fault("silent", 0, None)]


@pytest.mark.parametrize("offset", [-3600, 120, 3600])
def test_a_wrong_clock_is_named_until_it_is_set(offset):
    health = health_of()
    batch = batch_of(noisy(), TIMES + offset * DURING)
    passed = []
    for tick in range(len(batch)):
        passed.append(health.screen(batch[tick : tick + 1])[0].item())
        health.tick(float(tick), is_clock=True)
    assert Fault("clock", 100, 200) in health.faults()["a"]
    assert all(fault.end <= 200 for fault in health.faults()["a"])
    assert not any(passed[161:200])
    assert all(passed[201:])


def test_a_backlog_is_no_wrong_clock():
    health, batch = health_of(), batch_of(noisy())
    for first in range(0, 400, 50):
        assert health.screen(batch[first : first + 50])[0].all()
        health.tick(400 + first / 50, is_clock=True)
    assert "clock" not in [fault.kind for fault in health.faults()["a"]]


@pytest.mark.parametrize(("speed", "faults"), [(3.0, [Fault("stuck", 100, 300)]), (0.1, [])])
def test_a_vane_that_stands_still_is_stuck_unless_it_is_calm(speed, faults):
    health = health_of()
    directions = np.where((TIMES >= 100) & (TIMES < 300), 200, 135 * noisy())
    for time, gust, direction in zip(TIMES, noisy(1) / 2, directions, strict=True):
        health.judge_wind("vane", time, speed * gust, direction)
    assert health.faults() == {"vane": faults}
