"""Turns the newest estimate into waypoints. It skips those that it had no time for."""

from msgspec.structs import replace

from steering.bus.wire import Message
from steering.mission.assemble_planner import assemble_planner
from steering.mission.offline.twin import open_twin
from steering.runtime.batching import DELIVERY, Batcher
from steering.runtime.messages import Step
from steering.runtime.node import Node
from steering.runtime.stopwatch import Workload


def main(node: Node) -> None:
    planning = _Planning(node)
    node.subscribe("clock", "readings", "steps", "trimmed", "limits")
    # In lockstep a restarted planner goes through every estimate again, to reach the same state.
    node.subscribe("estimates", history=node.setup.stepped)
    while node.running:
        for message in node.receive(planning.batcher.wait()):
            planning.handle(message)
            node.beat()
        if planning.batcher.wait() == 0:
            planning.observe()


class _Planning:
    def __init__(self, node: Node) -> None:
        self.batcher = Batcher(node.setup)
        self._node = node
        twin = open_twin(node.mission)
        twin.flows.blocking, twin.cache.store.while_making = node.setup.stepped, node.busy
        self._planner = assemble_planner(twin, node.setup.seed)
        self._workload = Workload(node)
        self._answered = {m.key: m.trace.readings for m in node.fetch("waypoints") if m.trace}

    def handle(self, message: Message) -> None:
        self.batcher.note(message)
        match message.topic:
            case "steps" if not message.body.refit:
                self.observe()
            case "limits":
                self._planner.restrict(message.body)
            case "estimates":
                self._plan(message)

    def observe(self) -> None:
        """Take in the readings while the inverse node works on the same ones."""
        if batch := self.batcher.take():
            with self._workload.working():
                self._planner.observe(batch, self.batcher.latest)
                self._planner.prepare(batch[-1].time)

    def _plan(self, message: Message) -> None:
        if (trace := message.trace) is None:
            return
        with self._workload.working(since=message.stamp):
            if self.batcher.taken < trace.readings:
                self._planner.observe(self.batcher.take(), self.batcher.latest)
            waypoints = self._planner.plan(message.body)
        trace = replace(trace, planning_ms=self._workload.spent_ms)
        for waypoint in waypoints:
            if trace.readings > self._answered.get(waypoint.drone, 0):
                self._node.publish("waypoints", waypoint, trace)
        self._node.publish("planned", Step(trace.readings))
        self._node.after(DELIVERY, self._look_ahead)

    def _look_ahead(self) -> None:
        with self._workload.working():
            self._planner.look_ahead()
