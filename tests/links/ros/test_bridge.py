"""The bridge's logic, on stand-ins for ROS messages."""

import math
from types import SimpleNamespace

import msgspec
import pytest

from steering import Mission
from steering.errors import InputError
from steering.links.ros import preflight
from steering.links.ros.bridge import Bridge
from steering.records import Waypoint
from steering.runtime.roster import flight_roles

GAS = {"topic": "/gas", "field": "raw"}
UAV = {"name": "uav", "position": "/pose", "gas": GAS}
VANE = {"topic": "/wind", "speed": "wind_speed", "direction": "wind_direction"}


class Msg(SimpleNamespace):
    def get_fields_and_field_types(self):
        return vars(self)


def header(stamp=0.0, frame="map"):
    return Msg(stamp=Msg(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id=frame)


def pose(x, stamp=0.0, frame="map", yaw=0.0):
    turn = Msg(x=0, y=0, z=math.sin(yaw / 2), w=math.cos(yaw / 2))
    body = Msg(position=Msg(x=x, y=0, z=7), orientation=turn)
    return "/pose", Msg(header=header(stamp, frame), pose=body)


def gas(value=1.0, stamp=0.0, **more):
    return "/gas", Msg(header=header(stamp, "nose"), raw=value, **more)


def mission(*fed, ros=(), **tables):
    base = {
        "site": {"size": [100, 100], "center": {"lat": 46, "lon": 7}},
        "wind": {"model": "readings"},
        "readings": {"start": 0, "end": 100, "rate": 1, "unit": "ppm"},
        "drone": [{"name": "uav", "at": [0, 0]}],
        "ros": {"instrument": fed or [UAV], **dict(ros)},
    }
    return msgspec.convert(base | tables, Mission)


def play(script, *fed, until=8, **tables):
    """Gives the messages at their mission times. Returns the bridge, and what it published."""
    bridge, out = Bridge(mission(*fed, **tables), 1.0, 3.0), []
    for step in range(round(10 * until) + 1):
        bridge.update(script.get(step / 10, ()), 5000 + step / 10)
        out += [body for _, body in bridge.results(step / 10, over=False)]
    return bridge, out


def test_a_late_value_is_placed_and_timed_by_its_stamp_on_a_foreign_clock():
    script = {1: [pose(0, 701)], 2: [pose(8, 702)], 3: [pose(16, 703), gas(4, 701.25)]}
    [reading] = play(script, ros={"at": [10, 5]}, transport={"dimensions": 3})[1]
    assert msgspec.structs.astuple(reading)[:7] == ("uav", 0, 1.25, 12, 5, 4, 7)


def test_a_value_without_a_stamp_waits_for_the_next_position():
    [reading] = play({1: [pose(0, 701)], 1.5: [("/gas", Msg(raw=2))], 2: [pose(8, 702)]})[1]
    assert (reading.time, reading.x, reading.z) == (1.5, 4, None)


def test_a_simulator_may_start_again():
    script = {1: [pose(50, 700)], 2: [pose(0, 1)], 2.5: [gas(1, 1.5)], 3: [pose(8, 2)]}
    assert [reading.x for reading in play(script)[1]] == [4]


TRACK = {t: [pose(t, 700 + t)] for t in range(9)}


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ({1: [gas()]}, "/pose gave no position"),
        ({1: [pose(0)], 1.5: [gas()]}, "/pose gave no position"),
        ({1: [pose(0)], 3: [gas()], 4: [pose(9)]}, "over 2 s apart"),
        ({1: [pose(0, frame="odom"), gas()]}, "/pose gave no position"),
        ({1: [pose(math.nan), gas()]}, "/pose gave no position"),
        (TRACK | {1.5: [gas(1, 3)]}, "older than every position"),
        (TRACK | {1.5: [gas(1, 2e9)]}, "newer than every position"),
        (TRACK | {1.5: [gas(math.inf)]}, "`raw` is not finite"),
        (TRACK | {1.5: [gas("3")]}, "`raw` is not a number"),
        (TRACK | {1.5: [gas(raw_units=5)]}, "`raw` is in ohms, not in ppm"),
        (TRACK | {1.5: [("/gas", Msg(ppm=1, volts=2))]}, "no field `raw`: Msg has ppm, volts"),
    ],
)
def test_what_cannot_be_placed_or_read_is_counted(script, reason):
    [rejection] = play(script)[1]
    assert (rejection.topic, rejection.sender) == ("readings", "uav")
    assert reason in rejection.reason


def test_a_unit_matches_however_the_mission_spells_it():
    readings = {"start": 0, "end": 100, "rate": 1, "unit": "ppmv"}
    [reading] = play(TRACK | {1.5: [gas(4, raw_units=3)]}, readings=readings)[1]
    assert reading.value == 4


def test_without_a_unit_in_the_mission_ppm_and_ppb_are_not_mixed():
    script = TRACK | {1.5: [gas(2, raw_units=3)], 3.5: [gas(2000, raw_units=4)]}
    reading, rejection = play(script, readings={"start": 0, "end": 100, "rate": 1})[1]
    assert reading.value == 2
    assert "`raw` is in ppb" in rejection.reason
    assert "readings.unit" in rejection.reason


def test_the_unit_of_a_sensor_in_a_list_is_checked_too():
    script = TRACK | {1.5: [("/gas", Msg(sensors=[Msg(raw=2000, raw_units=4)]))]}
    [rejection] = play(script, UAV | {"gas": GAS | {"field": "sensors[0].raw"}})[1]
    assert "is in ppb, not in ppm" in rejection.reason


