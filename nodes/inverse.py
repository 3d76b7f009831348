"""Turns readings into estimates, and keeps count of them."""

import math
import time
from collections import Counter
from functools import partial

from steering.bus.batching import Batcher
from steering.bus.messages import Field, Tally, Trace
from steering.bus.node import Node
from steering.bus.wire import Message
from steering.loop.estimator import Estimator
from steering.mission.build import open_scenario

_FIELD_PART = 100_000  # nodes in one message


def main(node: Node) -> None:
    inverse = _Inverse(node)
    node.subscribe("clock", "readings", "steps", "rejections", "status")
    while node.running:
        timed = node.caught_up and not node.setup.stepped
        for message in node.receive(inverse.batcher.wait() if timed else math.inf):
            inverse.handle(message)
        if node.caught_up and not node.setup.stepped and inverse.batcher.wait() == 0:
            inverse.update()


class _Inverse:
    def __init__(self, node: Node) -> None:
        scenario = open_scenario(node.mission.blind())
        self.batcher = Batcher(node.setup)
        self._node = node
        self._ticks = scenario.ticks
        self._estimator = Estimator(scenario)
        self._estimator.prepare(self._ticks[0])
        self._refused: Counter[str] = Counter()  # by the hub
        self._tally = Tally(0, 0, 0, {})
        self._published = max(
            (m.trace.readings for m in node.fetch("estimates") if m.trace), default=0
        )

    def handle(self, message: Message) -> None:
        match message.topic:
            case "readings":
                self.batcher.add(message.body)
            case "clock":
                self.batcher.tick = message.body.number
                self._node.when_idle(partial(self._idle, message.body.number))
            case "steps":
                self.update()
            case "rejections" if message.body.topic == "readings":
                self._refused[message.body.reason] += 1
            case "status" if message.body.phase == "closed":
                self.update()
                self._publish_field()
                self._count(final=True)

    def update(self) -> None:
        start = time.perf_counter()
        if not (batch := self.batcher.take()):
            return
        self._estimator.add(batch)
        estimate = self._estimator.estimate()
        if self.batcher.count > self._published:  # or else it is catching up after a restart
            spent = 1000 * (time.perf_counter() - start)
            self._node.publish(
                "estimates", estimate, Trace(self.batcher.count, self.batcher.newest, spent)
            )

    def _idle(self, tick: int) -> None:
        if tick != self.batcher.tick or self._tally.final:
            return
        self._count()
        coming = tick + 1 if self._node.setup.speed else tick  # in lockstep, idle is at once
        if coming < len(self._ticks):
            self._estimator.prepare(self._ticks[coming])

    def _publish_field(self) -> None:
        mean, std = self._estimator.release().tolist(), self._estimator.release_std().tolist()
        for first in range(0, len(mean), _FIELD_PART):
            part = slice(first, first + _FIELD_PART)
            self._node.publish("field", Field(first, mean[part], std[part]))

    def _count(self, final: bool = False) -> None:
        reasons = self._estimator.rejected + self._refused
        used, rejected = self._estimator.used, reasons.total()
        self._tally = Tally(used + rejected, used, rejected, dict(reasons.most_common(20)), final)
        self._node.publish("tally", self._tally)
