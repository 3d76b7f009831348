"""A growing sum of outer products, held in whichever form is smaller."""

import numpy as np
from scipy.linalg.blas import dgemm

from steering._types import Array

_PENDING = 32  # rows gathered before each pass over the dense sum
_RESERVED = 2**24  # numbers, so that a mission of usual length never waits for a copy


class Gram:
    """AᵀA for a matrix A that gains rows.

    A itself is kept until it is square. From then on its rows are folded into the dense product,
    so that time and memory stop growing.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        self._dense: Array | None = None
        self._store = np.empty((min(width, _RESERVED // width), width))  # untouched rows are free
        self._count = 0

    def add(self, rows: Array) -> None:
        count = self._count + len(rows)
        if count > (self._width if self._dense is None else _PENDING):
            self._fold(rows)
            return
        if count > len(self._store):
            store = np.empty((min(4 * count, self._width), self._width))
            store[: self._count] = self._rows
            self._store = store
        self._store[self._count : count] = rows
        self._count = count

    def times(self, rows: Array) -> Array:
        """rows @ AᵀA"""
        product = (rows @ self._rows.T) @ self._rows
        return product if self._dense is None else product + rows @ self._dense

    def root(self) -> Array:
        """A matrix R, with no more rows than columns, such that RᵀR = AᵀA."""
        if self._dense is None:
            return self._rows
        values, vectors = np.linalg.eigh(self._rows.T @ self._rows + self._dense)
        keep = values > 1e-14 * values[-1]  # the rest is rounding
        return (vectors[:, keep] * np.sqrt(values[keep])).T

    @property
    def _rows(self) -> Array:
        return self._store[: self._count]

    def _fold(self, rows: Array) -> None:
        rows = np.vstack([self._rows, rows])
        if self._dense is None:
            self._dense = rows.T @ rows
        else:
            dgemm(1, rows.T, rows.T, 1, self._dense.T, trans_b=True, overwrite_c=True)  # in place
        self._store, self._count = np.empty((_PENDING, self._width)), 0
