"""Solves the flows that a turning wind will need, into the cache, so that no one waits for them."""

import os
import threading

import numpy as np

from steering.mission.assemble_sensors import assemble_wind
from steering.mission.offline.twin import open_twin
from steering.runtime.node import Node
from steering.sensors.batch import Batch

_NICE = 10  # the loop goes first
_KEPT = 2000  # wind samples, which bounds the memory
_EVERY = 3.0  # s between two looks at a wind that is a mean over 15 s
_AHEAD = 15.0  # degrees to each side of the present wind that are solved ahead: a judgement


def main(node: Node) -> None:
    if not node.setup.stepped:  # in lockstep, the loop may be waiting for this very flow
        os.nice(max(0, _NICE - os.nice(0)))
    solver = _Solver(node)
    node.subscribe("wind", "readings", lazy=True)
    while node.running:
        messages = node.receive()
        solver.wind.add(m.body for m in messages if m.topic == "wind")
        solver.wind.add_own(Batch.of(m.body for m in messages if m.topic == "readings"))
        solver.keep_ahead()


class _Solver:
    def __init__(self, node: Node) -> None:
        twin, self._job = open_twin(node.mission), threading.Thread()
        self._flows = twin.flows
        self._flows.blocking = False
        self.wind = assemble_wind(twin, _KEPT)
        self._complete_at = -np.inf  # when no flow was last found missing

    def keep_ahead(self) -> None:
        """In a thread, since the node must go on giving signs of life."""
        if self._job.is_alive() or not (self.wind.samples and self._flows.turns):
            return
        if abs((time := self.wind.samples[-1].time) - self._complete_at) < _EVERY:
            return
        self.wind.found_new_flows()
        now = np.array([self.wind.now(time) or 1])
        if missing := [s for s in self._flows.sectors(now, _AHEAD) if not self._flows.has(s)]:
            self._job = threading.Thread(target=self._flows.unit, args=missing[:1], daemon=True)
            self._job.start()
        else:
            self._complete_at = time
