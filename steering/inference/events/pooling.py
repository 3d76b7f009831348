"""Readings of a long watch, handed out in steps of their own time.

The steps follow from the readings alone, so a file gives the same ones as the live mission did.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.physics.turning import as_wind, from_degrees
from steering.sensors import motion
from steering.sensors.batch import Batch

# All of these are judgements.
BLOCK = 10.0  # s over which a sensor that stands is averaged, and so from one step to the next
_IN_FLIGHT = 2.0  # s from one step to the next while drones are out. It divides `BLOCK`.
_LATE = 1.0  # s for which a step waits for late readings


class Step(NamedTuple):
    """The rows of one step: one for each sensor that stands, and each reading of one that moves."""

    batch: Batch
    counts: Array  # of the readings behind each row
    moving: Array  # whether its sensor moves

    @property
    def names(self) -> list[str]:
        """The name of each row's sensor."""
        return [self.batch.names[number] for number in self.batch.sensor.tolist()]

    def take(self, rows: Array) -> "Step":
        return Step(self.batch[rows], self.counts[rows], self.moving[rows])


class Pool(Struct):
    """The readings that wait for their step to end."""

    waiting: list[Batch] = []
    time: float = -math.inf  # the end of the last step
    drones_out: bool = False

    def steps(self, now: float) -> Iterator[Step]:
        """Yield the steps that are over by `now`.

        The readings of a sensor that stands are held until their block ends.
        """
        if not self.waiting or now < self._next(self.time) + _LATE:
            return
        batch = Batch.joined(self.waiting)
        batch = batch[np.lexsort((batch.sensor, batch.time))]
        held = np.zeros(0, np.intp)
        first = 0
        try:
            while len(held) or first < len(batch):
                begin = self.time if len(held) else max(self.time, float(batch.time[first]))
                end = self._next(begin)
                if now < end + _LATE:
                    return
                last = int(np.searchsorted(batch.time, end))
                rows = np.r_[held, first:last]
                first = last
                self.time = end
                moving = _moving(batch[rows])
                due = moving | (end % BLOCK == 0)
                held = rows[~due]
                if due.any():
                    yield _means(batch[rows[due]], moving[due])
        finally:
            self.waiting = [batch[np.r_[held, first : len(batch)]]]

    def drop_after(self, time: float) -> int:
        """Forget the waiting readings that are dated after `time`, and return their number."""
        before = sum(map(len, self.waiting))
        kept = (batch[batch.time <= time] for batch in self.waiting)
        self.waiting = [batch for batch in kept if len(batch)]
        return before - sum(map(len, self.waiting))

    def withdraw(self, sensor: str, since: float) -> None:
        """Forget a sensor's waiting readings from a time on."""
        self.waiting = [batch.without(sensor, since) for batch in self.waiting]

    def _next(self, time: float) -> float:
        """Return the end of the step that `time` lies in."""
        length = _IN_FLIGHT if self.drones_out else BLOCK
        return time if math.isinf(time) else (time // length + 1) * length


def _moving(batch: Batch) -> Array:
    places = np.column_stack([batch.places, np.nan_to_num(batch.heights)])
    return motion.moving(batch.sensor, places)


def _means(batch: Batch, moving: Array) -> Step:
    """Average each sensor that stands into one row, at the time and place of its last reading."""
    group = np.where(moving, len(batch.names) + np.arange(len(batch)), batch.sensor)
    _, which, counts = np.unique(group, return_inverse=True, return_counts=True)
    rows = np.argsort(group, kind="stable")[np.cumsum(counts) - 1]
    pooled = replace(batch[rows], value=np.bincount(which, batch.value) / counts)
    if batch.wind is not None and len(rows) < len(batch):
        winds = as_wind(*batch.wind.T)
        mean = (np.bincount(which, winds.real) + 1j * np.bincount(which, winds.imag)) / counts
        pooled = replace(pooled, wind=np.column_stack([np.abs(mean), from_degrees(mean)]))
    return Step(pooled, counts, moving[rows])
