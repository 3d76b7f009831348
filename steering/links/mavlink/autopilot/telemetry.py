"""What is known of one vehicle, in the site's frame, in SI units and on our clock."""

import math
from collections import Counter, deque
from typing import NamedTuple

from steering.links.mavlink.autopilot.battery import Battery
from steering.links.mavlink.autopilot.clocks import Clock, RunningMinimum
from steering.links.mavlink.autopilot.health import Health
from steering.links.mavlink.wire.autopilots import ARDUPILOT, PX4, Autopilot
from steering.links.mavlink.wire.dialect import UNKNOWN, Packet, mav
from steering.records import Point
from steering.site.frame import Frame

_AUTOPILOTS = {autopilot.number: autopilot for autopilot in (ARDUPILOT, PX4)}
_COPTERS = {2, 3, 4, 13, 14, 15, 29, 35, 43}  # MAV_TYPE: planes and rovers number modes otherwise
_SILENCE = 3.0  # seconds without any message, after which the link counts as lost
_MISSED_BEATS = 5.0  # seconds for which a heartbeat or a landed state holds, as is usual in MAVLink
LATE = 2.0  # seconds on the way, after which telemetry could hide a pilot's take-over
_OLD_FIX = 1.0  # seconds without a position: ten in a row are missing
_HOME_SHIFT = 3.0  # metres by which the height of home may change: PX4 adjusts it after take-off
_RECKONING = 0.3  # seconds for which a fix is carried forward by its velocity
_GAP = 2.0  # seconds between two fixes, beyond which a straight line may be metres off
_UNSTAMPED_GAP = 0.45  # the same for a value without a stamp, which may be anywhere between them
_CLEAR_OF_GROUND = 1.5  # metres: below the lowest `altitude` that a mission allows
_TRACK = 500  # fixes that are kept: 50 s, far longer than a gas value waits for its place


class Fix(NamedTuple):
    stamp: float  # on the autopilot's clock
    place: Point
    velocity: Point
    height: float  # above home
    home_elevation: float  # above sea level
    trusted: bool


class NamedValue(NamedTuple):
    packet: Packet
    after: Fix | None  # the position that came just before it
    sent: float  # if it took as long on its way as that did


