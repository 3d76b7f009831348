"""A model copter that speaks MAVLink as ArduPilot or as PX4. `update` is given the time."""

import cmath
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from steering.links.mavlink.model.areas import Area
from steering.links.mavlink.model.copter import Copter, Disturbances
from steering.links.mavlink.model.firmware import FIRMWARES, ArduPilot, Refusal, Target
from steering.links.mavlink.model.parameters import serve
from steering.links.mavlink.model.reports import Reports
from steering.links.mavlink.model.streams import GAS, Streams
from steering.links.mavlink.wire.autopilots import PX4, px4_mode
from steering.links.mavlink.wire.dialect import Packet, mav
from steering.links.mavlink.wire.link import Link
from steering.site.frame import Frame

STEP = 0.05  # seconds between two steps of the physics, at most

_FAR = 1e8  # metres: beyond this, or NaN, is nonsense
_BOOT = 1.0  # seconds of silence at a reboot
_FORCE = 21196  # the magic number that skips the checks, and disarms in the air
_PAYLOAD_CLOCK = 1234.5  # seconds by which a gas sensor of its own was switched on earlier
_UNIX_TIME = 1_800_000_000  # any time of these years
_POSITION, _VELOCITY = 0b111, 0b111000  # in a setpoint's mask, where a set bit means ignore
_ABOVE_SEA = (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_INT)
_AREA_COMMANDS = {  # by whether it is a circle, and whether the vehicle must stay inside
    (False, True): mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    (False, False): mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
    (True, True): mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    (True, False): mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}


@dataclass(frozen=True)
class Airframe:
    autopilot: str = "ardupilot"
    system: int = 1
    elevation: float = 500.0  # of the ground, above sea level
    charge: float = 100.0  # percent
    endurance: float = 1200.0  # seconds on a full battery
    gps_noise: float = 0.3  # metres
    fence: float = math.inf  # metres from home
    failsafes: bool = False
    gas: str | None = None  # the name under which it reports
    gas_value: float = 0.0  # on top of the model's `concentration`
    gas_component: int = mav.MAV_COMP_ID_AUTOPILOT1
    gas_in_unix_seconds: bool = False  # how a payload stamps its values
    wind: float = 0.0  # m/s
    wind_from: float = 270.0  # degrees
    estimates_wind: bool = False
    gps_height_noise: float = 0.0  # metres
    barometer_drift: float = 0.0  # m/s of flight by which each sensor comes to read too high
    gps_drift: float = 0.0
    surface: Callable[[complex], float] | None = None  # its height, if there is a rangefinder
    bytes_a_second: float = math.inf  # that its port carries
    areas: tuple[Area, ...] = ()  # of its fence, in metres from where it stands
    rally: tuple[complex, ...] = ()  # metres from where it stands
    parameters: tuple[tuple[str, float], ...] = ()  # that differ from its defaults
    seed: int = 0


