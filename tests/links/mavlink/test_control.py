"""Who may command the vehicle, and when."""

import pytest

from steering.errors import SteeringError
from steering.links.mavlink.model.faults import pilot_hands_over
from steering.links.mavlink.model.firmware import Target
from steering.links.mavlink.wire.dialect import mav

SET_MODE, ARM, TAKE_OFF = 176, 400, 22
only_ardupilot = pytest.mark.parametrize("autopilot", ["ardupilot"])
only_px4 = pytest.mark.parametrize("autopilot", ["px4"])


def take_over(f):
    """The pilot's switch. Returns the time by which the bridge must have noticed."""
    f.model.pilot_selects(f.model.firmware.autopilot.piloted)
    f.run(0.3)
    return f.now


def test_with_arm_it_takes_off_to_the_mission_altitude(field):
    f = field(altitude=18.0).airborne()
    f.run(5)
    assert f.mode in ("GUIDED", "OFFBOARD")
    assert f.model.copter.height == pytest.approx(18, abs=0.2)
    assert f.commands().count(ARM) == f.commands().count(TAKE_OFF) == 1
    assert [p.param2 for p in f.sent("COMMAND_LONG") if p.command == ARM] == [0]  # never forced
    assert {(p.get_srcSystem(), p.get_srcComponent()) for p in f.sent("COMMAND_LONG")} == {(7, 191)}


def test_it_flies_at_the_lowest_altitude(field):
    f = field(altitude=2.0)
    f.down.drop = lambda packet: packet.get_type() == "EXTENDED_SYS_STATE"
    f.airborne().fly_to((10, -20))


def test_on_watch_a_vehicle_that_has_landed_can_be_handed_over_again_and_is_never_armed(field):
    f = field(arm=False).hand_over()
    f.send(home=True)
    f.until(lambda: f.bridge.state == "finished").bridge.wait_again()
    assert f.bridge.state == "finished"
    f.lands().run(2)
    f.bridge.wait_again()
    f.run(5)
    assert (f.bridge.state, f.model.firmware.armed) == ("waiting", False)
    f.hand_over().fly_to((10, -20))
    assert ARM not in f.commands()


def test_without_arm_it_waits_for_the_pilot_to_hand_over(field):
    f = field(arm=False)
    f.run(15)
    assert not f.commands()
    assert not f.bridge.ready
    assert f"select {f.model.firmware.autopilot.guided}" in f.bridge.note
    f.hand_over().fly_to((10, -20))
    assert not {SET_MODE, ARM, TAKE_OFF} & set(f.commands())


@only_ardupilot
def test_without_arm_it_does_not_lift_a_vehicle_armed_in_the_guided_mode(field):
    f = field(arm=False)
    f.run(4)
    f.model.pilot_selects(f.model.firmware.autopilot.guided)
    f.model.firmware.arm()
    for _ in range(8):
        f.fly((10, -20), 1)
        assert f.model.copter.landed
    assert f.bridge.state == "waiting"


@only_px4
def test_px4_gets_no_setpoint_on_the_ground(field):
    f = field(arm=False)
    f.run(4)
    f.model.firmware.arm()
    f.run(5)
    assert f.silent_since(0)


def test_arm_leaves_alone_a_vehicle_that_is_already_flying(field):
    f = field()
    f.bridge = None
    f.until(lambda: pilot_hands_over(f.model) or f.model.copter.height > 5)
    f.start_bridge(arm=True)
    f.run(5)
    f.model.firmware.target = Target(0j, -1)  # nor does it arm it once the pilot has landed
    f.until(lambda: not f.model.firmware.armed).run(5)
    assert not f.commands()


@pytest.mark.parametrize("mode", ["piloted", "LAND", "RTL"])
def test_any_other_mode_ends_all_commands(field, mode):
    f = field().airborne()
    f.fly((10, -20), 2)
    f.model.pilot_selects(f.model.firmware.autopilot.piloted if mode == "piloted" else mode)
    f.run(0.3)
    noticed = f.now
    assert f.bridge.note == f"let go: the mode changed to {f.mode}"
    f.model.copter.charge = 20
    f.fly((10, -20), 25)
    f.bridge.go_home("the mission has ended", hurry=True)
    f.run(3)
    assert f.hands_off_since(noticed) if mode == "piloted" else f.silent_since(noticed)


def test_a_take_over_during_the_climb_ends_the_launch(field):
    f = field()
    f.until(lambda: f.model.copter.height > 3)
    noticed = take_over(f)
    f.run(15)
    assert f.hands_off_since(noticed)
    assert f.bridge.ready  # the mission goes on without it


@only_px4
def test_hold_during_the_climb_is_the_pilot_and_not_the_end_of_the_take_off(field):
    f = field(altitude=20.0)
    f.until(lambda: f.model.copter.height > 5)
    f.model.pilot_selects("HOLD")
    f.run(1)
    assert f.bridge.state == "released"


