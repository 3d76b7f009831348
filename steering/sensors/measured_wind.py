"""The wind as the loop knows it: from anemometers, from readings that carry one, or as expected."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.offline.twin import Twin
from steering.physics.turning import SECTORS, SOLVED_EVERY, as_wind, from_degrees
from steering.records import Point, Wind
from steering.sensors.batch import Batch
from steering.sensors.register import Register

# The times and counts here are judgements.
_AGES = np.arange(0.0, 200, 10)  # s before a reading, at which its wind is checked for stand-ins
_PRESENT = 15.0  # s over which the present wind is a mean
# Each moment's wind is costly. Beyond so many at once, they are worked out so many s apart.
_MOST_MOMENTS, _COARSE = 3000, 10.0


class MeasuredWind:
    """With any `wind.model` but "readings" it is the mission's own, whatever is measured."""

    def __init__(self, twin: Twin, kept: int | None = None) -> None:
        """It remembers about `kept` samples, or all."""
        self._flows, self._keys, self._mesh = twin.flows, twin.mission.wind, twin.mesh
        self._masts = {mast.name: mast for mast in twin.mission.anemometer}
        self.measured, self.history = self._keys.model == "readings", twin.new_history(kept)
        self.samples: deque[Wind] = deque(maxlen=kept)  # that were used
        self._count = 0
        self.register = Register()
        self._real_air = twin.mission.real_air
        self._solved = 0 if twin.flows.blocking else twin.flows.look_for_new()

    def add(self, samples: Iterable[Wind]) -> None:
        for sample in self.register.admit(samples if self.measured else ()):
            if np.isfinite([sample.time, sample.speed, sample.from_deg]).all():
                self._note(sample)

    def add_own(self, batch: Batch, in_the_open: bool = False) -> None:
        """The winds that readings carry. A file's are `in_the_open`, at `wind.height`."""
        if not self.measured or batch.wind is None:
            return
        rows = np.flatnonzero(np.isfinite(batch.wind).all(axis=1))
        if in_the_open:
            rows = rows[np.unique(batch.time[rows], return_index=True)[1]]
        columns = batch.sensor, batch.time, *batch.wind.T, batch.x, batch.y, batch.heights
        table = zip(*(column[rows].tolist() for column in columns), strict=True)
        for sensor, time, speed, direction, x, y, z in table:
            name = "rows" if in_the_open else batch.names[sensor]
            place = () if in_the_open else (x, y, z if np.isfinite(z) else None)
            self._note(Wind(name, self._count, time, speed, direction, *place))

    def save(self) -> list[Any]:
        return [list(self.samples), self.register.save()]

    def load(self, saved: list[Any]) -> None:
        for sample in msgspec.convert(saved[0], list[Wind]):
            self._note(sample)
        self.register.load(saved[1])

    def filled(self, batch: Batch) -> Batch:
        """The readings, each with the wind that brought it."""
        if not self.measured:
            return batch
        winds, lacking = batch.winds.copy(), np.isnan(batch.winds).any(axis=1)
        times, which = _moments(batch.time[lacking])
        means = np.array([self.history.mean(time) for time in times.tolist()], complex)[which]
        speeds = np.abs(means) * self._flows.profile(self._keys.height)
        winds[lacking] = np.column_stack([speeds, from_degrees(means)])
        return replace(batch, wind=winds)

    def of(self, batch: Batch) -> Array:
        """The free wind of each of some filled readings, where a model needs it."""
        if not self.measured:
            return np.full(len(batch), self._flows.expected)
        return as_wind(*batch.winds.T) / self._flows.profile(self._keys.height)

    def now(self, time: float) -> complex:
        return self.history.mean(time, _PRESENT)

    def usual(self) -> complex | None:
        """For a picture: the commonest direction that was measured, at the median speed."""
        if not self.samples:
            return None
        speeds, directions = np.transpose([(s.speed, s.from_deg) for s in self.samples])
        sectors = np.round((directions - self._flows.origin) / SOLVED_EVERY).astype(int) % SECTORS
        commonest = self._flows.direction(int(np.bincount(sectors).argmax()))
        return complex(as_wind(np.median(speeds), commonest))

    def shown(self, time: float) -> Point | None:
        """The speed at `wind.height` and the direction, if they are measured."""
        if not self.measured:
            return None
        wind = self.now(time)
        return abs(wind) * self._flows.profile(self._keys.height), float(from_degrees(wind))

    def is_silent(self, time: float) -> bool:
        return self.measured and self.history.is_silent(time)

    def silences(self, times: Array) -> Array:
        moments, which = _moments(times)
        return np.array(list(map(self.is_silent, moments.tolist())), bool)[which]

    def revisions(self, times: Array) -> Array:
        """For `Probes`: 0 where the wind's flows are solved. Others rise with each new flow."""
        if self._flows.blocking or not self._real_air:  # the plane's ensemble is solved beforehand
            return np.zeros(len(times))
        distinct, which = np.unique(times, return_inverse=True)
        lacking = [
            self._flows.lacks(self.history.before(time)(_AGES)) for time in distinct.tolist()
        ]
        return (self._solved + 1.0) * np.array(lacking)[which]

    def found_new_flows(self) -> bool:
        """Whether the cache has gained any since the last call."""
        if self._flows.blocking or (count := self._flows.look_for_new()) == self._solved:
            return False
        self._solved = count
        self.history.forget_stand_ins()
        return True

    def _note(self, sample: Wind) -> None:
        mast = self._masts.get(sample.sensor)
        x, y = xy(mast.at) if mast and sample.x is None else (sample.x, sample.y)
        z = sample.z or (mast.height if mast else self._keys.height)
        xmin, ymin, xmax, ymax = self._mesh.bounds
        place = None
        if x is not None and y is not None and xmin <= x <= xmax and ymin <= y <= ymax:
            place = x, y, z
        wind = complex(as_wind(sample.speed / self._flows.profile(z), sample.from_deg))
        self.history.add(sample.sensor, sample.time, wind, place)
        self.samples.append(sample)
        self._count += 1


def _moments(times: Array) -> tuple[Array, Array]:
    """The times at which to work out the wind, and which one serves each of the given."""
    moments, which = np.unique(times, return_inverse=True)
    if len(moments) <= _MOST_MOMENTS:
        return moments, which
    _, firsts, span = np.unique(moments // _COARSE, return_index=True, return_inverse=True)
    return moments[firsts], span[which]
