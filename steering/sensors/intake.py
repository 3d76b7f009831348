"""Which readings are used: each good one, once."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from steering._types import Array
from steering.mission.keys import number
from steering.mission.offline.twin import Twin
from steering.records import Reading
from steering.sensors.batch import Batch
from steering.sensors.register import Register
from steering.sensors.spikes import Spikes

_LARGEST = 1e12  # times the noise: beyond this, one value would swamp the arithmetic
_LARGEST_NOISE = 1e6  # stands in for a noise that is to be fitted, whatever its unit
_AT_ONCE = 100_000  # places that are looked up, which bounds the memory
_SLACK = 1e-6  # s: for the rounding of a tick's time
_BELOW = 3.0  # m under the ground that a poor fix of height may give. A judgement.


class Intake:
    def __init__(self, twin: Twin) -> None:
        self._ground, keys = twin.ground, twin.mission.readings
        self.register, self.spikes = Register(), Spikes(twin.mission)
        self.rejected = self.register.rejected
        largest = _LARGEST * (_LARGEST_NOISE if keys.noise == "fit" else twin.noise.std)
        xmin, ymin, xmax, ymax = twin.mesh.bounds
        end = min(keys.last + _SLACK, np.finfo(float).max)
        # Of a reading's value, time, x and y.
        self._least = np.array([[-largest], [number(keys.start) - _SLACK], [xmin], [ymin]])
        self._most = np.array([[largest], [end], [xmax], [ymax]])

    def take(self, readings: Iterable[Reading] | Batch) -> Batch:
        """The new and usable ones, in order of time. Counts the unusable."""
        if not isinstance(readings, Batch):
            readings = Batch.of(self.register.admit(readings))
        batch = self._in_the_air(self._in_range(readings))
        batch = batch[batch.time.argsort(kind="stable")]
        absurd = self.spikes.among(batch)
        return batch if absurd is None else self._without(batch, {"an absurd value": absurd})

    def save(self) -> list[Any]:
        return [self.register.save(), self.spikes.save()]

    def load(self, saved: list[Any]) -> None:
        self.register.load(saved[0])
        self.spikes.load(saved[1])

    def _in_range(self, batch: Batch) -> Batch:
        numbers = np.array([batch.value, batch.time, batch.x, batch.y])
        if (within := (numbers >= self._least) & (numbers <= self._most)).all():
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
        ground, places, heights, faults = self._ground, batch.places, batch.heights, {}
        if ground.grid:
            faults["above the model's air"] = heights > ground.grid.levels[-1]
            faults["below the ground"] = heights < -_BELOW
            heights = np.maximum(heights, 0)
        parts = [slice(first, first + _AT_ONCE) for first in range(0, len(batch) or 1, _AT_ONCE)]
        in_air = np.concatenate([ground.in_air(places[part], heights[part]) for part in parts])
        return self._without(batch, faults | {"inside a building": ~in_air})

    def _without(self, batch: Batch, faults: dict[str, Array]) -> Batch:
        """`faults` marks the readings to reject for each reason. Each counts under its first."""
        if not any(bad.any() for bad in faults.values()):
            return batch
        good = np.ones(len(batch), bool)
        for why, bad in faults.items():
            self.rejected += Counter({why: int(np.count_nonzero(bad & good))})
            good &= ~bad
        return batch[good]
