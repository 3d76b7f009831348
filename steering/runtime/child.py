"""The program of every launched node: `python -m steering.runtime.child MODULE:FUNCTION`."""

import pkgutil
import sys
from pathlib import Path

import msgspec

from steering.bus.address import Address
from steering.bus.lifeline import LIFELINE, read_instructions, tied_to_launcher
from steering.bus.node import Node


class Instructions(msgspec.Struct, frozen=True):
    address: Address
    name: str
    run: str
    restarts: int


def main() -> None:
    with tied_to_launcher(grace=float(sys.argv[2])):
        entry = pkgutil.resolve_name(sys.argv[1])
        told = read_instructions(Instructions)
        entry(Node(told.address, told.name, Path(told.run), LIFELINE, told.restarts))


if __name__ == "__main__":
    main()
