"""The model vehicle's autopilots: their modes, refusals and failsafes, without the wire."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from steering.links.mavlink.model.areas import Area
from steering.links.mavlink.model.copter import Copter
from steering.links.mavlink.vectors import limited
from steering.links.mavlink.wire.autopilots import ARDUPILOT, PX4, Autopilot
from steering.links.mavlink.wire.dialect import mav

_WARM_UP = 2.0  # seconds from boot until it has a position
_IDLE = 10.0  # seconds armed on the ground, before it disarms, as PX4 does
_LOW_BATTERY = 10.0  # percent
_CEILING = 1e4  # metres: a take-off height beyond this is nonsense
_DESCENT = 1.5  # m/s: both autopilots' default
_GAIN = 0.95  # of the position loops, in 1/s
_FINAL_DESCENT = 10.0  # metres above home, below which a landing is slow
_NEW_LEG = 0.3  # seconds that ArduPilot's waypoint navigation takes to get going
_HOME_CORRECTION = 120.0  # seconds after take-off, for which PX4 moves home to cancel GPS drift
_HOME_STEP = 1.0  # metres of such drift that it lets build up


class Refusal(Exception):
    """A command is not carried out. The message is the autopilot's STATUSTEXT."""

    def __init__(self, text: str, result: int = mav.MAV_RESULT_FAILED) -> None:
        super().__init__(text)
        self.result = result


class Target(NamedTuple):
    """Without a place, only the velocity counts."""

    place: complex | None
    height: float
    velocity: complex = 0j
    climb: float = 0.0


