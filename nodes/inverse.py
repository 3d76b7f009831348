"""Turns readings into estimates, and keeps count of them."""

import math

from steering.bus.notices import Trace
from steering.bus.wire import Message
from steering.mission.estimator import Estimator
from steering.mission.offline.twin import open_twin
from steering.records import Estimate, Event
from steering.runtime.batching import Agenda
from steering.runtime.messages import Field, Tally
from steering.runtime.node import Node
from steering.runtime.recovery import Recovery
from steering.runtime.stopwatch import Workload

_FIELD_PART = 100_000  # mesh nodes in one message: 1.8 MB, within the hub's limit


def main(node: Node) -> None:
    inverse = _Inverse(node)
    node.subscribe("clock", "wind", "readings", "steps", "planned", "rejections", "status")
    node.subscribe("trimmed")
    while node.running:
        messages = node.receive(inverse.agenda.wait() if node.caught_up else math.inf)
        for message in messages:
            inverse.handle(message)
            node.beat()
        if node.caught_up and inverse.agenda.estimate_due():
            inverse.estimate()
        if node.caught_up and inverse.agenda.refit_due(busy=bool(messages)):
            inverse.refit()


class _Inverse:
    def __init__(self, node: Node) -> None:
        twin = open_twin(node.mission)
        twin.flows.blocking = node.setup.stepped
        twin.cache.store.while_making = node.busy
        self.agenda = Agenda(node.setup)
        self._node = node
        self._batcher = self.agenda.batcher
        self._recovery = Recovery(node, twin, self._batcher)
        self._events: dict[str, Event] = {m.key: m.body for m in node.fetch("events")}
        self._estimator.prepare(twin.tick(0))
        self._workload = Workload(node)
        self._refitted = False  # since the last estimate
        self._closed = False
        self._last: Estimate | None = None  # that was published

    @property
    def _estimator(self) -> Estimator:
        return self._recovery.estimator

    def handle(self, message: Message) -> None:
        if not self._recovery.is_news(message):
            return
        self.agenda.note(message)
        match message.topic:
            case "readings" if self._recovery.batch_ended:
                self.estimate()
                if self._recovery.refit_followed:
                    self.refit()
            case "steps" if message.body.refit:
                self.refit()
            case "steps":
                self.estimate()
            case "rejections" if message.body.topic == "readings":
                self._recovery.refused[message.body.reason] += 1
            case "status" if message.body.phase == "closed":
                with self._node.busy():  # A watch fits its last events again.
                    self._close()

    def estimate(self) -> None:
        """Take in the waiting readings and publish an estimate, for which the drones wait."""
        if not self._batcher.waiting:
            return
        count = self._batcher.count
        with self._workload.working(since=self._batcher.began):
            self._recovery.take_in()
            self._estimator.limit_time(self._batcher.latest)  # also while it catches up
            estimate = self._estimator.estimate() if count > self._recovery.published else None
        if estimate:
            spent = self._workload.spent_ms
            trace = Trace(count, self._batcher.newest, inference_ms=spent, refitted=self._refitted)
            self._node.publish("estimates", estimate, trace)
            self._last = estimate
        self._refitted = False

    def refit(self) -> None:
        """Do the slow work, which no waypoint waits for."""
        is_quiet = self._node.caught_up and not (self._batcher.waiting or self._node.setup.stepped)
        with self._workload.working():
            self._recovery.take_in_winds()
            if is_quiet:
                self._estimator.limit_time(self._batcher.latest)
            self._estimator.prepare(self._estimator.time + self._node.setup.period)
        self._refitted = True
        if is_quiet:
            self._publish_news_of_silence()
        self._publish_events()
        self._recovery.save_if_due()
        self._publish_tally()

    def _close(self) -> None:
        self.estimate()
        self._recovery.take_in_winds()
        if self._node.mission.stands_watch:  # The report makes the last fit of a search itself.
            self._estimator.finish()
        self._publish_events()
        self._recovery.save_at_the_end()
        mean = self._estimator.release().tolist()
        std = self._estimator.release_std().tolist()
        for first in range(0, len(mean), _FIELD_PART):
            part = slice(first, first + _FIELD_PART)
            self._node.publish("field", Field(first, mean[part], std[part]))
        self._closed = True
        self._publish_tally()

    def _publish_news_of_silence(self) -> None:
        """No reading brings an estimate while all sensors are silent, so the clock must."""
        if self._estimator.current_faults() != (self._last.faults if self._last else {}):
            self._last = self._estimator.estimate()
            self._node.publish("estimates", self._last)

    def _publish_events(self) -> None:
        if self._batcher.count < self._recovery.published:
            return
        for event in self._estimator.answer.events:
            if self._events.get(event.name) != event:
                self._node.publish("events", event)
                self._events[event.name] = event

    def _publish_tally(self) -> None:
        reasons = self._estimator.rejected + self._recovery.refused
        tally = Tally(
            sent=self._estimator.used + reasons.total(),
            used=self._estimator.used,
            rejected=reasons.total(),
            reasons=dict(reasons.most_common(20)),
            readings=self._batcher.taken,
            final=self._closed,
            simulated=self._estimator.simulated,
        )
        self._node.publish("tally", tally)
