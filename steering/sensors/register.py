"""Which samples of a topic count: each once, and simulated ones only until a real one has come."""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

from msgspec import Struct
from msgspec.structs import astuple

from steering.records import Reading, Wind

_Sample = TypeVar("_Sample", Reading, Wind)
_Fields = tuple[Any, ...]  # all fields of one sample
_REMEMBERED = 1000  # of each instrument's newest samples, which is more than a sender resends


class _Seen(Struct):
    """The samples of one instrument. Switched on again it counts from 0, so a seq is not enough.

    The newest are kept whole. Of older ones only the seq is kept, as a run of consecutive numbers
    and a set of others, which stays small while there are no gaps.
    """

    newest: dict[tuple[int, float], _Fields] = {}  # by seq and time
    horizon: float = -math.inf  # the time of the newest sample that is known by its seq alone
    run_start: int = 0
    run_stop: int = 0
    others: set[int] = set()

    def add(self, seq: int, time: float, fields: _Fields) -> _Fields | None:
        """Return None if the sample is new, or else the one that it repeats as far as is known."""
        if earlier := self.newest.get((seq, time)):
            return earlier
        if time <= self.horizon and (self.run_start <= seq < self.run_stop or seq in self.others):
            return fields
        self.newest[seq, time] = fields
        if len(self.newest) > _REMEMBERED:
            self._retire(*next(iter(self.newest)))
        return None

    def _retire(self, seq: int, time: float) -> None:
        del self.newest[seq, time]
        # One time from the future must not move the horizon.
        _, next_time = next(iter(self.newest))
        self.horizon = max(self.horizon, min(time, next_time))
        self.others.add(seq)
        if self.run_start == self.run_stop:
            self.run_start = self.run_stop = seq
        if len(self.others) > 10 * _REMEMBERED:  # Numbers from a clock never close their gaps.
            self.others = set(sorted(self.others)[-_REMEMBERED:])
        while self.run_stop in self.others:
            self.others.remove(self.run_stop)
            self.run_stop += 1


class Register(Struct):
    """The samples that have been seen on one topic, and the count of those that were refused."""

    rejected: dict[str, int] = {}  # by the reason
    repeats: int = 0
    simulated: set[str] = set()  # the instruments that have sent no real sample
    real: set[str] = set()
    seen: dict[str, _Seen] = {}
    misled: bool = False  # A simulated sample was admitted that a real one has since replaced.

    def admit(self, samples: Iterable[_Sample]) -> list[_Sample]:
        """Return those that count. The others are added to `repeats` or to `rejected`."""
        samples = list(samples)
        real = {sample.sensor for sample in samples if not sample.simulated}
        for name in real & self.simulated:
            self.misled = True
            del self.seen[name]
        self.real |= real
        self.simulated = (self.simulated | {sample.sensor for sample in samples}) - self.real
        return [sample for sample in samples if self._is_new(sample)]

    def reject(self, reason: str, count: int = 1) -> None:
        if count:
            self.rejected[reason] = self.rejected.get(reason, 0) + count

    def _is_new(self, sample: Reading | Wind) -> bool:
        if sample.simulated and sample.sensor in self.real:
            self.reject("simulated, and replaced by a real instrument's")
            return False
        if sample.sensor not in self.seen:
            self.seen[sample.sensor] = _Seen()
        fields = astuple(sample)
        earlier = self.seen[sample.sensor].add(sample.seq, sample.time, fields)
        if earlier == fields:
            self.repeats += 1
        elif earlier is not None:
            self.reject("another has its sensor, seq and time")
        return earlier is None
