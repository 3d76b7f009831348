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
    """When, where and in what wind readings sample the air. Each array has an entry for each."""

    time: Array  # s
    place: Array  # x, y and z, in m
    end: Array  # of a laser's path, along which the reading is the mean; `place` for a point
    wind: Array  # the free wind, as east + i north, in m/s
    revision: Array  # above 0 while a stand-in serves for a flow that is still being solved

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def lasers(self) -> Array:
        """Whether each is a path, and not a point."""
        return (self.place != self.end).any(axis=1)

    @property
    def middle(self) -> Array:
        return (self.place + self.end) / 2

    def take(self, rows: Array | slice) -> "Probes":
        return Probes(*(column[rows] for column in self))

    def keys(self, timed: bool = True) -> list[bytes]:
        """Return a key for each probe, which is equal for those that must read the same."""
        columns = self.time * timed + 0.0, self.place, self.end, self.wind.real, self.wind.imag
        table = np.ascontiguousarray(np.column_stack([*columns, self.revision]))
        return table.view(f"V{table.shape[1] * table.itemsize}").ravel().tolist()

    def weights(self, mesh: Mesh) -> Sparse:
        """Return probes × nodes: the weights of a point's value, or of the mean along a path."""
        points = mesh.interpolation(self.place[:, :2])
        lasers = self.lasers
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
    """Return where each row of a CSR matrix lies in its `indices` and `data`."""
    return list(map(slice, matrix.indptr[:-1], matrix.indptr[1:]))


class RowCache:
    """Keeps rows by key. Past `limit` rows, it forgets the half that was asked for longest ago."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._slots: dict[bytes, int] = {}
        self._rows = np.empty((0, 0))
        self._calls = 0
        self._asked = np.empty(0, int)  # the number of the last call that asked for each slot

    def get(self, keys: list[bytes], make: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return an array, and each key's row in it. No later call changes those rows of it.

        `make` is given the positions in `keys` of those that are new, and returns their rows.
        """
        new = {key: number for number, key in enumerate(keys) if key not in self._slots}
        if new:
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
        kept = sorted(needed.union(newest.tolist()))
        keys = list(self._slots)
        old_rows = self._rows
        self._rows = np.empty_like(old_rows)  # A caller may still hold the old array.
        np.take(old_rows, kept, axis=0, out=self._rows[: len(kept)], mode="clip")
        self._asked[: len(kept)] = self._asked[kept]
        self._slots = {keys[old]: slot for slot, old in enumerate(kept)}

    def _append(self, parts: list[Array]) -> None:
        count = len(self._slots)
        total = count + sum(map(len, parts))
        if total > len(self._rows):  # Rows that are never touched cost no memory.
            grown = np.empty((max(2 * total, 512), parts[0].shape[1]), parts[0].dtype)
            if count:
                grown[:count] = self._rows[:count]
            self._rows = grown
            self._asked = np.resize(self._asked, len(grown))
        np.concatenate(parts, out=self._rows[count:total])
