"""Errors that candidates share, in space and in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from steering._types import Array
from steering.errors import InputError
from steering.sensors.noise import Noise


@dataclass(frozen=True)
class Correlation:
    """The errors of candidates i and j have the covariance between(i, j) × `shared` + δᵢⱼ `own` I.

    It is in units of the noise's variance, and `shared` is readings × readings. `between` takes two
    arrays of candidates, and is None if different candidates are independent.
    """

    between: Callable[[Array, Array], Array] | None
    shared: Array
    own: float = 0.0

    @classmethod
    def from_matrices(cls, between: ArrayLike | None, over_time: ArrayLike) -> Self:
        """The Kronecker product of two correlation matrices. For single readings, give `[[1]]`."""
        shared = _checked(over_time)
        if between is None:
            return cls(None, shared)
        matrix = _checked(between)
        return cls(lambda a, b: matrix[np.ix_(a, b)], shared)

    @classmethod
    def from_noise(
        cls, noise: Noise, times: ArrayLike, places: ArrayLike, pooled: int = 1, tick: float = 0.0
    ) -> Self:
        """For candidates at `places`. Each reading may be the mean of `pooled`, a `tick` apart."""
        times, places = np.ravel(times), np.reshape(places, (-1, 2))
        if not noise.correlated:
            return cls(None, np.zeros((len(times), len(times))), 1 / pooled)
        lags, lag_of = np.unique(np.subtract.outer(times, times).round(9), return_inverse=True)
        offsets = np.arange(1 - pooled, pooled)
        spread = np.add.outer(lags, offsets * tick)
        over_time = noise.correlation([0], [0, 0], spread, np.zeros((spread.size, 2)))
        shared = over_time.reshape(spread.shape) @ (pooled - np.abs(offsets)) / pooled**2
        in_space = replace(noise, nugget=0.0)

        def between(a: Array, b: Array) -> Array:
            return in_space.correlation(np.zeros(len(a)), places[a], np.zeros(len(b)), places[b])

        apart = not noise.length and len(np.unique(places, axis=0)) == len(places)
        return cls(None if apart else between, shared[lag_of], noise.nugget / pooled)

    def modes(self) -> tuple[Array, Array]:
        """W, which whitens one candidate's readings, and the shared part of each whitened one."""
        variances, vectors = np.linalg.eigh(self.shared)
        totals = np.maximum(variances, 0) + self.own
        return vectors.T / np.sqrt(totals)[:, None], 1 - self.own / totals

    def whiten(self, candidates: Array, rows: Array) -> Array:
        """Rows (candidates × readings × unknowns) with independent errors, as one matrix."""
        return self.separate(candidates, self.modes()[0] @ rows)

    def separate(self, candidates: Array, rows: Array) -> Array:
        """`whiten`, for rows that W has been applied to already. It overwrites them."""
        if self.between:
            between, identity = self.between(candidates, candidates), np.eye(len(candidates))
            for reading, share in enumerate(self.modes()[1]):
                root = np.linalg.cholesky(share * between + (1 - share) * identity)
                rows[:, reading] = solve_triangular(root, rows[:, reading], lower=True)
        return rows.reshape(-1, rows.shape[2])


def _checked(matrix: ArrayLike) -> Array:
    matrix = np.asarray(matrix, dtype=float)
    square = matrix.ndim == 2 and len(matrix) == matrix.shape[1]
    if not (square and np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)):
        raise InputError("a correlation matrix is symmetric with ones on its diagonal")
    if np.linalg.eigvalsh(matrix)[0] <= 1e-12:
        raise InputError("the correlation matrix is singular: shrink what is off its diagonal")
    return matrix
