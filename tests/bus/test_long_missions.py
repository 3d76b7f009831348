"""What a mission still knows once the hub has dropped the start of its journal."""

import numpy as np
import pytest
from steering_nodes.inverse import _Inverse

from steering import Node, Reading, Wind, load_mission
from steering.bus.journal import segments
from steering.bus.recording import parts
from steering.runtime.messages import Role, Setup, Status, Step, Tick
from steering.runtime.recording import open_recorder, read_recording
from steering.runtime.resumption import find_earlier
from steering.simulation.scenario import open_scenario

WATCH = """
site = { size = [120, 100], resolution = 8 }
wind = { speed = 3, direction = 180 }
release = { kind = "intermittent" }
transport = { diffusivity = 4, mixing_height = 5 }
readings = { end = "never", rate = 0.1, noise = 0.02, background = 2, gas = "methane" }
sensor = [{ name = "a", at = [-8, 35] }, { name = "b", at = [8, 35] }, { name = "c", at = [0, 20] }]
"""
PLACES = {"a": (-8, 35), "b": (8, 35), "c": (0, 20)}
STRETCH = 300  # ticks of 10 s in each segment of the journal


@pytest.fixture
def bus(hub, tmp_path):
    """The launcher's line to a hub that begins a new segment at each checkpoint."""
    (tmp_path / "watch.toml").write_text(WATCH)
    mission = open_scenario(load_mission(tmp_path / "watch.toml")).mission
    hub.start(segment=1)
    bus = hub.connect("launcher")
    roles = [Role("c", "sensor", ("c",))]
    bus.publish("setup", Setup(mission=mission, roles=roles, speed=None, stepped=True))
    bus.sync()
    return bus


def publish_stretch(bus, number, leaking, simulated="c"):
    """The sensors in `leaking` read gas for ten minutes of it."""
    random = np.random.default_rng(number)
    for tick in range(number * STRETCH, (number + 1) * STRETCH):
        bus.publish("clock", Tick(tick, time := 10.0 * tick))
        for name, (x, y) in PLACES.items():
            gas = name in leaking and 60 <= tick % STRETCH < 120
            value = 2 + random.normal(0, 0.02) + gas * random.lognormal(1, 0.2)
            reading = Reading(name, tick, time, x, y, value, simulated=name == simulated)
            bus.publish("readings", reading)


def watch(hub, bus, leaks, megabytes):
    """Sensor c turns real in the last stretch. Returns the events and the tally at the end."""
    run = hub.journal.parent
    recorder = open_recorder(run, megabytes)
    with Node(hub.address, "inverse", run) as node:
        inverse = _Inverse(node)
        node.subscribe("clock", "readings", "steps")
        for number, leaking in enumerate(leaks):
            publish_stretch(bus, number, leaking, "c" if number < len(leaks) - 1 else None)
            bus.publish("steps", Step(0))
            bus.publish("steps", Step(0, refit=True))
            bus.sync()
            node.sync()
            for message in node.receive(0):
                inverse.handle(message)
            node.sync()
            recorder.catch_up()
    recorder.finish()
    events = sorted((m.body for m in bus.fetch("events")), key=lambda event: event.start)
    return [event for event in events if not event.withdrawn], bus.fetch("tally")[0].body


def test_a_real_sensor_that_comes_late_costs_no_event_and_no_reading(hub, bus):
    events, tally = watch(hub, bus, ["abc", "", "", "abc"], megabytes=100)
    assert [event.start for event in events] == pytest.approx([600, 9600], abs=30)
    assert (tally.used, tally.rejected) == (9 * STRETCH, 3 * STRETCH)


def test_an_event_that_only_the_replaced_sensor_read_is_withdrawn(hub, bus):
    assert watch(hub, bus, ["c", ""], megabytes=100)[0] == []
    assert bus.fetch("events")


def test_an_event_whose_recording_is_deleted_is_kept_but_not_trusted(hub, bus):
    events, _ = watch(hub, bus, ["abc", "", "", "abc"], megabytes=0)
    assert [event.start for event in events] == pytest.approx([600, 9600], abs=30)
    assert not events[0].trusted


@pytest.mark.parametrize("cuts", [1, 3])
def test_resuming_without_the_journal_keeps_every_part_of_the_recording(hub, bus, cuts):
    run = hub.journal.parent
    for seq in range(cuts + 1):
        if seq:
            bus.publish("checkpoints", Step(seq))
            bus.sync()
        bus.publish("readings", Reading("a", seq, seq, 0, 0, 1))
        bus.sync()
    hub.stop()
    open_recorder(run, 100).finish()
    assert len(parts(run / "run.mcap")) == cuts
    for path in segments(hub.journal).values():  # as the launcher does after a second Ctrl-C
        path.unlink()
    find_earlier(run, print)
    open_recorder(run, 100).finish()
    assert [m.body.seq for m in read_recording(run / "run.mcap", "readings")] == [*range(cuts + 1)]


@pytest.mark.parametrize(
    ("topic", "sample", "epoch"),
    [
        ("readings", Reading("c", 0, 0, 0, 0, 1, simulated=True), None),
        ("readings", Reading("c", 0, 0, 0, 0, 1), 1e9),
        ("wind", Wind("mast", 0, 0, 3, 180), 1e9),
    ],
)
def test_the_clock_runs_on_through_a_crash_if_any_instrument_is_real(
    hub, bus, topic, sample, epoch
):
    bus.publish("status", Status("flying", epoch=1e9))
    bus.publish(topic, sample)
    bus.sync()
    hub.stop()
    assert find_earlier(hub.journal.parent, print).epoch == epoch
