"""Many readings at once, as columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from steering._types import Array


@dataclass(frozen=True)
class Batch:
    """One entry a reading in each array, so that a million readings are five objects."""

    time: Array
    sensor: Array  # an index into `names`
    x: Array
    y: Array
    value: Array
    names: tuple[str, ...]
    wind: Array | None = None  # n × 2: the speed, and the direction that it comes from

    @classmethod
    def of(cls, readings: Iterable[Any]) -> Self:
        """From objects with the attributes `time`, `sensor`, `x`, `y` and `value`."""
        rows = list(readings)
        names = sorted({row.sensor for row in rows})
        index = {name: number for number, name in enumerate(names)}
        sensor = np.array([index[row.sensor] for row in rows], dtype=np.intp)
        numbers = np.array([(row.time, row.x, row.y, row.value) for row in rows], dtype=float)
        time, x, y, value = numbers.reshape(-1, 4).T
        return cls(time, sensor, x, y, value, tuple(names))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Array | slice) -> Self:
        columns = self.time, self.sensor, self.x, self.y, self.value
        time, sensor, x, y, value = (column[rows] for column in columns)
        wind = None if self.wind is None else self.wind[rows]
        return type(self)(time, sensor, x, y, value, self.names, wind)

    @property
    def places(self) -> Array:
        return np.column_stack([self.x, self.y])
