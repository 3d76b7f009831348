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
    """Each array has an entry for each reading, so that a million readings are a few objects."""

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
        """Return a batch of `Reading`s, in the order that they are given."""
        rows = list(readings)
        names = sorted({row.sensor for row in rows})
        index = {name: number for number, name in enumerate(names)}
        sensor = np.array([index[row.sensor] for row in rows], dtype=np.intp)
        numbers = np.array([(row.time, row.x, row.y, row.value) for row in rows], dtype=float)
        time, x, y, value = numbers.reshape(-1, 4).T
        wind = np.array([(row.wind_speed, row.wind_from_deg) for row in rows], dtype=float)
        z = np.array([row.z for row in rows], dtype=float)
        return cls(time, sensor, x, y, value, tuple(names), _if_given(wind), _if_given(z))

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """Return the batches one after another, with their sensors numbered anew."""
        names = sorted({name for batch in batches for name in batch.names})
        index = {name: number for number, name in enumerate(names)}
        sensors = [np.array([index[name] for name in b.names], np.intp)[b.sensor] for b in batches]
        bound = np.concatenate([batch.bounds for batch in batches])
        return cls(
            time=np.concatenate([batch.time for batch in batches]),
            sensor=np.concatenate(sensors),
            x=np.concatenate([batch.x for batch in batches]),
            y=np.concatenate([batch.y for batch in batches]),
            value=np.concatenate([batch.value for batch in batches]),
            names=tuple(names),
            wind=_if_given(np.concatenate([batch.winds for batch in batches])),
            z=_if_given(np.concatenate([batch.heights for batch in batches])),
            bound=bound if bound.any() else None,
        )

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


def _if_given(column: Array) -> Array | None:
    """Return a column, or None if no reading has a value in it."""
    return None if np.isnan(column).all() else column
