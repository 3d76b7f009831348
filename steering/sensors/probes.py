"""When, where and in what wind readings are taken, and a cache of what is computed for each."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.site.lines import line_weights
from steering.site.mesh import Mesh


class Probes(NamedTuple):
    """An entry a reading in each array."""

    time: Array
    place: Array  # x, y and z
    end: Array  # of a laser's path, along which the reading is the mean; `place` for a point
    wind: Array  # the free wind, as east + i north
    revision: Array  # above 0 while a stand-in serves for a flow that is still being solved

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def lasers(self) -> Array:
        return (self.place != self.end).any(axis=1)

    @property
    def middle(self) -> Array:
        return (self.place + self.end) / 2

    def take(self, rows: Array | slice) -> "Probes":
        return Probes(*(column[rows] for column in self))

    def keys(self, timed: bool = True) -> list[bytes]:
        """Equal for probes that must read the same."""
        columns = self.time * timed + 0.0, self.place, self.end, self.wind.real, self.wind.imag
        table = np.column_stack([*columns, self.revision])
        return table.view(f"V{table.shape[1] * table.itemsize}").ravel().tolist()

    def weights(self, mesh: Mesh) -> Sparse:
        """A row of nodal weights for each: a point's, or the mean along a laser's path."""
        points, lasers = mesh.interpolation(self.place[:, :2]), self.lasers
        if not lasers.any():
            return points
        ends = np.hstack([self.place[lasers, :2], self.end[lasers, :2]])
        paths, which = np.unique(ends, axis=0, return_inverse=True)
        rows = np.arange(len(lasers))
        rows[lasers] = len(lasers) + which
        return sp.vstack([points, *(_along(mesh, *path) for path in paths.tolist())], "csr")[rows]


@lru_cache(maxsize=1000)
def _along(mesh: Mesh, *ends: float) -> Sparse:
    return line_weights(mesh, ends[:2], ends[2:])


def row_slices(matrix: Sparse) -> list[slice]:
    """Where each row of a CSR matrix lies in its `indices` and `data`."""
    return list(map(slice, matrix.indptr[:-1], matrix.indptr[1:]))


class RowCache:
    """Rows by key. Past `limit` rows, the half that was asked for longest ago is forgotten."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._slots: dict[bytes, int] = {}
        self._rows, self._asked, self._calls = np.empty((0, 0)), np.empty(0, int), 0

    def get(self, keys: list[bytes], make: Callable[[Array], Array]) -> tuple[Array, Array]:
        """An array and each key's row in it. `make` gives the rows for some numbers in `keys`.

        No later call changes those rows of that array.
        """
        if new := {key: number for number, key in enumerate(keys) if key not in self._slots}:
            if len(self._slots) + len(new) > self._limit:
                self._forget({self._slots[key] for key in keys if key in self._slots})
            numbers = np.fromiter(new.values(), np.intp)
            parts = np.array_split(numbers, 1 + len(numbers) // 1000)  # which bounds the memory
            self._append([make(part) for part in parts])
            self._slots |= {key: slot for slot, key in enumerate(new, len(self._slots))}
        slots = np.fromiter(map(self._slots.__getitem__, keys), np.intp, len(keys))
        self._calls += 1
        self._asked[slots] = self._calls
        return self._rows, slots

    def _forget(self, needed: set[int]) -> None:
        newest = np.argsort(-self._asked[: len(self._slots)], kind="stable")[: self._limit // 2]
        kept, keys = sorted(needed.union(newest.tolist())), list(self._slots)
        rows, self._rows = self._rows, np.empty_like(self._rows)  # others may still hold the old
        np.take(rows, kept, axis=0, out=self._rows[: len(kept)], mode="clip")
        self._asked[: len(kept)] = self._asked[kept]
        self._slots = {keys[old]: slot for slot, old in enumerate(kept)}

    def _append(self, parts: list[Array]) -> None:
        count, total = len(self._slots), len(self._slots) + sum(map(len, parts))
        if total > len(self._rows):  # untouched rows cost no memory
            grown = np.empty((max(2 * total, 512), parts[0].shape[1]), parts[0].dtype)
            if count:
                grown[:count] = self._rows[:count]
            self._rows, self._asked = grown, np.resize(self._asked, len(grown))
        np.concatenate(parts, out=self._rows[count:total])
