"""Commands that are sent until they take effect, and the modes that they lead to."""

import math
from collections.abc import Callable, Generator, Iterator

from steering.errors import SteeringError
from steering.links.mavlink.autopilot.session import ACK_TIMEOUT, Command, Session
from steering.links.mavlink.wire.autopilots import PX4
from steering.links.mavlink.wire.dialect import mav

# Advanced once each update. It yields what it is doing, and returns why it failed, or "".
Steps = Generator[str, None, str]

_GROUND_PATIENCE = 60.0  # seconds of refusals: an estimator may take this long to settle
_AIR_PATIENCE = 10.0  # seconds of refusals in the air, where the pilot should hear of them soon
_TAKES_EFFECT = 8.0  # seconds for an accepted command to show in the telemetry
_AFTER_REFUSAL = 2.0  # seconds until a refused command is sent again
_STREAM_FIRST = 1.5  # seconds of setpoints that PX4 wants before OFFBOARD
_SLOWEST_CLIMB = 0.25  # m/s: a tenth of ArduPilot's default, so only a stuck take-off times out
_TOP_SPEED = 12.0  # m/s: PX4's default limit, which ArduPilot is held to as well
_ACCEPTED = (mav.MAV_RESULT_ACCEPTED, mav.MAV_RESULT_IN_PROGRESS)
_REFUSED = {1: "put off", 2: "denied", 3: "not supported"}


class Commands:
    """Its owner keeps `now` up to date."""

    def __init__(self, session: Session) -> None:
        self.now = 0.0
        self._session, self._vehicle = session, session.vehicle
        self._modes: list[str] = []  # the present one, then those that it may go on to
        self._armed = True  # a bridge that starts out in charge was flying in the guided mode
        self.has_armed = False

    @property
    def guided(self) -> str:
        assert self._vehicle.autopilot
        return self._vehicle.autopilot.guided

    @property
    def may_be_armed(self) -> bool:
        return self.has_armed or self._vehicle.armed

    def expect_no_change(self) -> None:
        self._modes, self._armed = [self._vehicle.mode], self._vehicle.armed

    def unexpected_change(self) -> str:
        """What has happened that no command asked for; empty if nothing has."""
        vehicle, modes = self._vehicle, self._modes or [self.guided]
        if vehicle.mode not in modes:
            return f"the mode changed to {vehicle.mode}"
        if vehicle.armed != self._armed and not (vehicle.armed and self.has_armed):
            return f"the vehicle was {'armed by someone else' if vehicle.armed else 'disarmed'}"
        self._modes, self._armed = modes[modes.index(vehicle.mode) :], vehicle.armed
        return ""

    def take_off(self, height: float) -> Steps:
        """Arm, climb, and enter the guided mode. Raises if the vehicle will not arm."""
        vehicle, px4 = self._vehicle, self._vehicle.autopilot is PX4
        if px4:  # it arms in other modes too, but then wants a transmitter
            yield from self._set_mode("HOLD", _AFTER_REFUSAL)
        elif failure := (yield from self._set_mode("GUIDED", _GROUND_PATIENCE)):
            raise SteeringError(failure)
        arm = Command(mav.MAV_CMD_COMPONENT_ARM_DISARM, (1,))
        self.has_armed = True
        if failure := (
            yield from self._send_until("arming", arm, lambda: vehicle.armed, _GROUND_PATIENCE)
        ):
            raise SteeringError(failure)
        if failure := (yield from self._climb(height)):
            return failure
        top_at = self.now
        while px4 and self.now < min(self._session.steers_since or top_at, top_at) + _STREAM_FIRST:
            yield "taking off"
        return (yield from self._set_mode(self.guided, _AIR_PATIENCE))

    def set_speed(self, speed: float) -> Iterator[str]:
        """Set ArduPilot's own limit to the mission's speed, if it will have that."""
        speed = min(speed, _TOP_SPEED)
        if self._vehicle.autopilot is not PX4:
            command = Command(mav.MAV_CMD_DO_CHANGE_SPEED, (mav.SPEED_TYPE_GROUNDSPEED, speed, -1))
            yield from self._send_until(
                "", command, lambda: command.result is not None, _AIR_PATIENCE
            )

    def leave_in(self, mode: str, why: str) -> Steps:
        """Select RTL or LAND, in which the autopilot ends the flight."""
        return self._set_mode(mode, 3 * _AIR_PATIENCE, f"{why}: ")

    def _climb(self, height: float) -> Steps:
        vehicle, px4 = self._vehicle, self._vehicle.autopilot is PX4

        def above(level: float) -> bool:
            return vehicle.fix is not None and vehicle.fix.height > level

        while vehicle.fault(self.now) and vehicle.armed:  # it disarms by itself in a few seconds
            yield f"not taking off: {vehicle.fault(self.now)}"
        if not vehicle.fix:
            return "the vehicle lost its position"
        unused = [math.nan if px4 else 0.0] * 6
        altitude = self._session.altitude(height) if px4 else height  # ArduPilot counts from home
        command = Command(mav.MAV_CMD_NAV_TAKEOFF, (*unused, altitude))
        if px4:
            self._modes += ["TAKEOFF", "HOLD"]
        ground, slack = vehicle.fix.height, max(1.0, 0.1 * height)
        if failure := (
            yield from self._send_until("taking off", command, lambda: above(ground + 0.5))
        ):
            return failure
        deadline, climbing = self.now + height / _SLOWEST_CLIMB, False
        while not above(height - slack):
            # PX4 goes on to HOLD by itself, but only at the top. Lower down, that is the pilot.
            if climbing and vehicle.mode == "HOLD" and not above(height - 2 * slack):
                return "the mode changed to HOLD"
            if self.now > deadline:
                return f"the vehicle did not reach {height:g} m"
            climbing |= vehicle.mode == "TAKEOFF"
            yield "taking off"
        return ""

    def _set_mode(self, mode: str, patience: float, prefix: str = "") -> Steps:
        vehicle = self._vehicle
        assert vehicle.autopilot
        command = Command(mav.MAV_CMD_DO_SET_MODE, vehicle.autopilot.mode_parameters(mode))
        if vehicle.mode != mode:
            self._modes.append(mode)
        what = f"{prefix}selecting {mode}"
        return (yield from self._send_until(what, command, lambda: vehicle.mode == mode, patience))

    def _send_until(
        self, what: str, command: Command, done: Callable[[], bool], patience: float = _AIR_PATIENCE
    ) -> Steps:
        """Send a command until the telemetry shows it `done`, with or without its ACK.

        Each attempt goes out on a new heartbeat, so that none overrides a mode that the pilot has
        just selected. For the same reason, a command that was accepted is never sent again.
        """
        deadline, due, answer = self.now + patience, self.now, ""
        while not done():
            if command.result in _ACCEPTED:
                answer, due, deadline = "", math.inf, command.sent_at + _TAKES_EFFECT
            elif command.result is not None:
                refused = _REFUSED.get(command.result, "refused")
                answer = f"{refused}. {self._vehicle.last_warning}".removesuffix(". ")
                due = command.sent_at + _AFTER_REFUSAL
            answer = self._session.command_trouble or answer
            if self.now > deadline:
                return f"{what} failed: {answer or 'the vehicle did not do it'}"
            if self._vehicle.beat_at >= due:
                self._session.send(command, self.now)
                due = self.now + ACK_TIMEOUT
            yield f"{what}: {answer}".removesuffix(": ")
        return ""
