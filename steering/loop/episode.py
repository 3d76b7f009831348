"""The readings of a watch from a first hit on, less their backgrounds."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from steering._types import Array
from steering.locator.observations import Observations

_KEPT = 2000  # rows


@dataclass
class Episode:
    rows: Observations | None = None
    marked: dict[tuple[int, float], float] = field(default_factory=dict)  # see `add`
    hits: int = 0  # also those that are no longer kept
    fitted: int = 0  # the hits at the last fit
    looked_out: int = 0  # and at the last look beyond the site
    lull: int = 0  # steps since the last hit
    flown: int = 0  # readings of moving sensors
    names: list[str] = field(default_factory=list)  # of its open events
    alarm: float | None = None  # when the first of them opened
    answered: bool = False  # drones have located it

    def add(self, rows: Observations, sizes: Array, moving: Array) -> None:
        """`sizes` has each hit over the least one, or else 0. They are kept by sensor and time."""
        hits = np.flatnonzero(sizes)
        self.marked |= zip(_pairs(rows.take(hits)), sizes[hits].tolist(), strict=True)
        self.hits, self.flown = self.hits + len(hits), self.flown + int(moving.sum())
        self.lull = 0 if len(hits) else self.lull + (not moving.all())
        self.rows = Observations.joined([self.rows, rows] if self.rows else [rows])
        if len(self.rows.value) > 1.2 * _KEPT:
            self.rows = self.rows.sample(_KEPT)
            self.marked = {p: self.marked[p] for p in _pairs(self.rows) if p in self.marked}

    def within(self, start: float, end: float) -> Observations:
        assert self.rows
        times = self.rows.probes.time
        return self.rows.take(np.flatnonzero((times >= start) & (times <= end)))

    def sizes(self, rows: Observations) -> Array:
        return np.array([self.marked.get(pair, 0.0) for pair in _pairs(rows)])

    def split(self, end: float) -> tuple[Observations, Array] | None:
        """Give up the rows from the first hit after `end` on, with their sizes."""
        assert self.rows
        times, later = self.rows.probes.time, [time for _, time in self.marked if time > end]
        rest = self.rows.take(np.flatnonzero(times >= min(later, default=math.inf)))
        sizes, self.rows = self.sizes(rest), self.within(-math.inf, end)
        self.marked = {pair: size for pair, size in self.marked.items() if pair[1] <= end}
        self.hits -= len(later)
        return (rest, sizes) if later else None

    def save(self) -> dict[str, Any]:
        rows = self.rows and self.rows.save()
        return vars(self) | {"rows": rows, "marked": list(self.marked.items())}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        episode = cls(**saved)
        episode.rows = saved["rows"] and Observations.load(saved["rows"])
        episode.marked = {tuple(pair): size for pair, size in saved["marked"]}
        return episode


def _pairs(rows: Observations) -> list[tuple[int, float]]:
    return list(zip(rows.sensor.tolist(), rows.probes.time.tolist(), strict=True))
