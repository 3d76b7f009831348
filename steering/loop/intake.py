"""Which readings are used: each good one, once."""

from collections.abc import Iterable

import numpy as np

from steering._types import Array
from steering.loop.records import Reading
from steering.loop.register import Register
from steering.loop.spikes import Spikes
from steering.mission.keys import number
from steering.readings.batch import Batch
from steering.scenario.twin import Twin

_LARGEST = 1e12  # times the noise: beyond this, one value would swamp the arithmetic
_AT_ONCE = 100_000  # places that are looked up, which bounds the memory
_SLACK = 1e-6  # s
_BELOW = 3.0  # m under the ground that a poor fix of height may give


class Intake:
    def __init__(self, twin: Twin) -> None:
        self._ground, self._keys, self._noise = twin.ground, twin.mission.readings, twin.noise.std
        self.register = Register()
        self.spikes = Spikes(twin.mission)
        self.rejected = self.register.rejected

    def take(self, readings: Iterable[Reading] | Batch) -> Batch:
        """The new and usable ones, in order of time. Counts the unusable."""
        if not isinstance(readings, Batch):
            readings = Batch.of(self.register.admit(readings))
        good = np.ones(len(readings), dtype=bool)
        for why, bad in self._faults(readings):
            if count := np.count_nonzero(bad & good):
                self.rejected[why] += int(count)
                good &= ~bad
        kept = np.flatnonzero(good)
        batch = readings[kept[np.argsort(readings.time[kept], kind="stable")]]
        if (absurd := self.spikes.among(batch)).any():
            self.rejected["an absurd value"] += int(absurd.sum())
            return batch[~absurd]
        return batch

    def _faults(self, batch: Batch) -> list[tuple[str, Array]]:
        keys, ground, places, heights = self._keys, self._ground, batch.places, batch.heights
        finite = np.isfinite(batch.time) & np.isfinite(batch.value) & np.isfinite(places).all(1)
        within = (places >= ground.mesh.bounds[:2]) & (places <= ground.mesh.bounds[2:])
        on_site = within[:, 0] & within[:, 1]
        lid = ground.grid.levels[-1] if ground.grid else np.inf
        parts = [slice(first, first + _AT_ONCE) for first in range(0, len(batch) or 1, _AT_ONCE)]
        places = np.where(on_site[:, None], places, 0)
        in_air = np.concatenate(
            [ground.in_air(places[p], np.maximum(heights[p], 0)) for p in parts]
        )
        return [
            ("not a finite number", ~finite),
            (
                "value out of range",
                np.abs(batch.value) > _LARGEST * (1e6 if keys.noise == "fit" else self._noise),
            ),
            ("before readings.start", batch.time < number(keys.start) - _SLACK),
            ("after readings.end", batch.time > keys.last + _SLACK),
            ("off the site", ~on_site),
            ("above the model's air", heights > lid),
            ("below the ground", (heights < -_BELOW) & bool(ground.grid)),
            ("inside a building", ~in_air),
        ]
