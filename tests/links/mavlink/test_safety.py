"""What real autopilots, radios and payloads do that could crash a vehicle or misplace a reading."""

import math

import numpy as np
import pytest
import shapely

import steering
from steering.links.mavlink.model.faults import pilot_hands_over
from steering.links.mavlink.model.firmware import Target
from steering.mission.offline.ground import build_site

HALL = shapely.box(-40, -10, -20, 15)
only_ardupilot = pytest.mark.parametrize("autopilot", ["ardupilot"])
only_px4 = pytest.mark.parametrize("autopilot", ["px4"])


@pytest.fixture(scope="module")
def tall(tiny_mission):
    """The tiny site, with buildings higher than the autopilots' return height of 15 m."""
    keys = ["site.building_height=30", "site.tallest_building=30", "planner.clearance=5"]
    return build_site(steering.load_mission(tiny_mission, keys))


def heights_asked(f):
    """Above the true ground."""
    sent = f.sent("SET_POSITION_TARGET_GLOBAL_INT")
    return [p.alt - 500 * (p.coordinate_frame == 5) for p in sent]


@only_px4
@pytest.mark.parametrize("arm", [True, False])
def test_without_a_home_it_takes_no_vehicle_on(field, arm):
    f = field(arm=arm, design={"parameters": [("COM_HOME_EN", 0)]})
    for _ in range(500):
        if not arm:
            pilot_hands_over(f.model)
        f.step()
    assert "no home position" in f.bridge.note
    assert f.silent_since(0)


@pytest.mark.parametrize(("fault", "why"), [("has_gps", "GPS"), ("has_estimate", "estimator")])
def test_without_gps_or_an_estimate_it_waits_holds_and_drops_readings(field, fault, why):
    f = field(home=(-50, -35), gas="CH4", design={"gas": "CH4"})
    setattr(f.model.copter, fault, False)
    f.run(15)
    assert why in f.bridge.note
    assert f.silent_since(0)
    setattr(f.model.copter, fault, True)
    f.airborne().fly((55, -35), 3)
    setattr(f.model.copter, fault, False)
    failed = f.now
    f.fly((55, -35), 12)
    assert f.bridge.note.startswith("holding")
    assert len({setpoint[1:] for setpoint in f.setpoints(failed + 1.2)}) == 1
    assert not [sample for sample in f.samples if sample.time > failed + 1.2]
    assert f.dropped["the drone's place was not known"] > 35
    setattr(f.model.copter, fault, True)
    f.fly_to((50, -35))


@pytest.mark.parametrize("home_height", [-500, -2.5, 2.5, 40])
def test_no_setpoint_is_lower_than_the_missions_altitude_when_home_moves(field, home_height):
    f = field().airborne()
    f.run(3)
    f.model.firmware.home_height = home_height
    lowest = math.inf
    for _ in range(15):
        f.fly((10, -30), 1)
        lowest = min(lowest, f.model.copter.height)
    assert min(heights_asked(f)) > 9.99
    assert lowest > 8.5
    assert f.bridge.note.startswith("holding") == (abs(home_height) > 3)
    assert f.model.copter.height < 16


@only_px4
def test_px4_is_asked_to_stay_no_lower_than_the_altitude_before_the_hand_over(field):
    f = field(arm=False, altitude=20.0).hand_over()
    assert min(heights_asked(f)) > 19.99


@pytest.mark.parametrize("hurry", [False, True])
def test_the_way_home_allows_for_a_rally_point_behind_a_building(field, tall, hurry):
    f = field(tall, home=(10, -30), design={"rally": [-62 + 32j]}).airborne()
    f.fly_to((-12, 4))
    f.bridge.go_home("the mission has ended", hurry)
    assert f.lands().gap_to(HALL) > 3
    assert f.place == pytest.approx((10, -30), abs=3)


