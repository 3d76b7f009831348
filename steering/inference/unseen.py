"""Where a leak of a stated size could still hide. One rule holds for a flight and for a watch.

A place is seen once sensors have spent some seconds in the mean plume that a leak there would have,
at well above their least hit. It says what the sensors could have noticed, whether or not they did.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import Struct
from scipy.spatial import KDTree

from steering._types import Array
from steering.dispersion.air import Air
from steering.inference.tracker import Tracker, TrackerParts
from steering.sensors.batch import Batch

MARGIN = 3.0  # times the least hit: gas comes in gusts, so a weaker mean plume is often missed
USUAL_LEAK = 1.0  # g/s, unless the mission states `release.smallest_g_s`
WINDOW = 600.0  # s in which a leak should show on watch, as in a design for detection
LOOKS_A_WINDOW = 3  # of each standing sensor, so that it meets more than one wind

_EXPOSURE = 6.0  # s in a gusty plume, since the first few may fall in a lull
_LONGEST_READING = 60.0  # s that one reading can stand for. After a longer gap, the sensor was off.
# These bound the work. Only some readings are modelled, and each such look stands for the others.
_STRIDE = 3.0  # m that a sensor moves from one look to the next
_LOOKS_SO_FAR = 10  # or it stands still for its time so far over this
_GATHERING = 5.0  # s of readings are modelled together, which costs little more than one
_MOST_LOOKS = 400  # at one update. Leaving some out can only make the unseen part larger.


def shows(parts: TrackerParts, batch: Batch, air: Air, amount: float, least_hits: Array) -> Array:
    """Return readings × hypotheses: each reading's weight, where the leak's plume shows in it."""
    rows = parts.observer.blank().observe(batch)
    floors = np.where(rows.bound < 0, rows.value, 0)  # of instruments that read nothing below them
    means = amount * parts.plumes.of_hypotheses(rows.probes, air)
    thresholds = MARGIN * np.maximum(least_hits, floors)
    return (means > thresholds[:, None]) * rows.weight[:, None].astype(np.float32)


def nearest_hypotheses(parts: TrackerParts) -> Array:
    """Return the hypothesis that stands for each node of the mesh."""
    return KDTree(parts.plumes.hypotheses.places[:, :2]).query(parts.plumes.mesh.points)[1]


@dataclass(frozen=True)
class Unseen:
    leak_g_s: float | None  # None where the readings' unit cannot be related to grams
    nodes: Array  # whether the leak could hide at each node of the mesh
    share: float  # of the site's area


class _Sensor(Struct):
    first: float  # the time of its first reading
    last: float  # and of its last
    looked_at: float = -math.inf
    looked_from: tuple[float, float] = (math.inf, math.inf)
    seconds: float = 0.0  # of readings since that look


class CoverageState(Struct):
    exposures: Array  # for each hypothesis: seconds in its plume, since it was last seen
    seen_at: Array
    sensors: dict[str, _Sensor] = {}
    waiting: list[Batch] = []


class Coverage:
    """Follows the readings. `add` is quick, `update` does the work, and `unseen` is its result."""

    def __init__(self, tracker: Tracker, leak_g_s: float | None, memory: float = math.inf) -> None:
        """A place is unseen again after `memory` seconds, since a leak may have begun there."""
        self._tracker = tracker
        self._parts = tracker.parts
        self._leak_g_s = (leak_g_s or USUAL_LEAK) if self._parts.grams_a_second else None
        self._memory = memory
        count = len(self._parts.plumes.hypotheses.places)
        self._state = CoverageState(np.zeros(count, np.float32), np.full(count, -np.inf))
        self.unseen = self._unseen_at(0.0)

    def add(self, batch: Batch) -> None:
        if len(batch):
            self._state.waiting.append(batch)

    def withdraw(self, sensor: str, since: float) -> None:
        """Forget a faulty sensor's readings from a time on, and all that was seen since then."""
        kept = (batch.without(sensor, since) for batch in self._state.waiting)
        self._state.waiting = [batch for batch in kept if len(batch)]
        self._state.seen_at[self._state.seen_at >= since] = -np.inf

    def update(self, now: float, ended: bool = False) -> None:
        """Take in the readings up to `now`, in the air of the tracker's last fit.

        Unless they have `ended`, those of the last few seconds may wait for more.
        """
        waiting = self._state.waiting
        if waiting and (ended or abs(now - waiting[0].time[0]) >= _GATHERING):
            batch = Batch.joined(waiting)
            self._state.waiting = []
            self._take(batch[(now - self._memory < batch.time) & (batch.time <= now)])
        self.unseen = self._unseen_at(now)

    def save(self) -> CoverageState:
        return self._state

    def restore(self, state: CoverageState | None, now: float) -> None:
        """Without a state for these hypotheses, the whole site is unseen again."""
        if state and len(state.seen_at) == len(self._state.seen_at):
            self._state = copy.deepcopy(state)  # whose arrays may be read-only
        self.unseen = self._unseen_at(now)

    @cached_property
    def _nearest(self) -> Array:
        return nearest_hypotheses(self._parts)

    def _unseen_at(self, now: float) -> Unseen:
        nodes = (self._state.seen_at <= now - self._memory)[self._nearest]
        areas = self._parts.plumes.mesh.node_areas
        return Unseen(self._leak_g_s, nodes, float(areas[nodes].sum() / areas.sum()))

    def _take(self, batch: Batch) -> None:
        seconds = self._looks(batch)
        rows = np.flatnonzero(seconds)
        if not len(rows):
            return
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_LOOKS)).astype(int)]
        looks = batch[rows]
        least_hits = np.array([self._tracker.least_hit(name) for name in looks.names])[looks.sensor]
        shown = shows(self._parts, looks, self._tracker.air, self._amount(least_hits), least_hits)
        needed = _EXPOSURE if self._parts.assumed.errors.gusts else 1e-9
        state = self._state
        for row, sensor, time, duration in zip(
            shown, looks.sensor, looks.time, seconds[rows], strict=True
        ):
            lag = self._parts.observer.instruments.lags.get(looks.names[sensor], 0.0)
            state.exposures += row * np.float32(duration * _EXPOSURE / (_EXPOSURE + lag))
            is_seen = state.exposures >= needed
            state.seen_at[is_seen] = time
            state.exposures[is_seen] = 0

    def _amount(self, least_hits: Array) -> float:
        """Return the stated leak's amount or, without grams, that of one which shows from afar."""
        if self._leak_g_s and self._parts.grams_a_second:
            return self._leak_g_s / self._parts.grams_a_second
        usual_hit = min(float(np.median(least_hits)), 1e30)
        return MARGIN * usual_hit * self._parts.plumes.source_prior.volume

    def _looks(self, batch: Batch) -> Array:
        """Return the seconds that each reading stands for: 0 for those that are passed over."""
        seconds = np.zeros(len(batch))
        columns = (column.tolist() for column in (batch.sensor, batch.time, batch.x, batch.y))
        for row, (number, time, x, y) in enumerate(zip(*columns, strict=True)):
            sensor = self._state.sensors.get(batch.names[number])
            if sensor is None:
                sensor = self._state.sensors[batch.names[number]] = _Sensor(time, time - 1)
            gap = time - sensor.last
            sensor.seconds += max(gap, 0) if gap <= _LONGEST_READING else 1
            sensor.last = max(time, sensor.last)
            wait = min((time - sensor.first) / _LOOKS_SO_FAR, self._memory / LOOKS_A_WINDOW)
            has_moved = math.dist((x, y), sensor.looked_from) >= _STRIDE
            if has_moved or time - sensor.looked_at >= wait:
                # A sensor that has moved has not spent all of that time at the new place.
                seconds[row] = min(sensor.seconds, _EXPOSURE / 3 if has_moved else math.inf)
                sensor.looked_at = time
                sensor.looked_from = x, y
                sensor.seconds = 0.0
        return seconds
