"""The program of every launched node: `python -m steering.runtime.child MODULE:FUNCTION`."""

import pkgutil
import sys
from pathlib import Path

import msgspec

from steering.bus.address import Address
from steering.bus.journal import hold
from steering.bus.lifeline import LIFELINE, divert_output, read_instructions, tied_to_launcher
from steering.runtime.node import Node


class Instructions(msgspec.Struct, frozen=True):
    address: Address
    name: str
    run: str
    restarts: int


def main() -> None:
    error_pipe = divert_output()
    entry = pkgutil.resolve_name(sys.argv[1])  # while the launcher builds
    given = read_instructions(Instructions)
    with tied_to_launcher(error_pipe, grace=float(sys.argv[2])):
        hold(Path(given.run))
        node = Node(given.address, given.name, Path(given.run), LIFELINE, given.restarts)
        entry(node)
        node.flush()


if __name__ == "__main__":
    main()
