"""How ArduPilot Copter and PX4 number and name their flight modes."""

from dataclasses import dataclass

from steering.links.mavlink.wire.dialect import mav


@dataclass(frozen=True)
class Autopilot:
    """A mode is known by its name everywhere but on the wire."""

    name: str
    number: int  # in a heartbeat
    estimator_status: int  # the id of the message that tells its estimator's health
    wind: int  # and of the one with its estimate of the wind
    modes: dict[str, int]  # each one's `custom_mode`
    guided: str  # the mode that follows setpoints
    piloted: str  # the mode that holds its place unless the sticks move
    paused: str  # the mode that a ground station's pause selects
    manual: tuple[str, ...]  # all the modes that are flown with the sticks

    def mode_name(self, custom_mode: int) -> str:
        known = (name for name, number in self.modes.items() if number == custom_mode)
        return next(known, f"mode {custom_mode}")

    def mode_parameters(self, mode: str) -> tuple[int, int, int]:
        """The first three parameters of DO_SET_MODE."""
        number, custom = self.modes[mode], mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
        return (custom, number >> 16 & 255, number >> 24) if self is PX4 else (custom, number, 0)


def px4_mode(main: int, sub: int = 0) -> int:
    return main << 16 | sub << 24


ARDUPILOT = Autopilot(
    name="ArduPilot",
    number=mav.MAV_AUTOPILOT_ARDUPILOTMEGA,
    estimator_status=mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    wind=mav.MAVLINK_MSG_ID_WIND,
    modes={
        "STABILIZE": 0,
        "ALT_HOLD": 2,
        "AUTO": 3,
        "GUIDED": 4,
        "LOITER": 5,
        "RTL": 6,
        "LAND": 9,
        "POSHOLD": 16,
        "BRAKE": 17,
        "SMART_RTL": 21,
    },
    guided="GUIDED",
    piloted="LOITER",
    paused="BRAKE",
    manual=("STABILIZE", "ALT_HOLD", "LOITER", "POSHOLD"),
)
PX4 = Autopilot(
    name="PX4",
    number=mav.MAV_AUTOPILOT_PX4,
    estimator_status=mav.MAVLINK_MSG_ID_ESTIMATOR_STATUS,
    wind=mav.MAVLINK_MSG_ID_WIND_COV,
    modes={
        "MANUAL": px4_mode(1),
        "ALTCTL": px4_mode(2),
        "POSCTL": px4_mode(3),
        "TAKEOFF": px4_mode(4, 2),
        "HOLD": px4_mode(4, 3),
        "MISSION": px4_mode(4, 4),
        "RTL": px4_mode(4, 5),
        "LAND": px4_mode(4, 6),
        "OFFBOARD": px4_mode(6),
        "STABILIZED": px4_mode(7),
    },
    guided="OFFBOARD",
    piloted="POSCTL",
    paused="HOLD",
    manual=("MANUAL", "STABILIZED", "ALTCTL", "POSCTL"),
)
