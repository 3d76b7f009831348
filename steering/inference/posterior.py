"""Gaussian conditioning on rows: z ~ N(0, I), and each value is row · z + N(0, 1)."""

import numpy as np
from scipy.linalg import solve_triangular

from steering._types import Array
from steering.inference.gram import Gram

_CHUNK = 256


class Posterior:
    """The distribution of the whitened release, with covariance I - UᵀU.

    Divide rows and values by the noise's standard deviation first.
    """

    def __init__(self, dimension: int) -> None:
        self.mean: Array = np.zeros(dimension)
        self.log_evidence = 0.0  # log density of the values, less the constant of each
        self._learned = Gram(dimension)

    def update(self, rows: Array, values: Array) -> None:
        """Condition on readings. Their order and grouping do not change the result."""
        rows, values = np.asarray(rows, dtype=float), np.asarray(values, dtype=float)
        for first in range(0, len(rows), _CHUNK):
            self._condition(rows[first : first + _CHUNK], values[first : first + _CHUNK])

    def apply(self, rows: Array) -> Array:
        """rows @ covariance"""
        return rows - self._learned.times(rows)

    def variance(self, rows: Array) -> Array:
        """The variance of row · z, for each row."""
        return np.maximum((self.apply(rows) * rows).sum(axis=-1), 0)

    @property
    def covariance(self) -> Array:
        return np.eye(len(self.mean)) - self._learned.dense()

    def learned(self) -> Array:
        """U: for any linear map B, the variance of B z has fallen by the squares of B Uᵀ."""
        return self._learned.root()

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """Draws of z less its mean, a column each.

        With U Uᵀ = Q S Qᵀ, the root of I - UᵀU is I - UᵀQ (1 + √(1 - S))⁻¹ QᵀU.
        """
        learned = self.learned()
        squares, axes = np.linalg.eigh(learned @ learned.T)
        shrink = 1 / (1 + np.sqrt(np.maximum(1 - squares, 0)))
        z = random.standard_normal((len(self.mean), count))
        return z - learned.T @ (axes @ (shrink[:, None] * (axes.T @ (learned @ z))))

    def _condition(self, rows: Array, values: Array) -> None:
        gain = self.apply(rows)
        root = np.linalg.cholesky(np.eye(len(rows)) + gain @ rows.T)
        whiten = solve_triangular(root, np.eye(len(rows)), lower=True, check_finite=False)
        learned, surprise = whiten @ gain, whiten @ (values - rows @ self.mean)
        self.mean = self.mean + surprise @ learned
        self.log_evidence -= surprise @ surprise / 2 + np.log(root.diagonal()).sum()
        self._learned.add(learned)
