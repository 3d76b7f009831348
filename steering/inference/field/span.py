"""A sum of outer products, held in a basis of the rows that it has seen.

Readings from one place have one row, however many they are. So a `Span` grows with the places that
are visited, and a `Gram` with the readings.
"""

import numpy as np

from steering._types import Array

_ROUNDING = 1e-6  # A smaller share of a row outside the basis is the rounding of single precision.


class Span:
    """The Gram matrix AᵀA as Qᵀ S Q, where the basis Q, (rank, width), has orthonormal rows.

    A vector's *coordinates* are its products with the rows of Q.
    """

    def __init__(self, root: Array, most: int) -> None:
        """Begin with `root`, (rows, width), as A. The rank stops growing at `most`."""
        eigenvalues, eigenvectors = np.linalg.eigh(root @ root.T)
        kept = eigenvalues > 1e-13 * eigenvalues[-1]  # The rest is rounding.
        basis = np.linalg.qr(root.T @ eigenvectors[:, kept]).Q.T
        self._most = most
        self._rank = len(basis)
        # Rows that are never touched take no memory.
        self._store = np.empty((max(most, len(basis)), root.shape[1]))
        self._store[: self._rank] = basis
        coordinates = root @ basis.T
        self._sum = coordinates.T @ coordinates

    def split(self, rows: Array) -> tuple[Array, Array]:
        """Grow the basis to hold `rows`, (n, width), as far as it may.

        Return their coordinates, (n, rank), and what is left of them outside the basis, (n, width).
        """
        coordinates = rows @ self._basis.T
        outside = rows - coordinates @ self._basis
        lengths = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        is_novel = np.linalg.norm(outside, axis=1) > _ROUNDING * lengths[:, 0]
        if not is_novel.any() or self._rank >= self._most:
            return coordinates, outside

        novel = (outside / lengths)[is_novel]
        novel -= novel @ self._basis.T @ self._basis  # This removes the first pass's rounding.
        _, singular_values, directions = np.linalg.svd(novel, full_matrices=False)
        directions = directions[singular_values > _ROUNDING / 2][: self._most - self._rank]
        self._store[self._rank : self._rank + len(directions)] = directions
        self._rank += len(directions)
        self._sum = np.pad(self._sum, (0, len(directions)))
        added = outside @ directions.T
        return np.hstack([coordinates, added]), outside - added @ directions

    def within(self, coordinates: Array) -> Array:
        """Return coordinates @ S, which is `times` without leaving the basis."""
        return coordinates @ self._sum

    def expand(self, coordinates: Array) -> Array:
        """Return the vectors that have these coordinates, (..., width)."""
        return coordinates @ self._basis

    def add(self, coordinates: Array) -> None:
        """Append to A the rows that have these coordinates, (n, rank)."""
        self._sum += coordinates.T @ coordinates

    def times(self, rows: Array) -> Array:
        """Return rows @ AᵀA, in the shape of `rows`."""
        return rows @ self._basis.T @ self._sum @ self._basis

    def root(self) -> Array:
        """Return a matrix R with RᵀR = AᵀA, (rank, width)."""
        values, vectors = np.linalg.eigh(self._sum)
        return (vectors * np.sqrt(np.maximum(values, 0))).T @ self._basis

    @property
    def _basis(self) -> Array:
        return self._store[: self._rank]
