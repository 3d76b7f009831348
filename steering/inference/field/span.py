"""A sum of outer products, held in a basis of the rows that it has seen.

Readings from one place have one row, however many they are. So this grows with the places that are
visited, and a `Gram` with the readings.
"""

import numpy as np

from steering._types import Array

_NEW = 1e-6  # of a row's length: less outside the basis is the rounding of single precision


class Span:
    """AᵀA = Qᵀ S Q, with orthonormal rows Q. Past `most` of them, the basis stops growing."""

    def __init__(self, root: Array, most: int) -> None:
        """It begins with the rows `root` as A."""
        squares, axes = np.linalg.eigh(root @ root.T)
        keep = squares > 1e-13 * squares[-1]  # the rest is rounding
        basis = np.linalg.qr(root.T @ axes[:, keep]).Q.T
        self._most, self._rank = most, len(basis)
        self._basis = np.empty((max(most, len(basis)), root.shape[1]))  # untouched rows are free
        self._basis[: self._rank] = basis
        within = root @ basis.T
        self._sum = within.T @ within

    @property
    def _rows(self) -> Array:
        return self._basis[: self._rank]

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The rows' coordinates in the basis, which grows to hold them, and what it cannot hold."""
        known = rows @ self._rows.T
        rest = rows - known @ self._rows
        lengths = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        novel = (rest / lengths)[np.linalg.norm(rest, axis=1) > _NEW * lengths[:, 0]]
        if not len(novel) or self._rank >= self._most:
            return known, rest
        novel -= novel @ self._rows.T @ self._rows  # a second pass removes the first one's rounding
        _, sizes, new = np.linalg.svd(novel, full_matrices=False)
        new = new[sizes > _NEW / 2][: self._most - self._rank]
        self._basis[self._rank : self._rank + len(new)], self._rank = new, self._rank + len(new)
        self._sum = np.pad(self._sum, (0, len(new)))
        added = rest @ new.T
        return np.hstack([known, added]), rest - added @ new

    def within(self, coordinates: Array) -> Array:
        """`times`, from coordinates to coordinates."""
        return coordinates @ self._sum

    def expand(self, coordinates: Array) -> Array:
        return coordinates @ self._rows

    def add(self, coordinates: Array) -> None:
        self._sum += coordinates.T @ coordinates

    def times(self, rows: Array) -> Array:
        return rows @ self._rows.T @ self._sum @ self._rows

    def root(self) -> Array:
        values, vectors = np.linalg.eigh(self._sum)
        return (vectors * np.sqrt(np.maximum(values, 0))).T @ self._rows
