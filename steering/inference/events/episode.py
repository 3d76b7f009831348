"""The readings of a watch from a first hit on, less their backgrounds."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from steering._types import Array
from steering.inference.events.pooling import BLOCK
from steering.inference.sources.search import thinned
from steering.sensors.observations import Observations

_Key = tuple[float, ...]  # of a row: its sensor, time and place


class Verdicts(NamedTuple):
    """How some rows were judged when they came: an entry a row in each array."""

    least: Array  # the least hit
    sizes: Array  # a hit over that, and 0 for a miss
    moving: Array  # whether the sensor moved


@dataclass
class Episode:
    rows: Observations | None = None
    verdicts: dict[_Key, tuple[float, float, bool]] = field(default_factory=dict)
    hits: int = 0  # also those that have been thinned out
    hits_at_fit: int = 0  # at the last fit
    hits_at_outside_fit: int = 0  # and at the last search beyond the site
    lull: int = 0  # steps since the last hit
    drone_readings: int = 0
    names: list[str] = field(default_factory=list)  # of its open events
    alarm: float | None = None  # when the first of them opened
    located: bool = False  # by drones

    def add(self, rows: Observations, verdicts: Verdicts) -> None:
        """The rows of one step."""
        each = zip(*(column.tolist() for column in verdicts), strict=True)
        self.verdicts |= zip(_keys(rows), each, strict=True)
        hits = int(np.count_nonzero(verdicts.sizes))
        self.hits += hits
        self.drone_readings += int(verdicts.moving.sum())
        self.lull = 0 if hits else self.lull + (not verdicts.moving.all())
        self.rows = thinned(
            whole := Observations.joined([self.rows, rows] if self.rows else [rows])
        )
        if self.rows is not whole:
            self.verdicts = {key: self.verdicts[key] for key in _keys(self.rows)}

    def within(self, start: float, end: float = math.inf) -> Observations:
        assert self.rows
        times = self.rows.probes.time
        return self.rows.take(np.flatnonzero((times >= start) & (times <= end)))

    def hits_among(self, rows: Observations) -> Observations:
        return rows.take(np.flatnonzero(self._verdicts_on(rows).sizes))

    def split(self, end: float) -> list[tuple[Observations, Verdicts]]:
        """Give up the rows from the first hit after `end` on, as steps for the next episode."""
        later = [time for time in self.hits_among(self.within(end)).probes.time if time > end]
        self.hits -= len(later)
        rest = self.within(min(later, default=math.inf))
        blocks = rest.probes.time // BLOCK
        steps = [rest.take(np.flatnonzero(blocks == block)) for block in np.unique(blocks)]
        return [(rows, self._verdicts_on(rows)) for rows in steps]

    def save(self) -> dict[str, Any]:
        rows = self.rows and self.rows.save()
        return vars(self) | {"rows": rows, "verdicts": list(self.verdicts.items())}

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        episode = cls(**saved)
        episode.rows = saved["rows"] and Observations.load(saved["rows"])
        episode.verdicts = {tuple(key): tuple(verdict) for key, verdict in saved["verdicts"]}
        return episode

    def _verdicts_on(self, rows: Observations) -> Verdicts:
        least, sizes, moving = np.reshape([self.verdicts[key] for key in _keys(rows)], (-1, 3)).T
        return Verdicts(least, sizes, moving > 0)


def _keys(rows: Observations) -> list[_Key]:
    table = np.column_stack([rows.sensor, rows.probes.time, rows.probes.place])
    return list(map(tuple, table.tolist()))
