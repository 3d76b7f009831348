"""The `[bus]` table of a mission file."""

from ipaddress import IPv4Address
from typing import Annotated

from msgspec import Meta

from steering.mission.keys import Name, Positive, Section

_Names = Annotated[tuple[Name, ...], Meta(max_length=100)]


class BusKeys(Section, frozen=True, kw_only=True):
    paths = ("key", "allow")

    nodes: _Names = ()  # extra nodes, by their `steering.nodes` entry point
    remote: _Names = ()  # nodes that the launcher waits for but does not start
    restarts: Annotated[int, Meta(ge=0, le=1000)] = 5  # of one node in a row
    timeout: Annotated[float, Meta(ge=2)] = 30.0  # of silence, before a node is restarted
    stale: Positive | None = None  # the age of a waypoint at which its drone holds
    recording_mb: Annotated[float, Meta(ge=1)] = 10_000.0  # past this, the oldest parts are deleted
    listen: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 0
    key: str | None = None  # the hub's secret key file
    allow: str | None = None  # a folder with the public key of everyone who may connect

    def __post_init__(self) -> None:
        try:
            loopback = IPv4Address(self.listen).is_loopback
        except ValueError:
            raise ValueError("`listen` is an IPv4 address of this host, or 0.0.0.0") from None
        if (self.key is None) != (self.allow is None):
            raise ValueError("`key` and `allow` go together: see `steering keys --help`")
        if not loopback and self.key is None:
            raise ValueError(
                "`listen` is off loopback, which needs `key` and `allow`: "
                "see `steering keys --help`"
            )
