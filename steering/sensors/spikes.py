"""Values that no gas can have caused, such as the 9999 of a logger that has lost its sensor."""

from typing import Any

import numpy as np

from steering._types import Array
from steering.mission.keys import stated
from steering.mission.schema import Mission
from steering.sensors.batch import CODE_GAP, FAULT_CODES, Batch

# All of these are judgements.
_GAP = 50.0  # an absurd value that is no fault code is this many times the next lower one
_NOISES = 5000.0  # and this many times the noise, which a first hit seldom is
_HIGHEST = 4  # distinct values that may be absurd: more than that are taken for gas
_FEWEST, _USUAL = 10, 300  # first readings that show the noise, and that settle it and the level
_NAMED = 5  # absurd readings that the warning lists


class Spikes:
    """Gas reaches its highest readings by degrees, so an absurd value stands far above the rest.

    The size of a value is its distance from the usual level.
    """

    def __init__(self, mission: Mission) -> None:
        self._noise = stated(mission.readings.noise)
        self._background = stated(mission.readings.background)
        self._saturations = {keys.name: keys.saturation for keys in mission.instruments}
        self._first = np.zeros(0)  # values that show the level and the noise, unless stated
        self._level, self._scatter = self._background or 0.0, self._noise or np.inf
        self._extremes = np.zeros(0)  # the distinct values of the largest sizes, largest first
        self._ordinary = 0.0  # the size below which a value does not join those
        self.named: list[str] = []

    def among(self, batch: Batch) -> Array | None:
        """Which readings are absurd beside these and all earlier ones. None if none can be."""
        if not len(batch):
            return None
        if len(self._first) < _USUAL and None in (self._noise, self._background):
            self._learn(batch.value)
        if np.abs(batch.value - self._level).max() < self._ordinary:
            return None  # as for nearly every reading
        if not len(values := self._absurd_values(batch.value)):
            return None
        saturation = np.array([self._saturations.get(name) for name in batch.names], float)
        unclipped = (batch.bounds == 0) & (batch.value != saturation[batch.sensor])
        absurd = np.isin(batch.value, values) & unclipped
        for row in np.flatnonzero(absurd)[: _NAMED - len(self.named)]:
            name = batch.names[batch.sensor[row]]
            self.named.append(f"{batch.value[row]:g} from {name!r} at {batch.time[row]:g} s")
        return absurd

    def save(self) -> list[Any]:
        return [self._first, self._level, self._scatter, self._extremes, self._ordinary, self.named]

    def load(self, saved: list[Any]) -> None:
        self._first, self._level, self._scatter, self._extremes, self._ordinary, self.named = saved

    def _learn(self, values: Array) -> None:
        self._first = np.append(self._first, values[:: 1 + len(values) // _USUAL])
        if self._background is None:
            self._level = float(np.median(self._first))
        if self._noise is None and len(self._first) >= _FEWEST:
            self._scatter = float(np.median(np.abs(self._first - self._level)))

    def _absurd_values(self, news: Array) -> Array:
        """Add to the extremes, and return those of them that lie above a wide gap."""
        values = np.union1d(self._extremes, news)
        self._extremes = values = values[np.argsort(-np.abs(values - self._level))[: _HIGHEST + 1]]
        sizes = np.abs(values - self._level)
        self._ordinary = sizes[-1] if len(values) > _HIGHEST else 0.0
        lower = np.append(sizes[1:], 0)
        apart = (sizes > _GAP * lower) & (sizes > _NOISES * self._scatter) & (lower > 0)
        apart |= np.isin(np.abs(values), FAULT_CODES) & (sizes >= CODE_GAP * lower)
        return values[: np.flatnonzero(apart[:_HIGHEST]).max(initial=-1) + 1]
