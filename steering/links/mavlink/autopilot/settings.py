"""Reads what an autopilot will do when left to itself: its parameters, fence and rally points."""

import math
import struct

from steering.links.mavlink.autopilot.fence import LEAST_MARGIN, Area, Fence, read_areas
from steering.links.mavlink.autopilot.lists import Download
from steering.links.mavlink.wire.autopilots import PX4, Autopilot
from steering.links.mavlink.wire.dialect import Packet, mav
from steering.records import Point
from steering.site.frame import Frame

# Each is read under whichever of its names the release has. The first kind decides how high and
# where RTL flies, so no climb is counted on until all of those are known.
_OF_THE_RETURN = {
    "ArduPilot": (
        ("RTL_ALT", "RTL_ALT_M"), ("RTL_CONE_SLOPE",), ("FENCE_ENABLE",), ("FENCE_TYPE",),
        ("FENCE_ALT_MAX",), ("FENCE_MARGIN",),
    ),
    "PX4": (
        ("RTL_RETURN_ALT",), ("RTL_CONE_ANG",), ("RTL_TYPE",), ("GF_ACTION",), ("GF_MAX_VER_DIST",),
    ),
}  # fmt: skip
_OTHERS = {
    "ArduPilot": (
        ("SYSID_MYGCS", "MAV_GCS_SYSID"), ("FS_GCS_ENABLE",), ("FS_THR_ENABLE",),
        ("FS_EKF_ACTION",), ("BATT_FS_LOW_ACT",), ("FENCE_RADIUS",), ("FENCE_ACTION",),
        ("GUID_OPTIONS",),
    ),
    "PX4": (
        ("NAV_DLL_ACT",), ("NAV_RCL_ACT",), ("COM_OBL_RC_ACT",), ("COM_LOW_BAT_ACT",),
        ("COM_RC_OVERRIDE", "MAN_OVERRIDE_SPD"), ("GF_MAX_HOR_DIST",),
    ),
}  # fmt: skip
_AUTO_ENABLE = "FENCE_AUTOENABLE"  # only recent releases of ArduCopter have it, so nothing waits
# What is missing is asked for each second while arming waits, and then seldom, to spare the link.
_QUICK_ROUNDS, _ROUNDS = 10, 20
_SELDOM = 10.0  # seconds
_MOST_RALLY_POINTS, _MOST_FENCE_ITEMS = 100, 500
_CEILING, _CIRCLE, _AREAS = 1, 2, 4  # the bits of FENCE_TYPE
_LEAST_CONE_SLOPE = 0.5  # ArduPilot ignores a flatter cone
WAYPOINT_NAVIGATION = 64  # the bit of GUID_OPTIONS with which each setpoint begins a new leg


