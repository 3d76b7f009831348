"""Turns readings into estimates, and keeps count of them."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, takewhile

from steering.bus.notices import Trace
from steering.bus.recording import RECORDING_FILE
from steering.bus.wire import Message
from steering.errors import InputError
from steering.mission.estimator import Estimator
from steering.mission.offline.twin import open_twin
from steering.records import Event
from steering.runtime import checkpoint
from steering.runtime.batching import Agenda
from steering.runtime.messages import Field, Step, Tally
from steering.runtime.node import Node
from steering.runtime.rebuild import PAST, rebuild
from steering.runtime.recording import read_recording
from steering.runtime.stopwatch import Workload

_FIELD_PART = 100_000  # mesh nodes in one message: 1.8 MB, within the hub's limit
# These bound the time that a restart takes. They are judgements.
_CHECKPOINT = 250  # ticks from one checkpoint to the next
_REMADE_BATCHES = 2000  # the readings before so many batches are taken in at once
_REMADE_FITS = 100  # after more estimates than this, the sources are fitted only once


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
            inverse.update()
        if node.caught_up and inverse.agenda.refit_due(busy=bool(messages)):
            inverse.refit()


class _Inverse:
    def __init__(self, node: Node) -> None:
        twin = open_twin(node.mission)
        twin.flows.blocking, twin.cache.store.while_making = node.setup.stepped, node.busy
        self.agenda = Agenda(node.setup)
        saved = checkpoint.load(node.run, twin) or checkpoint.Checkpoint(Estimator(twin))
        self._node, self._batcher, self._estimator = node, self.agenda.batcher, saved.estimator
        self._batcher.go_on_from(saved.readings)
        self._restored = saved.stamp  # messages up to this one are in the checkpoint
        self._stamp = saved.stamp  # of the newest message
        self._saved_at = 0  # the tick of the last checkpoint
        self._events: dict[str, Event] = {m.key: m.body for m in node.fetch("events")}
        self._estimator.prepare(twin.tick(0))
        self._workload = Workload(node)
        self._refused = Counter(dict(saved.refused))  # by the hub
        self._refitted = self._closed = False
        # A restart makes the same batches again, since other ones would round differently.
        traces = [m.trace for m in node.fetch("estimates", history=True) if m.trace]
        ends = [trace.readings for trace in traces]
        self._published = max(ends, default=0)
        self._batch_ends = set() if node.setup.stepped else set(ends[-_REMADE_BATCHES:])
        self._refits = {self._published}
        if len(traces) <= _REMADE_FITS:  # each fit goes on from the one before
            self._refits |= {a.readings for a, b in pairwise(traces) if b.refitted}

    def handle(self, message: Message) -> None:
        if message.stamp <= self._restored and message.topic != "status":
            return
        self.agenda.note(message)
        self._stamp = max(self._stamp, message.stamp)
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
                with self._node.busy():  # a watch fits its last events again
                    self._close()

    def update(self) -> None:
        if not self._batcher.waiting:
            return
        with self._workload.working(since=self._batcher.began):
            self._estimator.add(self._batcher.take(), refit=False)
            if self._estimator.misled:
                self._estimator = rebuild(self._estimator, self._past(), self._node.beat)
            self._estimator.limit_time(self._batcher.latest)  # also while it catches up
            count = self._batcher.count
            estimate = self._estimator.estimate() if count > self._published else None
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
        self._publish_events()
        if self._batcher.tick >= self._saved_at + _CHECKPOINT and not self._batcher.waiting:
            self._save()
        self._publish_tally()

    def _publish_events(self) -> None:
        if (watch := self._estimator.watch) and self._batcher.count >= self._published:
            for name, event in watch.events.items():
                if self._events.get(name) != event:
                    self._node.publish("events", event)
            self._events = dict(watch.events)

    def _save(self) -> None:
        self._saved_at, count = self._batcher.tick, self._batcher.count
        if self._node.run:
            state = self._estimator, self._stamp, count, tuple(self._refused.items())
            checkpoint.save(self._node.run, checkpoint.Checkpoint(*state))
        self._node.publish("checkpoints", Step(count))

    def _past(self) -> Iterator[Message]:
        """All that it has taken in. What the hub no longer keeps comes from the recording."""
        recent = self._node.fetch(*PAST)
        if self._node.run:
            with suppress(InputError):  # the recorder has just deleted its oldest part
                recorded = read_recording(self._node.run / RECORDING_FILE, *PAST)
                yield from takewhile(lambda message: message.stamp < recent[0].stamp, recorded)
        yield from takewhile(lambda message: message.stamp <= self._stamp, recent)

    def _close(self) -> None:
        self.update()
        self._estimator.events(ended=True)
        self._publish_events()
        if self._saved_at or self._restored or self._estimator.watch:
            self._save()
        mean, std = self._estimator.release().tolist(), self._estimator.release_std().tolist()
        for first in range(0, len(mean), _FIELD_PART):
            part = slice(first, first + _FIELD_PART)
            self._node.publish("field", Field(first, mean[part], std[part]))
        self._closed = True
        self._publish_tally()

    def _publish_tally(self) -> None:
        reasons = self._estimator.rejected + self._refused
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
