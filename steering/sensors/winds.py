"""The wind as the loop knows it: as the mission states it, or as it is measured.

A wind is a complex number, east + i north, in m/s. The free wind is the one that no building
disturbs, at the standard height.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from msgspec import Struct

from steering._types import Array, Box
from steering.physics.open_plume import CALM
from steering.physics.turning import SECTORS, SOLVED_EVERY, as_wind, from_degrees
from steering.physics.wind_history import WindHistory
from steering.records import Point, Wind
from steering.sensors.batch import Batch
from steering.sensors.health.monitor import Health
from steering.sensors.register import Register

# The times and counts here are judgements.
_AGES = np.arange(0.0, 200, 10)  # s before a reading, at which its wind is checked for stand-ins
_PRESENT = 15.0  # s over which the present wind is a mean
# Each moment's wind is costly. Beyond so many at once, they are worked out so many s apart.
_MOST_MOMENTS, _COARSE = 3000, 10.0
_ROWS = "rows"  # the name of the winds in the rows of a file


class Flows(Protocol):
    """What a wind needs of the site's solved flows. See `mission.offline.flows`."""

    blocking: bool

    @property
    def expected(self) -> complex: ...
    @property
    def origin(self) -> float: ...
    def profile(self, height: float) -> float: ...
    def direction(self, sector: int) -> float: ...
    def lacks(self, winds: Array) -> bool: ...
    def look_for_new(self) -> int: ...


class WindState(Struct):
    samples: list[Wind]
    register: Register


class StatedWind:
    """The mission's own wind, whatever is measured."""

    measured = False

    def __init__(self, flows: Flows, history: WindHistory, solved_beforehand: bool) -> None:
        """Unless the flows are `solved_beforehand`, a stand-in may serve until one is solved."""
        self.history = history
        self.samples: deque[Wind] = deque()  # as they were measured
        self.register = Register()
        self._flows = flows
        self._solved_beforehand = solved_beforehand
        self._solved = 0 if flows.blocking else flows.look_for_new()

    def add(self, samples: Iterable[Wind]) -> None:
        """Take in the samples of anemometers."""

    def add_own(self, batch: Batch, in_the_open: bool = False) -> None:
        """Take in the winds that readings carry. A file's are `in_the_open`, at `wind.height`."""

    def filled(self, batch: Batch) -> Batch:
        """Return the readings, each with the measured wind that brought it."""
        return batch

    def of(self, batch: Batch) -> Array:
        """Return the free wind of each of some `filled` readings."""
        return np.full(len(batch), self._flows.expected)

    def weights(self, batch: Batch) -> Array:
        """Return how much each `filled` reading counts, by how well its wind is known."""
        return np.ones(len(batch))

    def now(self, time: float) -> complex:
        """Return the mean free wind over the last few seconds before a time."""
        return self.history.mean(time, _PRESENT)

    def usual(self) -> complex | None:
        """Return the commonest measured direction at the median speed, for a picture."""
        return None

    def shown(self, time: float) -> Point | None:
        """Return the measured speed at `wind.height`, and the direction that it comes from."""
        return None

    def is_silent(self, time: float) -> bool:
        """Return whether the wind should have been measured at this time, and was not."""
        return False

    def silences(self, times: Array) -> Array:
        """Return `is_silent` for each of many times."""
        moments, which = _moments(times)
        return np.array([self.is_silent(time) for time in moments.tolist()], bool)[which]

    def revisions(self, times: Array) -> Array:
        """Return `Probes.revision` for these times: 0 where their flows are all solved.

        Elsewhere it rises with each flow that is solved, so that cached rows are made anew.
        """
        if self._flows.blocking or self._solved_beforehand:
            return np.zeros(len(times))
        distinct, which = np.unique(times, return_inverse=True)
        lacking = [self._flows.lacks(self.history.before(t)(_AGES)) for t in distinct.tolist()]
        return (self._solved + 1.0) * np.array(lacking)[which]

    def found_new_flows(self) -> bool:
        """Return whether the cache has gained any flow since the last call."""
        if self._flows.blocking:
            return False
        count = self._flows.look_for_new()
        if count == self._solved:
            return False
        self._solved = count
        self.history.forget_stand_ins()
        return True

    def save(self) -> WindState:
        return WindState(list(self.samples), self.register)

    def restore(self, state: WindState) -> None:
        self.register = state.register


@dataclass(frozen=True)
class Anemometry:
    """Where the wind is measured, and how far a reading is believed where that says little."""

    masts: Mapping[str, tuple[float, float, float]]  # x, y and z of the mission's anemometers
    height: float  # m, of a sample that gives none
    site: Box  # An anemometer outside it stands in the open.
    weight_in_a_calm: float  # the least that a reading counts for. A judgement.
    weight_in_silence: float = 0.3  # when no anemometer has told its wind. A judgement.


