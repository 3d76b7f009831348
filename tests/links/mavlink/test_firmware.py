"""What the real firmware did in SITL. The model vehicle does the same, and the bridge must cope."""

import math

import numpy as np
import pytest
import shapely

import steering
from steering.links.mavlink.model.areas import Area
from steering.links.mavlink.model.faults import pilot_hands_over
from steering.mission.offline.ground import build_site
from steering.records import Waypoint

HALL = shapely.box(-40, -10, -20, 15)
WALLS = HALL | shapely.box(20, 10, 40, 25)
only_ardupilot = pytest.mark.parametrize("autopilot", ["ardupilot"])
only_px4 = pytest.mark.parametrize("autopilot", ["px4"])


@pytest.fixture(scope="module")
def tall(tiny_mission):
    keys = ["site.building_height=22", "site.tallest_building=22", "planner.clearance=5"]
    return build_site(steering.load_mission(tiny_mission, keys))


@pytest.fixture(scope="module")
def deep(tiny_mission, deep_keys):
    """Buildings of 10 m, and a drone that flies between 4 and 20 m."""
    return build_site(steering.load_mission(tiny_mission, [*deep_keys, "planner.clearance=5"]))


def ceiling(metres):
    return [("FENCE_ENABLE", 1), ("FENCE_ALT_MAX", metres), ("GF_MAX_VER_DIST", metres)]


def least_gap(f, roof):
    """In three dimensions, of the whole flight."""
    beside = shapely.distance(WALLS, shapely.points(np.array(f.track)[:, 1:]))
    return np.hypot(beside, np.maximum(np.array(f.heights) - roof, 0)).min()


@only_px4
def test_px4_takes_off_although_it_flags_a_constant_position_at_rest(field):
    f = field().airborne()
    flags = [p.flags for _, p in f.down.sent if p.get_type() == "ESTIMATOR_STATUS"]
    assert 1023 in flags


@pytest.mark.parametrize(
    "lowering",
    [ceiling(20.0), [("RTL_CONE_SLOPE", 0.5), ("RTL_CONE_ANG", 65)]],
    ids=["top", "cone"],
)
def test_a_return_that_is_lower_than_its_parameter_crosses_no_building(field, tall, lowering):
    parameters = [("RTL_ALT", 3500.0), ("RTL_RETURN_ALT", 35.0), *lowering]
    f = field(tall, design={"parameters": parameters}).airborne()
    f.fly_to((-50, 0))
    f.bridge.go_home("the mission is lost", hurry=True)
    assert least_gap(f.lands(), 22) > 2.5
    assert f.place == pytest.approx((-10, 10), abs=2)


@pytest.mark.parametrize(
    "fence",
    [
        {"fence": 30.0},
        {"areas": [Area(True, (-20 - 30j, 25 - 22j, 25 + 9j, -20 + 9j))]},
        {"areas": [Area(False, (10 - 20j,), 9.0), Area(False, (-9 - 35j, 9 - 35j, -26j))]},
    ],
    ids=["radius", "polygon", "exclusions"],
)
def test_the_vehicles_fence_is_never_breached(field, tall, fence):
    design = {"parameters": [("FENCE_ENABLE", 1)], "wind": 4.0} | fence
    f = field(tall, home=(0, -5), design=design).airborne()
    for goal in (30, -45), (0, -45), (55, -10):
        f.fly(goal, 9)
    assert f.bridge.state == "flying"
    assert shapely.LineString(np.array(f.track)[:, 1:]).length > 50
    f.bridge.go_home("the mission is lost", hurry=True)
    assert f.lands().model.firmware.breaches == 0
    assert f.place == pytest.approx((0, -5), abs=2)


def test_under_a_ceiling_it_flies_round_what_it_would_have_flown_over(field, deep):
    f = field(deep, home=(-5, 0), design={"parameters": ceiling(14.0)}).airborne()
    f.fly_to((-50, 0))
    assert f.gap_to(HALL) > 2.5
    assert f.model.firmware.breaches == 0


@only_ardupilot
def test_a_ceiling_that_sinks_with_home_does_not_press_it_on_to_a_roof(field, deep):
    parameters = [*ceiling(18.0), ("FENCE_ACTION", 0)]
    f = field(deep, home=(-5, 0), design={"parameters": parameters}).airborne()
    f.fly_to((-30, 0))
    f.model.firmware.home_height = -8.0
    f.fly((-30, 0), 10)
    assert least_gap(f, 10) > 3


@only_px4
@pytest.mark.parametrize("drift", [0.1, -0.1])
def test_it_does_not_descend_when_px4_moves_home(field, drift):
    f = field(altitude=4.5, design={"gps_drift": drift}).airborne()
    f.run(3)
    first = len(f.heights)
    f.fly((10, -30), 45)
    assert abs(f.model.firmware.home_height) > 3
    assert min(f.heights[first:]) > 3.5
    f.fly_to((-10, -30))


def test_half_the_clearance_is_left_in_a_wind_of_8_m_s(field, tall, autopilot):
    """The bridge is not told of the wind. With a full lead, either would touch a wall."""
    wind_from = 83 if autopilot == "ardupilot" else 332
    design = {"wind": 8.0, "wind_from": wind_from, "gps_noise": 0.0}
    f = field(tall, home=(-50, -20), design=design).airborne()
    for goal in (50, -10), (46, 32), (-46, 22), (-46, -17):
        f.fly_to(goal)
    assert f.gap_to(WALLS) > 3.5


