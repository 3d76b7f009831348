"""A growing sum of outer products, held in whichever form is smaller."""

import numpy as np
from scipy.linalg.blas import dgemm

from steering._types import Array

_PENDING_ROWS = 32  # So many rows are gathered before each pass over the dense sum.
_RESERVED_NUMBERS = 2**24  # With this much room, a mission of usual length never waits for a copy.


class Gram:
    """The Gram matrix AᵀA, (width, width), of a matrix A that gains rows.

    A itself is kept until it is square. From then on its rows are folded into the dense product,
    so that time and memory stop growing.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._dense: Array | None = None
        # Rows that are never touched take no memory.
        self._store = np.empty((min(width, _RESERVED_NUMBERS // width), width))
        self._count = 0

    def add(self, rows: Array) -> None:
        """Append `rows`, (n, width), to A."""
        count = self._count + len(rows)
        most_unfolded = self._width if self._dense is None else _PENDING_ROWS
        if count > most_unfolded:
            self._fold(rows)
            return
        if count > len(self._store):
            store = np.empty((min(4 * count, self._width), self._width))
            store[: self._count] = self._unfolded
            self._store = store
        self._store[self._count : count] = rows
        self._count = count

    def times(self, rows: Array) -> Array:
        """Return rows @ AᵀA, in the shape of `rows`."""
        product = (rows @ self._unfolded.T) @ self._unfolded
        if self._dense is None:
            return product
        return product + rows @ self._dense

    def root(self) -> Array:
        """Return a matrix R with RᵀR = AᵀA, (rank, width), where the rank is at most the width."""
        if self._dense is None:
            return self._unfolded
        values, vectors = np.linalg.eigh(self._unfolded.T @ self._unfolded + self._dense)
        kept = values > 1e-14 * values[-1]  # The rest is rounding.
        return (vectors[:, kept] * np.sqrt(values[kept])).T

    @property
    def _unfolded(self) -> Array:
        """The rows of A that are not in the dense product."""
        return self._store[: self._count]

    def _fold(self, rows: Array) -> None:
        """Add the stored rows and these to the dense product, and empty the store."""
        rows = np.vstack([self._unfolded, rows])
        if self._dense is None:
            self._dense = rows.T @ rows
        else:
            # This is `dense += rows.T @ rows`, without a temporary of that size.
            dgemm(1, rows.T, rows.T, 1, self._dense.T, trans_b=True, overwrite_c=True)
        self._store = np.empty((_PENDING_ROWS, self._width))
        self._count = 0
