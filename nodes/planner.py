"""Turns the newest estimate into waypoints. It skips those that it had no time for."""

import time
from functools import partial

from msgspec.structs import replace

from steering.bus.batching import in_order
from steering.bus.messages import Step
from steering.bus.node import Node
from steering.loop.planner import Planner
from steering.loop.records import Reading
from steering.mission.build import open_scenario


def main(node: Node) -> None:
    planner = Planner(open_scenario(node.mission.blind()), node.setup.seed)
    stepped = node.setup.stepped
    answered = {m.key: m.trace.readings for m in node.fetch("waypoints") if m.trace}
    unseen: list[Reading] = []
    seen = 0
    node.subscribe("readings")
    # In lockstep a restarted planner goes through every estimate again, to reach the same state.
    node.subscribe("estimates", history=stepped)
    for message in node:
        if message.topic == "readings":
            unseen.append(message.body)
        elif trace := message.trace:
            start = time.perf_counter()
            behind = max(0, trace.readings - seen)
            planner.observe(in_order(unseen[:behind]))
            unseen, seen = unseen[behind:], seen + behind
            waypoints = planner.plan(message.body)
            trace = replace(trace, planning_ms=1000 * (time.perf_counter() - start))
            for waypoint in waypoints:
                if trace.readings > answered.get(waypoint.drone, 0):
                    node.publish("waypoints", waypoint, trace)
            node.publish("planned", Step(trace.readings))
            if not stepped:
                node.when_idle(partial(planner.prepare, message.body.time + node.setup.period))
