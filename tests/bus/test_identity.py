"""Clients that outlive their mission, and a system clock that steps."""

import socket
import time

import msgpack
import zmq

from steering.bus.address import new_address
from steering.bus.keys import write_key_pair
from steering.records import Reading


def reading(seq):
    return Reading("a", seq, 0.0, 0.0, 0.0, 1.0)


def on_the_bus(hub):
    return [message.body.seq for message in hub.connect().fetch("readings", history=True)]


def test_a_client_of_an_earlier_mission_is_told_so_and_joins_the_new_one(hub):
    client = hub.connect()
    client.subscribe("readings")
    for seq in range(5):
        client.publish("readings", reading(seq))
    client.sync()
    client.receive(0)
    hub.start(anew=True)
    client.publish("readings", reading(5))
    client.sync()
    assert (client.missions_passed, on_the_bus(hub)) == (1, [])
    assert "1 messages were lost" in client.refused[-1]
    client.publish("readings", reading(6))
    client.sync()
    assert [message.body.seq for message in client.receive(0)] == on_the_bus(hub) == [6]


def test_so_does_one_that_names_no_mission(hub):
    other = hub.connect()
    other.publish("readings", reading(0))
    other.sync()
    with zmq.Context.instance().socket(zmq.DEALER) as old:
        old.linger = 0
        old.connect(hub.address.endpoint)

        def ask(op, **fields):
            old.send(msgpack.packb({"op": op, "version": 1, **fields}))
            return msgpack.unpackb(old.recv())

        body = {"sensor": "old", "seq": 77, "time": 0, "x": 0, "y": 0, "value": 1}
        packet = {"sender": "old", "session": 5, "id": 78, "topic": "readings", "body": body}
        while ask("publish", **packet)["id"] != 78:
            old.poll(100)  # as its timer for sending again
        reply = ask("subscribe", interests=[{"topic": "readings", "delivery": "every"}], after=900)
    assert (reply["after"], reply["upto"], len(reply["messages"])) == (900, 2, 2)


def test_stamps_and_the_hubs_time_pass_over_a_step_of_the_system_clock(hub, monkeypatch):
    client, real = hub.connect(), time.time_ns
    for seq, hours in enumerate([0, -1, 2]):
        monkeypatch.setattr(time, "time_ns", lambda hours=hours: real() + hours * 3600 * 10**9)
        client.publish("readings", reading(seq))
        client.sync()
        assert abs(client.time_ns() - real()) < 60e9
    stamps = [message.stamp for message in client.fetch("readings", history=True)]
    assert stamps == sorted(stamps)
    assert stamps[-1] - stamps[0] < 60e9


def test_after_a_power_cut_that_cost_the_journals_end_a_client_goes_on(hub):
    client, listener = hub.connect(), hub.connect("listener")
    listener.subscribe("readings")
    for seq in range(6):
        client.publish("readings", reading(seq))
        client.sync()
        if seq == 2:
            synced = hub.journal.read_bytes()
    listener.sync()
    listener.receive(0)
    hub.stop()
    hub.journal.write_bytes(synced)
    for seq in range(6, 12):
        client.publish("readings", reading(seq))
    hub.start(resumed=True, inherited=3)
    client.sync()
    listener.sync()
    assert on_the_bus(hub) == [0, 1, 2, *range(6, 12)]
    assert [message.body.seq for message in listener.receive(0)] == list(range(6, 12))


def test_a_resumed_mission_admits_the_keys_that_its_clients_read_from_its_address(tmp_path):
    _, secret = write_key_pair(tmp_path, "hub")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        first, *_ = new_address(listener, secret, tmp_path)
        second, _, allowed = new_address(listener, secret, tmp_path, earlier=first)
    assert second == first
    assert first.public_key in allowed