def test_a_vehicle_that_the_pilot_disarms_is_not_armed_again(field):
    f = field()
    f.up.drop = lambda p: getattr(p, "command", 0) == TAKE_OFF
    f.until(lambda: f.session.vehicle.armed)
    f.model.firmware.disarm()
    f.run(0.3)
    noticed = f.now
    f.run(15)
    assert f.silent_since(noticed)


@pytest.mark.parametrize("earlier", ["launching", "flying", "returning", "released", "finished"])
def test_a_restart_does_not_take_back_control(field, earlier):
    """Also where the bridge died before it saw the pilot take over."""
    f = field().airborne()
    noticed = take_over(f)
    f.start_bridge(arm=True, earlier=earlier)
    f.fly((10, -20), 3)
    f.model.firmware.target = Target(0j, -1)
    f.until(lambda: not f.model.firmware.armed).run(5)
    assert f.hands_off_since(noticed)


def test_a_quick_restart_flies_on_if_the_mode_has_not_changed(field):
    f = field().airborne()
    restarted = f.now
    f.start_bridge(earlier="flying")
    f.fly_to((10, -20))
    assert not {SET_MODE, ARM, TAKE_OFF} & set(f.commands(restarted))


@only_ardupilot
def test_the_pilot_can_hand_back_but_only_while_the_bridge_is_watching(field):
    f = field().airborne()
    noticed = take_over(f)
    f.model.pilot_selects("GUIDED")  # as a ground station's "fly to here" does
    f.start_bridge(earlier="released")
    f.fly((10, -20), 5)
    assert f.silent_since(noticed)
    take_over(f)
    f.model.pilot_selects("GUIDED")
    f.fly_to((10, -20))


@only_ardupilot
def test_the_end_of_a_failsafe_is_not_a_pilot_handing_back(field):
    f = field().airborne()
    noticed = take_over(f)
    for mode in ("RTL", "GUIDED"):
        f.model.firmware.select(mode)
        f.fly((10, -20), 2)
    assert f.silent_since(noticed)


@only_ardupilot
def test_a_restart_between_arming_and_take_off_sends_nothing(field):
    f = field()
    f.up.drop = lambda p: getattr(p, "command", 0) == TAKE_OFF
    f.until(lambda: f.session.vehicle.armed)
    restarted, f.up.drop = f.now, lambda p: False
    f.start_bridge(earlier="launching")
    f.fly((10, -20), 5)
    assert f.silent_since(restarted)
    assert f.bridge.note == "let go: the vehicle is on the ground"


@only_ardupilot
def test_a_heartbeat_that_waited_while_the_bridge_hung_is_not_believed(field):
    f = field().airborne()
    bridge, f.bridge = f.bridge, None
    f.run(1)
    f.down.drop = lambda p: True  # a full socket keeps its oldest packets
    noticed = take_over(f)
    f.run(3)
    f.bridge = bridge
    bridge.go_home("the mission has ended", hurry=True)
    f.run(0.2)
    f.down.drop = lambda p: False
    f.run(3)
    assert f.silent_since(noticed)


@only_ardupilot
def test_it_arms_an_autopilot_that_does_not_report_its_checks(field):
    f = field()
    status = mav.MAVLink_sys_status_message(0, 0, 0, 0, 16000, -1, 90, *[0] * 6)
    f.model._reports.makers[1] = lambda: status
    f.airborne()


def test_a_mode_command_with_a_lost_ack_does_not_override_the_pilot(field):
    f = field().airborne()
    f.fly_to((10, -20))
    f.down.drop = lambda p: p.get_type() in ("COMMAND_ACK", "HEARTBEAT")
    f.bridge.go_home("the mission has ended")
    f.down.drop, drop = (lambda p: False), f.down.drop
    f.until(lambda: f.commands()[-1] == SET_MODE and f.sent("COMMAND_LONG", f.now - 0.01))
    f.down.drop = drop
    f.until(lambda: f.mode == "RTL")
    take_over(f)
    f.run(2)
    f.down.drop = lambda p: False
    f.run(5)
    assert f.mode == f.model.firmware.autopilot.piloted


@pytest.mark.parametrize(
    "missing",
    [
        ["COMMAND_ACK"],
        ["TIMESYNC", "BATTERY_STATUS", "SYS_STATUS", "EXTENDED_SYS_STATE", "EKF_STATUS_REPORT"],
    ],
)
def test_it_needs_only_heartbeats_positions_gps_and_home(field, missing):
    f = field()
    f.down.drop = lambda packet: packet.get_type() in missing
    f.airborne().fly_to((10, -20))
    f.bridge.go_home("the mission has ended")
    f.until(lambda: f.bridge.state == "finished")
    assert f.mode == "RTL"


