"""Reads what an autopilot will do when left to itself: its parameters and its rally points."""

import math
import struct

from steering.loop.records import Point
from steering.mavlink.autopilots import PX4, Autopilot
from steering.mavlink.dialect import Packet, mav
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
_QUICK_ROUNDS, _ROUNDS = 6, 15  # of asking for what is missing: each second, then seldom
_SELDOM = 10.0  # seconds
_MOST_POINTS = 100  # rally points that are read
_RALLY, _FENCE = mav.MAV_MISSION_TYPE_RALLY, mav.MAV_MISSION_TYPE_FENCE


class Survey:
    """What is not known yet is None. A name that the autopilot lacks gets no answer."""

    def __init__(self, frame: Frame) -> None:
        self.values: dict[str, float] = {}
        self.rally: list[Point] | None = None
        self.fence_items: int | None = None
        self._frame = frame
        self._missing: list[tuple[str, ...]] = []
        self._lists: set[int] = set()  # that are still to be read
        self._points: list[Point] = []
        self._count, self._round, self._due, self._px4 = 0, 0, math.inf, False

    @property
    def done(self) -> bool:
        return self._due < math.inf and (
            self._round >= _QUICK_ROUNDS or not (self._missing or self._lists)
        )

    @property
    def unread(self) -> list[str]:
        names = [names[0] for names in self._missing if not self.values.keys() & names]
        return names + ["the rally points"] * (self.rally is None)

    @property
    def return_height(self) -> float | None:
        """In metres above home."""
        scales = {"RTL_ALT_M": 1, "RTL_RETURN_ALT": 1, "RTL_ALT": 0.01}
        return next((self.values[n] * scales[n] for n in scales if n in self.values), None)

    @property
    def returns_home(self) -> bool:
        """False where RTL may go elsewhere: to a rally point or, on PX4, to a mission's landing."""
        return not (self.rally or self.values.get("RTL_TYPE"))

    def begin(self, autopilot: Autopilot) -> None:
        """Read it all, also anew. What is known holds until it is answered again."""
        self._missing, self._px4 = list(_PARAMETERS[autopilot.name]), autopilot is PX4
        self._lists, self._round, self._due = {_RALLY, _FENCE}, 0, -1e9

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
            self._finish(listed, 0)
        elif kind == "MISSION_COUNT":
            self._points, self._count = [], packet.count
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

    def _next(self, packet: Packet) -> list[Packet]:
        target, listed = (packet.get_srcSystem(), packet.get_srcComponent()), packet.mission_type
        if listed == _RALLY and len(self._points) < min(self._count, _MOST_POINTS):
            return [mav.MAVLink_mission_request_int_message(*target, len(self._points), listed)]
        self._finish(listed, self._count)
        return [mav.MAVLink_mission_ack_message(*target, mav.MAV_MISSION_ACCEPTED, listed)]

    def _finish(self, listed: int, count: int) -> None:
        self._lists.discard(listed)
        if listed == _RALLY:
            self.rally = self._points[:count]
        else:
            self.fence_items = count
