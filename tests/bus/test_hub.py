import math
import runpy
from pathlib import Path

import msgpack
import pytest
import zmq

from steering.bus import connection, wire
from steering.bus import hub as hub_module
from steering.errors import InputError
from steering.records import Reading, Waypoint
from steering.runtime.messages import Endpoint, Status

FaultyHub = runpy.run_path(str(Path(__file__).parents[1] / "faulty_hub.py"))["FaultyHub"]


def reading(seq, sensor="a"):
    return Reading(sensor, seq, 0.1 * seq, 1.0, 2.0, 0.5)


def publish(bus, topic, bodies):
    for body in bodies:
        bus.publish(topic, body)
    bus.sync()


def received(bus):
    bus.sync()
    return [message.body for message in bus.receive(0)]


@pytest.fixture
def raw(hub):
    with zmq.Context.instance().socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(hub.address.endpoint)
        yield socket


def test_a_late_joiner_gets_every_reading_but_only_the_latest_state(hub):
    sensor, readings = hub.connect(), [reading(seq) for seq in range(3000)]
    publish(sensor, "readings", readings)
    publish(sensor, "endpoints", [Endpoint("a", "1"), Endpoint("b", "2"), Endpoint("a", "3")])
    late = hub.connect()
    late.subscribe("readings", "endpoints")
    assert received(late) == [*readings, Endpoint("b", "2"), Endpoint("a", "3")]
    assert [m.body.url for m in late.fetch("endpoints")] == ["2", "3"]
    assert [m.body.url for m in late.fetch("endpoints", history=True)] == ["1", "2", "3"]


def test_a_waypoint_without_a_route_never_reaches_a_drone(hub):
    bus = hub.connect()
    publish(bus, "waypoints", [Waypoint("uav", 0, 0.0, [])])
    assert list(bus.refused) == ["`route` must hold a place"]
    assert not bus.fetch("waypoints")


def test_a_busy_subscriber_skips_to_the_newest_of_a_latest_topic(hub):
    busy = hub.connect()
    busy.subscribe("endpoints")
    busy.sync()
    publisher = hub.connect()
    for number in range(20):
        publish(publisher, "endpoints", [Endpoint("a", str(number))])
    assert received(busy) == [Endpoint("a", "19")]


def test_a_key_matches_whole_names_only(hub):
    publish(hub.connect(), "readings", [reading(0, "s1"), reading(0, "s10")])
    assert [m.key for m in hub.connect().fetch("readings", key="s1")] == ["s1"]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_subscriber_that_does_not_read_holds_nobody_up_and_misses_nothing(hub, lazy):
    asleep, publisher = hub.connect(), hub.connect()
    asleep.subscribe("user/big", lazy=lazy)
    asleep.sync()
    for number in range(1500):  # more packets and bytes than the pipe between them holds
        publisher.publish("user/big", {"number": number, "load": bytes(20_000)})
        while publisher.unconfirmed:
            publisher.receive(0)
    numbers = []
    while len(numbers) < 1500:
        numbers += [message.body["number"] for message in asleep.receive(1)]
    assert numbers == list(range(1500))


def test_a_new_hub_goes_on_from_a_torn_journal(hub):
    sensor, listener = hub.connect(), hub.connect()
    listener.subscribe("readings")
    publish(sensor, "readings", map(reading, range(10)))
    first = received(listener)
    hub.stop()
    with hub.journal.open("ab") as journal:
        journal.write(b"\x40\x00\x00\x00half a record")
    for seq in range(10, 20):
        sensor.publish("readings", reading(seq))
    hub.start()
    sensor.sync()
    assert first + received(listener) == [reading(seq) for seq in range(20)]
    assert len(listener.fetch("readings")) == 20


def test_a_bad_network_and_restarts_lose_repeat_and_reorder_nothing(hub):
    hub.start(FaultyHub)
    sensors, listener, heard = {name: hub.connect(name) for name in "ab"}, hub.connect(), []
    sensors["b"].lazy_acks = True
    listener.subscribe("readings")
    for seq in range(60):
        for name, sensor in sensors.items():
            sensor.publish("readings", reading(seq, name))
            sensor.receive(0.002)
        heard += listener.receive(0)
        if seq == 30:
            hub.start(FaultyHub)
    while len(heard) < 120:
        for bus in (*sensors.values(), listener):
            heard += bus.receive(0.01)
    for name in sensors:
        assert [m.body.seq for m in heard if m.key == name] == list(range(60))
    assert listener.fetch("readings") == heard


