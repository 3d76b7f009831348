"""Reads what an autopilot will do when left to itself: its parameters and its rally points."""

import math
import struct

from steering.links.mavlink.wire.autopilots import PX4, Autopilot
from steering.links.mavlink.wire.dialect import Packet, mav
from steering.records import Point
from steering.site.frame import Frame

# Each is read under whichever of its names the release has.
_PARAMETERS = {
    "ArduPilot": (
        ("RTL_ALT", "RTL_ALT_M"), ("SYSID_MYGCS", "MAV_GCS_SYSID"), ("FS_GCS_ENABLE",),
        ("FS_THR_ENABLE",), ("FS_EKF_ACTION",), ("BATT_FS_LOW_ACT",), ("FENCE_ENABLE",),
    ),
    "PX4": (
        ("RTL_RETURN_ALT",), ("RTL_TYPE",), ("NAV_DLL_ACT",), ("NAV_RCL_ACT",), ("COM_OBL_RC_ACT",),
        ("COM_LOW_BAT_ACT",), ("COM_RC_OVERRIDE", "MAN_OVERRIDE_SPD"), ("GF_ACTION",),
        ("GF_MAX_HOR_DIST",),
    ),
}  # fmt: skip
# What is missing is asked for each second while arming waits, and then seldom, to spare the link.
_QUICK_ROUNDS, _ROUNDS = 6, 15
_SELDOM = 10.0  # seconds
_MOST_POINTS = 100  # a longer list of rally points is left unread: each takes a round trip
_RALLY, _FENCE = mav.MAV_MISSION_TYPE_RALLY, mav.MAV_MISSION_TYPE_FENCE


class Settings:
    """What is not known yet is None. A name that the autopilot lacks gets no answer."""

    def __init__(self, frame: Frame) -> None:
        self.values: dict[str, float] = {}
        self.rally_count: int | None = None
        self._rally: list[Point] | None = None  # once all of them have been read
        self.fence_items: int | None = None
        self._frame = frame
        self._missing: list[tuple[str, ...]] = []
        self._lists: set[int] = set()  # that are still to be read
        self._points: list[Point] = []  # of the rally points that are being read
        self._round, self._due, self._px4 = 0, math.inf, False

    @property
    def done(self) -> bool:
        """Whether it has been read, or asked for as long as arming should wait."""
        return self._due < math.inf and (
            self._round >= _QUICK_ROUNDS or not (self._missing or self._lists)
        )

    @property
    def unread(self) -> list[str]:
        names = [names[0] for names in self._missing if not self.values.keys() & names]
        return names + ["the rally points"] * (self._rally is None)

    @property
    def return_height(self) -> float | None:
        """In metres above home."""
        scales = {"RTL_ALT_M": 1, "RTL_RETURN_ALT": 1, "RTL_ALT": 0.01}
        return next((self.values[n] * scales[n] for n in scales if n in self.values), None)

    @property
    def returns_home(self) -> bool:
        """False where RTL may go elsewhere: to a rally point or, on PX4, to a mission's landing."""
        return self.other_landings == []

    @property
    def other_landings(self) -> list[Point] | None:
        """Where else than home RTL may go. None if there are such places, but they are unknown."""
        if self.values.get("RTL_TYPE"):
            return None
        return self._rally if self.rally_count else []

    def begin(self, autopilot: Autopilot) -> None:
        """Read it all, also anew. What is known holds until it is answered again."""
        self._missing, self._px4 = list(_PARAMETERS[autopilot.name]), autopilot is PX4
        self._lists, self._round, self._due = {_RALLY, _FENCE}, 0, -math.inf

    def requests(self, target: tuple[int | None, int], now: float) -> list[Packet]:
        if now < self._due or self._round >= _ROUNDS:
            return []
        self._round += 1
        self._due = now + (1 if self._round < _QUICK_ROUNDS else _SELDOM)
        names = (name.encode() for names in self._missing for name in names)
        packets = [mav.MAVLink_param_request_read_message(*target, name, -1) for name in names]
        # PX4 serves one list at a time.
        return packets + [
            mav.MAVLink_mission_request_list_message(*target, kind)
            for kind in sorted(self._lists)[-1:]
        ]

    def handle(self, packet: Packet) -> list[Packet]:
        """Returns what to answer."""
        kind, listed = packet.get_type(), getattr(packet, "mission_type", None)
        if kind == "PARAM_VALUE":
            self._on_value(packet)
        if listed not in self._lists:
            return []
        if kind == "MISSION_ACK" and packet.type == mav.MAV_MISSION_UNSUPPORTED:
            self._on_count(listed, 0)
            self._finish(listed)
        elif kind == "MISSION_COUNT":
            self._on_count(listed, packet.count)
            return self._next(packet)
        elif kind == "MISSION_ITEM_INT" and listed == _RALLY and packet.seq == len(self._points):
            self._points.append(self._frame.to_local(packet.x / 1e7, packet.y / 1e7))
            return self._next(packet)
        return []

    def _on_value(self, packet: Packet) -> None:
        value, name = packet.param_value, packet.param_id
        if self._px4 and packet.param_type != mav.MAV_PARAM_TYPE_REAL32:  # an integer's own bytes
            value = struct.unpack("<i", struct.pack("<f", value))[0]
        if math.isfinite(value) and any(name in n for some in _PARAMETERS.values() for n in some):
            self.values[name] = value
            self._missing = [names for names in self._missing if name not in names]

    def _on_count(self, listed: int, count: int) -> None:
        if listed == _FENCE:
            self.fence_items = count
            return
        if count != self.rally_count:
            self._rally = None
        self.rally_count, self._points = count, []

    def _next(self, packet: Packet) -> list[Packet]:
        """Ask for the next rally point, or end the transfer. Of a fence, the count is enough."""
        target, listed = (packet.get_srcSystem(), packet.get_srcComponent()), packet.mission_type
        if listed == _RALLY and len(self._points) < (self.rally_count or 0) <= _MOST_POINTS:
            return [mav.MAVLink_mission_request_int_message(*target, len(self._points), listed)]
        self._finish(listed)
        return [mav.MAVLink_mission_ack_message(*target, mav.MAV_MISSION_ACCEPTED, listed)]

    def _finish(self, listed: int) -> None:
        self._lists.discard(listed)
        if listed == _RALLY and len(self._points) == self.rally_count:
            self._rally = list(self._points)
