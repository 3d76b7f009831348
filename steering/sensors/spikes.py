"""Values that no gas can have caused, such as the 9999 of a logger that has lost its sensor.

They are measured from a rough level that all sensors share. That is a median, which may include
gas, and so is no background in the sense of `backgrounds.py` and `baselines.py`. No fit uses it.
"""

import math

import numpy as np
from msgspec import Struct, field

from steering._types import Array
from steering.sensors.batch import CODE_GAP, FAULT_CODES, Batch
from steering.sensors.error_models import ErrorModel

# All of these are judgements.
_GAP = 50.0  # An absurd value that is no fault code is this many times the next lower one,
_NOISES = 5000.0  # and this many times the noise, which a first hit seldom is.
_MOST_ABSURD = 4  # distinct values. More than that are taken for gas.
_FEWEST, _ENOUGH = 10, 300  # first readings that show the noise, and that settle it
_NAMED = 5  # absurd readings that the warning lists


class Spikes(Struct):
    """Gas reaches its highest readings by degrees, so an absurd value stands far above the rest.

    The size of a value is its distance from `level`.
    """

    level: float  # the median of the first values, unless the background is stated
    scatter: float  # their median distance from it, unless the noise is stated
    first: Array = field(default_factory=lambda: np.zeros(0))
    extremes: Array = field(default_factory=lambda: np.zeros(0))  # distinct values, largest first
    ordinary: float = 0.0  # the size below which a value does not join the extremes
    named: list[str] = []  # the first absurd readings, in words

    @classmethod
    def expecting(cls, errors: ErrorModel) -> "Spikes":
        """Return one that has seen no reading, and starts from the stated background and noise."""
        return cls(errors.background or 0.0, math.inf if errors.fits_noise else errors.noise.std)

    def among(self, batch: Batch, errors: ErrorModel, saturations: Array) -> Array:
        """Return which readings are absurd beside these and all earlier ones."""
        none = np.zeros(len(batch), bool)
        if not len(batch):
            return none
        if len(self.first) < _ENOUGH and (errors.fits_noise or errors.background is None):
            self._learn(batch.value, errors)
        if np.abs(batch.value - self.level).max() < self.ordinary:
            return none
        unclipped = (batch.bounds == 0) & (batch.value != saturations)
        absurd = np.isin(batch.value, self._absurd_values(batch.value)) & unclipped
        for row in np.flatnonzero(absurd)[: _NAMED - len(self.named)]:
            name = batch.names[batch.sensor[row]]
            self.named.append(f"{batch.value[row]:g} from {name!r} at {batch.time[row]:g} s")
        return absurd

    def _learn(self, values: Array, errors: ErrorModel) -> None:
        self.first = np.append(self.first, values[:: 1 + len(values) // _ENOUGH])
        if errors.background is None:
            self.level = float(np.median(self.first))
        if errors.fits_noise and len(self.first) >= _FEWEST:
            self.scatter = float(np.median(np.abs(self.first - self.level)))

    def _absurd_values(self, new_values: Array) -> Array:
        """Add to the extremes, and return those of them that lie above a wide gap."""
        values = np.union1d(self.extremes, new_values)
        self.extremes = values[np.argsort(-np.abs(values - self.level))[: _MOST_ABSURD + 1]]
        sizes = np.abs(self.extremes - self.level)
        self.ordinary = float(sizes[-1]) if len(sizes) > _MOST_ABSURD else 0.0
        lower = np.append(sizes[1:], 0)
        apart = (sizes > _GAP * lower) & (sizes > _NOISES * self.scatter) & (lower > 0)
        apart |= np.isin(np.abs(self.extremes), FAULT_CODES) & (sizes >= CODE_GAP * lower)
        return self.extremes[: np.flatnonzero(apart[:_MOST_ABSURD]).max(initial=-1) + 1]
