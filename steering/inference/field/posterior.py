"""Gaussian conditioning on rows: z ~ N(0, I), and each value is row · z + N(0, 1)."""

import numpy as np
from scipy.linalg import solve_triangular

from steering._types import Array
from steering.inference.field.gram import Gram
from steering.inference.field.span import Span

_CHUNK = 256  # readings at a time, since the cost of a Cholesky factor grows as their cube
_FEW = 512  # readings, up to which a row for each costs less than a basis
_ALIKE = 100  # readings that are taken to share what a full basis misses of them: a judgement


class Posterior:
    """The distribution of the whitened release, with covariance I - UᵀU.

    Divide rows and values by the noise's standard deviation first.
    """

    def __init__(self, dimension: int, rank: int | None = None) -> None:
        """With a `rank` below the dimension, time and memory stop growing there."""
        self.mean: Array = np.zeros(dimension)
        self.log_evidence = 0.0  # log density of the values, less the constant of each
        self._learned: Gram | Span = Gram(dimension)
        self._rank, self._count = rank if rank and rank < dimension else None, 0

    def resume(self, mean: Array, learned: Array, log_evidence: float) -> None:
        """Take over another posterior's mean, `learned()` and evidence."""
        self.mean, self.log_evidence, self._count = mean, log_evidence, len(learned)
        self._learned.add(learned)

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
        return self.apply(np.eye(len(self.mean)))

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
        if self._rank and self._count > _FEW and isinstance(self._learned, Gram):
            self._learned = Span(self.learned(), self._rank)
        span = self._learned if isinstance(self._learned, Span) else None
        if span:
            # The part of a reading that the basis cannot hold is noise. Otherwise the directions in
            # the basis would have to account for it, and would be driven far from the truth.
            coordinates, rest = span.split(rows)
            gain = coordinates - span.within(coordinates)
            predicted = gain @ coordinates.T + _ALIKE * (rest @ rest.T)
        else:
            gain = self.apply(rows)
            predicted = gain @ rows.T
        root = np.linalg.cholesky(np.eye(len(rows)) + predicted)
        whiten = solve_triangular(root, np.eye(len(rows)), lower=True, check_finite=False)
        learned, innovation = whiten @ gain, whiten @ (values - rows @ self.mean)
        shift = innovation @ learned
        self.mean = self.mean + (span.expand(shift) if span else shift)
        self._count += len(rows)
        self.log_evidence -= innovation @ innovation / 2 + np.log(root.diagonal()).sum()
        self._learned.add(learned)