class Firmware(ABC):
    """One boot of an autopilot. `failsafes` turns on those that real ones have off by default."""

    autopilot: ClassVar[Autopilot]
    frames: ClassVar[tuple[int, ...]]  # that a global setpoint may have
    acceleration: ClassVar[float]
    top_speed: ClassVar[float]
    top_climb: ClassVar[float]
    boot_mode: ClassVar[str]
    arms_in: ClassVar[tuple[str, ...]]
    ground_station_timeout: ClassVar[float]
    defaults: ClassVar[dict[str, float]]  # of the few parameters that it has
    battery_failsafe: ClassVar[str]  # the parameters that turn these on
    station_failsafe: ClassVar[str]
    landing_speed: ClassVar[float]
    pause: ClassVar[float]  # seconds for which RTL hovers over home

    def __init__(self, copter: Copter, elevation: float, failsafes: bool, fence: float) -> None:
        self.copter, self.elevation = copter, elevation
        self.mode, self.armed, self.taking_off = self.boot_mode, False, False
        self.uptime = 0.0
        self.parameters = dict(self.defaults)
        if failsafes:
            self.parameters |= {self.battery_failsafe: 2, self.station_failsafe: 2}
        self.speed = self.top_speed
        self.home, self.home_height = copter.estimate, 0.0  # a ground station can move both
        self.rally: list[complex] = []
        self.areas: list[Area] = []  # of its fence
        self.in_failsafe = False
        self.breaches = 0  # of its fence
        self.charge_at_boot = copter.charge
        self.target = Target(self.home, 0.0)
        self.texts: list[str] = []  # for the ground station
        self._landing, self._return_top = self.home, 0.0
        self._over_home_at = math.inf
        self._in_breach = False
        self._busy_at = self._setpoint_at = self._ground_station_at = -math.inf
        self._battery_low = False
        if fence < math.inf:
            self.parameters |= self.fence_parameters(fence)

    @staticmethod
    @abstractmethod
    def fence_parameters(radius: float) -> dict[str, float]: ...

    @property
    @abstractmethod
    def height(self) -> float:
        """How far above the ground the autopilot believes it is."""

    @property
    @abstractmethod
    def has_fence(self) -> bool: ...

    @abstractmethod
    def fence_allows(self, place: complex, height: float) -> bool: ...

    @property
    def has_position(self) -> bool:
        return self.uptime >= _WARM_UP

    @property
    def has_home(self) -> bool:
        return self.has_position and bool(self.parameters.get("COM_HOME_EN", 1))

    @property
    def checks_pass(self) -> bool:
        return self.has_position and self.copter.has_gps and self.copter.charge > _LOW_BATTERY

    def step(self, seconds: float) -> None:
        self.uptime += seconds
        if not self.armed:
            return self.copter.drop(seconds)
        self._monitor()
        if self.mode == "RTL":
            self._return()
        return self.copter.fly(*self._demand(), self.acceleration, seconds)

    def select(self, mode: str) -> None:
        """Change mode, at a command, a switch or a failsafe."""
        self.in_failsafe = False
        if mode != self.mode:
            self.mode, self.taking_off, self.speed = mode, False, self.top_speed
            self.stop()
            here = self.copter.estimate
            self._landing = min([self.home, *self.rally], key=lambda place: abs(place - here))
            self._return_top = self.home_height + self._return_height(abs(self._landing - here))
            self._over_home_at = math.inf

    def stop(self) -> None:
        copter = self.copter
        braking = copter.velocity * abs(copter.velocity) / (2 * self.acceleration)
        self.target = Target(copter.estimate + braking, self.height)

    def arm(self, force: bool = False) -> None:
        if self.armed:
            return
        if not (self.checks_pass or force):
            cause = "Battery low" if self.has_position else "Need Position Estimate"
            raise Refusal(f"PreArm: {cause}")
        if self.mode not in self.arms_in:
            raise Refusal(f"Arm: {self.mode} mode not armable")
        self.armed, self._busy_at, self.home = True, self.uptime, self.copter.estimate
        self.home_height = self.height
        self.stop()

    def disarm(self, force: bool = False) -> None:
        if not (self.copter.landed or force):
            raise Refusal("Disarming denied: not landed")
        self.armed = self.taking_off = False

    def hear(self, system: int, kind: int) -> None:
        """Note someone's heartbeat."""
        station = self.parameters.get("SYSID_MYGCS")  # PX4 counts any ground station
        if system == station if station else kind == mav.MAV_TYPE_GCS:
            self._ground_station_at = self.uptime

    @abstractmethod
    def _return_height(self, distance: float) -> float:
        """How far above home RTL flies, when it begins at this distance."""

    @property
    @abstractmethod
    def _fence_action(self) -> str | None:
        """The mode that a breach leads to."""

    @abstractmethod
    def take_off(self, altitude: float) -> None: ...

    @abstractmethod
    def steer(self, target: Target | None) -> None:
        """Take a setpoint, or None for one with a bad mask or frame."""

    @abstractmethod
    def reposition(self, target: Target, change_mode: bool) -> None:
        """Fly to a place and stay there, without a stream of setpoints."""

    @abstractmethod
    def _approach(self, error: complex) -> complex:
        """The velocity with which to close a horizontal distance."""

    def _lift_off(self, height: float) -> None:
        self.target, self.taking_off = Target(self.copter.estimate, height), True

    def _monitor(self) -> None:
        copter = self.copter
        if not copter.landed or self.taking_off:
            self._busy_at = self.uptime
        elif self.uptime - self._busy_at > _IDLE or self.mode in ("RTL", "LAND"):
            self.disarm()
        self.taking_off &= abs(self.target.height - self.height) > 0.3
        self._watch_the_fence()
        if copter.charge < _LOW_BATTERY and not self._battery_low:
            self._battery_low = True
            self._failsafe("Battery low", self.battery_failsafe)
        if self.ground_station_timeout < self.uptime - self._ground_station_at < math.inf:
            self._ground_station_at = -math.inf
            self._failsafe("Ground station lost", self.station_failsafe)

    def _watch_the_fence(self) -> None:
        outside = not self.fence_allows(self.copter.estimate, self.height)
        if outside and not self._in_breach:
            self.breaches += 1
            self._fall_back("Fence breached", self._fence_action)
        self._in_breach = outside

    def _failsafe(self, text: str, parameter: str) -> None:
        self._fall_back(text, "RTL" if self.parameters[parameter] else None)

    def _fall_back(self, text: str, mode: str | None) -> None:
        self.texts.append(text)
        if mode:
            self.select(mode)
            self.in_failsafe = True

    def _return(self) -> None:
        """Climb, and fly straight to home or a nearer rally point whatever is in the way."""
        top = self._return_top
        if abs(self.copter.estimate - self._landing) < 1 or self._over_home_at < math.inf:
            self._over_home_at = min(self._over_home_at, self.uptime)
            self.target = Target(self._landing, self.target.height)
        else:
            place = self._landing if self.height > top - 1 else self.target.place
            self.target = Target(place, max(self.target.height, top))

    def _demand(self) -> tuple[complex, float]:
        place, height, velocity, climb = self.target
        if place is not None:
            velocity += limited(self._approach(place - self.copter.estimate), self.speed)
            climb += _GAIN * (height - self.height)
        if self.mode == "LAND" or self.uptime > self._over_home_at + self.pause:
            low = self.height - self.home_height < _FINAL_DESCENT
            climb = -self.landing_speed if low else -_DESCENT
        return limited(velocity, self.top_speed), min(max(climb, -_DESCENT), self.top_climb)


