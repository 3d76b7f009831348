"""The simulated world: it tells each instrument what it reads."""

import math
from functools import partial

from steering.records import Reading, Wind
from steering.runtime.messages import Probe
from steering.runtime.node import Node
from steering.simulation.scenario import open_scenario
from steering.simulation.truth import Truth

_AHEAD = 3600.0  # seconds past the clock that a probe may ask for, which bounds the stepping
_MEMORY = 600.0  # seconds of the past that a restart samples again: far above a response time


def main(node: Node) -> None:
    simulator = _Simulator(node)
    node.subscribe("probes", "clock")
    for message in node:
        if message.topic == "probes":
            simulator.answer(message.body)
        else:
            simulator.tick(message.body.number)


class _Simulator:
    """After a restart all old ticks and probes come again, and rebuild each response lag."""

    def __init__(self, node: Node) -> None:
        scenario = open_scenario(node.mission, reduced=False)
        self._node = node
        self._twin = scenario.blind()
        self._truth = Truth(scenario, node.setup.seed)
        self._end = node.mission.readings.last + 1e-6
        self._now = self._twin.tick(0)
        sent = [m for m in node.fetch("samples", "wind") if m.body.simulated]
        self._sent = {(m.topic, m.key, m.body.seq) for m in sent}
        self._settled = max((m.body.time for m in sent), default=-math.inf) - _MEMORY
        self._send_winds(0)  # with the masts' past, which would hold the first tick up
        self._truth.world.prepare(self._now)

    def tick(self, number: int) -> None:
        self._now, then = self._twin.tick(number), self._twin.tick(number + 1)
        if number:
            self._send_winds(number)
        if self._node.setup.speed and self._settled <= self._now and then <= self._end:
            self._node.when_idle(partial(self._truth.world.prepare, then))

    def answer(self, p: Probe) -> None:
        latest = min(self._end, self._now + _AHEAD) + 2 * self._node.setup.period
        if self._settled <= p.time <= latest:  # or stepping could never end
            value = self._truth.sample(p.sensor, p.time, p.x, p.y, p.z)
            self._send(
                "samples", Reading(p.sensor, p.seq, p.time, p.x, p.y, value, p.z, simulated=True)
            )

    def _send_winds(self, tick: int) -> None:
        if self._settled <= self._now <= self._end:
            for wind in self._truth.winds(tick):
                self._send("wind", wind)

    def _send(self, topic: str, body: Reading | Wind) -> None:
        if (topic, body.sensor, body.seq) not in self._sent:
            self._node.publish(topic, body)
