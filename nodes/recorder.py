"""Writes the recording from the hub's journal, and syncs both, so that the loop need not."""

import os
import time

from steering.errors import InputError
from steering.runtime.node import Node
from steering.runtime.recording import open_recorder

_FLUSH, _SYNC = 0.1, 1.0  # seconds


def main(node: Node) -> None:
    if node.run is None:
        raise InputError("the recorder runs on the launcher's host")
    recorder = open_recorder(node.run, node.mission.bus.recording_mb)
    os.nice(5)
    synced = 0.0
    while node.running:
        node.receive(_FLUSH)
        recorder.catch_up()
        if time.monotonic() > synced + _SYNC:
            synced = time.monotonic()
            recorder.sync()
    recorder.finish()
