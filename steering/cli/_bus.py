"""The arguments of the commands that start a mission's nodes, or look into running ones."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from steering.errors import InputError

if TYPE_CHECKING:
    from steering.bus.address import Address
    from steering.bus.connection import Connection

PATIENCE = 10.0  # seconds that a tool waits for a silent hub
FASTEST = 1000  # the highest --speed; its inverse is the lowest

RunOption = Annotated[
    Path | None, typer.Option(help="The mission's run folder. Default: the one that is running.")
]
ConnectOption = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="The hub of a mission elsewhere.")
]
KeyOption = Annotated[Path | None, typer.Option(help="With --connect: your .key_secret file.")]
HubKeyOption = Annotated[Path | None, typer.Option(help="With --connect: the hub's .key file.")]
SpeedOption = Annotated[
    str, typer.Option(metavar="X|max", help="Mission time over wall time; max is lockstep.")
]
ArmOption = Annotated[bool, typer.Option("--arm", help="Let linked drones arm and take off.")]
DashboardOption = Annotated[bool, typer.Option("--dashboard", help="Serve a live map.")]


def parse_speed(text: str) -> float | None:
    if text == "max":
        return None
    try:
        if 1 / FASTEST <= float(text) <= FASTEST:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"--speed {text}: give max, or a number from {1 / FASTEST} to {FASTEST}")


def locate(
    run: Path | None, connect: str | None, key: Path | None, hub_key: Path | None
) -> "Address":
    """The hub that the options point to."""
    from steering.bus.address import find_address, remote_address

    if connect is None and (key or hub_key):
        raise InputError("--key and --hub-key go with --connect")
    if connect and run:
        raise InputError("give either --run or --connect")
    return remote_address(connect, key, hub_key) if connect else find_address(run)


def open_bus(address: "Address", name: str) -> "Connection":
    from steering.bus.connection import Connection
    from steering.runtime.topics import TOPICS

    return Connection(address, TOPICS, name, PATIENCE)


def table(rows: list[list[str]]) -> str:
    """Rows as text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
