"""`steering vehicle`: a model copter to fly the bridge, or any ground station, against."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import SeedOption, number, progress
from steering.errors import InputError


def command(
    autopilot: Annotated[
        str, typer.Option(metavar="ardupilot|px4", help="What it speaks.")
    ] = "ardupilot",
    link: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="As a mission's `link`, or pty for a serial line."),
    ] = "udpout:127.0.0.1:14540",
    home: Annotated[
        str, typer.Option(metavar="LAT,LON", help="Where it stands.")
    ] = "48.0814,11.64",
    elevation: Annotated[float, number("Of the ground.", -500, 9000, "METRES")] = 500.0,
    system: Annotated[int, typer.Option(min=1, max=255, help="Its system id.")] = 1,
    battery: Annotated[float, number("The charge at the start.", 0, 100, "PERCENT")] = 100.0,
    endurance: Annotated[float, number("Of a full battery.", 1)] = 1200.0,
    gps_noise: Annotated[float, number("The std on each axis.", 0, 100, "METRES")] = 0.3,
    fence: Annotated[float | None, number("A fence this far from home.", 1, unit="METRES")] = None,
    failsafes: Annotated[
        bool, typer.Option("--failsafes", help="Return on low battery or a lost ground station.")
    ] = False,
    gas: Annotated[
        str | None, typer.Option(metavar="NAME[=VALUE]", help="Report a constant gas value, or 0.")
    ] = None,
    signing_key: Annotated[Path | None, typer.Option(help="Sign, and demand signatures.")] = None,
    delay: Annotated[float, number("Of the link, each way.", 0, 10)] = 0.0,
    loss: Annotated[float, number("Of the packets, each way.", 0, 1, "SHARE")] = 0.0,
    hand_over: Annotated[
        float | None, number("When a pilot takes off, to select GUIDED or OFFBOARD.", 0)
    ] = None,
    take_over: Annotated[float | None, number("When a pilot selects LOITER or POSCTL.", 0)] = None,
    reboot: Annotated[float | None, number("When the autopilot reboots.", 0)] = None,
    lose_gps: Annotated[float | None, number("When its GPS fails.", 0)] = None,
    wind: Annotated[float, number("From the west, with gusts.", 0, 30, "M/S")] = 0.0,
    parameter: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set one of its parameters. Repeatable."),
    ] = None,
    duration: Annotated[float | None, number("When to stop. Default: at Ctrl-C.", 0)] = None,
    seed: SeedOption = 0,
) -> None:
    """Run a model copter that speaks MAVLink as ArduPilot or PX4.

    It prints its address, and then each change of mode. Times count from its start.

    \b
    Examples:
      steering vehicle --autopilot px4 --home 46.2145,6.1030
      steering vehicle --link tcpin:127.0.0.1:5760 --loss 0.1 --take-over 60
    """
    from steering.links.mavlink.model.firmware import FIRMWARES
    from steering.links.mavlink.model.model_vehicle import Airframe
    from steering.links.mavlink.model.rig import Faults, Rig, open_vehicle_port
    from steering.links.mavlink.wire.link import read_key
    from steering.mission.links import AUTOPILOTS
    from steering.site.frame import Frame

    if autopilot not in AUTOPILOTS:
        raise InputError(f"--autopilot: {autopilot!r} is not one of {', '.join(AUTOPILOTS)}")
    name, value = (None, 0.0) if gas is None else _named_value(gas)
    frame, key = Frame(*_place(home)), read_key(signing_key) if signing_key else None
    design = Airframe(
        autopilot=autopilot,
        system=system,
        elevation=elevation,
        charge=battery,
        endurance=endurance,
        gps_noise=gps_noise,
        fence=fence or math.inf,
        failsafes=failsafes,
        gas=name,
        gas_value=value,
        wind=wind,
        parameters=tuple(
            _parameter(text, FIRMWARES[autopilot].defaults) for text in parameter or ()
        ),
        seed=seed,
    )
    faults = Faults(delay, loss, hand_over, take_over, reboot, lose_gps)
    rig = Rig(open_vehicle_port(link), frame, design, faults, key)
    print(rig.vehicle.link.port.name, flush=True)
    rig.run(math.inf if duration is None else duration, progress())


def _parameter(text: str, defaults: dict[str, float]) -> tuple[str, float]:
    name, _, digits = text.partition("=")
    if name not in defaults:
        raise InputError(f"--parameter: {name!r} is not one of {', '.join(sorted(defaults))}")
    with suppress(ValueError):
        if 0 <= (value := type(defaults[name])(digits)) < 1e5:
            return name, value
    raise InputError(f"--parameter: {text!r} needs a value such as {defaults[name]:g}")


def _named_value(text: str) -> tuple[str, float]:
    name, _, digits = text.partition("=")
    if not (name.isascii() and 0 < len(name) <= 10):
        raise InputError("--gas: MAVLink limits a name to 10 ASCII characters")
    with suppress(ValueError):
        if abs(value := float(digits or 0)) < 1e38:  # it is sent in 32 bits
            return name, value
    raise InputError(f"--gas: {text!r} is not NAME or NAME=VALUE, such as CH4=2.1")


def _place(text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.split(","))
    except ValueError:
        lat = lon = math.nan
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"--home: {text!r} is not LAT,LON in degrees, such as 46.2145,6.1030")
    return lat, lon
