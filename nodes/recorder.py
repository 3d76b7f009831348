"""Writes the recording from the hub's journal, and syncs both, so that the loop need not."""

import os
import time

from steering.errors import InputError
from steering.runtime.node import HEARTBEAT, Node
from steering.runtime.recording import open_recorder

_SYNC = 1.0  # seconds of a mission that a power cut may cost
_NICE = 5  # below the loop, and above the nodes that only show or prepare


def main(node: Node) -> None:
    if node.run is None:
        raise InputError("the recorder runs on the launcher's host")
    recorder = open_recorder(node.run, node.mission.bus.recording_mb)
    os.nice(_NICE)
    synced = 0.0
    while node.running:
        node.receive()  # until the next heartbeat
        recorder.catch_up()
        if time.monotonic() > synced + _SYNC - HEARTBEAT / 2:  # at the nearest heartbeat
            synced = time.monotonic()
            recorder.sync()
    recorder.finish()
