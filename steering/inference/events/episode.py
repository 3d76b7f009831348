"""The readings of a watch from a first hit on, less their backgrounds."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.inference.events.pooling import BLOCK
from steering.sensors.observations import Observations

_Key = tuple[float, ...]  # of a row: its sensor, time and place


class Hits(NamedTuple):
    """How some rows were judged when they came. Each array has an entry for each row."""

    thresholds: Array  # the least excess over the background that makes a hit
    sizes: Array  # a hit's excess over the threshold's, or 0 for a miss
    moving: Array  # whether the sensor moved


class Episode(Struct):
    """The rows since a first hit, and how far the watch has got with them."""

    rows: Observations | None = None
    judged: dict[_Key, tuple[float, float, bool]] = {}  # each row's entries of `Hits`
    hits: int = 0  # also those that have been thinned out
    hits_at_fit: int = 0  # at the last fit
    hits_at_outside_fit: int = 0  # at the last search beyond the site
    lull: int = 0  # steps since the last hit
    drone_readings: int = 0
    names: list[str] = []  # of its open events
    alarm: float | None = None  # when the first of them opened
    located: bool = False  # by drones
    hits_of_sensors: dict[int, int] = {}  # by their numbers

    def add(self, rows: Observations, hits: Hits) -> None:
        """Take in the rows of one step."""
        entries = zip(*(column.tolist() for column in hits), strict=True)
        self.judged |= zip(_keys(rows), entries, strict=True)
        count = int(np.count_nonzero(hits.sizes))
        self.hits += count
        self._count(rows.sensor[hits.sizes > 0], 1)
        self.drone_readings += int(hits.moving.sum())
        self.lull = 0 if count else self.lull + (not hits.moving.all())
        whole = Observations.joined([self.rows, rows] if self.rows else [rows])
        self.rows = whole.bounded()
        if self.rows is not whole:
            self.judged = {key: self.judged[key] for key in _keys(self.rows)}

    def within(self, start: float, end: float = math.inf) -> Observations:
        """Return the rows from `start` to `end`, both included."""
        assert self.rows
        times = self.rows.probes.time
        return self.rows.take(np.flatnonzero((times >= start) & (times <= end)))

    def hits_among(self, rows: Observations) -> Observations:
        """Return the hits among some of its rows."""
        return rows.take(np.flatnonzero(self._hits_of(rows).sizes))

    def split(self, end: float) -> list[tuple[Observations, Hits]]:
        """Give up the rows from the first hit after `end` on, as steps for the next episode."""
        hits = self.hits_among(self.within(end))
        later = hits.probes.time > end
        self.hits -= int(later.sum())
        self._count(hits.sensor[later], -1)
        return self.steps_of(self.within(hits.probes.time[later].min(initial=math.inf)))

    def steps_of(self, rest: Observations) -> list[tuple[Observations, Hits]]:
        """Return some of its rows as the steps in which they came."""
        blocks = rest.probes.time // BLOCK
        steps = [rest.take(np.flatnonzero(blocks == block)) for block in np.unique(blocks)]
        return [(rows, self._hits_of(rows)) for rows in steps]

    def _count(self, sensors: Array, step: int) -> None:
        for sensor in sensors.tolist():
            self.hits_of_sensors[sensor] = self.hits_of_sensors.get(sensor, 0) + step

    def _hits_of(self, rows: Observations) -> Hits:
        entries = [self.judged[key] for key in _keys(rows)]
        thresholds, sizes, moving = np.reshape(entries, (-1, 3)).T
        return Hits(thresholds, sizes, moving > 0)


def _keys(rows: Observations) -> list[_Key]:
    table = np.column_stack([rows.sensor, rows.probes.time, rows.probes.place])
    return [tuple(row) for row in table.tolist()]