GOOD = {"sensor": "a", "seq": 0, "time": 1.0, "x": 0, "y": 0, "value": 0.1}


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"body": GOOD | {"value": math.nan}}, "not a finite number"),
        ({"body": GOOD | {"x": "east"}}, "$.x"),
        ({"body": GOOD | {"seq": -1}}, "seq"),
        ({"body": GOOD | {"sensor": "s" * 65}}, "1 to 64"),
        ({"body": GOOD | {"extra": bytes(wire.MAX_BYTES)}}, "4 MiB"),
        ({"body": [1, 2]}, "malformed"),
        ({"topic": "reading"}, "no topic is named"),
        ({"version": 2}, "version 2"),
    ],
)
def test_a_bad_message_is_reported_and_the_next_one_goes_through(hub, raw, change, reason):
    packet = {"op": "publish", "version": 1, "sender": "van", "topic": "readings", "body": GOOD}
    raw.send(msgpack.packb(packet | {"id": 1} | change))
    assert reason in msgpack.unpackb(raw.recv())["refused"][0]
    raw.send(msgpack.packb(packet | {"id": 2}))
    assert msgpack.unpackb(raw.recv()) == {"op": "ack", "id": 2, "refused": []}
    rejection, accepted = hub.connect().fetch("rejections", "readings")
    assert (rejection.body.sender, accepted.body.value) == ("van", 0.1)
    assert reason in rejection.body.reason


@pytest.mark.parametrize("frames", [[b""], [b"\xc1"], [b"a", b"b", b"c"], [b"\x91" * 100_000]])
def test_what_is_no_packet_at_all_is_counted(hub, raw, frames):
    raw.send_multipart(frames)
    assert "malformed" in msgpack.unpackb(raw.recv())["refused"][0]
    assert len(hub.connect().fetch("rejections")) == 1


def test_the_sender_refuses_an_oversized_message(hub):
    with pytest.raises(InputError, match="4 MiB"):
        hub.connect().publish("user/big", {"load": bytes(wire.MAX_BYTES)})


def test_no_reading_is_taken_once_the_mission_has_closed_even_by_a_new_hub(hub):
    bus = hub.connect()
    publish(bus, "status", [Status("closed")])
    hub.start()
    publish(bus, "readings", [reading(0)])
    assert list(bus.refused) == ["the mission has ended"]
    assert not bus.fetch("readings")


def send_lazily(raw, number, body=GOOD):
    packet = {"op": "publish", "version": 1, "sender": "van", "topic": "readings", "lazy": True}
    raw.send(msgpack.packb(packet | {"id": number, "body": body}))


def test_a_lazy_ack_comes_by_itself(hub, raw):
    send_lazily(raw, 1)
    assert msgpack.unpackb(raw.recv())["id"] == 1


def test_lazy_acks_are_merged_until_a_refusal_or_a_subscription(hub, raw, monkeypatch):
    monkeypatch.setattr(hub_module, "_QUIET", 600)
    monkeypatch.setattr(hub_module, "_LAZIEST", 600)
    listener = hub.connect()
    listener.subscribe("readings")
    for number in (1, 2):
        send_lazily(raw, number)
        assert listener.receive(60)
    send_lazily(raw, 3, body={})
    assert msgpack.unpackb(raw.recv())["id"] == 3
    send_lazily(raw, 4)
    assert listener.receive(60)
    raw.send(msgpack.packb({"op": "subscribe", "version": 1, "interests": []}))
    assert {msgpack.unpackb(raw.recv()).get("id") for _ in range(2)} == {None, 4}


def test_without_echo_a_namesakes_messages_still_come(hub):
    own, namesake = hub.connect("a"), hub.connect("a")
    own.echo = False
    own.subscribe("readings")
    own.sync()
    own.publish("readings", reading(0))
    while own.unconfirmed:  # `sync` would ask for a backlog, which does hold its own
        assert not own.receive(0.01)
    publish(namesake, "readings", [reading(1)])
    assert [message.body for message in own.receive(10)] == [reading(1)]


def test_a_subscriber_that_keeps_getting_messages_is_not_forgotten(hub, monkeypatch):
    monkeypatch.setattr(connection, "_KEEPALIVE", 600)
    monkeypatch.setattr(connection, "_RENEW", 0.02)
    monkeypatch.setattr(hub_module, "_FORGET", 0.1)
    sensor, listener = hub.connect(), hub.connect()
    listener.subscribe("readings")
    for seq in range(20):
        sensor.receive(0.01)
        sensor.publish("readings", reading(seq))
        assert listener.receive(10)
