"""What is unsafe in a vehicle's own settings, in words for its pilot."""

from steering.files.maps.structures import NO_TOP
from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.autopilot.settings import Settings
from steering.links.mavlink.wire.autopilots import ARDUPILOT

_OFF = {  # what a value of 0 means
    "FS_THR_ENABLE": "nothing happens if the transmitter is lost",
    "NAV_RCL_ACT": "nothing happens if the transmitter is lost",
    "FS_GCS_ENABLE": "it hovers on if the bridge or the ground station is lost",
    "NAV_DLL_ACT": "nothing happens if the ground station is lost",
    "COM_OBL_RC_ACT": "it hovers on if the bridge is lost",
    "FS_EKF_ACTION": "nothing happens if its position is lost",
    "BATT_FS_LOW_ACT": "nothing happens at a low battery",
    "COM_LOW_BAT_ACT": "it only warns of a low battery",
    "FENCE_ENABLE": "it has no fence",
}
_OFFBOARD_OVERRIDE = 2  # a bit of COM_RC_OVERRIDE
_WARNING = 1  # GF_ACTION up to this does not stop the vehicle


def unsafe(session: Session, tallest: float, clearance: float, arming: bool) -> list[str]:
    """`tallest` is the height of the site's highest obstacle."""
    settings, vehicle = session.settings, session.vehicle
    found = [
        f"{name} is 0: {what}" for name, what in _OFF.items() if settings.values.get(name) == 0
    ]
    found += _of_the_return(settings, tallest, clearance)
    found += _of_ardupilot(session, arming) if vehicle.autopilot is ARDUPILOT else _of_px4(settings)
    if vehicle.battery.overstated:
        found.append(
            "the battery's voltage shows less charge than the autopilot counts, and the bridge "
            "goes by that: if it is full, set the drone's `cells`"
        )
    if settings.unread:
        found.append(f"could not be read, so check them yourself: {', '.join(settings.unread)}")
    return found


def _of_the_return(settings: Settings, tallest: float, clearance: float) -> list[str]:
    found, height = [], settings.return_height
    if height is not None and tallest and height < tallest + clearance:
        top = "has no height on the map" if tallest >= NO_TOP else f"is {tallest:g} m high"
        found.append(
            f"the return height of {height:g} m is too low for a failsafe: the tallest obstacle "
            f"{top}, and the clearance is {clearance:g} m"
        )
    if count := settings.rally_count:
        found.append(
            f"it has {count} rally point{'s' * (count > 1)}: a failsafe may not take it home"
        )
    if settings.values.get("RTL_TYPE"):
        found.append("RTL_TYPE is not 0: a failsafe may take it elsewhere than home")
    return found


def _of_ardupilot(session: Session, arming: bool) -> list[str]:
    values, found = session.settings.values, []
    station = values.get("SYSID_MYGCS", values.get("MAV_GCS_SYSID"))
    if values.get("FS_GCS_ENABLE") and station and station != session.own_system:
        found.append(f"it hovers on if the bridge is lost, unless `bridge_system` is {station:g}")
    if arming:
        found.append(
            "once it has taken off, centre the throttle stick: with that down, a pilot's mode such "
            "as LOITER descends to the ground"
        )
    return found


def _of_px4(settings: Settings) -> list[str]:
    values, found = settings.values, []
    if not int(values.get("COM_RC_OVERRIDE", _OFFBOARD_OVERRIDE)) & _OFFBOARD_OVERRIDE:
        found.append(
            "COM_RC_OVERRIDE ignores the sticks in OFFBOARD: only the mode switch takes over"
        )
    if values.get("MAN_OVERRIDE_SPD", 0) < 0:
        found.append("MAN_OVERRIDE_SPD ignores the sticks: only the mode switch takes over")
    unbounded = values.get("GF_MAX_HOR_DIST") == 0 and settings.fence_items == 0
    if unbounded or values.get("GF_ACTION", _WARNING + 1) <= _WARNING:
        found.append("it has no fence that acts: see GF_ACTION and GF_MAX_HOR_DIST")
    return found
