"""Which readings are used: each good one, once."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from steering._types import Array, Box
from steering.records import Reading
from steering.sensors.batch import Batch
from steering.sensors.error_models import ErrorModel
from steering.sensors.instruments import Instruments
from steering.sensors.register import Register
from steering.sensors.spikes import Spikes

_LARGEST = 1e12  # times the noise. Beyond this, one value would swamp the arithmetic.
_LARGEST_NOISE = 1e6  # stands in for a noise that is to be fitted, whatever its unit
_AT_ONCE = 100_000  # places that are looked up, which bounds the memory
_SLACK = 1e-6  # s, for the rounding of a tick's time


class Domain(NamedTuple):
    """When and where a reading can be used."""

    start: float  # s
    end: float
    box: Box  # m
    lowest: float  # m above the ground. A poor fix of height may be a little below it.
    highest: float
    in_air: Callable[[Array, Array], Array]  # whether places, at heights, are outside buildings


class IntakeState(Struct):
    register: Register
    spikes: Spikes


class Intake:
    """It passes each usable reading once, and counts the others by their fault."""

    def __init__(self, domain: Domain, instruments: Instruments, errors: ErrorModel) -> None:
        self.state = IntakeState(Register(), Spikes.expecting(errors))
        self._domain = domain
        self._instruments = instruments
        self._errors = errors
        largest = _LARGEST * (_LARGEST_NOISE if errors.fits_noise else errors.noise.std)
        xmin, ymin, xmax, ymax = domain.box
        end = min(domain.end + _SLACK, np.finfo(float).max)
        # These are the limits of a reading's value, time, x and y.
        self._least = np.array([[-largest], [domain.start - _SLACK], [xmin], [ymin]])
        self._most = np.array([[largest], [end], [xmax], [ymax]])

    @property
    def register(self) -> Register:
        return self.state.register

    @property
    def spikes(self) -> Spikes:
        return self.state.spikes

    @property
    def rejected(self) -> Counter[str]:
        return Counter(self.register.rejected)

    def take(self, readings: Iterable[Reading] | Batch) -> Batch:
        """Return the new and usable readings, in order of time."""
        if not isinstance(readings, Batch):
            readings = Batch.of(self.register.admit(readings))
        batch = self._in_the_air(self._in_range(readings))
        batch = batch[batch.time.argsort(kind="stable")]
        absurd = self.spikes.among(batch, self._errors, self._instruments.saturations(batch))
        return self._without(batch, {"an absurd value": absurd})

    def _in_range(self, batch: Batch) -> Batch:
        numbers = np.array([batch.value, batch.time, batch.x, batch.y])
        within = (numbers >= self._least) & (numbers <= self._most)
        if within.all():
            return batch
        value, time, x, y = within
        faults = {
            "not a finite number": ~np.isfinite(numbers).all(axis=0),
            "value out of range": ~value,
            "before readings.start": batch.time < self._least[1],
            "after readings.end": ~time,
            "off the site": ~(x & y),
        }
        return self._without(batch, faults)

    def _in_the_air(self, batch: Batch) -> Batch:
        places = batch.places
        heights = np.maximum(batch.heights, 0)
        parts = [slice(first, first + _AT_ONCE) for first in range(0, len(batch) or 1, _AT_ONCE)]
        in_air = np.concatenate([self._domain.in_air(places[p], heights[p]) for p in parts])
        faults = {
            "above the model's air": batch.heights > self._domain.highest,
            "below the ground": batch.heights < self._domain.lowest,
            "inside a building": ~in_air,
        }
        return self._without(batch, faults)

    def _without(self, batch: Batch, faults: dict[str, Array]) -> Batch:
        """Reject the readings that `faults` marks. Each counts under its first reason."""
        if not any(bad.any() for bad in faults.values()):
            return batch
        good = np.ones(len(batch), bool)
        for reason, bad in faults.items():
            self.register.reject(reason, int(np.count_nonzero(bad & good)))
            good &= ~bad
        return batch[good]
