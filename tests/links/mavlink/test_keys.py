"""The drone keys of a mission file, and what is checked before a launch."""

import pytest
from msgspec.structs import replace

from steering.errors import InputError
from steering.links.mavlink.checks.preflight import check_links
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import parse_link
from steering.mission.load import load_mission


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("udpin:127.0.0.1:14540", ("udpin", "127.0.0.1", 14540)),
        ("udp:localhost:14550", ("udpin", "localhost", 14550)),
        ("tcp:127.0.0.1:5760", ("tcp", "127.0.0.1", 5760)),
        ("/dev/ttyACM0", ("serial", "/dev/ttyACM0", 115200)),
        ("/dev/ttyUSB0,57600", ("serial", "/dev/ttyUSB0", 57600)),
        ("serial:/dev/usb-0:1:1.0:921600", ("serial", "/dev/usb-0:1:1.0", 921600)),
        ("model:px4", ("model", "px4", 0)),
    ],
)
def test_connection_strings(text, parts):
    assert parse_link(text) == parts


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": "flight.tlog"}, "is not one of udpin:HOST:PORT"),
        ({"link": "udpin:14540"}, "is not one of"),
        ({"link": ""}, "is not one of"),
        ({"link": "tcp:127.0.0.1:70000"}, "needs a port"),
        ({"link": "udpout:a..b:1"}, "needs a host"),
        ({"link": "/dev/ttyUSB0:3"}, "needs a baud rate"),
        ({"gas": "METHANE_PPM"}, "10 ASCII characters"),
        ({"gas_scale": 0}, "must not be 0"),
        ({"signing_key": "ab" * 32}, "names a file"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        DroneKeys(name="uav", at=(0, 0), **keys)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([__file__], "is not a serial device"),  # pymavlink would replay it, or run a program
        (["/dev/ttyAbsent"], "does not exist: is it plugged in"),
        (["udpin:127.0.0.1:14540"] * 2, "is already the `link` of 'uav0'"),
    ],
)
def test_links_that_cannot_work_are_refused(tiny_mission, links, message):
    drones = [DroneKeys(name=f"uav{n}", at=(0, 0), link=link) for n, link in enumerate(links)]
    with pytest.raises(InputError, match=message):
        check_links(replace(load_mission(tiny_mission), drone=tuple(drones)))


def test_a_link_needs_the_sites_latitude_and_longitude(tmp_path):
    drone = '[[drone]]\nname = "uav"\nat = [0, 0]\nlink = "model:px4"'
    (tmp_path / "m.toml").write_text(f"[site]\nsize = [99, 99]\n[wind]\nspeed = 3\n{drone}")
    with pytest.raises(InputError, match=r"needs site\.center"):
        check_links(load_mission(tmp_path / "m.toml"))


def test_the_planner_is_told_that_a_real_vehicle_has_inertia():
    assert DroneKeys(name="uav", at=(0, 0)).acceleration is None
    assert DroneKeys(name="uav", at=(0, 0), link="model:px4").acceleration == 2
