"""What is known of one vehicle, in the site's frame, in SI units and on our clock."""

import cmath
import math
import statistics
from collections import Counter, deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from steering.links.mavlink.autopilot.battery import Battery
from steering.links.mavlink.autopilot.clocks import Clock, RunningMinimum
from steering.links.mavlink.autopilot.health import Health
from steering.links.mavlink.autopilot.heights import Heights, pressure_altitude, range_below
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
_HOME_SHIFT = 3.0  # metres by which positions may differ from HOME_POSITION on the height of home
_RECKONING = 0.3  # seconds for which a fix is carried forward by its velocity
_GAP = 2.0  # seconds between two fixes, beyond which a straight line may be metres off
_UNSTAMPED_GAP = 0.45  # the same for a value without a stamp, which may be anywhere between them
_CLEAR_OF_GROUND = 1.5  # metres: below the lowest `altitude` that a mission allows
_TRACK = 500  # fixes that are kept: 50 s, far longer than a gas value waits for its place


class Fix(NamedTuple):
    stamp: float  # on the autopilot's clock
    place: Point
    velocity: Point
    height: float  # above the ground: the lowest that any of its sensors says
    measured_height: float  # above home, by the autopilot alone
    altitude: float  # above sea level
    home_elevation: float  # likewise
    climb: float
    heading: float | None  # in degrees, clockwise from north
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
        self.in_failsafe = False
        self.checks_pass: bool | None = None  # the pre-arm checks, where the autopilot reports them
        self.home: Point | None = None
        self.heights = Heights()
        # The highest that the map has at or near a place, which a rangefinder may be seeing.
        self.surface: Callable[[Point], float] = lambda place: 0.0
        self.wind: tuple[complex, float] | None = None  # its own estimate, and when that came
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
    def position_rate(self) -> float | None:
        """In Hz, by the usual gap between the last few, so that lost packets hardly count."""
        if len(self._track) < 8:
            return None
        stamps = [self._track[index].stamp for index in range(-8, 0)]
        return 1 / statistics.median(later - earlier for earlier, later in pairwise(stamps))

    def age(self, now: float) -> float:
        """Seconds since the vehicle was where its newest position says."""
        return self.delay + now - self._fix_at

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
        agree = abs(self.fix.home_elevation - self._home_elevation) <= _HOME_SHIFT
        if self.heights.ground is None and not agree:
            return "its positions do not count from its home"
        return ""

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
        self._health.handle(packet, now, self.airborne)
        self._take(packet, now)
        self._compare_heights(packet, now)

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
            case "WIND":  # which tells where it comes from
                self.wind = blowing_from(packet.direction, packet.speed), now
            case "WIND_COV":
                self.wind = complex(packet.wind_y, packet.wind_x), now

    def _compare_heights(self, packet: Packet, now: float) -> None:
        if not (fix := self.fix) or now - self._fix_at > _OLD_FIX:
            return
        match packet.get_type():
            case "GPS_RAW_INT" if packet.fix_type >= mav.GPS_FIX_TYPE_3D_FIX:
                sensor, altitude = "GPS", packet.alt / 1000
            case "SCALED_PRESSURE":
                sensor, altitude = "barometer", pressure_altitude(packet)
            case "DISTANCE_SENSOR":
                sensor, altitude = "rangefinder", range_below(packet) + self.surface(fix.place)
            case _:
                return
        self.heights.compare(sensor, fix.altitude - altitude, fix.climb, self.airborne, now)

    def _forget_last_boot(self) -> None:
        self.reboots += 1
        self.beat_at, self.checks_pass, self.home, self._health = -math.inf, None, None, Health()
        self._track.clear()
        self.heights = Heights()

    def _on_heartbeat(self, beat: Packet, now: float) -> None:
        assert self.autopilot
        self.mode = self.autopilot.mode_name(beat.custom_mode)
        self.armed = bool(beat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        self.beat_at = now - (self.delay if self.delay < math.inf else LATE)
        self.in_failsafe = beat.system_status in (mav.MAV_STATE_CRITICAL, mav.MAV_STATE_EMERGENCY)
        if not self.armed:
            self.heights.begin(None)

    def _on_position(self, packet: Packet, now: float) -> None:
        stamp = packet.time_boot_ms / 1000
        if self._clock.observe(stamp, now, self._asked_at):
            self._forget_last_boot()
        self.delay = now - self.time_of(stamp)
        if (packet.lat, packet.lon) == (0, 0) or (self.fix and stamp <= self.fix.stamp):
            return  # it has no position yet, or this one was overtaken on the way
        altitude, heights = packet.alt / 1000, self.heights
        home = altitude - packet.relative_alt / 1000
        heights.update(home, now)
        fix = Fix(
            stamp=stamp,
            place=self._frame.to_local(packet.lat / 1e7, packet.lon / 1e7),
            velocity=(packet.vy / 100, packet.vx / 100),  # MAVLink has north first
            height=altitude - (home if heights.ground is None else heights.ground),
            measured_height=altitude - heights.home,
            altitude=altitude,
            home_elevation=home,
            climb=-packet.vz / 100,
            heading=None if packet.hdg == UNKNOWN else packet.hdg / 100,
            trusted=False,
        )
        self._track.append(fix)  # first, since `fault` judges the newest fix
        self._fix_at = now
        if not self.fault(now):
            self._track[-1] = fix._replace(trusted=True)
            if heights.ground is None and self.airborne:
                heights.begin(home)

    def _on_status(self, status: Packet, now: float) -> None:
        at_rest = not self.armed and self.beat_at > -math.inf  # under load, the voltage sags
        if self.autopilot is ARDUPILOT and at_rest and status.voltage_battery < UNKNOWN:
            self.battery.rest_at(status.voltage_battery / 1000, status.battery_remaining)
        self.battery.report(None, status.battery_remaining, now, self.armed)
        checks = mav.MAV_SYS_STATUS_PREARM_CHECK
        passed = bool(status.onboard_control_sensors_health & checks)
        reported = status.onboard_control_sensors_present | status.onboard_control_sensors_enabled
        self.checks_pass = passed if passed or reported & checks else None


def blowing_from(degrees: float, speed: float) -> complex:
    """A wind as east + i north. NaN if the direction is no number."""
    if not math.isfinite(degrees):
        return complex(math.nan)
    return -speed * cmath.exp(1j * math.radians(90 - degrees))


def printable(text: str) -> str:
    """A vehicle's words, made safe for a terminal."""
    return "".join(c if c.isprintable() else "?" for c in text.strip())


def _between(earlier: Fix, later: Fix | None, stamp: float) -> tuple[Point, float] | None:
    (x, y), elapsed = earlier.place, stamp - earlier.stamp
    if later and (gap := later.stamp - earlier.stamp) <= _GAP:
        share = elapsed / gap
        place = x + share * (later.place[0] - x), y + share * (later.place[1] - y)
        rise = later.measured_height - earlier.measured_height
        return place, earlier.measured_height + share * rise
    if elapsed <= _RECKONING:
        east, north = earlier.velocity
        return (x + elapsed * east, y + elapsed * north), earlier.measured_height
    return None