class MeasuredWind(StatedWind):
    """The wind of anemometers and of readings that carry one. Until then, it is the stated one."""

    measured = True

    def __init__(
        self,
        flows: Flows,
        history: WindHistory,
        anemometry: Anemometry,
        health: Health,
        kept: int | None = None,
    ) -> None:
        """It remembers about `kept` samples, or all."""
        super().__init__(flows, history, solved_beforehand=False)
        self.samples = deque(maxlen=kept)
        self._anemometry = anemometry
        self._health = health
        self._profile = flows.profile(anemometry.height)
        self._count = 0

    def add(self, samples: Iterable[Wind]) -> None:
        for sample in self.register.admit(samples):
            if np.isfinite([sample.time, sample.speed, sample.from_deg]).all():
                self._judge(sample.sensor, sample)

    def add_own(self, batch: Batch, in_the_open: bool = False) -> None:
        if batch.wind is None:
            return
        rows = np.flatnonzero(np.isfinite(batch.wind).all(axis=1))
        if in_the_open:
            rows = rows[np.unique(batch.time[rows], return_index=True)[1]]
        columns = batch.sensor, batch.time, *batch.wind.T, batch.x, batch.y, batch.heights
        table = zip(*(column[rows].tolist() for column in columns), strict=True)
        for sensor, time, speed, direction, x, y, z in table:
            name = _ROWS if in_the_open else batch.names[sensor]
            place = () if in_the_open else (x, y, z if np.isfinite(z) else None)
            self._judge(_vane_of(name), Wind(name, self._count, time, speed, direction, *place))

    def filled(self, batch: Batch) -> Batch:
        winds = batch.winds.copy()
        lacking = np.isnan(winds).any(axis=1)
        if batch.wind is not None:
            lacking |= self._from_a_stuck_vane(batch)
        times, which = _moments(batch.time[lacking])
        means = np.array([self.history.mean(time) for time in times.tolist()], complex)[which]
        winds[lacking] = np.column_stack([np.abs(means) * self._profile, from_degrees(means)])
        return replace(batch, wind=winds)

    def of(self, batch: Batch) -> Array:
        return as_wind(*batch.winds.T) / self._profile

    def weights(self, batch: Batch) -> Array:
        """In a calm a vane says little of where the gas went, and a silent one says less."""
        by_speed = np.clip((batch.winds[:, 0] / CALM) ** 2, self._anemometry.weight_in_a_calm, 1)
        return by_speed * np.where(self.silences(batch.time), self._anemometry.weight_in_silence, 1)

    def usual(self) -> complex | None:
        if not self.samples:
            return None
        speeds, directions = np.transpose([(s.speed, s.from_deg) for s in self.samples])
        sectors = np.round((directions - self._flows.origin) / SOLVED_EVERY).astype(int) % SECTORS
        commonest = self._flows.direction(int(np.bincount(sectors).argmax()))
        return complex(as_wind(np.median(speeds), commonest))

    def shown(self, time: float) -> Point:
        wind = self.now(time)
        return abs(wind) * self._profile, float(from_degrees(wind))

    def is_silent(self, time: float) -> bool:
        return self.history.is_silent(time)

    def restore(self, state: WindState) -> None:
        super().restore(state)
        for sample in state.samples:
            self._keep(sample, (sample.sensor, _vane_of(sample.sensor)))

    def _from_a_stuck_vane(self, batch: Batch) -> Array:
        stuck = np.zeros(len(batch), bool)
        for number, name in [(None, _ROWS), *enumerate(batch.names)]:
            for start, end in self._health.stuck_winds(_vane_of(name)):
                during = (batch.time >= start) & (batch.time < end)
                stuck |= during if number is None else during & (batch.sensor == number)
        return stuck

    def _judge(self, vane: str, sample: Wind) -> None:
        self._health.judge_wind(vane, sample.time, sample.speed, sample.from_deg)
        self._keep(sample, (vane,))

    def _keep(self, sample: Wind, vanes: tuple[str, ...]) -> None:
        """Keep a sample for the record and, unless its vane is stuck, use it."""
        self.samples.append(sample)
        self._count += 1
        stuck = (span for vane in vanes for span in self._health.stuck_winds(vane))
        if not any(start <= sample.time < end for start, end in stuck):
            self._use(sample)

    def _use(self, sample: Wind) -> None:
        """Add a sample to the history, scaled from its own height to that of the free wind."""
        unlisted = None, None, self._anemometry.height
        mast_x, mast_y, mast_z = self._anemometry.masts.get(sample.sensor, unlisted)
        x, y = (mast_x, mast_y) if sample.x is None else (sample.x, sample.y)
        z = sample.z or mast_z
        xmin, ymin, xmax, ymax = self._anemometry.site
        place = None
        if x is not None and y is not None and xmin <= x <= xmax and ymin <= y <= ymax:
            place = x, y, z
        wind = complex(as_wind(sample.speed / self._flows.profile(z), sample.from_deg))
        self.history.add(sample.sensor, sample.time, wind, place)


def _vane_of(sensor: str) -> str:
    """Return the name under which the winds that a sensor's readings carry are judged."""
    return "the wind vane" if sensor == _ROWS else f"the wind vane of {sensor}"


def _moments(times: Array) -> tuple[Array, Array]:
    """Return the times at which to work out the wind, and which one serves each of the given."""
    moments, which = np.unique(times, return_inverse=True)
    if len(moments) <= _MOST_MOMENTS:
        return moments, which
    _, firsts, span = np.unique(moments // _COARSE, return_index=True, return_inverse=True)
    return moments[firsts], span[which]