class ArduPilot(Firmware):
    autopilot = ARDUPILOT
    frames = (0, 3, 5, 6, 10, 11)
    acceleration, top_speed, top_climb = 2.5, 10.0, 2.5
    boot_mode = "STABILIZE"
    arms_in = (*ARDUPILOT.manual, "GUIDED")
    ground_station_timeout = 5.0
    landing_speed, pause = 0.5, 5.0
    defaults: ClassVar = {
        "RTL_ALT": 1500.0, "GUID_TIMEOUT": 3.0, "FS_GCS_ENABLE": 0, "FS_THR_ENABLE": 1,
        "FS_EKF_ACTION": 1, "BATT_FS_LOW_ACT": 0, "FENCE_ENABLE": 0, "SYSID_MYGCS": 255,
        "RTL_CONE_SLOPE": 3.0, "GUID_OPTIONS": 0, "FENCE_TYPE": 7, "FENCE_ACTION": 1,
        "FENCE_ALT_MAX": 100.0, "FENCE_RADIUS": 300.0, "FENCE_MARGIN": 2.0,
    }  # fmt: skip
    battery_failsafe, station_failsafe = "BATT_FS_LOW_ACT", "FS_GCS_ENABLE"

    throttle_low = True  # the stick, until a pilot takes hold of it
    _submode = ""

    @staticmethod
    def fence_parameters(radius: float) -> dict[str, float]:
        return {"FENCE_ENABLE": 1, "FENCE_RADIUS": float(radius)}

    @property
    def height(self) -> float:
        return self.copter.height + self.copter.barometer_error

    @property
    def has_fence(self) -> bool:
        return bool(self.parameters["FENCE_ENABLE"])

    def fence_allows(self, place: complex, height: float) -> bool:
        if self._fences(1) and height - self.home_height > self.parameters["FENCE_ALT_MAX"]:
            return False
        if self._fences(2) and abs(place - self.home) > self.parameters["FENCE_RADIUS"]:
            return False
        return not self._fences(4) or all(area.allows(place) for area in self.areas)

    def _fences(self, bit: int) -> bool:
        return self.has_fence and bool(int(self.parameters["FENCE_TYPE"]) & bit)

    @property
    def _fence_action(self) -> str | None:
        return {0: None, 2: "LAND", 4: "BRAKE"}.get(int(self.parameters["FENCE_ACTION"]), "RTL")

    def _return_height(self, distance: float) -> float:
        values = self.parameters
        height = values["RTL_ALT"] / 100
        if values["RTL_CONE_SLOPE"] >= 0.5:
            height = min(height, values["RTL_CONE_SLOPE"] * max(distance, 1.0))
        if self._fences(1):
            height = min(height, values["FENCE_ALT_MAX"] - values["FENCE_MARGIN"])
        return height

    def take_off(self, altitude: float) -> None:
        """`altitude` is above home."""
        ready = self.armed and self.mode == "GUIDED" and self.copter.landed and not self.taking_off
        if not (ready and altitude > 0):
            raise Refusal("")
        self._lift_off(self.home_height + min(altitude, _CEILING))
        self._submode = "take-off"

    def steer(self, target: Target | None) -> None:
        if self.mode != "GUIDED":
            return
        if self._is_fenced_off(target):
            return
        self.taking_off = False  # a setpoint replaces the take-off, and lifts no landed vehicle
        if target is None or self.copter.landed:
            self.stop()
            return
        submode = "velocity" if target.place is None else "position"
        if submode != self._submode:
            self._submode, self.speed = submode, self.top_speed
        self.target, self._setpoint_at = target, self.uptime

    def _is_fenced_off(self, target: Target | None) -> bool:
        if target is None or target.place is None:
            return False
        return not self.fence_allows(target.place, target.height)

    def reposition(self, target: Target, change_mode: bool) -> None:
        if self.mode != "GUIDED" and not change_mode:
            raise Refusal("", mav.MAV_RESULT_DENIED)
        self.select("GUIDED")
        self.steer(target)

    def _monitor(self) -> None:
        super()._monitor()
        silence = self.uptime - self._setpoint_at
        if silence > self.parameters["GUID_TIMEOUT"]:  # a velocity expires, and a place never does
            self.target = self.target._replace(velocity=0j, climb=0.0)
        if self.throttle_low and self.mode in ARDUPILOT.manual:
            self.target = self.target._replace(height=-1.0)

    def _demand(self) -> tuple[complex, float]:
        """With bit 6 of GUID_OPTIONS each setpoint begins a new leg, from the speed that it has."""
        by_legs = int(self.parameters["GUID_OPTIONS"]) & 64 and self.mode == "GUIDED"
        velocity, climb = super()._demand()
        if by_legs and self.uptime - self._setpoint_at < _NEW_LEG:
            velocity = limited(velocity, 0.9 * abs(self.copter.velocity))
        return velocity, climb

    def _approach(self, error: complex) -> complex:
        """Linear when near; further out, the speed from which it can just brake."""
        braking = 0.8 * self.acceleration
        near = braking / _GAIN**2
        if abs(error) <= near:
            return _GAIN * error
        return error / abs(error) * math.sqrt(2 * braking * (abs(error) - near / 2))


