"""Real sockets and terminals under the link, and what may come over them."""

import random
import select
from contextlib import ExitStack, closing

import pytest

from steering.errors import InputError
from steering.links.mavlink.model.rig import open_vehicle_port
from steering.links.mavlink.wire.dialect import mav
from steering.links.mavlink.wire.ports import PseudoTerminal, open_port
from steering.mission.links import LinkAddress, parse_link

CALLERS = {"udpin": "udpout", "tcpin": "tcp"}


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield lambda port: stack.enter_context(closing(port))


def call(listener):
    scheme, place, number = parse_link(listener.name)
    return open_port(LinkAddress(CALLERS.get(scheme, scheme), place, number))


def carry(sender, receiver, data):
    sender.write(data)
    arrived = b""
    while len(arrived) < len(data):
        select.select(receiver.descriptors(), [], [], 0.1)
        arrived += receiver.read()
    return arrived


def join(caller, listener):
    """Wait until the listener has heard the caller."""
    while not listener.read():
        caller.read()
        caller.write(b"?")
        select.select(listener.descriptors(), [], [], 0.05)
    caller.write(b"!")
    while not listener.read().endswith(b"!"):
        select.select(listener.descriptors(), [], [], 0.05)


@pytest.mark.parametrize("kind", ["udpin", "tcpin", "pty"])
def test_a_flight_over_each_kind_of_line(field, keep, kind, autopilot):
    listener = keep(open_vehicle_port(kind if kind == "pty" else f"{kind}:127.0.0.1:0"))
    caller = keep(call(listener))
    join(caller, listener)
    ours, theirs = (caller, listener) if autopilot == "ardupilot" else (listener, caller)
    f = field()
    f.up.carry = lambda data: carry(ours, theirs, data)
    f.down.carry = lambda data: carry(theirs, ours, data)
    f.airborne().fly_to((10, -20))


def test_tcp_calls_again_when_the_other_end_comes_back(keep):
    first = open_vehicle_port("tcpin:127.0.0.1:0")
    caller = keep(call(first))
    join(caller, first)
    first.close()
    second = keep(open_port(parse_link(first.name)))
    join(caller, second)
    assert carry(second, caller, b"again") == b"again"


def test_a_serial_device_may_be_unplugged_and_plugged_in_again(keep, tmp_path):
    device, first, second = tmp_path / "ttyUSB0", PseudoTerminal(), keep(PseudoTerminal())
    device.symlink_to(first.name)
    caller = keep(open_port(parse_link(f"{device}:57600")))
    join(caller, first)
    first.close()
    device.unlink()
    device.symlink_to(second.name)
    join(caller, second)
    assert carry(second, caller, b"again") == b"again"


@pytest.mark.parametrize("kind", ["udpin", "tcpin"])
def test_a_port_in_use_is_named(keep, kind):
    name = keep(open_vehicle_port(f"{kind}:127.0.0.1:0")).name
    with pytest.raises(InputError, match=f"cannot open {name}: Address already in use"):
        open_port(parse_link(name))


def test_noise_and_other_dialects_on_the_line_do_no_harm(field):
    from pymavlink.dialects.v10 import ardupilotmega as old

    noise, other = random.Random(0), old.MAVLink(None, 7, 1)
    foreign = other.wind_encode(10, 3, 0).pack(other)
    f = field()
    f.down.carry = lambda data: data + foreign + noise.randbytes(5 * (noise.random() < 0.1))
    f.airborne().fly_to((10, -20))


def test_a_vehicles_words_cannot_drive_the_terminal(field):
    f = field()
    f.run(1)
    f.model.link.send(mav.MAVLink_statustext_message(2, b"\x1b[2Jlow\xff"))
    f.run(0.1)
    assert f.session.vehicle.last_warning.startswith("?[2Jlow")