@pytest.mark.parametrize("harmless", [0, 100])
def test_rally_points_that_were_not_read_are_not_taken_to_be_harmless(field, tall, harmless):
    """The one behind the building is lost on the way, or comes after more than are read."""
    f = field(tall, home=(10, -30), design={"rally": [-5j] * harmless + [-62 + 32j]})
    f.down.drop = lambda packet: not harmless and packet.get_type() == "MISSION_ITEM_INT"
    f.airborne().fly_to((-12, 4))
    f.run(3)
    f.bridge.go_home("the mission is lost", hurry=True)
    assert f.lands().gap_to(HALL) > 3
    assert f.place == pytest.approx((10, -30), abs=3)
    assert f"it has {harmless + 1} rally point" in " ".join(f.bridge.unsafe)
    assert "the rally points" in f.bridge.unsafe[-1]


@only_ardupilot
def test_a_hurried_return_from_near_home_does_not_count_on_the_whole_return_height(
    field, tiny_mission
):
    keys = ["site.building_height=70", "site.tallest_building=70", "planner.clearance=2"]
    ground = build_site(steering.load_mission(tiny_mission, keys))
    f = field(ground, home=(-16, 7), design={"parameters": [("RTL_ALT", 8000.0)]}).airborne()
    f.fly_to((-28, 19))  # round a corner, and 17 m from home: RTL climbs to 51 m
    f.bridge.go_home("the mission is lost", hurry=True)
    assert f.lands().gap_to(HALL) > 0.5
    assert f.place == pytest.approx((-16, 7), abs=2)


@pytest.mark.parametrize(("return_height", "seconds"), [(15, 30), (40, 1.5)])
def test_a_hurried_return_flies_straight_only_above_what_is_in_the_way(
    field, tall, return_height, seconds
):
    parameters = [("RTL_ALT", 100.0 * return_height), ("RTL_RETURN_ALT", float(return_height))]
    f = field(tall, design={"parameters": parameters}).airborne()
    f.fly_to((-50, 0))
    f.bridge.go_home("the mission is lost", hurry=True)
    f.until(lambda: f.mode == "RTL", seconds)
    while f.model.firmware.armed:
        f.step()
        assert f.model.copter.height > 35 or HALL.distance(shapely.Point(f.place)) > 3


@pytest.mark.parametrize("place", [(-21, 0), (-17, 0)])
def test_a_hand_over_inside_the_clearance_is_refused(field, tall, place):
    f = field(tall, arm=False, home=place, design={"gps_noise": 0})
    for _ in range(600):
        pilot_hands_over(f.model, height=32)
        f.step()
    assert "5 m" in f.bridge.note
    assert f.silent_since(0)


def test_in_three_dimensions_it_is_taken_on_above_a_roof_but_not_beside_the_wall(
    field, tiny_mission, deep_keys
):
    ground = build_site(steering.load_mission(tiny_mission, deep_keys))
    f = field(ground, arm=False, home=(-19, 0), design={"gps_noise": 0})
    for _ in range(300):
        pilot_hands_over(f.model, height=6)
        f.step()
    assert f.silent_since(0)
    f.model.pilot_selects(f.model.firmware.autopilot.piloted)
    f.model.firmware.target = Target(-5 + 0j, 15)
    f.until(lambda: pilot_hands_over(f.model, height=15)).airborne().run(5)
    assert f.model.copter.height > 11.9


@only_ardupilot
def test_as_the_ground_station_it_does_not_hold_off_the_failsafe_while_deaf(field):
    f = field(bridge_system=255, design={"failsafes": True}).airborne()
    f.run(10)
    assert f.mode == "GUIDED"
    f.down.drop = lambda packet: True
    f.until(lambda: f.mode == "RTL", 9)


@pytest.mark.parametrize("growth", [15.0, 0.02])
def test_telemetry_that_has_queued_commands_nothing_over_the_pilot(field, growth):
    f = field().airborne()
    while f.radio.backlog < 15:
        f.radio.backlog += growth
        f.step()
    f.run(45)
    f.model.pilot_selects(piloted := f.model.firmware.autopilot.piloted)
    taken = f.now
    f.bridge.go_home("the mission is lost", hurry=True)
    f.run(30)
    assert f.silent_since(taken)
    assert f.mode == piloted
    assert "late" in f.bridge.note