class Px4(Firmware):
    autopilot = PX4
    frames = (5, 6, 11)
    acceleration, top_speed, top_climb = 5.0, 12.0, 3.0
    boot_mode = "HOLD"
    arms_in = (*PX4.manual, "TAKEOFF", "HOLD", "OFFBOARD")
    ground_station_timeout = 10.0
    landing_speed, pause = 0.7, 0.0
    defaults: ClassVar = {
        "MIS_TAKEOFF_ALT": 2.5, "RTL_RETURN_ALT": 15.0, "COM_OF_LOSS_T": 1.0, "RTL_TYPE": 0,
        "NAV_DLL_ACT": 0, "NAV_RCL_ACT": 2, "COM_LOW_BAT_ACT": 0, "COM_OBL_RC_ACT": 0,
        "COM_RC_OVERRIDE": 1, "COM_HOME_EN": 1, "GF_ACTION": 2, "GF_MAX_HOR_DIST": 0.0,
        "GF_MAX_VER_DIST": 0.0, "RTL_CONE_ANG": 45,
    }  # fmt: skip
    battery_failsafe, station_failsafe = "COM_LOW_BAT_ACT", "NAV_DLL_ACT"

    _takeoff_height: float | None = None
    _lost_offboard = False  # and nobody has chosen another mode since
    _grounded_at = _cancelled = 0.0  # when it last stood; the drift that home has made up for

    @staticmethod
    def fence_parameters(radius: float) -> dict[str, float]:
        return {"GF_MAX_HOR_DIST": float(radius)}

    @property
    def height(self) -> float:
        return self.copter.height + self.copter.gps_height_error

    @property
    def has_fence(self) -> bool:
        return bool(self.parameters["GF_ACTION"])

    def fence_allows(self, place: complex, height: float) -> bool:
        near = abs(place - self.home) <= (self.parameters["GF_MAX_HOR_DIST"] or math.inf)
        low = height - self.home_height <= (self.parameters["GF_MAX_VER_DIST"] or math.inf)
        return near and low and all(area.allows(place) for area in self.areas)

    @property
    def _fence_action(self) -> str | None:
        return {2: "HOLD", 3: "RTL", 5: "LAND"}.get(int(self.parameters["GF_ACTION"]))

    def _return_height(self, distance: float) -> float:
        angle = math.radians(self.parameters["RTL_CONE_ANG"])
        cone = max(distance, 1.0) / math.tan(angle) if angle else math.inf
        return min(self.parameters["RTL_RETURN_ALT"], cone)

    def select(self, mode: str) -> None:
        if mode == "OFFBOARD" != self.mode and self.uptime - self._setpoint_at > 0.5:
            raise Refusal("Switching to Offboard: no signal", mav.MAV_RESULT_TEMPORARILY_REJECTED)
        super().select(mode)
        self._lost_offboard = False

    def arm(self, force: bool = False) -> None:
        try:
            if self.mode == "OFFBOARD" and self.uptime - self._setpoint_at > 0.5:
                raise Refusal("Arming denied: no offboard signal")
            was_armed = self.armed
            super().arm(force)
        except Refusal as refusal:
            raise Refusal(str(refusal), mav.MAV_RESULT_TEMPORARILY_REJECTED) from None
        if self.mode == "TAKEOFF" and not was_armed:
            self._climb()

    def take_off(self, altitude: float) -> None:
        """`altitude` is above sea level. NaN, or one below the ground, gives the default."""
        self.select("TAKEOFF")
        height = altitude - self.elevation
        self._takeoff_height = height if 0 < height < _CEILING else None
        if self.armed:
            self._climb()

    def _climb(self) -> None:
        height = self._takeoff_height or self.parameters["MIS_TAKEOFF_ALT"]
        self._lift_off(max(height, self.height))

    def steer(self, target: Target | None) -> None:
        if target is None:
            return
        self._setpoint_at = self.uptime
        if self._lost_offboard:  # the failsafe ends, and it goes back to the mode last chosen
            self.select("OFFBOARD")
        if self.mode == "OFFBOARD":
            self.target = target

    def reposition(self, target: Target, change_mode: bool) -> None:
        if self.mode != "HOLD" and not change_mode:
            raise Refusal("", mav.MAV_RESULT_DENIED)
        self.select("HOLD")
        if not self.copter.landed:
            self.target = target

    def _monitor(self) -> None:
        super()._monitor()
        if self.mode == "TAKEOFF" and not self.taking_off and not self.copter.landed:
            self.mode = "HOLD"
        silence = self.uptime - self._setpoint_at
        if self.mode == "OFFBOARD" and silence > self.parameters["COM_OF_LOSS_T"]:
            modes = {3: "RTL", 4: "LAND", 5: "HOLD"}
            mode = modes.get(int(self.parameters["COM_OBL_RC_ACT"]), "POSCTL")
            self._fall_back("Failsafe: offboard signal lost", mode)
            self._lost_offboard = True
        self._correct_home()

    def _correct_home(self) -> None:
        """Early in a flight it trusts the barometer, and moves home by what the GPS has drifted."""
        copter = self.copter
        drift = copter.gps_height_error - copter.barometer_error
        if copter.landed:
            self._grounded_at, self._cancelled = self.uptime, drift
        early = self.uptime - self._grounded_at < _HOME_CORRECTION
        if early and abs(drift - self._cancelled) > _HOME_STEP:
            self.home_height += drift - self._cancelled
            self._cancelled = drift

    def _approach(self, error: complex) -> complex:
        return _GAIN * error


FIRMWARES: dict[str, type[Firmware]] = {"ardupilot": ArduPilot, "px4": Px4}
