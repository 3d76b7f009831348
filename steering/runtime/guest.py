"""A node that joins a running mission by itself, perhaps from another host."""

import pkgutil
from pathlib import Path

from msgspec.structs import replace

from steering.bus.address import Address
from steering.bus.messages import Role
from steering.bus.node import Node
from steering.errors import InputError
from steering.runtime.roster import entry_point


def run_guest(address: Address, name: str, site_file: Path | None = None) -> None:
    with Node(address, name) as node:
        if node.role not in node.setup.roles:
            node.role = Role(name, name)
        elif name not in node.mission.bus.remote:
            raise InputError(f"the launcher runs {name!r} itself: list it in bus.remote first")
        node.restarts = len(node.fetch("heartbeats", key=name))
        if site_file:
            key = "mesh" if node.mission.site.mesh else "map"
            site = replace(node.mission.site, **{key: str(site_file.resolve())})
            node.setup = replace(node.setup, mission=replace(node.mission, site=site))
        pkgutil.resolve_name(entry_point(node.role.kind))(node)
