import math

import pytest

from steering import Reading, load_mission
from steering.bus.wire import Message
from steering.runtime import batching
from steering.runtime.batching import Batcher, IdleSlot
from steering.runtime.messages import Setup
from steering.runtime.roster import flight_roles


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(batching, "time", Clock())
    return batching.time


@pytest.fixture
def setup(tiny_mission):
    mission = load_mission(tiny_mission)
    return Setup(mission=mission, roles=flight_roles(mission, dashboard=False))


def report(batcher, sensor, seq, sender=None):
    """With a `sender`, the reading is a real instrument's."""
    reading = Reading(sensor, seq, 2, 0, 0, 0, simulated=sender is None)
    batcher.add(Message("readings", sensor, sender or sensor, 0, reading))


def test_a_batch_is_due_when_every_instrument_is_in_whoever_was_first(setup, clock):
    batcher = Batcher(setup)
    batcher.tick = 0
    assert batcher.wait() == math.inf
    report(batcher, "uav", 0)
    report(batcher, "van", 7)
    assert batcher.wait() == 0.05
    report(batcher, "mast", 0)
    assert batcher.wait() == 0
    assert [(r.sensor, r.seq) for r in batcher.take()] == [("mast", 0), ("uav", 0), ("van", 7)]


@pytest.mark.parametrize("sender", ["real", "mast"])
def test_nobody_waits_for_a_simulated_instrument_that_a_real_one_has_replaced(setup, clock, sender):
    batcher = Batcher(setup)
    batcher.tick = 8
    report(batcher, "uav", 8)
    report(batcher, "mast", 7, sender=sender)
    assert batcher.wait() == 0


def test_a_silent_instrument_is_waited_for_briefly_and_then_not_at_all(setup, clock):
    batcher, waits = Batcher(setup), []
    for batcher.tick in range(4):
        report(batcher, "uav", batcher.tick)
        waits.append(batcher.wait())
        batcher.take()
    assert waits == [0.05, 0.05, 0, 0]


def test_slow_work_follows_the_answer_once_a_tick_and_yields_to_readings(setup, clock):
    lull = IdleSlot(setup)
    lull.expect()
    clock.now = 0.02
    assert not lull.take(busy=False)
    lull.begin()
    clock.now = 0.03
    assert not lull.take(busy=True)
    assert lull.take(busy=False)
    lull.begin()
    assert lull.wait() == math.inf


def test_a_flood_of_readings_cannot_put_slow_work_off_for_ever(setup, clock):
    lull, taken = IdleSlot(setup), []
    for tick in range(12):
        clock.now = 0.2 * tick
        lull.expect()
        taken.append(lull.take(busy=True))
    assert taken.count(True) == 1