@only_ardupilot
def test_it_moves_when_each_setpoint_restarts_the_leg(field):
    f = field(design={"parameters": [("GUID_OPTIONS", 64)]}).airborne()
    f.fly_to((10, -30))


@pytest.mark.parametrize(
    ("autopilot", "witness"),
    [("ardupilot", "the GPS"), ("px4", "the barometer"), ("ardupilot", "a rangefinder")],
)
def test_a_height_that_drifts_leaves_the_clearance_over_a_roof(field, deep, autopilot, witness):
    """Five metres in 100 s, which is ten times as fast as the weather does it."""
    design = {"barometer_drift" if autopilot == "ardupilot" else "gps_drift": 0.05}
    if witness == "a rangefinder":  # both others drift alike
        design = {"barometer_drift": 0.05, "gps_drift": 0.05}
        design["surface"] = lambda at: 10.0 * HALL.contains(shapely.Point(at.real - 5, at.imag))
    f = field(deep, home=(-5, 0), design=design).airborne()
    f.fly((-30, 0), 100)
    assert f.place == pytest.approx((-30, 0), abs=2)
    assert 14 < f.model.copter.height < 17


def test_a_descent_is_stopped_before_a_roof(field, deep):
    """The vehicle sinks more slowly than it is told, so it is high enough only for the moment."""
    f = field(deep, home=(-5, 0), climb_rate=5.0, speed=12.0).airborne()
    for corner, seconds in ((-12, 0, 20), 12), ((-12, 0, 4), 3), ((-50, 0, 4), 14):
        for _ in range(seconds):
            route = [(*f.place, corner[2]), corner]
            f.bridge.follow(Waypoint("uav", 0, 0.0, route), f.now)
            f.run(1)
    sent = [(time, p) for time, p in f.up.sent if p.get_type() == "SET_POSITION_TARGET_GLOBAL_INT"]
    asked = [p.alt - 500 * (p.coordinate_frame == 5) for _, p in sent]
    flown = np.interp([time for time, _ in sent], np.array(f.track)[:, 0], f.heights)
    assert (flown - asked).max() < 3.5
    assert least_gap(f, 10) > 3.5


@pytest.mark.parametrize("how", ["the sticks", "a pause"])
def test_a_pilot_can_hand_back(field, autopilot, how):
    f = field().airborne()
    modes = f.model.firmware.autopilot
    pause = "BRAKE" if autopilot == "ardupilot" else "HOLD"
    f.model.pilot_selects(modes.piloted if how == "the sticks" else pause)
    f.fly((10, -30), 5)
    assert f.bridge.state == "released"
    assert math.dist(f.place, (-10, 10)) < 2
    f.model.pilot_selects(modes.guided)
    f.fly_to((10, -30))


@only_px4
@pytest.mark.parametrize("restarted", [False, True])
def test_px4_is_not_drawn_back_into_offboard_after_its_failsafe(field, restarted):
    f = field().airborne()
    f.radio.loss = 1
    f.run(5)
    f.radio.loss = 0
    if restarted:
        f.start_bridge(arm=False)
    f.fly((10, -30), 8)
    assert f.mode == "POSCTL"
    f.model.pilot_selects("ALTCTL")
    f.run(2)
    f.model.pilot_selects("OFFBOARD")
    f.fly_to((10, -30))


@only_px4
def test_on_a_slow_port_it_warns_and_stops_asking(field):
    f = field(design={"bytes_a_second": 1200}).airborne()
    began = f.now
    f.run(40)
    assert len([p for p in f.sent("COMMAND_LONG", began) if p.command == 511]) < 25  # SITL: 84
    assert "positions come at 2 Hz" in " ".join(f.bridge.unsafe)


@only_px4
def test_a_value_that_px4_repeats_counts_once(field):
    f = field(gas="CH4", design={"gas": "CH4", "gas_component": 25}).airborne()
    f.gas._rate, f.samples = 100.0, []
    began = f.now
    f.run(5)
    values = [p for time, p in f.down.sent if time > began and p.get_type() == "NAMED_VALUE_FLOAT"]
    assert {p.get_srcComponent() for p in values} == {1, 25}
    assert len(f.samples) == pytest.approx(len(values) / 2, abs=3)


@pytest.mark.parametrize("wind", [0.0, 8.0])
def test_with_a_small_battery_it_lands_with_half_its_reserve(field, wind):
    parameters = [("RTL_ALT", 3000.0), ("RTL_RETURN_ALT", 30.0)]
    design = {"endurance": 200, "parameters": parameters, "wind": wind, "wind_from": 250}
    f = field(home=(-50, -40), max_wind=10.0, design=design | {"estimates_wind": True}).airborne()
    while f.bridge.state == "flying":
        f.fly((55, -20), 1)
    assert f.lands().model.copter.charge > 12.5


def test_a_battery_is_changed_within_one_search(field):
    f = field(design={"charge": 33, "endurance": 400}).airborne()
    f.lands().run(2)
    assert "the battery is at" in f.bridge.cut_short
    assert f.bridge.limits().grounded
    f.bridge.wait_again()
    f.model.copter.charge = 100
    f.model.reboot()
    f.run(8)
    assert not f.model.firmware.armed
    f.until(lambda: pilot_hands_over(f.model)).airborne().fly_to((10, -30))
    assert (f.bridge.cut_short, f.bridge.limits().grounded) == ("", False)
