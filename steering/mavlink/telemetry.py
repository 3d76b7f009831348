"""What is known of one vehicle, in the site's frame, in SI units and on our clock."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import NamedTuple

from steering.loop.records import Point
from steering.mavlink.autopilots import ARDUPILOT, PX4, Autopilot
from steering.mavlink.clocks import Clock, Least
from steering.mavlink.dialect import Packet, mav
from steering.site.frame import Frame

_AUTOPILOTS = {autopilot.number: autopilot for autopilot in (ARDUPILOT, PX4)}
_COPTERS = {2, 3, 4, 13, 14, 15, 29, 35, 43}  # MAV_TYPE: planes and rovers number modes otherwise
_SILENCE = 3.0  # seconds without any message, after which the link counts as lost
_MISSED_BEATS = 5.0
_RECKONING = 0.3  # seconds for which a fix is carried forward by its velocity
_GAP = 2.0  # the longest between two fixes that is interpolated, in seconds
_CLEAR_OF_GROUND = 1.5  # metres


class Fix(NamedTuple):
    stamp: float  # on the autopilot's clock
    place: Point
    velocity: Point
    height: float  # above home
    home_elevation: float  # above sea level


class Telemetry:
    """Follows the first copter's autopilot that it hears, or that of the given `system`."""

    def __init__(self, frame: Frame, system: int | None = None) -> None:
        self.autopilot: Autopilot | None = None
        self.system, self.component = system, 0
        self.stranger = ""  # an autopilot that was heard but not followed
        self.mode = ""
        self.armed = False
        self.checks_pass: bool | None = None  # the pre-arm checks, where the autopilot reports them
        self.home: Point | None = None
        self.complaint = ""  # the autopilot's last warning
        self.reboots = 0
        self.arrivals: Counter[int] = Counter()  # by message id
        self.beat_at = self.fix_at = self._heard_at = -math.inf
        self.round_trips = Least()
        self._frame = frame
        self._clocks: defaultdict[int, Clock] = defaultdict(lambda: Clock(self.round_trips))
        self._track: deque[Fix] = deque(maxlen=500)
        self._charges: dict[int | None, int] = {}
        self._landed: int = mav.MAV_LANDED_STATE_UNDEFINED
        self._landed_at = -math.inf
        self._handlers: dict[str, Callable[[Packet, float], None]] = {
            "HEARTBEAT": self._on_heartbeat,
            "GLOBAL_POSITION_INT": self._on_position,
            "SYS_STATUS": self._on_status,
            "BATTERY_STATUS": self._on_battery,
            "HOME_POSITION": self._on_home,
            "EXTENDED_SYS_STATE": self._on_landed_state,
            "STATUSTEXT": self._on_text,
        }

    @property
    def fix(self) -> Fix | None:
        return self._track[-1] if self._track else None

    @property
    def battery(self) -> int | None:
        """Percent left in the emptiest battery, if any is measured."""
        return min((charge for charge in self._charges.values() if charge >= 0), default=None)

    @property
    def airborne(self) -> bool:
        landed = self._landed if self._heard_at - self._landed_at < _MISSED_BEATS else None
        if not (self.armed and self.fix) or landed == mav.MAV_LANDED_STATE_ON_GROUND:
            return False
        return landed == mav.MAV_LANDED_STATE_IN_AIR or self.fix.height > _CLEAR_OF_GROUND

    def connected(self, now: float) -> bool:
        """Whether `mode` and `armed` can be trusted."""
        return now - self._heard_at < _SILENCE and now - self.beat_at < _MISSED_BEATS

    def from_vehicle(self, packet: Packet) -> bool:
        return self.autopilot is not None and packet.get_srcSystem() == self.system

    def from_autopilot(self, packet: Packet) -> bool:
        return self.from_vehicle(packet) and packet.get_srcComponent() == self.component

    def handle(self, packet: Packet, now: float) -> None:
        if self.autopilot is None and packet.get_type() == "HEARTBEAT":
            self._consider(packet)
        if not self.from_autopilot(packet):
            return
        if now - self._heard_at >= _SILENCE:
            self.beat_at = -math.inf  # anything may have happened meanwhile
        self._heard_at = now
        self.arrivals[packet.get_msgId()] += 1
        if handle := self._handlers.get(packet.get_type()):
            handle(packet, now)

    def time_of(self, packet: Packet, stamp: float, now: float) -> float:
        """Our time for a stamp of the packet's sender, in seconds since its boot."""
        clock = self._clocks[packet.get_srcComponent()]
        if clock.observe(packet.get_type(), stamp, now) and self.from_autopilot(packet):
            self._forget_last_boot()
        return stamp + clock.offset

    def place_at(self, time: float) -> tuple[Point, float] | None:
        """Where and how high the vehicle was at our `time`; None if the fixes do not tell."""
        stamp, later = time - self._clocks[self.component].offset, None
        for fix in reversed(self._track):
            if fix.stamp <= stamp:
                return _between(fix, later, stamp)
            later = fix
        return None

    def _consider(self, beat: Packet) -> None:
        if beat.autopilot == mav.MAV_AUTOPILOT_INVALID or beat.type == mav.MAV_TYPE_GCS:
            return
        system = beat.get_srcSystem()
        if beat.autopilot not in _AUTOPILOTS or beat.type not in _COPTERS:
            self.stranger = f"system {system} is not an ArduPilot or PX4 copter"
        elif self.system not in (None, system):
            self.stranger = f"system {system} is heard, but `system` is {self.system}"
        else:
            self.autopilot = _AUTOPILOTS[beat.autopilot]
            self.system, self.component = system, beat.get_srcComponent()

    def _forget_last_boot(self) -> None:
        self.reboots += 1
        self.beat_at, self.checks_pass, self.home = -math.inf, None, None
        self._track.clear()

    def _on_heartbeat(self, beat: Packet, now: float) -> None:
        assert self.autopilot
        self.mode = self.autopilot.mode_name(beat.custom_mode)
        self.armed = bool(beat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        self.beat_at = now

    def _on_position(self, packet: Packet, now: float) -> None:
        stamp = packet.time_boot_ms / 1000
        self.time_of(packet, stamp, now)
        if (packet.lat, packet.lon) == (0, 0) or (self.fix and stamp <= self.fix.stamp):
            return  # it has no position yet, or this one was overtaken on the way
        place = self._frame.to_local(packet.lat / 1e7, packet.lon / 1e7)
        velocity = packet.vy / 100, packet.vx / 100  # MAVLink has north first
        height = packet.relative_alt / 1000
        self._track.append(Fix(stamp, place, velocity, height, packet.alt / 1000 - height))
        self.fix_at = now
        if not self.armed:  # autopilots set home where they are armed
            self.home = place

    def _on_status(self, status: Packet, now: float) -> None:
        self._charges[None] = status.battery_remaining
        checks = mav.MAV_SYS_STATUS_PREARM_CHECK
        passed = bool(status.onboard_control_sensors_health & checks)
        reported = status.onboard_control_sensors_present | status.onboard_control_sensors_enabled
        self.checks_pass = passed if passed or reported & checks else None

    def _on_battery(self, battery: Packet, now: float) -> None:
        self._charges[battery.id] = battery.battery_remaining

    def _on_home(self, home: Packet, now: float) -> None:
        if home.latitude or home.longitude:
            self.home = self._frame.to_local(home.latitude / 1e7, home.longitude / 1e7)

    def _on_landed_state(self, state: Packet, now: float) -> None:
        self._landed, self._landed_at = state.landed_state, now

    def _on_text(self, status: Packet, now: float) -> None:
        if status.severity <= mav.MAV_SEVERITY_WARNING:
            self.complaint = printable(status.text)


def printable(text: str) -> str:
    """A vehicle's words, made safe for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text.strip())


def _between(earlier: Fix, later: Fix | None, stamp: float) -> tuple[Point, float] | None:
    (x, y), elapsed = earlier.place, stamp - earlier.stamp
    if later and (gap := later.stamp - earlier.stamp) <= _GAP:
        share = elapsed / gap
        place = x + share * (later.place[0] - x), y + share * (later.place[1] - y)
        return place, earlier.height + share * (later.height - earlier.height)
    if elapsed <= _RECKONING:
        return (
            x + elapsed * earlier.velocity[0],
            y + elapsed * earlier.velocity[1],
        ), earlier.height
    return None
