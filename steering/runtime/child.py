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
    last_words = divert_output()
    entry = pkgutil.resolve_name(sys.argv[1])  # while the launcher builds
    told = read_instructions(Instructions)
    with tied_to_launcher(last_words, grace=float(sys.argv[2])):
        hold(Path(told.run))
        node = Node(told.address, told.name, Path(told.run), LIFELINE, told.restarts)
        entry(node)
        node.flush()


if __name__ == "__main__":
    main()
