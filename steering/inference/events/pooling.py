"""Readings of a long watch, handed out in steps of their own time.

The steps follow from the readings alone, so a file gives the same ones as the live mission did.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from steering._types import Array
from steering.physics.turning import as_wind, from_degrees
from steering.sensors.batch import Batch

# All of these are judgements.
BLOCK = 10.0  # s over which a sensor that stands is averaged, and so from one step to the next
_IN_FLIGHT = 2.0  # s from one step to the next while drones are out. It divides `BLOCK`.
_LATE = 1.0  # s for which a step waits for late readings
_STANDS = 3.0  # m by which a sensor that stands may seem to move, as its position fix wanders


class Pool:
    def __init__(self) -> None:
        self.waiting: list[Batch] = []
        self.time = -math.inf  # the end of the last step
        self.drones_out = False

    def steps(self, now: float) -> Iterator[tuple[Batch, Array, Array]]:
        """Each step's rows, the number of readings behind each row, and whether its sensor moves.

        The readings of a sensor that stands are held until their block ends.
        """
        if not self.waiting or now < self._next(self.time) + _LATE:
            return
        batch = Batch.joined(self.waiting)
        batch = batch[np.lexsort((batch.sensor, batch.time))]
        held, first = np.zeros(0, np.intp), 0
        try:
            while len(held) or first < len(batch):
                begin = self.time if len(held) else max(self.time, float(batch.time[first]))
                if now < (end := self._next(begin)) + _LATE:
                    return
                last = int(np.searchsorted(batch.time, end))
                rows, first, self.time = np.r_[held, first:last], last, end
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
        self.waiting = [kept for b in self.waiting if len(kept := b[b.time <= time])]
        return before - sum(map(len, self.waiting))

    def save(self) -> dict[str, Any]:
        return vars(self) | {"waiting": list(map(vars, self.waiting))}

    def load(self, saved: dict[str, Any]) -> None:
        self.time, self.drones_out = saved["time"], saved["drones_out"]
        self.waiting = [Batch(**b | {"names": tuple(b["names"])}) for b in saved["waiting"]]

    def _next(self, time: float) -> float:
        length = _IN_FLIGHT if self.drones_out else BLOCK
        return time if math.isinf(time) else (time // length + 1) * length


def _moving(batch: Batch) -> Array:
    places = np.column_stack([batch.places, np.nan_to_num(batch.heights)])
    _, firsts, which = np.unique(batch.sensor, return_index=True, return_inverse=True)
    far = np.linalg.norm(places - places[firsts][which], axis=1) > _STANDS
    return (np.bincount(which, far) > 0)[which]


def _means(batch: Batch, moving: Array) -> tuple[Batch, Array, Array]:
    """A row for each sensor that stands, with the time and the place of its last reading."""
    group = np.where(moving, len(batch.names) + np.arange(len(batch)), batch.sensor)
    _, which, counts = np.unique(group, return_inverse=True, return_counts=True)
    rows = np.argsort(group, kind="stable")[np.cumsum(counts) - 1]
    pooled = replace(batch[rows], value=np.bincount(which, batch.value) / counts)
    if batch.wind is not None and len(rows) < len(batch):
        winds = as_wind(*batch.wind.T)
        mean = (np.bincount(which, winds.real) + 1j * np.bincount(which, winds.imag)) / counts
        pooled = replace(pooled, wind=np.column_stack([np.abs(mean), from_degrees(mean)]))
    return pooled, counts, moving[rows]
