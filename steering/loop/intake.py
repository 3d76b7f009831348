"""Which readings are used: each good one, once."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from steering._types import Array
from steering.loop.records import Reading
from steering.mission.keys import number
from steering.readings.batch import Batch
from steering.scenario.twin import Scenario

_LARGEST = 1e12  # times the noise: beyond this, one value would swamp the arithmetic
_SLACK = 1e-6  # s


class Intake:
    def __init__(self, scenario: Scenario) -> None:
        self._mesh, self._readings = scenario.mesh, scenario.mission.readings
        self._seen: defaultdict[str, _Numbers] = defaultdict(_Numbers)
        self.rejected: Counter[str] = Counter()

    def take(self, readings: Iterable[Reading] | Batch) -> Batch:
        """The new and usable ones, in order of time. Counts the unusable."""
        if not isinstance(readings, Batch):
            readings = Batch.of(r for r in readings if self._seen[r.sensor].add(r.seq))
        good = np.ones(len(readings), dtype=bool)
        for why, bad in self._faults(readings):
            if count := int((bad & good).sum()):
                self.rejected[why] += count
                good &= ~bad
        kept = np.flatnonzero(good)
        return readings[kept[np.argsort(readings.time[kept], kind="stable")]]

    def _faults(self, batch: Batch) -> list[tuple[str, Array]]:
        keys, places = self._readings, batch.places
        finite = np.isfinite(batch.time) & np.isfinite(batch.value) & np.isfinite(places).all(1)
        within = (places >= self._mesh.bounds[:2]) & (places <= self._mesh.bounds[2:])
        on_site = within[:, 0] & within[:, 1]
        in_air = self._mesh.contains(np.where(on_site[:, None], places, 0))
        return [
            ("not a finite number", ~finite),
            ("value out of range", np.abs(batch.value) > _LARGEST * number(keys.noise)),
            ("before readings.start", batch.time < number(keys.start) - _SLACK),
            ("after readings.end", batch.time > number(keys.end) + _SLACK),
            ("off the site", ~on_site),
            ("inside a building", ~in_air),
        ]


class _Numbers:
    """A set of sequence numbers that stays small while they come without gaps."""

    def __init__(self) -> None:
        self._run = range(0)
        self._others: set[int] = set()

    def add(self, seq: int) -> bool:
        """Whether it is new."""
        if seq in self._run or seq in self._others:
            return False
        self._others.add(seq)
        start, stop = (self._run.start, self._run.stop) if self._run else (seq, seq)
        while stop in self._others:
            self._others.remove(stop)
            stop += 1
        self._run = range(start, stop)
        return True
