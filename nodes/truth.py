"""The simulated world: it tells each instrument what it reads."""

from functools import partial

from steering.loop.records import Reading, Wind
from steering.runtime.messages import Probe
from steering.runtime.node import Node
from steering.simulation.scenario import open_scenario
from steering.simulation.truth import Truth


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
        self._node, self._ticks, self._truth = (
            node,
            scenario.ticks,
            Truth(scenario, node.setup.seed),
        )
        self._sent = {
            (m.topic, m.key, m.body.seq)
            for m in node.fetch("samples", "wind")
            if m.sender == node.name
        }
        self._truth.world.prepare(self._ticks[0])

    def tick(self, number: int) -> None:
        for wind in self._truth.winds(number) if number < len(self._ticks) else ():
            self._send("wind", wind)
        if self._node.setup.speed and number + 1 < len(self._ticks):
            self._node.when_idle(partial(self._truth.world.prepare, self._ticks[number + 1]))

    def answer(self, p: Probe) -> None:
        if p.time <= self._ticks[-1] + 2 * self._node.setup.period:  # or stepping could never end
            value = self._truth.sample(p.sensor, p.time, p.x, p.y, p.z)
            self._send(
                "samples", Reading(p.sensor, p.seq, p.time, p.x, p.y, value, p.z, simulated=True)
            )

    def _send(self, topic: str, body: Reading | Wind) -> None:
        if (topic, body.sensor, body.seq) not in self._sent:
            self._node.publish(topic, body)
