"""Many readings at once, as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from steering._types import Array

# What loggers write when they have lost their sensor.
FAULT_CODES = [
    999, 999.9, 999.99, 9999, 9999.9, 9999.99, 32767, 32768, 65535, 99999, 999999, 4294967295,
]  # fmt: skip
CODE_GAP = 3.0  # by judgement, such a number is a code if it is this many times every other value


@dataclass(frozen=True)
class Batch:
    """One entry a reading in each array, so that a million readings are a few objects."""

    time: Array
    sensor: Array  # an index into `names`
    x: Array
    y: Array
    value: Array
    names: tuple[str, ...]
    wind: Array | None = None  # n × 2: the speed, and the direction that it comes from
    z: Array | None = None  # here and in `wind`, NaN is a reading without one
    bound: Array | None = None  # 1 if the gas was above `value`, -1 if below it, or else 0

    @classmethod
    def of(cls, readings: Iterable[Any]) -> Self:
        """From `Reading`s."""
        rows = list(readings)
        names = sorted({row.sensor for row in rows})
        index = {name: number for number, name in enumerate(names)}
        sensor = np.array([index[row.sensor] for row in rows], dtype=np.intp)
        numbers = np.array([(row.time, row.x, row.y, row.value) for row in rows], dtype=float)
        time, x, y, value = numbers.reshape(-1, 4).T
        given = np.array([(row.wind_speed, row.wind_from_deg, row.z) for row in rows], dtype=float)
        wind, z = (
            None if np.isnan(a).all() else a for a in np.split(given.reshape(-1, 3), [2], axis=1)
        )
        return cls(time, sensor, x, y, value, tuple(names), wind, None if z is None else z[:, 0])

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        names = sorted({name for batch in batches for name in batch.names})
        index = {name: number for number, name in enumerate(names)}
        sensors = [np.array([index[name] for name in b.names], np.intp)[b.sensor] for b in batches]
        parts = [(b.time, b.x, b.y, b.value, b.winds, b.heights, b.bounds) for b in batches]
        time, x, y, value, wind, z, bound = map(np.concatenate, zip(*parts, strict=True))
        wind_given, z_given = (None if np.isnan(column).all() else column for column in (wind, z))
        sensor, stated = np.concatenate(sensors), bound if bound.any() else None
        return cls(time, sensor, x, y, value, tuple(names), wind_given, z_given, stated)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> Self:
        columns = self.time, self.sensor, self.x, self.y, self.value
        time, sensor, x, y, value = (column[rows] for column in columns)
        wind, z, bound = (None if c is None else c[rows] for c in (self.wind, self.z, self.bound))
        return type(self)(time, sensor, x, y, value, self.names, wind, z, bound)

    def without(self, sensor: str, since: float) -> Self:
        """Return these but for one sensor's from a time on."""
        if sensor not in self.names:
            return self
        return self[(self.sensor != self.names.index(sensor)) | (self.time < since)]

    @property
    def bounds(self) -> Array:
        return np.zeros(len(self), np.int8) if self.bound is None else self.bound

    @property
    def places(self) -> Array:
        return np.column_stack([self.x, self.y])

    @property
    def heights(self) -> Array:
        return np.full(len(self), np.nan) if self.z is None else self.z

    @property
    def winds(self) -> Array:
        return np.full((len(self), 2), np.nan) if self.wind is None else self.wind
