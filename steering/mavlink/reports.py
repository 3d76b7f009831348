"""The telemetry messages of the model vehicle."""

import time
from collections.abc import Callable

from steering.mavlink.autopilots import ARDUPILOT
from steering.mavlink.dialect import Packet, mav
from steering.mavlink.firmware import Firmware
from steering.site.frame import Frame

_SENSORS = 0x2F  # gyroscope, accelerometer, compass, barometer and GPS
_ALL_ESTIMATES = 0x33F  # attitude, velocities and positions
_UNKNOWN = 65535
_NEED_POSITION = {32, 33, 87, 242}


class Reports:
    """`makers` has a function for each message id that the model can send."""

    def __init__(self, firmware: Firmware, frame: Frame) -> None:
        self._firmware, self._copter, self._frame = firmware, firmware.copter, frame
        self.makers: dict[int, Callable[[], Packet]] = {
            mav.MAVLINK_MSG_ID_HEARTBEAT: self._heartbeat,
            mav.MAVLINK_MSG_ID_SYS_STATUS: self._status,
            mav.MAVLINK_MSG_ID_SYSTEM_TIME: self._time,
            mav.MAVLINK_MSG_ID_GPS_RAW_INT: self._gps,
            mav.MAVLINK_MSG_ID_ATTITUDE: self._attitude,
            mav.MAVLINK_MSG_ID_VFR_HUD: self._display,
            mav.MAVLINK_MSG_ID_LOCAL_POSITION_NED: self._local_position,
            mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: self._position,
            mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: self._target,
            mav.MAVLINK_MSG_ID_BATTERY_STATUS: self._battery,
            mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION: self._version,
            mav.MAVLINK_MSG_ID_HOME_POSITION: self._home,
            mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: self._landed_state,
        }
        if firmware.autopilot is ARDUPILOT:
            self.makers[mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT] = self._estimator

    @property
    def stamp(self) -> int:
        return round(1000 * self._firmware.uptime) % 2**32

    def available(self, number: int) -> bool:
        return number in self.makers and (
            self._firmware.has_position or number not in _NEED_POSITION
        )

    def _degrees(self, place: complex) -> tuple[int, int]:
        lat, lon = self._frame.to_geographic(place.real, place.imag)
        return round(lat * 1e7), round(lon * 1e7)

    def _millimetres(self, height: float) -> int:
        return round(1000 * (self._firmware.elevation + height))

    @property
    def _millivolts(self) -> int:
        return round(13_200 + 36 * self._copter.charge)  # four cells

    def _heartbeat(self) -> Packet:
        firmware, autopilot = self._firmware, self._firmware.autopilot
        flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        flags |= mav.MAV_MODE_FLAG_SAFETY_ARMED * firmware.armed
        state = mav.MAV_STATE_ACTIVE if firmware.armed else mav.MAV_STATE_STANDBY
        return mav.MAVLink_heartbeat_message(
            mav.MAV_TYPE_QUADROTOR,
            autopilot.number,
            flags,
            autopilot.modes[firmware.mode],
            state,
            3,
        )

    def _status(self) -> Packet:
        present = _SENSORS | mav.MAV_SYS_STATUS_PREARM_CHECK
        healthy = present if self._firmware.checks_pass else _SENSORS
        if not self._firmware.has_position:
            healthy &= ~mav.MAV_SYS_STATUS_SENSOR_GPS
        battery = self._millivolts, -1, int(self._copter.charge)
        return mav.MAVLink_sys_status_message(present, present, healthy, 200, *battery, *[0] * 6)

    def _time(self) -> Packet:
        return mav.MAVLink_system_time_message(time.time_ns() // 1000, self.stamp)

    def _gps(self) -> Packet:
        copter = self._copter
        where = *self._degrees(copter.estimate), self._millimetres(copter.height)
        speed = round(100 * abs(copter.velocity))
        fix = mav.GPS_FIX_TYPE_3D_FIX if self._firmware.has_position else mav.GPS_FIX_TYPE_NO_FIX
        return mav.MAVLink_gps_raw_int_message(
            1000 * self.stamp, fix, *where, 80, 120, speed, _UNKNOWN, 14
        )

    def _estimator(self) -> Packet:
        flags = _ALL_ESTIMATES if self._firmware.has_position else mav.EKF_ATTITUDE
        return mav.MAVLink_ekf_status_report_message(flags, *[0.0] * 5)

    def _attitude(self) -> Packet:
        """A point mass is always level, and faces north."""
        return mav.MAVLink_attitude_message(self.stamp, *[0.0] * 6)

    def _display(self) -> Packet:
        copter, speed = self._copter, abs(self._copter.velocity)
        altitude, throttle = self._firmware.elevation + copter.height, 50 * self._firmware.armed
        return mav.MAVLink_vfr_hud_message(speed, speed, 0, throttle, altitude, copter.climb)

    def _local_position(self) -> Packet:
        copter = self._copter
        place = copter.estimate.imag, copter.estimate.real, -copter.height
        velocity = copter.velocity.imag, copter.velocity.real, -copter.climb
        return mav.MAVLink_local_position_ned_message(self.stamp, *place, *velocity)

    def _position(self) -> Packet:
        copter = self._copter
        heights = self._millimetres(copter.height), round(1000 * copter.height)
        velocity = (
            round(100 * v) for v in (copter.velocity.imag, copter.velocity.real, -copter.climb)
        )
        return mav.MAVLink_global_position_int_message(
            self.stamp, *self._degrees(copter.estimate), *heights, *velocity, 0
        )

    def _target(self) -> Packet:
        place, height, velocity, climb = self._firmware.target
        mask, place = (3527, self._copter.estimate) if place is None else (3520, place)
        where = *self._degrees(place), self._firmware.elevation + height
        motion = velocity.imag, velocity.real, -climb, *[0] * 5
        return mav.MAVLink_position_target_global_int_message(
            self.stamp, mav.MAV_FRAME_GLOBAL_INT, mask, *where, *motion
        )

    def _battery(self) -> Packet:
        voltages = [self._millivolts, *[_UNKNOWN] * 9]
        return mav.MAVLink_battery_status_message(
            0, 0, mav.MAV_BATTERY_TYPE_LIPO, 32767, voltages, -1, -1, -1, int(self._copter.charge)
        )

    def _version(self) -> Packet:
        able = mav.MAV_PROTOCOL_CAPABILITY_MAVLINK2 | mav.MAV_PROTOCOL_CAPABILITY_COMMAND_INT
        able |= mav.MAV_PROTOCOL_CAPABILITY_SET_POSITION_TARGET_GLOBAL_INT
        return mav.MAVLink_autopilot_version_message(able, 0, 0, 0, 0, *[[0] * 8] * 3, 0, 0, 1)

    def _home(self) -> Packet:
        home = self._firmware.home
        where = *self._degrees(home), self._millimetres(0), home.imag, home.real, 0
        return mav.MAVLink_home_position_message(*where, [1, 0, 0, 0], 0, 0, 0)

    def _landed_state(self) -> Packet:
        state = mav.MAV_LANDED_STATE_IN_AIR
        if self._copter.landed:
            state = mav.MAV_LANDED_STATE_ON_GROUND
        elif self._firmware.taking_off:
            state = mav.MAV_LANDED_STATE_TAKEOFF
        return mav.MAVLink_extended_sys_state_message(mav.MAV_VTOL_STATE_UNDEFINED, state)
