"""A node that joins a running mission by itself, perhaps from another host."""

import pkgutil
import runpy
import sys
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from steering.bus.address import Address
from steering.errors import InputError
from steering.runtime.messages import Role
from steering.runtime.node import Node
from steering.runtime.roster import entry_point

_ONE_A_MISSION = ("truth", "sensor", "inverse", "planner", "recorder", "mavlink", "vehicle")


def run_guest(address: Address, what: str, patience: float, site_file: Path | None = None) -> None:
    """`what` is the name of a remote node, a kind of node, or a Python file with a `main`."""
    script = _script(Path(what)) if what.endswith(".py") else None
    name = Path(what).stem[:64] if script else what
    while _take_part(replace(address, mission=0), name, script, patience, site_file):
        print(f"{name}: its launcher is gone, so it joins the one that has begun", file=sys.stderr)


def _take_part(
    address: Address,
    name: str,
    script: Callable[[Node], None] | None,
    patience: float,
    site_file: Path | None,
) -> bool:
    """Says whether the node must join anew: its mission was replaced or resumed."""
    with Node(address, name, patience=patience) as node:
        if node.role in node.setup.roles:
            if name not in node.mission.bus.remote:
                raise InputError(f"the launcher runs {name!r} itself: list it in bus.remote first")
        elif name in _ONE_A_MISSION and not script:
            raise InputError(f"a {name} node cannot be added to a mission that is running")
        else:
            node.role = Role(name, name)
        node.restarts = len(node.fetch("heartbeats", key=name))
        if site_file:
            key = "mesh" if node.mission.site.mesh else "map"
            site = replace(node.mission.site, **{key: str(site_file.resolve())})
            node.setup = replace(node.setup, mission=replace(node.mission, site=site))
        (script or pkgutil.resolve_name(entry_point(node.role.kind)))(node)
        node.flush()
        while node.running and node.lost:  # a bridge gives up on its mission sooner than others
            node.receive()
        if node.running:  # the hub that answers may be that of a resumed mission
            node.sync()
            node.receive(0)
            node.flush()
        return node.superseded or bool(node.missions_passed)


def _script(path: Path) -> Callable[[Node], None]:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if not callable(main := runpy.run_path(str(path)).get("main")):
        raise InputError(f"{path}: it has no function `main(node)`")
    return main
