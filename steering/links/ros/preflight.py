"""What can be found wrong with a mission's use of ROS 2 before any process starts."""

import re
from importlib.util import find_spec

from msgspec.structs import replace

from steering.errors import InputError
from steering.mission.ros_keys import RosInstrumentKeys
from steering.mission.schema import Mission

_PACKAGES = "rclpy", "geometry_msgs", "nav_msgs", "visualization_msgs"


def admit_ros(mission: Mission, speed: float | None) -> Mission:
    """The mission, checked, with the sensors and anemometers that ROS feeds marked `external`."""
    fed = mission.ros.instrument if mission.ros else ()
    if mission.ros is None and "ros" not in mission.bus.nodes:
        return mission
    check_paced(speed)
    for keys in fed:
        if cause := _fault(keys, fed, mission):
            raise mission.error(f"ros.instrument {keys.name!r}: {cause}")
    namespaces(mission)
    if "ros" not in mission.bus.remote:
        check_installed()
    gas, wind = {k.name for k in fed if k.gas}, {k.name for k in fed if k.wind}
    return replace(
        mission,
        sensor=tuple(replace(s, external=s.external or s.name in gas) for s in mission.sensor),
        anemometer=tuple(
            replace(a, external=a.external or a.name in wind) for a in mission.anemometer
        ),
    )


def check_paced(speed: float | None) -> float:
    if speed is None:
        raise InputError("--speed max: ROS 2 keeps its own pace, and cannot run in lockstep")
    return speed


def check_installed() -> None:
    if missing := [name for name in _PACKAGES if not find_spec(name)]:
        raise not_installed(f"this Python lacks {', '.join(missing)}")


def not_installed(cause: str) -> InputError:
    return InputError(
        f"ROS 2 is needed, and {cause}. Source your ROS 2 setup file, or run "
        "pip install '.[ros]' in a clone of steering, or set bus.remote = [\"ros\"] and "
        "start `steering node run ros` where ROS 2 is"
    )


def namespaces(mission: Mission) -> dict[str, str]:
    """Each drone's name, as far as a ROS topic can spell it."""
    names: dict[str, str] = {}
    for drone in mission.drone:
        spelled = re.sub(r"^(?=\d)|\W", "_", drone.name, flags=re.ASCII)
        if spelled in names.values():
            raise mission.error(f"two drones would be {spelled!r} in ROS 2: rename one")
        names[drone.name] = spelled
    return names


def _fault(keys: RosInstrumentKeys, fed: tuple[RosInstrumentKeys, ...], mission: Mission) -> str:
    drone = next((d for d in mission.drone if d.name == keys.name), None)
    sensor = next((s for s in mission.sensor if s.name == keys.name), None)
    mast = any(a.name == keys.name for a in mission.anemometer)
    faults = {
        "no [[drone]], [[sensor]] or [[anemometer]] has this name": not (drone or sensor or mast),
        "it is listed twice": sum(other.name == keys.name for other in fed) > 1,
        "the drone has a `link`, so MAVLink feeds it": drone and drone.link,
        "a drone needs `position` and `gas`": drone and not (keys.position and keys.gas),
        "a sensor needs `gas`": sensor and not mast and not keys.gas,
        "an anemometer has no `gas`: add a [[sensor]]": keys.gas and not (drone or sensor),
        "an anemometer needs `wind`": not (keys.gas or keys.wind),
        "a laser's path is fixed, and takes no `position`": sensor and sensor.to and keys.position,
        '`wind` needs wind.model = "readings"': keys.wind and mission.wind.model != "readings",
    }
    return next((cause for cause, found in faults.items() if found), "")
