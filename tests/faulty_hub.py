"""A hub behind a bad network, which drops, repeats, delays and so reorders packets both ways."""

import random

from steering.bus.hub import Hub
from steering.runtime import hub


class FaultyHub(Hub):
    chance = 0.03  # of each fault, for each packet

    def __init__(self, settings, topics):
        super().__init__(settings, topics)
        self._random = random.Random(len(self._journal))
        self._incoming, self._outgoing = [], []

    def _mangle(self, packet, held):
        """The packets to pass on now: this one or not, and perhaps one that was held up."""
        fault = int(self._random.random() / self.chance)
        passed = {0: [], 1: [packet, packet], 2: []}.get(fault, [packet])
        if fault == 2:
            held.append(packet)
        elif held and self._random.random() < 0.3:
            passed.append(held.pop(0))
        return passed

    def _packets(self):
        for packet in super()._packets():
            yield from self._mangle(packet, self._incoming)

    def _send(self, peer, packet):
        for passed in self._mangle((peer, packet), self._outgoing):
            super()._send(*passed)
        return True


if __name__ == "__main__":
    hub.main(FaultyHub)
