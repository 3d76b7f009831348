"""The model vehicle's refusals and failsafes, through messages with the protocol's own numbers."""

import math

import numpy as np
import pytest

from steering.links.mavlink.wire.dialect import mav
from steering.links.mavlink.wire.link import Link

only_ardupilot = pytest.mark.parametrize("autopilot", ["ardupilot"])
only_px4 = pytest.mark.parametrize("autopilot", ["px4"])
ACCEPTED, LATER, UNSUPPORTED, FAILED = 0, 1, 3, 4


class Station:
    """A ground station in place of a field's bridge."""

    def __init__(self, f):
        self.f, self.copter, self._link = f, f.model.copter, Link(f.up)
        f.bridge = None
        self._link.identify(255, 190)

    def send(self, packet, seconds=0.05):
        self._link.send(packet)
        return self.listen(seconds)

    def listen(self, seconds):
        self.f.run(seconds)
        return self._link.receive()

    def command(self, number, *parameters):
        parameters = (*parameters, *[0] * 7)[:7]
        heard = self.send(mav.MAVLink_command_long_message(7, 1, number, 0, *parameters))
        (ack,) = (packet for packet in heard if packet.get_type() == "COMMAND_ACK")
        return ack.result

    def take_off(self):
        self.listen(3)
        px4 = self.f.mode == "HOLD"
        assert px4 or self.command(176, 1, 4) == ACCEPTED
        assert self.command(400, 1) == ACCEPTED
        assert self.command(22, *[math.nan] * 6, 510 if px4 else 10) == ACCEPTED
        self.listen(10)
        assert self.copter.height == pytest.approx(10, abs=0.2)
        return self

    def steer(self, east, seconds=0.05, frame=6, mask=3576, speed=0):
        lat, lon = self.f.ground.frame.to_geographic(self.f.home.real + east, self.f.home.imag)
        place = round(1e7 * lat), round(1e7 * lon), 10
        message = mav.MAVLink_set_position_target_global_int_message
        self.send(message(0, 7, 1, frame, mask, *place, 0, speed, *[0] * 6), seconds)


@pytest.fixture
def station(field):
    return lambda **design: Station(field(design={"gps_noise": 0} | design))


def test_only_px4_streams_unasked(station, autopilot):
    s = station()
    kinds = {packet.get_type() for packet in s.listen(3)}
    assert kinds == {"HEARTBEAT"} if autopilot == "ardupilot" else "GLOBAL_POSITION_INT" in kinds
    assert s.command(511, 33, 250_000) == ACCEPTED
    assert sum(packet.get_msgId() == 33 for packet in s.listen(5)) == 20
    assert s.command(31010) == UNSUPPORTED


@only_ardupilot
def test_ardupilot_also_takes_the_older_requests(station):
    s = station()
    s.listen(3)
    heard = s.send(mav.MAVLink_request_data_stream_message(7, 0, 0, 2, 1), 5)
    assert sum(packet.get_msgId() == 33 for packet in heard) == 10
    s.send(mav.MAVLink_set_mode_message(7, 1, 4))
    assert s.f.mode == "GUIDED"


def test_it_arms_only_after_its_checks_and_disarms_when_idle(station):
    s = station()
    assert s.command(400, 1) in (LATER, FAILED)
    s.listen(2)
    assert s.command(400, 1) == ACCEPTED
    s.listen(11)
    assert not s.f.model.firmware.armed


def test_it_disarms_in_the_air_only_by_force(station):
    s = station().take_off()
    assert s.command(400, 0) == FAILED
    assert s.command(400, 0, 21196) == ACCEPTED
    s.listen(2)
    assert s.copter.landed


@only_ardupilot
def test_ardupilot_takes_off_only_armed_in_guided_and_not_for_a_setpoint(station):
    s = station()
    s.listen(3)
    s.command(400, 1)
    assert s.command(22, *[0] * 6, 10) == FAILED
    s.command(176, 1, 4)
    s.steer(20, 3)
    assert s.copter.landed


@only_ardupilot
def test_ardupilot_keeps_a_place_for_good_and_a_velocity_for_three_seconds(station):
    s = station().take_off()
    s.steer(40, 1)
    assert abs(s.copter.velocity) == pytest.approx(2.5, abs=0.15)  # inertia
    s.listen(20)
    assert (s.f.mode, s.copter.place) == ("GUIDED", pytest.approx(40, abs=0.1))
    s.steer(0, 2.9, mask=3527, speed=2)
    assert s.copter.velocity == pytest.approx(2, abs=0.05)
    s.listen(3)
    assert abs(s.copter.velocity) < 0.05


@only_ardupilot
@pytest.mark.parametrize("options", [{"east": 60}, {"frame": 1}, {"mask": 3580}])
def test_ardupilot_ignores_a_place_beyond_its_fence_and_bad_frames_and_masks(station, options):
    s = station(fence=50).take_off()
    s.steer(**{"east": 20} | options, seconds=5)
    assert abs(s.copter.place) < 0.1


@only_ardupilot
def test_ardupilot_sinks_in_loiter_with_the_throttle_low(station):
    s = station().take_off()
    s.command(176, 1, 5)
    s.listen(4)
    assert s.copter.height < 6


@only_px4
def test_px4_needs_setpoints_to_enter_and_to_stay_in_offboard(station):
    s = station().take_off()
    assert s.command(176, 1, 6) == LATER
    s.steer(0, frame=3)
    assert s.command(176, 1, 6) == LATER
    s.steer(0)
    assert s.command(176, 1, 6) == ACCEPTED
    for _ in range(25):
        s.steer(20, 0.4)
    assert (s.f.mode, s.copter.place) == ("OFFBOARD", pytest.approx(20, abs=0.1))
    s.listen(1)
    assert s.f.mode == "POSCTL"


@pytest.mark.parametrize("failsafes", [False, True])
@pytest.mark.parametrize("cause", ["battery", "ground station"])
def test_failsafes_are_off_unless_turned_on(station, cause, failsafes):
    s = station(failsafes=failsafes).take_off()
    if cause == "battery":
        s.copter.charge = 10.5
    else:
        s.send(mav.MAVLink_heartbeat_message(6, 8, 0, 0, 4, 3))
    heard = s.listen(11)
    assert (s.f.mode == "RTL") == failsafes
    assert any(cause in getattr(packet, "text", "").lower() for packet in heard)


@only_px4
def test_the_gps_error_has_the_given_std(station):
    places = []
    for seed in range(60):
        s = station(gps_noise=2.0, seed=seed)
        fix = next(packet for packet in s.listen(2.3) if packet.get_msgId() == 33)
        places.append(s.f.ground.frame.to_local(fix.lat / 1e7, fix.lon / 1e7))
    assert np.std(np.array(places) - (-10, 10)) == pytest.approx(2, rel=0.2)