class Settings:
    """What is not known yet is None. A name that the autopilot lacks gets no answer."""

    def __init__(self, frame: Frame) -> None:
        self.values: dict[str, float] = {}
        self.fence_switched_on = False  # as the telemetry says: a switch can do it too
        self._frame = frame
        self._rally = Download(mav.MAV_MISSION_TYPE_RALLY, _MOST_RALLY_POINTS)
        self._fence = Download(mav.MAV_MISSION_TYPE_FENCE, _MOST_FENCE_ITEMS)
        self._areas: tuple[Area, ...] | None = None
        self._wanted: tuple[tuple[str, ...], ...] = ()
        self._of_the_return: tuple[tuple[str, ...], ...] = ()
        self._missing: list[tuple[str, ...]] = []
        self._round, self._due, self._px4 = 0, math.inf, False

    @property
    def done(self) -> bool:
        """Whether it has been read, or asked for as long as arming should wait."""
        parameters = self._round >= _QUICK_ROUNDS or not self._missing
        return bool(self._wanted) and parameters and not (self._fence.busy or self._rally.busy)

    @property
    def unread(self) -> list[str]:
        names = [names[0] for names in self._wanted if not self.values.keys() & names]
        if self._fence.items is None or self._areas is None:
            names.append("the fence")
        if self._rally.items is None:
            names.append("the rally points")
        return names

    @property
    def rally_count(self) -> int | None:
        return self._rally.count

    @property
    def restarts_legs(self) -> bool:
        return bool(int(self.values.get("GUID_OPTIONS", 0)) & WAYPOINT_NAVIGATION)

    @property
    def fence(self) -> Fence:
        """As much of it as is known."""
        value = self.values.get
        areas = self._areas or ()
        if self._px4:
            if value("GF_ACTION") == 0:
                return Fence()
            radius, ceiling = value("GF_MAX_HOR_DIST", 0), value("GF_MAX_VER_DIST", 0)
            return Fence(_or_none(radius), _or_none(ceiling), areas=areas)
        if not (value("FENCE_ENABLE") or value(_AUTO_ENABLE) or self.fence_switched_on):
            return Fence()
        kinds = int(value("FENCE_TYPE", _CEILING | _CIRCLE | _AREAS))
        return Fence(
            radius=value("FENCE_RADIUS", math.inf) if kinds & _CIRCLE else math.inf,
            ceiling=value("FENCE_ALT_MAX", math.inf) if kinds & _CEILING else math.inf,
            margin=max(value("FENCE_MARGIN", 0), LEAST_MARGIN),
            areas=areas if kinds & _AREAS else (),
        )

    @property
    def stated_return_height(self) -> float | None:
        """In metres above home, as its parameter has it."""
        scales = {"RTL_ALT_M": 1, "RTL_RETURN_ALT": 1, "RTL_ALT": 0.01}
        return next((self.values[n] * scales[n] for n in scales if n in self.values), None)

    @property
    def return_height(self) -> float | None:
        """In metres above home, when far from it. ArduPilot stays below its fence's ceiling."""
        height, fence = self.stated_return_height, self.fence
        if height is None or not all(self.values.keys() & n for n in self._of_the_return):
            return None
        return min(height, fence.ceiling - fence.margin)

    @property
    def cone_slope(self) -> float:
        """Near home, RTL climbs at most this much for each metre that it has to fly."""
        if self._px4:
            angle = min(self.values.get("RTL_CONE_ANG", 90), 90)
            return 1 / math.tan(math.radians(angle)) if angle > 0 else math.inf
        slope = self.values.get("RTL_CONE_SLOPE", _LEAST_CONE_SLOPE)
        return slope if slope >= _LEAST_CONE_SLOPE else math.inf

    @property
    def returns_through_ceiling(self) -> bool:
        """PX4 climbs to its return height regardless, and its fence then stops it."""
        fence = self.fence
        return self._px4 and (self.stated_return_height or 0) > fence.ceiling - fence.margin

    @property
    def returns_home(self) -> bool:
        """False where RTL may end elsewhere: at a rally point, a mission's landing or a ceiling."""
        return self.other_landings == []

    @property
    def other_landings(self) -> list[Point] | None:
        """Where else than home RTL may go. None if there are such places, but they are unknown."""
        if self.values.get("RTL_TYPE") or self.returns_through_ceiling:
            return None
        if self._rally.items is None:
            return None if self.rally_count else []
        return [self._frame.to_local(item.x / 1e7, item.y / 1e7) for item in self._rally.items]

    def begin(self, autopilot: Autopilot) -> None:
        """Read it all, also anew. What is known holds until it is answered again."""
        self._px4 = autopilot is PX4
        self._of_the_return = _OF_THE_RETURN[autopilot.name]
        self._wanted = self._of_the_return + _OTHERS[autopilot.name]
        self._missing = list(self._wanted)
        self._round, self._due = 0, -math.inf
        self._fence.begin()
        self._rally.begin()

    def requests(self, target: tuple[int | None, int], now: float) -> list[Packet]:
        packets = self._fence.requests(target, now)
        if not self._fence.busy:  # PX4 serves one list at a time
            packets += self._rally.requests(target, now)
        if now < self._due or self._round >= _ROUNDS or not self._missing:
            return packets
        self._round += 1
        self._due = now + (1 if self._round < _QUICK_ROUNDS else _SELDOM)
        names = [] if self._px4 else [_AUTO_ENABLE]
        names += [name for names in self._missing for name in names]
        ask = mav.MAVLink_param_request_read_message
        return packets + [ask(*target, name.encode(), -1) for name in names]

    def handle(self, packet: Packet) -> list[Packet]:
        """Returns what to answer."""
        match packet.get_type():
            case "PARAM_VALUE":
                self._on_value(packet)
            case "SYS_STATUS":
                enabled = packet.onboard_control_sensors_enabled
                self.fence_switched_on = bool(enabled & mav.MAV_SYS_STATUS_GEOFENCE)
            case "MISSION_COUNT" | "MISSION_ITEM_INT" | "MISSION_ACK":
                before = self._fence.items
                answers = self._fence.handle(packet) + self._rally.handle(packet)
                if self._fence.items is not None and self._fence.items is not before:
                    self._areas = read_areas(self._fence.items, self._frame)
                return answers
        return []

    def _on_value(self, packet: Packet) -> None:
        value, name = packet.param_value, packet.param_id
        if self._px4 and packet.param_type != mav.MAV_PARAM_TYPE_REAL32:  # an integer's own bytes
            value = struct.unpack("<i", struct.pack("<f", value))[0]
        wanted = name == _AUTO_ENABLE or any(name in names for names in self._wanted)
        if wanted and math.isfinite(value):
            self.values[name] = value
            self._missing = [names for names in self._missing if name not in names]


def _or_none(limit: float) -> float:
    """PX4 turns a limit off with 0."""
    return limit if limit > 0 else math.inf
