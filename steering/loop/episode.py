"""The readings of a watch from a first hit on, less their backgrounds."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from steering._types import Array
from steering.locator.observations import Observations

HITS, _PLAIN = 3, 5.0  # the fewest, and the least sum of the logarithms of their sizes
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
        hits = sizes > 0
        self.marked |= zip(
            _pairs(rows.take(np.flatnonzero(hits))), sizes[hits].tolist(), strict=True
        )
        self.hits, self.flown = self.hits + int(hits.sum()), self.flown + int(moving.sum())
        self.lull = 0 if hits.any() else self.lull + (not moving.all())
        self.rows = Observations.joined([self.rows, rows] if self.rows else [rows])
        if len(self.rows.value) > 1.2 * _KEPT:
            self._keep(self.rows.sample(_KEPT))

    @property
    def plain(self) -> bool:
        """Whether gas is plainly there: by a few strong hits, or by many faint ones."""
        return len(self.marked) >= HITS and sum(map(math.log, self.marked.values())) >= _PLAIN

    @property
    def span(self) -> tuple[float, float]:
        """From its first hit to its last."""
        times = [time for _, time in self.marked] or [math.inf]
        return min(times), max(times)

    @property
    def is_hit(self) -> Array:
        assert self.rows
        return np.array([pair in self.marked for pair in _pairs(self.rows)], bool)

    def within(self, start: float, end: float) -> Observations:
        assert self.rows
        times = self.rows.probes.time
        return self.rows.take(np.flatnonzero((times >= start) & (times <= end)))

    def cut(self, start: float, end: float) -> None:
        """Take out a span of time that is accounted for."""
        assert self.rows
        times = self.rows.probes.time
        self._keep(self.rows.take(np.flatnonzero((times < start) | (times > end))))
        self.rows = self.within(self.span[0], math.inf) if self.marked else None
        self.hits, self.fitted, self.looked_out = len(self.marked), 0, 0

    def save(self) -> dict[str, Any]:
        return vars(self) | {
            "rows": self.rows and self.rows.save(),
            "marked": list(self.marked.items()),
        }

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        episode = cls(**saved)
        episode.rows = saved["rows"] and Observations.load(saved["rows"])
        episode.marked = {tuple(pair): size for pair, size in saved["marked"]}
        return episode

    def _keep(self, rows: Observations) -> None:
        self.rows = rows
        self.marked = {pair: self.marked[pair] for pair in _pairs(rows) if pair in self.marked}


def _pairs(rows: Observations) -> list[tuple[int, float]]:
    return list(zip(rows.sensor.tolist(), rows.probes.time.tolist(), strict=True))