def test_it_flies_over_a_slow_and_lossy_radio(field):
    f = field()
    f.radio.delay, f.radio.loss = 0.25, 0.15
    f.airborne().fly_to((10, -20))
    f.bridge.go_home("the mission has ended")
    f.until(lambda: f.mode == "RTL")


def test_a_lost_command_is_sent_again_with_a_higher_confirmation(field):
    f = field()
    f.up.drop = lambda p: getattr(p, "command", 0) == ARM and p.confirmation < 2
    f.airborne()
    assert [p.confirmation for p in f.sent("COMMAND_LONG") if p.command == ARM] == [0, 1, 2]


def test_an_ack_alone_confirms_nothing(field, monkeypatch):
    f = field()
    monkeypatch.setattr(f.model.firmware, "arm", lambda force: None)
    with pytest.raises(SteeringError, match="arming failed: the vehicle did not do it"):
        f.run(30)
    assert TAKE_OFF not in f.commands()


def test_a_refusal_to_arm_is_reported_in_the_autopilots_words(field, monkeypatch):
    f = field()
    monkeypatch.setattr(f.model.firmware, "arms_in", ())
    with pytest.raises(SteeringError, match=r"arming failed: .* mode not armable"):
        f.run(70)


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"home": (5000, 0)}, "about 5 km outside"),
        ({"home": (0, 30)}, "just outside"),
        ({"design": {"charge": 20}}, "not arming: the battery is at 2"),
        ({"system": 3}, "system 7 is heard, but `system` is 3"),
    ],
)
def test_it_says_why_it_does_not_arm(field, options, note):
    f = field(**options)
    f.run(10)
    assert note in f.bridge.note
    assert not f.commands()
    assert "home" not in options or not f.setpoints()


@pytest.mark.parametrize("cause", ["rebooted", "carried", "too long"])
def test_arm_lapses_when_someone_may_be_handling_the_vehicle(field, cause):
    f = field(home=(0, 30)) if cause == "carried" else field(design={"charge": 20})
    f.run(125 if cause == "too long" else 10)
    if cause == "rebooted":
        f.model.reboot()
    f.model.copter.place, f.model.copter.charge = -20j, 100
    f.run(15)
    assert not f.commands()
    assert "--arm has lapsed" in f.bridge.note
    assert cause in f.bridge.note


def test_it_heeds_only_the_autopilots_heartbeat(field):
    def others():
        for system, component, kind, autopilot in [
            (255, 190, mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID),
            (7, 154, mav.MAV_TYPE_GIMBAL, mav.MAV_AUTOPILOT_INVALID),
            (8, 1, mav.MAV_TYPE_FIXED_WING, mav.MAV_AUTOPILOT_ARDUPILOTMEGA),
        ]:
            f.model.link.identify(system, component)
            f.model.link.send(mav.MAVLink_heartbeat_message(kind, autopilot, 0, 0, 4, 3))

    f = field()
    f.until(lambda: others() or f.bridge.ready)
    assert f.bridge.state == "flying"
    assert {(p.target_system, p.target_component) for p in f.sent("COMMAND_LONG")} == {(7, 1)}


def test_after_a_lost_link_it_goes_on_only_in_the_same_mode(field, autopilot):
    f = field().airborne()
    f.fly((10, -40), 2)
    f.radio.loss, lost = 1, f.now
    f.fly((10, -40), 10)
    assert f.bridge.note == "the link is lost"
    assert f.silent_since(lost + 3.1)
    f.radio.loss = 0
    if autopilot == "ardupilot":  # it has hovered in GUIDED
        f.fly_to((10, -40))
    else:  # its failsafe has changed the mode
        f.fly((10, -40), 5)
        assert f.silent_since(lost + 3.1)
        assert f.bridge.note == "let go: the mode changed to POSCTL"


def test_after_a_reboot_it_reads_again_and_does_not_arm(field):
    f = field(gas="GAS", design={"gas": "GAS"}).airborne()
    f.model.reboot()
    f.run(1.2)
    rebooted, f.samples = f.now, []
    f.run(12)
    assert f.silent_since(rebooted)
    assert f.session.vehicle.reboots == 1
    assert len(f.samples) > 40
    assert all(rebooted - 0.3 < sample.time <= f.now for sample in f.samples)


def test_it_asks_again_for_telemetry_that_a_ground_station_turned_off(field):
    f = field().airborne()
    f.session.link.send(mav.MAVLink_command_long_message(7, 1, 511, 0, 33, -1, 0, 0, 0, 0, 0))
    f.until(lambda: f.bridge.note == "holding: no position comes", 2)
    f.until(lambda: f.bridge.note == "flying", 6)
