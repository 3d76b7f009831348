"""Values that no gas can have caused, such as the 9999 of a logger that has lost its sensor."""

import numpy as np

from steering._types import Array
from steering.mission.keys import stated
from steering.mission.schema import Mission
from steering.readings.batch import CODE_GAP, FAULT_CODES, Batch

_GAP = 50.0  # times the next lower value, for any value that is no fault code
_NOISES = 5000.0  # and any value is also this many times the noise, which a first hit seldom is
_HIGHEST, _USUAL = 4, 300  # distinct values that may be absurd; those that show the usual level
_NAMED = 5  # absurd readings that the warning lists


class Spikes:
    """Gas reaches its highest readings by degrees, so an absurd value stands far above the rest."""

    def __init__(self, mission: Mission) -> None:
        self._noise = stated(mission.readings.noise)
        self._background = stated(mission.readings.background)
        self._limits = {keys.name: keys.saturation for keys in mission.instruments}
        self._usual, self._extremes = np.zeros(0), np.zeros(0)
        self._plain = 0.0  # the size of the least of the extremes
        self.named: list[str] = []

    def among(self, batch: Batch) -> Array:
        """Which readings are absurd beside these and all earlier ones."""
        if not len(batch):
            return np.zeros(0, bool)
        if len(self._usual) < _USUAL:
            self._usual = np.append(self._usual, batch.value[:: 1 + len(batch) // _USUAL])
            self._level = (
                float(np.median(self._usual)) if self._background is None else self._background
            )
            scatter = (
                np.median(np.abs(self._usual - self._level)) if len(self._usual) >= 10 else np.inf
            )
            self._least = _NOISES * (self._noise or scatter)
        if len(self._extremes) > _HIGHEST and np.abs(batch.value - self._level).max() < self._plain:
            return np.zeros(len(batch), bool)  # as for nearly every reading
        values = np.union1d(self._extremes, batch.value)
        self._extremes = values = values[np.argsort(-np.abs(values - self._level))[: _HIGHEST + 1]]
        sizes = np.append(np.abs(values - self._level), 0)
        self._plain = sizes[-2]
        is_code = np.isin(np.abs(values), FAULT_CODES)
        apart = (sizes[:-1] > _GAP * sizes[1:]) & (sizes[:-1] > self._least) & (sizes[1:] > 0)
        apart |= is_code & (sizes[:-1] >= CODE_GAP * sizes[1:])
        if not apart[:_HIGHEST].any():
            return np.zeros(len(batch), bool)
        absurd = np.isin(batch.value, values[: np.flatnonzero(apart[:_HIGHEST])[-1] + 1])
        absurd &= (batch.bounds == 0) & (
            batch.value
            != np.array([self._limits.get(name) for name in batch.names], float)[batch.sensor]
        )
        for row in np.flatnonzero(absurd)[: max(_NAMED - len(self.named), 0)]:
            name = batch.names[batch.sensor[row]]
            self.named.append(f"{batch.value[row]:g} from {name!r} at {batch.time[row]:g} s")
        return absurd
