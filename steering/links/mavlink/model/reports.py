"""The telemetry messages of the model vehicle."""

import math
import time
from collections.abc import Callable

from steering.links.mavlink.model.firmware import Firmware
from steering.links.mavlink.wire.autopilots import ARDUPILOT
from steering.links.mavlink.wire.dialect import UNKNOWN, Packet, mav
from steering.site.frame import Frame

_SENSORS = 0x20002F  # gyroscope, accelerometer, compass, barometer, GPS and the estimator
_ALL_ESTIMATES = 0x33F  # attitude, velocities and positions
_NEED_POSITION = {32, 33, 87}  # the local and the global position, and the target
_AT_REST = 0x3FF  # from release 1.16, PX4 also flags a constant position until it is armed
_RANGE = 40.0  # metres that the rangefinder reaches
_VELOCITY_ONLY, _POSITION_AND_VELOCITY = 3527, 3520  # masks of a setpoint


class Reports:
    """`makers` has a function for each message id that the model can send."""

    def __init__(self, firmware: Firmware, frame: Frame) -> None:
        self._firmware, self._copter, self._frame = firmware, firmware.copter, frame
        self.makers: dict[int, Callable[[], Packet]] = {
            mav.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mav.MAVLINK_MSG_ID_SYS_STATUS: self._status,
            mav.MAVLINK_MSG_ID_SYSTEM_TIME: self._time,
            mav.MAVLINK_MSG_ID_GPS_RAW_INT: self._gps,
            mav.MAVLINK_MSG_ID_SCALED_PRESSURE: self._pressure,
            mav.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mav.MAVLINK_MSG_ID_VFR_HUD: self._hud,
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._local_position,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._position,
            mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: self._target,
            mav.MAVLINK_MSG_ID_BATTERY_STATUS: self._battery,
            mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self._version,
            mav.MAVLINK_MSG_ID_HOME_POSITION: self._home,
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed_state,
            firmware.autopilot.estimator_status: self._estimator,
        }

    def add_rangefinder(self, surface: Callable[[complex], float]) -> None:
        """`surface` is the height of the ground or the roof at a place."""

        def distance() -> Packet:
            metres = min(max(self._copter.height - surface(self._copter.place), 0), _RANGE)
            span = 20, round(100 * _RANGE), round(100 * metres)
            down = mav.MAV_SENSOR_ROTATION_PITCH_270
            return mav.MAVLink_distance_sensor_message(self.stamp, *span, 0, 0, down, 255)

        self.makers[mav.MAVLINK_MSG_ID_DISTANCE_SENSOR] = distance

    def add_wind_estimate(self) -> None:
        def direction_and_speed() -> Packet:
            wind = self._copter.wind
            comes_from = math.degrees(math.atan2(-wind.real, -wind.imag))
            return mav.MAVLink_wind_message(comes_from, abs(wind), 0)

        def north_and_east() -> Packet:
            wind = self._copter.wind
            return mav.MAVLink_wind_cov_message(1000 * self.stamp, wind.imag, wind.real, *[0] * 6)

        if self._firmware.autopilot is ARDUPILOT:
            self.makers[mav.MAVLINK_MSG_ID_WIND] = direction_and_speed
        else:
            self.makers[mav.MAVLINK_MSG_ID_WIND_COV] = north_and_east

    @property
    def stamp(self) -> int:
        return round(1000 * self._firmware.uptime) % 2**32

    def available(self, number: int) -> bool:
        if number == mav.MAVLINK_MSG_ID_HOME_POSITION:
            return self._firmware.has_home
        return number in self.makers and (
            self._firmware.has_position or number not in _NEED_POSITION
        )

    def degrees(self, place: complex) -> tuple[int, int]:
        lat, lon = self._frame.to_geographic(place.real, place.imag)
        return round(lat * 1e7), round(lon * 1e7)

    def _millimetres(self, height: float) -> int:
        return round(1000 * (self._firmware.elevation + height))

    @property
    def _millivolts(self) -> int:
        """Of four lithium polymer cells, whose voltage is flat in the middle."""
        full = self._copter.charge / 100
        cell = 3.69 + 0.2 * full + 0.31 * full**3 - 0.4 * math.exp(-40 * max(full, 0))
        return round(4000 * cell)

    @property
    def _percent(self) -> int:
        """ArduPilot counts what was used since its boot, whatever the pack held then."""
        counts = self._firmware.autopilot is ARDUPILOT and self._copter.charge >= 0
        return int(min(self._copter.charge + counts * (100 - self._firmware.charge_at_boot), 100))

    @property
    def _has_gps(self) -> bool:
        return self._firmware.has_position and self._copter.has_gps

    def _heartbeat(self) -> Packet:
        firmware, autopilot = self._firmware, self._firmware.autopilot
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        flags |= mav.MAV_MODE_FLAG_SAFETY_ARMED * firmware.armed
        state = mav.MAV_STATE_ACTIVE if firmware.armed else mav.MAV_STATE_STANDBY
        if firmware.armed and firmware.in_failsafe:
            state = mav.MAV_STATE_CRITICAL
        kind, mode = (mav.MAV_TYPE_QUADROTOR, autopilot.number), autopilot.modes[firmware.mode]
        return mav.MAVLink_heartbeat_message(*kind, flags, mode, state, 3)

    def _status(self) -> Packet:
        present = _SENSORS | mav.MAV_SYS_STATUS_PREARM_CHECK
        healthy = present if self._firmware.checks_pass else _SENSORS
        if not self._has_gps:
            healthy &= ~mav.MAV_SYS_STATUS_SENSOR_GPS
        if self._firmware.has_fence:
            present |= mav.MAV_SYS_STATUS_GEOFENCE
            healthy |= mav.MAV_SYS_STATUS_GEOFENCE
        battery = self._millivolts, -1, self._percent
        return mav.MAVLink_sys_status_message(present, present, healthy, 200, *battery, *[0] * 6)

    def _time(self) -> Packet:
        return mav.MAVLink_system_time_message(time.time_ns() // 1000, self.stamp)

    def _gps(self) -> Packet:
        copter = self._copter
        where = *self.degrees(copter.estimate), self._millimetres(copter.gps_height)
        speed = round(100 * abs(copter.velocity))
        fix = mav.GPS_FIX_TYPE_3D_FIX if self._has_gps else mav.GPS_FIX_TYPE_NO_FIX
        return mav.MAVLink_gps_raw_int_message(
            1000 * self.stamp, fix, *where, 80, 120, speed, UNKNOWN, 14
        )

    def _pressure(self) -> Packet:
        """In the standard atmosphere."""
        altitude = self._firmware.elevation + self._copter.height + self._copter.barometer_error
        hectopascals = 1013.25 * (1 - 2.25577e-5 * altitude) ** 5.25588
        return mav.MAVLink_scaled_pressure_message(self.stamp, hectopascals, 0, 1500)

    def _estimator(self) -> Packet:
        flags = _ALL_ESTIMATES if self._firmware.has_position else mav.EKF_ATTITUDE
        misfit = 0.1 if self._copter.has_estimate else 1.5
        if self._firmware.autopilot is ARDUPILOT:
            return mav.MAVLink_ekf_status_report_message(flags, misfit, misfit, 0.1, 0.1, 0.0)
        if self._firmware.has_position and not self._firmware.armed:
            flags = _AT_REST
        return mav.MAVLink_estimator_status_message(
            1000 * self.stamp, flags, misfit, misfit, *[0.1] * 6
        )

    def _attitude(self) -> Packet:
        """A point mass is always level."""
        yaw = math.radians(self._copter.heading)
        return mav.MAVLink_attitude_message(self.stamp, 0.0, 0.0, yaw, 0.0, 0.0, 0.0)

    def _hud(self) -> Packet:
        copter, speed = self._copter, abs(self._copter.velocity)
        altitude, throttle = (
            self._firmware.elevation + self._firmware.height,
            50 * self._firmware.armed,
        )
        return mav.MAVLink_vfr_hud_message(speed, speed, 0, throttle, altitude, copter.climb)

    def _local_position(self) -> Packet:
        copter = self._copter
        place = copter.estimate.imag, copter.estimate.real, -self._firmware.height
        velocity = copter.velocity.imag, copter.velocity.real, -copter.climb
        return mav.MAVLink_local_position_ned_message(self.stamp, *place, *velocity)

    def _position(self) -> Packet:
        copter = self._copter
        firmware = self._firmware  # without a home, PX4 counts from sea level
        home = self._millimetres(firmware.home_height) if firmware.has_home else 0
        heights = self._millimetres(firmware.height), self._millimetres(firmware.height) - home
        velocity = (
            round(100 * v) for v in (copter.velocity.imag, copter.velocity.real, -copter.climb)
        )
        return mav.MAVLink_global_position_int_message(
            self.stamp,
            *self.degrees(copter.estimate),
            *heights,
            *velocity,
            round(100 * copter.heading),
        )

    def _target(self) -> Packet:
        place, height, velocity, climb = self._firmware.target
        mask = _VELOCITY_ONLY if place is None else _POSITION_AND_VELOCITY
        place = self._copter.estimate if place is None else place
        where = *self.degrees(place), self._firmware.elevation + height
        motion = velocity.imag, velocity.real, -climb, *[0] * 5
        return mav.MAVLink_position_target_global_int_message(
            self.stamp, mav.MAV_FRAME_GLOBAL_INT, mask, *where, *motion
        )

    def _battery(self) -> Packet:
        voltages = [self._millivolts, *[UNKNOWN] * 9]
        return mav.MAVLink_battery_status_message(
            0, 0, mav.MAV_BATTERY_TYPE_LIPO, 32767, voltages, -1, -1, -1, self._percent
        )

    def _version(self) -> Packet:
        able = mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2 | mav.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
        able |= mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_GLOBAL_INT
        return mav.MAVLink_autopilot_version_message(able, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 1)

    def _home(self) -> Packet:
        home = self._firmware.home
        where = *self.degrees(home), self._millimetres(self._firmware.home_height)
        return mav.MAVLink_home_position_message(
            *where, home.imag, home.real, 0, [1, 0, 0, 0], 0, 0, 0
        )

    def _landed_state(self) -> Packet:
        state = mav.MAV_LANDED_STATE_IN_AIR
        if self._copter.landed:
            state = mav.MAV_LANDED_STATE_ON_GROUND
        elif self._firmware.taking_off:
            state = mav.MAV_LANDED_STATE_TAKEOFF
        return mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_UNDEFINED, state)