class ModelVehicle:
    """It stands at the centre of `frame`. `concentration` is asked with metres east and north."""

    def __init__(
        self,
        link: Link,
        frame: Frame,
        design: Airframe,
        concentration: Callable[[float, float], float] = lambda east, north: 0.0,
    ) -> None:
        self.link = link
        wind = -design.wind * cmath.exp(1j * math.radians(90 - design.wind_from))
        disturbances = Disturbances(
            design.gps_noise,
            design.gps_height_noise,
            wind,
            design.barometer_drift,
            design.gps_drift,
        )
        self.copter = Copter(design.charge, design.endurance, disturbances, design.seed)
        self._frame, self._design, self._concentration = frame, design, concentration
        self._now: float | None = None
        self._age = 0.0
        self._boot()

    def reboot(self) -> None:
        """Restart the autopilot. In the air, the motors stop."""
        self._boot()
        self.firmware.uptime = -_BOOT

    def pilot_selects(self, mode: str) -> None:
        """Flip the transmitter's mode switch, with the sticks centred."""
        if isinstance(self.firmware, ArduPilot):
            self.firmware.throttle_low = False
        self.firmware.select(mode)

    def update(self, now: float) -> None:
        elapsed, self._now = 0.0 if self._now is None else now - self._now, now
        steps = max(1, math.ceil(elapsed / STEP - 1e-6))
        packets = [packet for packet in self.link.receive() if self._is_for_us(packet)]
        count = len(packets)
        for step in range(steps):  # after a stall, the packets are spread over the time it took
            self.firmware.step(elapsed / steps)
            for packet in packets[count * step // steps : count * (step + 1) // steps]:
                self._handle(packet)
        self._age += elapsed
        if self.firmware.uptime >= 0:
            self._report()

    def _is_for_us(self, packet: Packet) -> bool:
        system = getattr(packet, "target_system", 0) in (0, self._design.system)
        component = getattr(packet, "target_component", 0) in (0, mav.MAV_COMP_ID_AUTOPILOT1)
        return system and component and self.firmware.uptime >= 0

    def _boot(self) -> None:
        design = self._design
        self.firmware = FIRMWARES[design.autopilot](
            self.copter, design.elevation, design.failsafes, design.fence
        )
        self.firmware.rally = list(design.rally)
        self.firmware.areas = list(design.areas)
        self.firmware.parameters |= dict(design.parameters)
        self._reports = Reports(self.firmware, self._frame)
        if design.surface:
            self._reports.add_rangefinder(design.surface)
        if design.estimates_wind:
            self._reports.add_wind_estimate()
        px4 = self.firmware.autopilot is PX4
        self._streams = Streams(px4, bool(design.gas), design.bytes_a_second)

    def _send(self, packet: Packet, component: int = mav.MAV_COMP_ID_AUTOPILOT1) -> None:
        self.link.identify(self._design.system, component)
        self.link.send(packet)

    def _report(self) -> None:
        for number in self._streams.due(self.firmware.uptime):
            if number == GAS:
                self._report_gas()
            elif self._reports.available(number):
                self._send(self._reports.makers[number]())
        while self.firmware.texts:
            text = self.firmware.texts.pop(0).encode()
            self._send(mav.MAVLink_statustext_message(mav.MAV_SEVERITY_CRITICAL, text))

    def _report_gas(self) -> None:
        name, component = self._design.gas or "", self._design.gas_component
        stamp = self._reports.stamp
        if component != mav.MAV_COMP_ID_AUTOPILOT1:
            stamp = round(1000 * (self._age + _PAYLOAD_CLOCK))
        elif self.firmware.autopilot is PX4:
            name = name[:9]
        if self._design.gas_in_unix_seconds:
            stamp = _UNIX_TIME + int(self._age)
        value = self._concentration(self.copter.place.real, self.copter.place.imag)
        value += self._design.gas_value
        self._send(mav.MAVLink_named_value_float_message(stamp, name.encode(), value), component)
        if component != mav.MAV_COMP_ID_AUTOPILOT1 and self.firmware.autopilot is PX4:
            stamp = self._reports.stamp  # PX4 repeats a payload's value as its own
            self._send(mav.MAVLink_named_value_float_message(stamp, name[:9].encode(), value))

    def _handle(self, packet: Packet) -> None:
        match packet.get_type():
            case "HEARTBEAT":
                self.firmware.hear(packet.get_srcSystem(), packet.type)
            case "TIMESYNC" if packet.tc1 == 0:
                uptime = max(1, round(1e9 * self.firmware.uptime))
                self._send(mav.MAVLink_timesync_message(uptime, packet.ts1))
            case "COMMAND_LONG" | "COMMAND_INT":
                self._answer(packet)
            case "SET_MODE":
                with suppress(Refusal):
                    self._select(packet.base_mode, packet.custom_mode)
            case "SET_POSITION_TARGET_GLOBAL_INT":
                self.firmware.steer(self._global_target(packet))
            case "SET_POSITION_TARGET_LOCAL_NED":
                known = packet.coordinate_frame == mav.MAV_FRAME_LOCAL_NED
                target = _masked(packet, complex(packet.y, packet.x), -packet.z)
                self.firmware.steer(target if known else None)
            case _:
                self._inform(packet)

    def _inform(self, request: Packet) -> None:
        """Answer what a ground station asks when it connects."""
        px4 = self.firmware.autopilot is PX4
        match request.get_type():
            case "REQUEST_DATA_STREAM" if not px4:
                rate = request.req_message_rate if request.start_stop else 0
                self._streams.set_group(request.req_stream_id, rate)
            case "MISSION_REQUEST_LIST" | "MISSION_REQUEST_INT":
                self._list(request)
            case "PARAM_REQUEST_LIST" | "PARAM_REQUEST_READ" | "PARAM_SET":
                for answer in serve(self.firmware.parameters, request, px4):
                    self._send(answer)

    def _list(self, request: Packet) -> None:
        """It holds rally points and a fence, but no mission."""
        asker, kind = (request.get_srcSystem(), request.get_srcComponent()), request.mission_type
        items = self._items(kind)
        if request.get_type() == "MISSION_REQUEST_LIST":
            self._send(mav.MAVLink_mission_count_message(*asker, len(items), kind))
        elif request.seq < len(items):
            command, first, place = items[request.seq]
            head = request.seq, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, command, 0, 0
            body = first, 0, 0, 0, *self._reports.degrees(place), 15
            self._send(mav.MAVLink_mission_item_int_message(*asker, *head, *body, kind))

    def _items(self, kind: int) -> list[tuple[int, float, complex]]:
        """The command, the first parameter and the place of each item of a list."""
        if kind == mav.MAV_MISSION_TYPE_RALLY:
            return [(mav.MAV_CMD_NAV_RALLY_POINT, 0, point) for point in self.firmware.rally]
        items = []
        for area in self.firmware.areas if kind == mav.MAV_MISSION_TYPE_FENCE else ():
            command = _AREA_COMMANDS[bool(area.radius), area.inclusion]
            items += [(command, area.radius or len(area.corners), at) for at in area.corners]
        return items

    def _global_target(self, packet: Packet) -> Target | None:
        if packet.coordinate_frame not in self.firmware.frames:
            return None
        place = self._place(packet.lat_int, packet.lon_int)
        return _masked(packet, place, self._height(packet.alt, packet.coordinate_frame))

    def _place(self, latitude: int, longitude: int) -> complex:
        return complex(*self._frame.to_local(latitude / 1e7, longitude / 1e7))

    def _height(self, altitude: float, frame: int) -> float:
        if frame in _ABOVE_SEA:
            return altitude - self._design.elevation
        return altitude + self.firmware.home_height

    def _answer(self, command: Packet) -> None:
        result = mav.MAV_RESULT_ACCEPTED
        try:
            self._obey(command)
        except Refusal as refusal:
            result = refusal.result
            self.firmware.texts += [str(refusal)] if str(refusal) else []
        except (ValueError, OverflowError):  # a parameter that had to be a number was NaN
            result = mav.MAV_RESULT_DENIED
        asker = command.get_srcSystem(), command.get_srcComponent()
        self._send(mav.MAVLink_command_ack_message(command.command, result, 0, 0, *asker))

    def _obey(self, command: Packet) -> None:
        firmware, first, second = self.firmware, command.param1, command.param2
        match command.command:
            case mav.MAV_CMD_DO_SET_MODE:
                px4 = firmware.autopilot is PX4
                number = px4_mode(int(second), int(command.param3)) if px4 else int(second)
                self._select(int(first), number)
            case mav.MAV_CMD_COMPONENT_ARM_DISARM:
                (firmware.arm if first == 1 else firmware.disarm)(force=second == _FORCE)
            case mav.MAV_CMD_DO_REPOSITION if command.get_type() == "COMMAND_INT":
                self._reposition(command)
            case mav.MAV_CMD_NAV_TAKEOFF:
                firmware.take_off(command.z if hasattr(command, "z") else command.param7)
            case mav.MAV_CMD_NAV_RETURN_TO_LAUNCH | mav.MAV_CMD_NAV_LAND:
                firmware.select("LAND" if command.command == mav.MAV_CMD_NAV_LAND else "RTL")
            case mav.MAV_CMD_DO_CHANGE_SPEED:
                firmware.speed = second if second > 0 else firmware.speed
            case mav.MAV_CMD_SET_MESSAGE_INTERVAL:
                self._set_interval(int(first), int(second))
            case mav.MAV_CMD_REQUEST_MESSAGE if first in self._reports.makers:
                if not self._reports.available(first):
                    raise Refusal("", mav.MAV_RESULT_TEMPORARILY_REJECTED)
                self._send(self._reports.makers[first]())
            case _:
                raise Refusal("", mav.MAV_RESULT_UNSUPPORTED)

    def _select(self, flags: int, custom_mode: int) -> None:
        autopilot = self.firmware.autopilot
        mode = autopilot.mode_name(custom_mode)
        if not flags & mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED or mode not in autopilot.modes:
            raise Refusal("", mav.MAV_RESULT_DENIED)
        self.firmware.select(mode)

    def _reposition(self, command: Packet) -> None:
        place, height = self._place(command.x, command.y), self._height(command.z, command.frame)
        if not abs(place) < _FAR:
            raise Refusal("", mav.MAV_RESULT_DENIED)
        target = Target(place, height if abs(height) < _FAR else self.firmware.height)
        self.firmware.reposition(target, change_mode=command.param2 % 2 == 1)

    def _set_interval(self, number: int, microseconds: int) -> None:
        if number not in self._reports.makers and number not in self._streams.defaults:
            raise Refusal("")
        self._streams.set_interval(number, microseconds)


def _masked(setpoint: Packet, place: complex, height: float) -> Target | None:
    """What a setpoint's mask leaves of it. A group of axes counts whole or not at all."""
    position, velocity = (not setpoint.type_mask & group for group in (_POSITION, _VELOCITY))
    motion = (complex(setpoint.vy, setpoint.vx), -setpoint.vz) if velocity else (0j, 0.0)
    target = Target(place, height, *motion) if position else Target(None, 0.0, *motion)
    finite = all(abs(part or 0) < _FAR for part in target)
    return target if finite and (position or velocity) else None
