"""Whether a position can be trusted. Autopilots go on sending them without GPS."""

import math

from steering.links.mavlink.wire.dialect import UNKNOWN, Packet, mav

_SATELLITES = 6  # the fewest: two more than a 3D fix needs
_HDOP = 2.5  # the highest
_ACCURACY = 3.5  # metres: the default clearance of 5 m, less the 1.5 m of a cut corner
_MISFIT = 0.8  # of the estimator's test ratios: ArduPilot's own failsafe begins here
_SILENCE = 5.0  # seconds: several reports in a row are missing
_ESTIMATES = mav.EKF_VELOCITY_HORIZ | mav.EKF_POS_HORIZ_ABS | mav.EKF_POS_VERT_ABS
_FAULTS = {  # the lower flags are the same in both messages
    "EKF_STATUS_REPORT": mav.EKF_CONST_POS_MODE | mav.EKF_UNINITIALIZED | 32768,  # a GPS glitch
    "ESTIMATOR_STATUS": mav.ESTIMATOR_CONST_POS_MODE
    | mav.ESTIMATOR_GPS_GLITCH
    | mav.ESTIMATOR_ACCEL_ERROR,
}
_RATIOS = {
    "EKF_STATUS_REPORT": ("velocity_variance", "pos_horiz_variance", "pos_vert_variance"),
    "ESTIMATOR_STATUS": ("vel_ratio", "pos_horiz_ratio", "pos_vert_ratio"),
}
_SENSORS = {mav.MAV_SYS_STATUS_SENSOR_GPS: "GPS", mav.MAV_SYS_STATUS_AHRS: "estimator"}


class Health:
    """What one boot of an autopilot has said of its GPS and its estimator."""

    def __init__(self) -> None:
        self._gps = self._sensors = ""  # what is wrong with each
        self._estimator: str | None = None
        self._first_gps_at, self._gps_at = math.inf, -math.inf

    def fault(self, now: float) -> str:
        if now - self._gps_at > _SILENCE:
            return "no report of its GPS comes"
        if self._estimator is None and now < self._first_gps_at + _SILENCE:  # some never send one
            return self._gps or "no report of its estimator has come yet"
        return self._gps or self._estimator or self._sensors

    def handle(self, packet: Packet, now: float, airborne: bool) -> None:
        kind = packet.get_type()
        if kind == "GPS_RAW_INT":
            self._gps, self._gps_at = _gps_fault(packet), now
            self._first_gps_at = min(self._first_gps_at, now)
        elif kind in _FAULTS:
            fits = not any(getattr(packet, ratio) > _MISFIT for ratio in _RATIOS[kind])
            flags = packet.flags
            if kind == "ESTIMATOR_STATUS" and not airborne:  # from 1.16, PX4 sets this at rest
                flags &= ~mav.ESTIMATOR_CONST_POS_MODE
            sound = flags & (_ESTIMATES | _FAULTS[kind]) == _ESTIMATES
            self._estimator = "" if fits and sound else "its estimator is not healthy"
        elif kind == "SYS_STATUS":
            sick = packet.onboard_control_sensors_enabled & ~packet.onboard_control_sensors_health
            faults = (f"its {name} is not healthy" for bit, name in _SENSORS.items() if sick & bit)
            self._sensors = next(faults, "")


def _gps_fault(gps: Packet) -> str:
    if gps.fix_type < mav.GPS_FIX_TYPE_3D_FIX:
        return "it has no GPS fix"
    if gps.satellites_visible < _SATELLITES:
        return f"its GPS has fewer than {_SATELLITES} satellites"
    if 100 * _HDOP < gps.eph < UNKNOWN or 1000 * _ACCURACY < gps.h_acc < 2**32 - 1:
        return "its GPS fix is poor"
    return ""
