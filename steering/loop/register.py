"""Which samples of a topic count: each once, and simulated ones only until a real one has come."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, TypeVar

from steering.loop.records import Reading, Wind

_Sample = TypeVar("_Sample", Reading, Wind)
_REMEMBERED = 1000  # of each instrument's newest samples, and of the gaps in its numbers
REPLACED = "simulated, and replaced by a real instrument's"


class Register:
    def __init__(self) -> None:
        self.rejected: Counter[str] = Counter()
        self.repeats = 0
        self.simulated: set[str] = set()  # the instruments that are so far
        self.real: set[str] = set()
        self.misled = False  # a simulated sample was admitted that a real one has since replaced
        self._seen: defaultdict[str, _Seen] = defaultdict(_Seen)

    def admit(self, samples: Iterable[_Sample]) -> list[_Sample]:
        samples = list(samples)
        real = {sample.sensor for sample in samples if not sample.simulated}
        self.misled |= bool(real & self.simulated)
        for name in real & self.simulated:
            del self._seen[name]
        self.real |= real
        self.simulated = (self.simulated | {sample.sensor for sample in samples}) - self.real
        return [sample for sample in samples if self._is_new(sample)]

    def save(self) -> list[Any]:
        return [dict(self.rejected), self.repeats, sorted(self.simulated), sorted(self.real)]

    def load(self, saved: list[Any]) -> None:
        """It does not learn which samples the other has seen."""
        rejected, self.repeats, simulated, real = saved
        self.rejected.update(rejected)
        self.simulated, self.real = set(simulated), set(real)

    def _is_new(self, sample: Reading | Wind) -> bool:
        if sample.simulated and sample.sensor in self.real:
            self.rejected[REPLACED] += 1
            return False
        if (earlier := self._seen[sample.sensor].add(sample)) is None:
            return True
        if earlier == sample or earlier is sample:
            self.repeats += 1
        else:
            self.rejected["another has its sensor, seq and time"] += 1
        return False


class _Seen:
    """An instrument that is switched on again counts from 0, so its seq alone tells nothing.

    Of older samples only the numbers are kept, as a run that stays small while it has no gaps.
    """

    def __init__(self) -> None:
        self._newest: dict[tuple[int, float], Reading | Wind] = {}
        self._horizon, self._run, self._others = -math.inf, range(0), set[int]()

    def add(self, sample: Reading | Wind) -> Reading | Wind | None:
        """None if it is new, or else the one that it repeats as far as that is known."""
        if earlier := self._newest.get(key := (sample.seq, sample.time)):
            return earlier
        if sample.time <= self._horizon and (sample.seq in self._run or sample.seq in self._others):
            return sample
        self._newest[key] = sample
        if len(self._newest) > _REMEMBERED:
            self._retire(self._newest.pop(next(iter(self._newest))))
        return None

    def _retire(self, sample: Reading | Wind) -> None:
        # One time from the future must not move the horizon.
        self._horizon = max(self._horizon, min(sample.time, next(iter(self._newest))[1]))
        self._others.add(sample.seq)
        start, stop = (self._run.start, self._run.stop) if self._run else (sample.seq,) * 2
        if len(self._others) > 10 * _REMEMBERED:  # numbers from a clock never close their gaps
            self._others = set(sorted(self._others)[-_REMEMBERED:])
        while stop in self._others:
            self._others.remove(stop)
            stop += 1
        self._run = range(start, stop)
