"""The simulated world: it tells each instrument what it reads."""

from functools import partial

from steering.loop.records import Reading
from steering.runtime.node import Node
from steering.scenario.build import open_scenario
from steering.simulation.truth import Truth


def main(node: Node) -> None:
    scenario = open_scenario(node.mission, reduced=False)
    truth = Truth(scenario, node.setup.seed)
    truth.prepare(scenario.ticks[0])
    # After a restart, all old probes come again, and rebuild each instrument's response lag.
    answered = {(m.body.sensor, m.body.seq) for m in node.fetch("samples")}
    node.subscribe("probes", "clock")
    for message in node:
        if message.topic == "probes":
            if (p := message.body).time > scenario.ticks[-1] + 2 * node.setup.period:
                continue  # stepping that far could take for ever
            value = truth.sample(p.sensor, p.time, p.x, p.y)
            if (p.sensor, p.seq) not in answered:
                node.publish("samples", Reading(p.sensor, p.seq, p.time, p.x, p.y, value))
        elif node.setup.speed and message.body.number + 1 < len(scenario.ticks):
            node.when_idle(partial(truth.prepare, scenario.ticks[message.body.number + 1]))
