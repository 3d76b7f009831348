"""Turns readings into estimates, and keeps count of them."""

import math
from collections import Counter
from itertools import pairwise

from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.loop.estimator import Estimator
from steering.runtime.batching import Agenda
from steering.runtime.messages import Field, Tally
from steering.runtime.node import Node
from steering.runtime.stopwatch import Workload
from steering.scenario.twin import open_twin

_FIELD_PART = 100_000  # nodes in one message
_REMADE_BATCHES = 2000  # the readings before these are taken in at once, to catch up soon
_REMADE_FITS = 100  # after more estimates than this, it fits only once


def main(node: Node) -> None:
    inverse = _Inverse(node)
    node.subscribe("clock", "wind", "readings", "steps", "planned", "rejections", "status")
    while node.running:
        messages = node.receive(inverse.agenda.wait() if node.caught_up else math.inf)
        for message in messages:
            inverse.handle(message)
            node.beat()
        if node.caught_up and inverse.agenda.estimate_due():
            inverse.update()
        if node.caught_up and inverse.agenda.refit_due(busy=bool(messages)):
            inverse.refit()


class _Inverse:
    def __init__(self, node: Node) -> None:
        twin = open_twin(node.mission)
        twin.flows.patient = node.setup.stepped
        self.agenda = Agenda(node.setup)
        self._node, self._batcher, self._estimator = node, self.agenda.batcher, Estimator(twin)
        self._estimator.prepare(twin.tick(0))
        self._workload = Workload(node)
        self._refused: Counter[str] = Counter()  # by the hub
        self._refitted = self._closed = False
        # Earlier lives' batches are made again, since other ones would round differently.
        traces = [m.trace for m in node.fetch("estimates", history=True) if m.trace]
        ends = [trace.readings for trace in traces]
        self._published = max(ends, default=0)
        self._batch_ends = set() if node.setup.stepped else set(ends[-_REMADE_BATCHES:])
        self._refits = {self._published}
        if len(traces) <= _REMADE_FITS:  # each fit goes on from the one before
            self._refits |= {a.readings for a, b in pairwise(traces) if b.refitted}

    def handle(self, message: Message) -> None:
        self.agenda.note(message)
        body, count = message.body, self._batcher.count
        match message.topic:
            case "wind":
                self._estimator.add_wind([body])
            case "readings" if count in self._batch_ends:
                self.update()
                if count in self._refits:
                    self.refit()
            case "steps" if body.refit:
                self.refit()
            case "steps":
                self.update()
            case "rejections" if body.topic == "readings":
                self._refused[body.reason] += 1
            case "status" if body.phase == "closed":
                self._close()

    def update(self) -> None:
        if not self._batcher.waiting:
            return
        with self._workload.working(since=self._batcher.began):
            self._estimator.add(self._batcher.take(), refit=False)
            if self._estimator.misled:
                self._start_anew()
            count, now = self._batcher.count, self._batcher.latest
            estimate = self._estimator.estimate(now) if count > self._published else None
        if estimate:
            spent, newest = self._workload.spent_ms, self._batcher.newest
            trace = Trace(count, newest, inference_ms=spent, refitted=self._refitted)
            self._node.publish("estimates", estimate, trace)
        self._refitted = False

    def refit(self) -> None:
        """The slow work, which no waypoint waits for."""
        with self._workload.working():
            self._estimator.prepare(self._estimator.time + self._node.setup.period)
        self._refitted = True
        self._count()

    def _start_anew(self) -> None:
        """Seen all at once, no simulated sample is used that a real one replaces."""
        past, self._estimator = (
            self._node.fetch("readings", "wind"),
            Estimator(self._estimator.twin),
        )
        self._estimator.add_wind(m.body for m in past if m.topic == "wind")
        self._estimator.add([m.body for m in past if m.topic == "readings"][: self._batcher.taken])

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
        reasons_shown, taken = dict(reasons.most_common(20)), self._batcher.taken
        tally = Tally(
            used + rejected,
            used,
            rejected,
            reasons_shown,
            taken,
            self._closed,
            self._estimator.simulated,
        )
        self._node.publish("tally", tally)
