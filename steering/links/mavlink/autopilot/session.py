"""The conversation with one autopilot: heartbeats, clocks, telemetry rates and commands."""

import math
from collections import deque
from dataclasses import dataclass

from steering.links.mavlink.autopilot.settings import Settings
from steering.links.mavlink.autopilot.telemetry import LATE, NamedValue, Telemetry
from steering.links.mavlink.wire.autopilots import PX4
from steering.links.mavlink.wire.dialect import Packet, mav
from steering.links.mavlink.wire.link import Link
from steering.mission.instrument_keys import DroneKeys
from steering.records import Point
from steering.site.frame import Frame

ACK_TIMEOUT = 0.7  # seconds: MAVSDK's 0.5, and some more for a slow radio
POSITION_ONLY = 3576  # a setpoint's mask: with a velocity, a vehicle flies on when the link drops

_FIRST_SYSTEM_ID = 254  # ours until the vehicle's is known; 255 is the ground station's
_RATES = {  # in Hz: about 1,000 B/s, within the 1,200 B/s of a slow telemetry radio
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 10.0,
    mav.MAVLINK_MSG_ID_SYS_STATUS: 1.0,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT: 2.0,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 2.0,
    mav.MAVLINK_MSG_ID_BATTERY_STATUS: 0.5,
    mav.MAVLINK_MSG_ID_HOME_POSITION: 0.5,
    mav.MAVLINK_MSG_ID_HEARTBEAT: 4.0,  # to notice a pilot sooner
    mav.MAVLINK_MSG_ID_SCALED_PRESSURE: 1.0,
    mav.MAVLINK_MSG_ID_DISTANCE_SENSOR: 1.0,
}
_LONGEST_QUEUE = 20.0  # seconds to wait for a first answer, which shows how late telemetry is
_STALL = 2.0  # seconds between two updates, after which what has piled up is old news
_REVIEW = 3.0  # seconds between two looks at the rates that arrive
_BACK_OFF, _LONGEST_PAUSE = 4, 120.0  # asking in vain makes the next pause this many times as long
_UNANSWERED = 6  # commands in a row, which is more than a lossy radio explains


@dataclass
class Command:
    number: int
    parameters: tuple[float, ...]
    attempts: int = 0
    sent_at: float = -math.inf
    result: int | None = None  # of the last attempt's ACK


