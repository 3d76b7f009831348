"""Writes the recording. It reads the hub's journal, so it costs the loop nothing."""

import os

from steering.errors import InputError
from steering.runtime.node import Node
from steering.runtime.recording import open_recorder

_FLUSH = 0.1  # seconds


def main(node: Node) -> None:
    if node.run is None:
        raise InputError("the recorder runs on the launcher's host")
    recorder = open_recorder(node.run)
    os.nice(5)
    while node.running:
        node.receive(_FLUSH)
        recorder.catch_up()
    recorder.finish()