class Telemetry:
    """Follows the first copter's autopilot that it hears, or that of the given `system`."""

    def __init__(self, frame: Frame, system: int | None = None, cells: int | None = None) -> None:
        self.autopilot: Autopilot | None = None
        self.system, self.component = system, 0
        self.ignored = ""  # why an autopilot that was heard is not followed
        self.mode = ""
        self.armed = False
        self.checks_pass: bool | None = None  # the pre-arm checks, where the autopilot reports them
        self.home: Point | None = None
        self.ground: float | None = None  # home's height above the sea, held from the take-over on
        self.battery = Battery(cells)
        self.last_warning = ""  # in the autopilot's own words
        self.reboots = 0
        self.arrivals: Counter[int] = Counter()  # by message id
        self.beat_at = self._fix_at = self._heard_at = self._asked_at = -math.inf
        self.delay = math.inf  # how long the newest telemetry was on its way, once that is known
        self.round_trip = RunningMinimum()  # seconds
        self._frame = frame
        self._clock, self._health, self._home_elevation = Clock(), Health(), 0.0
        self._track: deque[Fix] = deque(maxlen=_TRACK)
        self._landed: int = mav.MAV_LANDED_STATE_UNDEFINED
        self._landed_at = -math.inf

    @property
    def fix(self) -> Fix | None:
        return self._track[-1] if self._track else None

    @property
    def airborne(self) -> bool:
        landed = self._landed if self._heard_at - self._landed_at < _MISSED_BEATS else None
        if not (self.armed and self.fix) or landed == mav.MAV_LANDED_STATE_ON_GROUND:
            return False
        return landed == mav.MAV_LANDED_STATE_IN_AIR or self.fix.height > _CLEAR_OF_GROUND

    @property
    def heights_agree(self) -> bool:
        """Whether positions count from home, and home is as high as it was at the take-over."""
        if not (self.fix and self.home):
            return False
        levels = self._home_elevation, self._home_elevation if self.ground is None else self.ground
        return all(abs(self.fix.home_elevation - level) <= _HOME_SHIFT for level in levels)

    def audible(self, now: float) -> bool:
        return now - self._heard_at < _SILENCE

    def connected(self, now: float) -> bool:
        """Whether `mode` and `armed` can be trusted."""
        return self.audible(now) and self.delay < LATE and now - self.beat_at < _MISSED_BEATS

    def fault(self, now: float) -> str:
        """Why the newest position is not to be trusted; empty if it is."""
        if not self.fix or now - self._fix_at > _OLD_FIX:
            return "no position comes"
        if fault := self._health.fault(now):
            return fault
        if not self.home:
            return "it has no home position"
        return "" if self.heights_agree else "the height of its home has changed"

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
            self.lose_touch()
        self._heard_at = now
        self.arrivals[packet.get_msgId()] += 1
        self._health.handle(packet, now)
        self._take(packet, now)

    def lose_touch(self) -> None:
        """Anything may have happened meanwhile, and what comes next may have queued."""
        self.beat_at, self.delay = -math.inf, math.inf

    def answered(self, asked_at: float, now: float) -> None:
        """Note a round trip. All that comes after this answer was sent after the question."""
        self.round_trip.add(now - asked_at, now)
        self._asked_at, self.delay = asked_at, now - asked_at - self.round_trip.value / 2

    def time_of(self, stamp: float) -> float:
        """Our time for one on the autopilot's clock. The least delay is half a round trip."""
        return stamp + self._clock.lag.value - self.round_trip.value / 2

    def place_at(self, time: float) -> tuple[Point, float] | None:
        """Where and how high the vehicle was at our `time`; None if the fixes do not tell."""
        stamp, later = time - self.time_of(0), None
        for fix in reversed(self._track):
            if fix.stamp <= stamp:
                trusted = fix.trusted and (later or fix).trusted
                return _between(fix, later, stamp) if trusted else None
            later = fix
        return None

    def sent_at(self, value: NamedValue) -> float | None:
        """The time of a value without a usable stamp, by the positions that came around it.

        It is None until the later one has come, and NaN if they are too far apart to tell.
        """
        if not value.after:
            return math.nan
        if not (later := [fix.stamp for fix in self._track if fix.stamp > value.after.stamp]):
            return None
        first, last = self.time_of(value.after.stamp), self.time_of(later[0])
        return min(max(value.sent, first), last) if last - first <= _UNSTAMPED_GAP else math.nan

    def _consider(self, beat: Packet) -> None:
        if beat.autopilot == mav.MAV_AUTOPILOT_INVALID or beat.type == mav.MAV_TYPE_GCS:
            return
        system = beat.get_srcSystem()
        if beat.autopilot not in _AUTOPILOTS or beat.type not in _COPTERS:
            self.ignored = f"system {system} is not an ArduPilot or PX4 copter"
        elif self.system not in (None, system):
            self.ignored = f"system {system} is heard, but `system` is {self.system}"
        else:
            self.autopilot = _AUTOPILOTS[beat.autopilot]
            self.system, self.component = system, beat.get_srcComponent()

    def _take(self, packet: Packet, now: float) -> None:
        match packet.get_type():
            case "HEARTBEAT":
                self._on_heartbeat(packet, now)
            case "GLOBAL_POSITION_INT":
                self._on_position(packet, now)
            case "SYS_STATUS":
                self._on_status(packet, now)
            case "BATTERY_STATUS":
                self.battery.report(packet.id, packet.battery_remaining, now, self.armed)
            case "HOME_POSITION" if packet.latitude or packet.longitude:
                self.home = self._frame.to_local(packet.latitude / 1e7, packet.longitude / 1e7)
                self._home_elevation = packet.altitude / 1000
            case "EXTENDED_SYS_STATE":
                self._landed, self._landed_at = packet.landed_state, now
            case "STATUSTEXT" if packet.severity <= mav.MAV_SEVERITY_WARNING:
                self.last_warning = printable(packet.text)

    def _forget_last_boot(self) -> None:
        self.reboots += 1
        self.beat_at, self.checks_pass, self.home, self._health = -math.inf, None, None, Health()
        self._track.clear()

    def _on_heartbeat(self, beat: Packet, now: float) -> None:
        assert self.autopilot
        self.mode = self.autopilot.mode_name(beat.custom_mode)
        self.armed = bool(beat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        self.beat_at = now - (self.delay if self.delay < math.inf else LATE)
        self.ground = self.ground if self.armed else None

    def _on_position(self, packet: Packet, now: float) -> None:
        stamp = packet.time_boot_ms / 1000
        if self._clock.observe(stamp, now, self._asked_at):
            self._forget_last_boot()
        self.delay = now - self.time_of(stamp)
        if (packet.lat, packet.lon) == (0, 0) or (self.fix and stamp <= self.fix.stamp):
            return  # it has no position yet, or this one was overtaken on the way
        place = self._frame.to_local(packet.lat / 1e7, packet.lon / 1e7)
        velocity = packet.vy / 100, packet.vx / 100  # MAVLink has north first
        height = packet.relative_alt / 1000
        fix = Fix(stamp, place, velocity, height, packet.alt / 1000 - height, trusted=False)
        self._track.append(fix)  # first, since `fault` judges the newest fix
        self._fix_at = now
        self._track[-1] = fix._replace(trusted=not self.fault(now))

    def _on_status(self, status: Packet, now: float) -> None:
        at_rest = not self.armed and self.beat_at > -math.inf  # under load, the voltage sags
        if self.autopilot is ARDUPILOT and at_rest and status.voltage_battery < UNKNOWN:
            self.battery.rest_at(status.voltage_battery / 1000, status.battery_remaining)
        self.battery.report(None, status.battery_remaining, now, self.armed)
        checks = mav.MAV_SYS_STATUS_PREARM_CHECK
        passed = bool(status.onboard_control_sensors_health & checks)
        reported = status.onboard_control_sensors_present | status.onboard_control_sensors_enabled
        self.checks_pass = passed if passed or reported & checks else None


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
        east, north = earlier.velocity
        return (x + elapsed * east, y + elapsed * north), earlier.height
    return None
