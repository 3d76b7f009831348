import os
import socket
import threading
from contextlib import ExitStack

import pytest
from msgspec.structs import replace

from steering.bus.address import new_address
from steering.bus.connection import Connection
from steering.bus.hub import Hub, HubSettings
from steering.mission.bus_keys import BusKeys
from steering.runtime.topics import TOPICS


class Bench:
    """A hub in a thread, which can be replaced like a hub that has crashed."""

    def __init__(self, folder, resources):
        self.journal = folder / ".journal"
        self._resources = resources
        self._listener = resources.enter_context(socket.create_server(("127.0.0.1", 0)))
        self._listener.setblocking(False)
        self._thread = self.mission = None
        resources.callback(self.stop)

    def start(self, kind=Hub, rules=None, anew=False, **more):
        """`anew` begins another mission on the same port."""
        self.stop()
        if anew:
            self.journal.unlink()
        rules = rules or BusKeys()
        self.address, secret, allowed = new_address(self._listener, rules.key, rules.allow)
        self.mission = self.address.mission if anew or not self.mission else self.mission
        self.address = replace(self.address, mission=self.mission)
        listener = os.dup(self._listener.fileno())
        hub = kind(
            HubSettings(str(self.journal), listener, secret, allowed, self.mission, **more), TOPICS
        )
        self._stop = socket.socketpair()
        self._thread = threading.Thread(target=hub.serve, args=(self._stop[0].fileno(),))
        self._thread.start()

    def stop(self):
        if self._thread:
            self._stop[1].close()
            self._thread.join()
            self._stop[0].close()
            self._thread = None

    def connect(self, name="test", address=None, patience=60):
        return self._resources.enter_context(
            Connection(address or self.address, TOPICS, name, patience)
        )


@pytest.fixture
def hub(tmp_path):
    with ExitStack() as resources:
        bench = Bench(tmp_path, resources)
        bench.start()
        yield bench