def test_telemetry_that_is_late_from_the_start_is_noticed(field):
    f = field()
    f.radio.backlog = 15.0
    f.run(80)
    assert f.silent_since(0)


def test_an_autopilot_whose_clock_runs_slow_is_not_taken_for_late(field):
    f = field()
    update = f.model.update
    f.model.update = lambda now: update(0.8 * now)  # as a simulator on a busy computer
    f.airborne().run(40)
    f.fly_to((10, -20))


@pytest.mark.parametrize("component", [1, 25])
def test_a_payload_that_stamps_in_unix_seconds_is_placed_by_arrival(field, component):
    design = {"gas": "CH4", "gas_component": component, "gas_in_unix_seconds": True, "gps_noise": 0}
    f = field(home=(-50, -35), gas="CH4", design=design).airborne()
    f.radio.delay, f.samples = 0.3, []
    f.fly((55, -35), 15)
    assert len(f.samples) > 65
    assert np.abs([sample.place[0] - sample.value for sample in f.samples]).max() < 1
    assert f.place[0] > 40


@only_px4
def test_a_name_of_ten_characters_is_found_although_px4_cuts_it(field):
    f = field(gas="METHANEPPM", design={"gas": "METHANEPPM"}).airborne()
    assert len(f.samples) > 10


@only_ardupilot
def test_a_half_full_pack_that_reads_full_is_flown_by_its_voltage(field):
    f = field(design={"charge": 45, "endurance": 300}).airborne()
    f.until(lambda: f.bridge.state != "flying", 150)
    assert 15 < f.model.copter.charge < 35


def test_the_reserve_grows_with_the_way_home(field):
    left = []
    for goal in (-45, -38), (52, 42):
        f = field(home=(-50, -40), reserve=10.0, design={"endurance": 120}).airborne()
        while f.bridge.state == "flying":
            f.fly(goal, 1)
        left.append(f.model.copter.charge)
        assert f.lands().model.copter.charge > 4
        assert f.place == pytest.approx((-50, -40), abs=2)
    assert left[1] > left[0] + 10


def test_unsafe_parameters_are_named_before_it_arms(field, tall, autopilot):
    f = field(tall, design={"rally": [30j]})
    f.radio.loss = 0.1
    f.until(lambda: f.commands())
    names = {
        "ardupilot": ["FS_GCS_ENABLE", "BATT_FS_LOW_ACT", "FENCE_ENABLE", "throttle"],
        "px4": ["NAV_DLL_ACT", "COM_LOW_BAT_ACT", "no fence", "COM_RC_OVERRIDE"],
    }
    said = " ".join(f.bridge.unsafe)
    for words in [*names[autopilot], "return height of 15 m", "30 m", "1 rally point"]:
        assert words in said


@only_px4
def test_a_vehicle_that_is_set_up_well_gets_no_warning(field, tall):
    parameters = [("RTL_RETURN_ALT", 40.0), ("COM_RC_OVERRIDE", 3), ("COM_OBL_RC_ACT", 3)]
    parameters.append(("RTL_CONE_ANG", 0))
    f = field(tall, design={"failsafes": True, "fence": 200, "parameters": parameters}).airborne()
    assert f.bridge.unsafe == []


def test_parameters_that_cannot_be_read_are_named_too(field):
    f = field()
    f.down.drop = lambda packet: packet.get_type() in ("PARAM_VALUE", "MISSION_COUNT")
    assert "could not be read" in f.airborne().bridge.unsafe[-1]


def test_a_link_makes_the_clearance_five_metres_unless_the_mission_says(tiny_mission):
    def clearance(*keys):
        return steering.load_mission(tiny_mission, keys).planner.clearance

    link = "drone.link=model:px4"
    assert (clearance(), clearance(link), clearance(link, "planner.clearance=2")) == (1, 5, 2)