class Session:
    def __init__(self, link: Link, frame: Frame, drone: DroneKeys) -> None:
        self.link = link
        self.vehicle = Telemetry(frame, drone.system, drone.cells)
        self.settings = Settings(frame)
        self.may_hear_old_acks = False  # to the commands of an earlier bridge
        self.chosen_system = drone.bridge_system  # its own id, if that is not the vehicle's
        self._frame = frame
        self._named_values = bool(drone.gas) and not drone.gas_line
        self.steers_since: float | None = None
        self._next_beat = self._next_review = self._updated_at = -math.inf
        self._pings: deque[int] = deque(maxlen=120)  # the stamps of the last two minutes
        self._first_asked, self._has_answered = math.inf, False
        self._settings_read_for: tuple[int, bool] | None = (
            None  # for which boot, and whether it was armed
        )
        self._pending: dict[int, Command] = {}
        self._unanswered = self._reboots = 0
        self._requests: deque[Command] = deque()
        self._pauses: dict[float, tuple[float, float]] = {}  # by stream: how long, and until when

    @property
    def command_trouble(self) -> str:
        """Empty while the autopilot answers."""
        if self._unanswered < _UNANSWERED:
            return ""
        return f"the autopilot answers no commands: {self.link.signing_trouble}".removesuffix(": ")

    @property
    def own_system(self) -> int:
        """A ground station's id only while it hears the vehicle, or it would stop a failsafe."""
        chosen = self.vehicle.connected(self._updated_at) and self.chosen_system
        return chosen or self.vehicle.system or _FIRST_SYSTEM_ID

    def in_touch(self, now: float) -> bool:
        """Whether the telemetry is known to be fresh, which takes one answer to tell."""
        timed = self._has_answered or now > self._first_asked + _LONGEST_QUEUE
        return timed and self.vehicle.connected(now)

    def why_out_of_touch(self, now: float) -> str:
        vehicle = self.vehicle
        if vehicle.audible(now):
            if LATE <= vehicle.delay < math.inf:
                return f"the telemetry comes more than {LATE:g} s late"
            return self.command_trouble or "waiting for the autopilot to answer"
        if vehicle.autopilot:
            return "the link is lost"
        hint = vehicle.ignored or self.link.signing_trouble
        return f"waiting for an autopilot on {self.link.port.name}: {hint}".removesuffix(": ")

    def update(self, now: float) -> list[NamedValue]:
        """Take in all that has arrived and send what is due. Returns the vehicle's named values."""
        values = []
        for packet in self.link.receive():
            self.vehicle.handle(packet, now)
            if self.vehicle.from_vehicle(packet):
                self._handle(packet, now)
                if packet.get_type() == "NAMED_VALUE_FLOAT":
                    values.append(NamedValue(packet, self.vehicle.fix, now - self.vehicle.delay))
        if now - self._updated_at > _STALL:
            self.vehicle.lose_touch()
        self._updated_at = now
        # PX4 leaves OFFBOARD after a second, so a restarted bridge cannot wait for its next beat.
        if now >= self._next_beat or (self.vehicle.autopilot and not self._pings):
            self._beat(now)
        if self.vehicle.audible(now):
            self._keep_rates(now)
            self._keep_settings(now)
        return values

    def send(self, command: Command, now: float) -> None:
        """Make one attempt. Its ACK will appear in `command.result`."""
        parameters = (*command.parameters, *[0] * 7)[:7]
        head = *self._target, command.number, min(command.attempts, 255)
        self._send(mav.MAVLink_command_long_message(*head, *parameters))
        command.attempts, command.sent_at, command.result = command.attempts + 1, now, None
        self._pending[command.number] = command
        self._unanswered, self._first_asked = self._unanswered + 1, min(self._first_asked, now)

    def steer(self, place: Point, height: float, now: float) -> None:
        """Send a setpoint. It counts from the sea, so that it stays put if home moves."""
        lat, lon = self._frame.to_geographic(*place)
        frame = mav.MAV_FRAME_GLOBAL_INT
        if self.steers_since is None:
            self.steers_since = now
        stamp = round(1000 * (now - self.steers_since)) % 2**32
        target = round(lat * 1e7), round(lon * 1e7), self.altitude(height)
        self._send(
            mav.MAVLink_set_position_target_global_int_message(
                stamp, *self._target, frame, POSITION_ONLY, *target, *[0] * 8
            )
        )

    def altitude(self, height: float) -> float:
        """A height above the ground as one above the sea, on the autopilot's scale."""
        assert self.vehicle.fix
        ground = self.vehicle.heights.ground
        return height + (self.vehicle.fix.home_elevation if ground is None else ground)

    def broadcast(self, packet: Packet) -> None:
        """Send as a part of the vehicle, since a ground station shows only what those say."""
        assert self.vehicle.system
        self.link.identify(self.vehicle.system, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.link.send(packet)

    @property
    def _target(self) -> tuple[int | None, int]:
        return self.vehicle.system, self.vehicle.component

    def _send(self, packet: Packet) -> None:
        self.link.identify(self.own_system, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.link.send(packet)

    def _beat(self, now: float) -> None:
        self._next_beat = now + 1
        kind = mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID
        self._send(mav.MAVLink_heartbeat_message(*kind, 0, 0, mav.MAV_STATE_ACTIVE, 3))
        if self.vehicle.autopilot:
            self._pings.append(round(1e9 * now))
            self._send(mav.MAVLink_timesync_message(0, self._pings[-1]))

    def _handle(self, packet: Packet, now: float) -> None:
        match packet.get_type():
            case "COMMAND_ACK" if self.vehicle.from_autopilot(packet):
                self._on_ack(packet, now)
            case "TIMESYNC" if packet.tc1 == 0:
                self._send(mav.MAVLink_timesync_message(round(1e9 * now), packet.ts1))
            case "TIMESYNC" if packet.ts1 in self._pings:
                self.vehicle.answered(packet.ts1 / 1e9, now)
                self._has_answered = True
            case _ if self.vehicle.from_autopilot(packet):
                for answer in self.settings.handle(packet):
                    self._send(answer)

    def _on_ack(self, ack: Packet, now: float) -> None:
        to_us = ack.target_system in (0, self.own_system)
        to_us &= ack.target_component in (0, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        if to_us and ack.command in self._pending:
            self._pending[ack.command].result, self._unanswered = ack.result, 0
            self._has_answered |= now - self._first_asked < _STALL and not self.may_hear_old_acks

    def _keep_settings(self, now: float) -> None:
        """Settings may be changed until the last moment, so they are read again at arming."""
        assert self.vehicle.autopilot
        if self._settings_read_for != (state := (self.vehicle.reboots, self.vehicle.armed)):
            self._settings_read_for = state
            self.settings.begin(self.vehicle.autopilot)
        for request in self.settings.requests(self._target, now):
            self._send(request)

    def _keep_rates(self, now: float) -> None:
        """Ask for one stream at a time, since an ACK does not say which it is for."""
        if self._reboots != self.vehicle.reboots:
            self._reboots, self._next_review = self.vehicle.reboots, -math.inf
            self._pauses.clear()
        while self._requests and self._requests[0].attempts:
            request = self._requests[0]
            if request.result is None and now < request.sent_at + ACK_TIMEOUT:
                return
            if request.result is not None and request.number == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
                self._pause(request.parameters[0], now)
            self._requests.popleft()
        if not self._requests and now >= self._next_review:
            self._review(now)
        if self._requests:
            self.send(self._requests[0], now)

    def _pause(self, stream: float, now: float) -> None:
        """A sensor that is absent, or a port that is full, is not cured by asking again."""
        last, _ = self._pauses.get(stream, (_REVIEW / _BACK_OFF, now))
        pause = min(_BACK_OFF * last, _LONGEST_PAUSE)
        self._pauses[stream] = pause, now + pause

    def _review(self, now: float) -> None:
        """Queue a request for each stream that came at less than half its rate."""
        autopilot = self.vehicle.autopilot
        assert autopilot
        rates = _RATES | {autopilot.estimator_status: 1.0, autopilot.wind: 1.0}
        arrivals = self.vehicle.arrivals
        elapsed = now - self._next_review + _REVIEW  # infinite at the first review of a boot
        if self._named_values and self.vehicle.autopilot is PX4 and elapsed == math.inf:
            rates[mav.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT] = 20.0  # a ceiling, not a pace
        for number, rate in rates.items():
            no_position = number == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT and not arrivals[number]
            if arrivals[number] >= rate * elapsed / 2:
                self._pauses.pop(number, None)
            elif no_position or number not in self._pauses or now >= self._pauses[number][1]:
                self._requests.append(
                    Command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, (number, 1e6 / rate))
                )
        if not arrivals[home := mav.MAVLINK_MSG_ID_HOME_POSITION]:  # old releases stream none
            self._requests.append(Command(mav.MAV_CMD_REQUEST_MESSAGE, (home,)))
        arrivals.clear()
        self._next_review = now + _REVIEW