def test_a_scale_converts_a_unit_and_an_offset_does_not():
    def given(**calibration):
        drone = [{"name": "uav", "at": [0, 0], **calibration}]
        return play(TRACK | {1.5: [gas(2000, raw_units=4)]}, drone=drone)[1][0]

    assert given(gas_scale=0.001, gas_offset=-0.5).value == 1.5
    assert "is in ppb, not in ppm" in given(gas_offset=-0.5).reason


def test_messages_that_piled_up_in_a_stall_are_not_placed():
    bridge, _ = play({}, until=1)
    bridge.update([pose(0), gas(), pose(40)], 5006)
    [(topic, body)] = bridge.results(6, over=False)
    assert (topic, body.reason) == ("rejections", "/gas: the node fell behind its messages")


def test_a_height_from_a_fix_needs_the_ground():
    fix = "/pose", Msg(status=Msg(status=0), latitude=46, longitude=7, altitude=512)
    script, deep = {1: [fix, gas()]}, {"dimensions": 3}
    assert "ros.ground_altitude" in play(script, transport=deep)[0].note({})
    assert play(script, transport=deep, ros={"ground_altitude": 500})[1][0].z == 12


def test_a_fast_sensor_gives_one_reading_a_tick_and_a_jittery_one_loses_none():
    fence = {"name": "fence", "gas": GAS}
    tables = {"sensor": [{"name": "fence", "at": [3, 4]}], "drone": []}
    fast = play({step / 10: [gas()] for step in range(76)}, fence, **tables)[1]
    assert [(r.seq, r.x, r.y) for r in fast] == [(seq, 3, 4) for seq in range(8)]
    times = [0.1, 0.9, 2.1, 2.9, 4]
    assert [r.time for r in play({t: [gas()] for t in times}, fence, **tables)[1]] == times


@pytest.mark.parametrize(
    ("convention", "direction", "from_deg"),
    [
        ("compass", -45, 315),
        ("map-towards", 0, 270),  # it blows east, so it is a west wind
        ("map-towards", math.pi / 2, 180),
        ("map-from", math.pi / 2, 0),
        ("map-from", -math.pi / 4, 135),
        ("body-from", 0, 0),  # the robot faces north, into the wind
        ("body-from", math.pi / 2, 270),  # from its left
    ],
)
def test_conventions_of_the_wind(convention, direction, from_deg):
    wind = "/wind", Msg(header=header(), wind_speed=3, wind_direction=direction)
    keys = UAV | {"wind": VANE | {"convention": convention}}
    [sample] = play({1: [pose(6, yaw=math.pi / 2), wind]}, keys)[1]
    assert (sample.speed, sample.x, sample.z) == (3, 6, 7)
    assert math.remainder(sample.from_deg - from_deg, 360) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("frame", "direction", "reason"), [("vane", 1, "frame 'vane'"), ("map", 200, "not in radians")]
)
def test_a_wind_in_another_convention_is_refused(frame, direction, reason):
    wind = "/wind", Msg(header=header(frame=frame), wind_speed=3, wind_direction=direction)
    keys = UAV | {"wind": VANE | {"convention": "map-towards"}}
    [rejection] = play({1: [pose(6), wind]}, keys)[1]
    assert rejection.topic == "wind"
    assert reason in rejection.reason


@pytest.mark.parametrize("over", [False, True])
def test_a_drone_holds_when_its_readings_stop_or_the_mission_ends(over):
    bridge, _ = play({1: [pose(0), gas()]}, until=1)
    route = Waypoint("uav", 1, 1, [(0, 0), (0.1, 0), (0.1, 9), (20, 9)])
    bridge.guides["uav"].follow(route)
    assert bridge.orders(over=False)["uav"].goal == (0.1, 9, 20, math.pi / 2)
    for step in range(1, 2 if over else 5):
        assert not bridge.orders(over=False)
        bridge.update([pose(2)], 5001 + 0.9 * step)
    bridge.guides["uav"].follow(route)
    assert bridge.orders(over)["uav"] == ([(2, 0, 7, 0)], (2, 0, 7, 0))
    assert not bridge.orders(over)


def test_nothing_is_simulated_for_what_ros_feeds():
    def names(flown):
        return {role.name for role in flight_roles(flown, False)} - {"inverse", "recorder"}

    fed = UAV, {"name": "a", "gas": GAS}, {"name": "m", "wind": {"topic": "/w", "vector": "v"}}
    a, b, mast = ({"name": name, "at": [0, 0]} for name in "abm")
    assert names(mission(*fed, sensor=[a], anemometer=[mast])) == {"ros", "planner"}
    mixed = mission(*fed, sensor=[a, b], anemometer=[mast], bus={"remote": ["ros"]})
    assert names(mixed) == {"ros", "planner", "truth", "b"}
    assert preflight.admit_ros(mixed, 1.0).anemometer[0].external


@pytest.mark.parametrize(
    ("flown", "speed", "cause"),
    [
        (mission(), None, "cannot run in lockstep"),
        (mission(), 1, "this Python lacks rclpy"),
        (mission(UAV | {"name": "auv"}), 1, "has this name"),
        (mission(UAV, UAV), 1, "listed twice"),
        (mission({"name": "uav", "gas": GAS}), 1, "needs `position` and `gas`"),
        (mission(drone=[{"name": "uav", "at": [0, 0], "link": "model:px4"}]), 1, "MAVLink"),
    ],
)
def test_what_cannot_work_is_refused_before_the_launch(flown, speed, cause, monkeypatch):
    monkeypatch.setattr(preflight, "find_spec", lambda name: name != "rclpy")
    with pytest.raises(InputError, match=cause):
        preflight.admit_ros(flown, speed)
