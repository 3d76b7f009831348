"""Turns readings into estimates, and keeps count of them."""

import math
from collections import Counter

from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.loop.estimator import Estimator
from steering.runtime.batching import Batcher, IdleSlot
from steering.runtime.messages import Field, Tally
from steering.runtime.node import Node
from steering.runtime.stopwatch import Workload
from steering.scenario.build import open_scenario

_FIELD_PART = 100_000  # nodes in one message
_REMADE_BATCHES = 2000  # the readings before these are taken in at once, to catch up soon


def main(node: Node) -> None:
    inverse = _Inverse(node)
    batcher, lull = inverse.batcher, inverse.lull
    node.subscribe("clock", "readings", "steps", "planned", "rejections", "status")
    while node.running:
        wait = batcher.wait() if batcher.waiting else lull.wait()
        for message in (messages := node.receive(wait if node.caught_up else math.inf)):
            inverse.handle(message)
            node.beat()
        if node.caught_up and batcher.wait() == 0:
            inverse.update()
        if node.caught_up and lull.take(busy=batcher.waiting or bool(messages)):
            inverse.refit()


class _Inverse:
    def __init__(self, node: Node) -> None:
        scenario = open_scenario(node.mission.blind())
        self.batcher, self.lull = Batcher(node.setup), IdleSlot(node.setup)
        self._node = node
        self._estimator = Estimator(scenario)
        self._estimator.prepare(scenario.ticks[0])
        self._workload = Workload()
        self._refused: Counter[str] = Counter()  # by the hub
        self._refitted = self._closed = False
        # Earlier lives' batches are made again, since other ones would round differently.
        ends = [m.trace.readings for m in node.fetch("estimates", history=True) if m.trace]
        self._published = max(ends, default=0)
        self._batch_ends = set() if node.setup.stepped else set(ends[-_REMADE_BATCHES:])

    def handle(self, message: Message) -> None:
        body, batcher = message.body, self.batcher
        match message.topic:
            case "readings":
                batcher.add(message)
                if batcher.count in self._batch_ends:
                    self.update()
                    if batcher.count == self._published:
                        self.refit()
            case "clock":
                batcher.tick = body.number
                self.lull.expect()
            case "planned" if body.readings == batcher.count and batcher.complete:
                self.lull.begin()
            case "steps" if body.refit:
                self.refit()
            case "steps":
                self.update()
            case "rejections" if body.topic == "readings":
                self._refused[body.reason] += 1
            case "status" if body.phase == "closed":
                self._close()

    def update(self) -> None:
        if not self.batcher.waiting:
            return
        with self._workload.working(since=self.batcher.began):
            self._estimator.add(self.batcher.take(), refit=False)
            count = self.batcher.count
            estimate = self._estimator.estimate() if count > self._published else None
        if estimate:
            spent, newest = self._workload.spent_ms, self.batcher.newest
            trace = Trace(count, newest, inference_ms=spent, refitted=self._refitted)
            self._node.publish("estimates", estimate, trace)
        self._refitted = False

    def refit(self) -> None:
        """The slow work, which no waypoint waits for."""
        with self._workload.working():
            self._estimator.prepare(self._estimator.time + self._node.setup.period)
        self._refitted = True
        self._count()

    def _close(self) -> None:
        self.update()
        mean, std = self._estimator.release().tolist(), self._estimator.release_std().tolist()
        for first in range(0, len(mean), _FIELD_PART):
            part = slice(first, first + _FIELD_PART)
            self._node.publish("field", Field(first, mean[part], std[part]))
        self._closed = True
        self._count()

    def _count(self) -> None:
        reasons = self._estimator.rejected + self._refused
        used, rejected = self._estimator.used, reasons.total()
        reasons_shown, taken = dict(reasons.most_common(20)), self.batcher.taken
        tally = Tally(used + rejected, used, rejected, reasons_shown, taken, self._closed)
        self._node.publish("tally", tally)
