"""How the inverse node goes on after a restart, so that it reaches the state that it would have."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise, takewhile

from steering.bus.recording import RECORDING_FILE
from steering.bus.wire import Message
from steering.errors import InputError
from steering.mission.estimator import Estimator
from steering.mission.offline.twin import Twin
from steering.runtime import checkpoint
from steering.runtime.batching import Batcher
from steering.runtime.messages import Step
from steering.runtime.node import Node
from steering.runtime.rebuild import PAST, feed, rebuild
from steering.runtime.recording import read_recording

# These bound the time that a restart takes. They are judgements.
_CHECKPOINT = 250  # ticks from one checkpoint to the next
_REMADE_BATCHES = 2000  # The readings before so many batches are taken in at once.
_REMADE_FITS = 100  # After more estimates than this, the sources are fitted only once.


class Recovery:
    """It loads the last checkpoint, after which the hub sends the later messages again.

    The node must group those into the same batches as before, since others would round
    differently, and must not publish their estimates twice. The traces of the earlier estimates
    say where the batches ended.
    """

    def __init__(self, node: Node, twin: Twin, batcher: Batcher) -> None:
        saved = checkpoint.load(node.run, twin) or checkpoint.Checkpoint(Estimator(twin))
        batcher.go_on_from(saved.readings)
        self.estimator = saved.estimator
        self.refused = Counter(dict(saved.refused))  # readings that the hub refused, by the reason
        self._node = node
        self._batcher = batcher
        self._restored = saved.stamp  # Messages up to this one are in the checkpoint.
        self._stamp = saved.stamp  # of the newest message
        self._saved_at = 0  # the tick of the last checkpoint
        self._has_gap = False  # The hub no longer keeps some messages that the checkpoint lacks.
        traces = [m.trace for m in node.fetch("estimates", history=True) if m.trace]
        ends = [trace.readings for trace in traces]
        self.published = max(ends, default=0)  # readings behind the last estimate of a past life
        self._batch_ends = set() if node.setup.stepped else set(ends[-_REMADE_BATCHES:])
        self._refits = {self.published}
        if len(traces) <= _REMADE_FITS:  # Each fit goes on from the one before.
            self._refits |= {a.readings for a, b in pairwise(traces) if b.refitted}

    @property
    def batch_ended(self) -> bool:
        """Whether a past life made an estimate after just these readings."""
        return self._batcher.count in self._batch_ends

    @property
    def refit_followed(self) -> bool:
        """Whether it then fitted the sources."""
        return self._batcher.count in self._refits

    def is_news(self, message: Message) -> bool:
        """Note a message, and return whether the checkpoint lacks it."""
        self._stamp = max(self._stamp, message.stamp)
        is_new = message.stamp > self._restored
        if is_new and message.topic == "trimmed" and self._node.run:
            self._has_gap = True
            self._node.note = "its checkpoint cannot be read, so it goes through the recording"
        return is_new or message.topic == "status"

    def save_if_due(self) -> None:
        is_complete = not (self._batcher.waiting or self._batcher.held or self._has_gap)
        if self._batcher.tick >= self._saved_at + _CHECKPOINT and is_complete:
            self._save()

    def save_at_the_end(self) -> None:
        """The report reads a short search anew, but must not fit a watch's events again."""
        if self._saved_at or self._restored or self._node.mission.stands_watch:
            self._save()

    def take_in(self) -> None:
        """Give the estimator the samples that wait, which after an outage may be hours of them."""
        readings = self._batcher.take()
        winds = self._batcher.take_winds()
        feed(self.estimator, winds, readings, self._batcher.latest, self._node.beat)
        self._rebuild_if_misled()

    def take_in_winds(self) -> None:
        """Give it the winds that wait, unless they belong to a backlog of readings."""
        if not self._batcher.held:
            self.estimator.add_wind(self._batcher.take_winds())

    def _rebuild_if_misled(self) -> None:
        """Replace the estimator if it has missed samples, or used ones that real ones replace."""
        if self.estimator.misled or self._has_gap:
            self.estimator = rebuild(self.estimator, self._past(), self._node.beat)
            self._has_gap = False
            self._node.note = ""

    def _save(self) -> None:
        self._saved_at = self._batcher.tick
        count = self._batcher.count
        if self._node.run:
            state = checkpoint.Checkpoint(
                self.estimator, self._stamp, count, tuple(self.refused.items())
            )
            checkpoint.save(self._node.run, state)
        self._node.publish("checkpoints", Step(count))

    def _past(self) -> Iterator[Message]:
        """Yield all that was taken in. What the hub no longer keeps comes from the recording."""
        recent = self._node.fetch(*PAST)
        if self._node.run:
            with suppress(InputError):  # The recorder has just deleted its oldest part.
                recorded = read_recording(self._node.run / RECORDING_FILE, *PAST)
                yield from takewhile(lambda message: message.stamp < recent[0].stamp, recorded)
        yield from takewhile(lambda message: message.stamp <= self._stamp, recent)
