"""What can be found wrong with a mission's links before any process starts."""

from pathlib import Path

from steering.errors import InputError
from steering.links.mavlink.wire.link import signing_key
from steering.mission.instrument_keys import DroneKeys
from steering.mission.links import LinkAddress, parse_link
from steering.mission.schema import Mission


def check_links(mission: Mission) -> None:
    """Raises `InputError`, as importing this module does without the `mavlink` extra."""
    users: dict[tuple[object, ...], str] = {}
    for drone in (drone for drone in mission.drone if drone.link):
        if mission.site.center is None:
            raise mission.error(f"drone {drone.name!r} has a `link`, which needs site.center")
        here = drone.name not in mission.bus.remote  # devices and keys are on the bridge's host
        try:
            for key, endpoint in _endpoints(drone).items():
                if here and endpoint.scheme == "serial":
                    _check_device(key, Path(endpoint.place))
                line = _line(endpoint, drone) if here else (drone.name, key)
                if line in users:
                    raise InputError(f"`{key}`: {endpoint} is already {users[line]}")
                users[line] = f"the `{key}` of {drone.name!r}"
            if here:
                signing_key(drone)
        except InputError as error:
            raise mission.error(f"drone {drone.name!r}: {error}") from None


def _endpoints(drone: DroneKeys) -> dict[str, LinkAddress]:
    texts = {"link": drone.link, "gas": drone.gas_line, "wind": drone.wind_line}
    return {key: parse_link(text) for key, text in texts.items() if text}


def _line(endpoint: LinkAddress, drone: DroneKeys) -> tuple[object, ...]:
    """What no two bridges may share. They may call one router, for different vehicles."""
    match endpoint.scheme:
        case "model":
            return (drone.name,)
        case "serial":
            return (Path(endpoint.place).resolve(),)
        case "tcp" | "udpout":
            return (*endpoint, drone.system)
    return endpoint


def _check_device(key: str, device: Path) -> None:
    if not device.is_char_device():
        cause = "is not a serial device" if device.exists() else "does not exist: is it plugged in?"
        raise InputError(f"`{key}`: {device} {cause}")
