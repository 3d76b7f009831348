"""The conversation with one autopilot: heartbeats, clocks, telemetry rates and commands."""

import math
from collections import Counter, deque
from dataclasses import dataclass

from steering.loop.records import Point
from steering.mavlink.autopilots import PX4
from steering.mavlink.dialect import Packet, mav
from steering.mavlink.link import Link
from steering.mavlink.telemetry import Telemetry
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import is_serial
from steering.site.frame import Frame

ACK_TIMEOUT = 0.7  # seconds
POSITION_ONLY = 3576  # a setpoint's mask: with a velocity, a vehicle flies on when the link drops

_UNATTACHED = 254  # our system id until the vehicle's is known
_RATES = {  # in Hz: 700 B/s, within the 1,200 B/s of a slow telemetry radio
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 10.0,
    mav.MAVLINK_MSG_ID_SYS_STATUS: 1.0,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 2.0,
    mav.MAVLINK_MSG_ID_BATTERY_STATUS: 0.5,
    mav.MAVLINK_MSG_ID_HOME_POSITION: 0.5,
    mav.MAVLINK_MSG_ID_HEARTBEAT: 4.0,  # to notice a pilot sooner
}
_ASLEEP = 2.0  # seconds between two updates, after which what has piled up is old news
_REVIEW = 3.0  # seconds between two looks at the rates that arrive
_REFUSALS = 2  # after this many, a stream other than the position is done without
_UNANSWERED = 6  # commands in a row, before the autopilot counts as deaf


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
        self.vehicle = Telemetry(frame, drone.system)
        self._frame, self._own_system = frame, drone.bridge_system
        self._named_values = bool(drone.gas) and not is_serial(drone.gas or "")
        self._started: float | None = None
        self._next_beat = self._next_review = self._updated_at = -math.inf
        self._pings: deque[int] = deque(maxlen=10)
        self._pending: dict[int, Command] = {}
        self._unanswered = self._reboots = 0
        self._requests: deque[Command] = deque()
        self._refusals: Counter[float] = Counter()

    @property
    def deaf(self) -> bool:
        return self._unanswered >= _UNANSWERED

    def update(self, now: float) -> list[Packet]:
        """Take in all that has arrived and send what is due. Returns the vehicle's named values."""
        values = []
        for packet in self.link.receive():
            self.vehicle.handle(packet, now)
            if self.vehicle.from_vehicle(packet):
                self._handle(packet, now)
                if packet.get_type() == "NAMED_VALUE_FLOAT":
                    values.append(packet)
        if now - self._updated_at > _ASLEEP:
            self.vehicle.beat_at = -math.inf
        self._updated_at = now
        if now >= self._next_beat:
            self._beat(now)
        if self.vehicle.connected(now):
            self._keep_rates(now)
        return values

    def send(self, command: Command, now: float) -> None:
        """Make one attempt. Its ACK will appear in `command.result`."""
        parameters = (*command.parameters, *[0] * 7)[:7]
        confirmation = min(command.attempts, 255)
        self._send(
            mav.MAVLink_command_long_message(
                *self._target, command.number, confirmation, *parameters
            )
        )
        command.attempts, command.sent_at, command.result = command.attempts + 1, now, None
        self._pending[command.number] = command
        self._unanswered += 1

    def steer(self, place: Point, height: float, now: float) -> None:
        """Send a setpoint: a place of the site, `height` metres above home."""
        lat, lon = self._frame.to_geographic(*place)
        frame = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT
        if self.vehicle.autopilot is PX4:
            frame = mav.MAV_FRAME_GLOBAL_INT
        if self._started is None:
            self._started = now
        stamp = round(1000 * (now - self._started)) % 2**32
        target = round(lat * 1e7), round(lon * 1e7), self.altitude(height)
        self._send(
            mav.MAVLink_set_position_target_global_int_message(
                stamp, *self._target, frame, POSITION_ONLY, *target, *[0] * 8
            )
        )

    def altitude(self, height: float) -> float:
        """A height above home as the autopilot is told it: PX4 counts from sea level."""
        assert self.vehicle.fix
        return height + (self.vehicle.fix.home_elevation if self.vehicle.autopilot is PX4 else 0)

    @property
    def _target(self) -> tuple[int | None, int]:
        return self.vehicle.system, self.vehicle.component

    def _send(self, packet: Packet) -> None:
        self.link.identify(self._system, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.link.send(packet)

    @property
    def _system(self) -> int:
        return self._own_system or self.vehicle.system or _UNATTACHED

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
                self._on_ack(packet)
            case "SYSTEM_TIME":
                self.vehicle.time_of(packet, packet.time_boot_ms / 1000, now)
            case "TIMESYNC" if packet.tc1 == 0:
                self._send(mav.MAVLink_timesync_message(round(1e9 * now), packet.ts1))
            case "TIMESYNC" if packet.ts1 in self._pings:
                self.vehicle.round_trips.add(now - packet.ts1 / 1e9, now)
                since_boot = 0 < packet.tc1 < 2**32 * 1e6  # some answer in Unix time instead
                if since_boot and not self.vehicle.from_autopilot(packet):
                    self.vehicle.time_of(packet, packet.tc1 / 1e9, now)

    def _on_ack(self, ack: Packet) -> None:
        to_us = ack.target_system in (0, self._system)
        to_us &= ack.target_component in (0, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
        if to_us and ack.command in self._pending:
            self._pending[ack.command].result, self._unanswered = ack.result, 0

    def _keep_rates(self, now: float) -> None:
        """Ask for one stream at a time, since an ACK does not say which it is for."""
        if self._reboots != self.vehicle.reboots:
            self._reboots, self._next_review = self.vehicle.reboots, -math.inf
            self._refusals.clear()
        while self._requests and self._requests[0].attempts:
            request = self._requests[0]
            if request.result is None and now < request.sent_at + ACK_TIMEOUT:
                return
            self._refusals[request.parameters[0]] += bool(request.result)
            self._requests.popleft()
        if not self._requests and now >= self._next_review:
            self._review(now)
        if self._requests:
            self.send(self._requests[0], now)

    def _review(self, now: float) -> None:
        """Queue a request for each stream that came at less than half its rate."""
        rates, arrivals = dict(_RATES), self.vehicle.arrivals
        elapsed = now - self._next_review + _REVIEW
        if self._named_values and self.vehicle.autopilot is PX4 and elapsed == math.inf:
            rates[mav.MAVLINK_MSG_ID_NAMED_VALUE_FLOAT] = 20.0  # a ceiling, not a pace
        for number, rate in rates.items():
            needed = number == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
            slow = arrivals[number] < rate * elapsed / 2
            if slow and (needed or self._refusals[number] < _REFUSALS):
                self._requests.append(
                    Command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, (number, 1e6 / rate))
                )
        arrivals.clear()
        self._next_review = now + _REVIEW
