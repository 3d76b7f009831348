"""Which samples of a topic count: each once, and simulated ones only until a real one has come."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, TypeVar

from msgspec.structs import astuple

from steering.records import Reading, Wind

_Sample = TypeVar("_Sample", Reading, Wind)
_Fields = tuple[Any, ...]  # of a sample
_REMEMBERED = 1000  # of each instrument's newest samples. A judgement: more than a sender resends.


class Register:
    def __init__(self) -> None:
        self.rejected: Counter[str] = Counter()
        self.repeats = 0
        self.simulated: set[str] = set()  # the instruments that have sent no real sample
        self.real: set[str] = set()
        self.misled = False  # a simulated sample was admitted that a real one has since replaced
        self._seen: defaultdict[str, _Seen] = defaultdict(_Seen)

    def admit(self, samples: Iterable[_Sample]) -> list[_Sample]:
        """Those that count. The others are added to `repeats` or to `rejected`."""
        samples = list(samples)
        real = {sample.sensor for sample in samples if not sample.simulated}
        self.misled |= bool(real & self.simulated)
        for name in real & self.simulated:
            del self._seen[name]
        self.real |= real
        self.simulated = (self.simulated | {sample.sensor for sample in samples}) - self.real
        return [sample for sample in samples if self._is_new(sample)]

    def save(self) -> list[Any]:
        seen = {name: each.save() for name, each in self._seen.items()}
        return [dict(self.rejected), self.repeats, sorted(self.simulated), sorted(self.real), seen]

    def load(self, saved: list[Any]) -> None:
        rejected, self.repeats, simulated, real, seen = saved
        self.rejected.update(rejected)
        self.simulated, self.real = set(simulated), set(real)
        for name, each in seen.items():
            self._seen[name].load(each)

    def _is_new(self, sample: Reading | Wind) -> bool:
        if sample.simulated and sample.sensor in self.real:
            self.rejected["simulated, and replaced by a real instrument's"] += 1
            return False
        fields = astuple(sample)
        if (earlier := self._seen[sample.sensor].add(sample.seq, sample.time, fields)) is None:
            return True
        if earlier == fields:
            self.repeats += 1
        else:
            self.rejected["another has its sensor, seq and time"] += 1
        return False


class _Seen:
    """The samples of one instrument. Switched on again it counts from 0, so a seq is not enough.

    Of older samples only the numbers are kept, as a run that stays small while it has no gaps.
    """

    def __init__(self) -> None:
        self._newest: dict[tuple[int, float], _Fields] = {}
        self._horizon = -math.inf  # the time of the newest sample that is known by its number only
        self._run, self._others = range(0), set[int]()

    def add(self, seq: int, time: float, fields: _Fields) -> _Fields | None:
        """None if the sample is new, or else the one that it repeats as far as that is known."""
        if earlier := self._newest.get((seq, time)):
            return earlier
        if time <= self._horizon and (seq in self._run or seq in self._others):
            return fields
        self._newest[seq, time] = fields
        if len(self._newest) > _REMEMBERED:
            self._retire(*next(iter(self._newest)))
        return None

    def save(self) -> list[Any]:
        newest = list(self._newest.items())
        return [newest, self._horizon, self._run.start, self._run.stop, list(self._others)]

    def load(self, saved: list[Any]) -> None:
        newest, self._horizon, start, stop, others = saved
        self._newest = {tuple(key): tuple(fields) for key, fields in newest}
        self._run, self._others = range(start, stop), set(others)

    def _retire(self, seq: int, time: float) -> None:
        del self._newest[seq, time]
        # One time from the future must not move the horizon.
        _, next_time = next(iter(self._newest))
        self._horizon = max(self._horizon, min(time, next_time))
        self._others.add(seq)
        start, stop = (self._run.start, self._run.stop) if self._run else (seq, seq)
        if len(self._others) > 10 * _REMEMBERED:  # numbers from a clock never close their gaps
            self._others = set(sorted(self._others)[-_REMEMBERED:])
        while stop in self._others:
            self._others.remove(stop)
            stop += 1
        self._run = range(start, stop)
