"""Gaussian conditioning on rows: z ~ N(0, I), and each value is row · z + N(0, 1).

With the rows F and the values y, the posterior has the covariance C = (I + FᵀF)⁻¹ and the mean
C Fᵀy. That is equation (4) of Mattuschka et al. in whitened coordinates. Here it is reached a few
readings at a time, by the Kalman update:

    R Rᵀ = I + F C Fᵀ,    V = R⁻¹ F C,    e = R⁻¹ (y - F mean),
    mean ← mean + Vᵀe,    C ← C - VᵀV,    log evidence ← log evidence - eᵀe / 2 - log det R.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from steering._types import Array
from steering.inference.field.gram import Gram
from steering.inference.field.span import Span

_READINGS_PER_UPDATE = 256  # The cost of a Cholesky factor grows as the cube of this.


@dataclass(frozen=True)
class BoundParameters:
    """How a posterior of bounded rank is kept. Each value was chosen by judgement, and not fitted.

    Attributes:
        readings_before_basis: Up to so many readings, a row for each costs less than a basis.
        correlated_readings: The number of readings that are taken to share the part of them that a
            full basis misses. The variance of that part is multiplied by it.
    """

    readings_before_basis: int = 512
    correlated_readings: int = 100


PARAMETERS = BoundParameters()


class Posterior:
    """The distribution of the whitened release z, with covariance I - UᵀU.

    Divide rows and values by the noise's standard deviation first.

    Attributes:
        mean: The mean of z, (dimension,).
        log_evidence: The log density of all values so far, without the -ln(2π) / 2 of each.
    """

    def __init__(self, dimension: int, rank: int | None = None) -> None:
        """Begin with the prior. With a `rank` below the dimension, the cost stops growing there."""
        self.mean: Array = np.zeros(dimension)
        self.log_evidence = 0.0
        self._learned: Gram | Span = Gram(dimension)
        self._rank = rank if rank and rank < dimension else None
        self._readings = 0

    def resume(self, mean: Array, learned: Array, log_evidence: float) -> None:
        """Take over another posterior's mean, `learned()` and evidence."""
        self.mean = mean
        self.log_evidence = log_evidence
        self._readings = len(learned)
        self._learned.add(learned)

    def update(self, rows: Array, values: Array) -> None:
        """Condition on `rows`, (readings, dimension), and `values`, in any order or grouping."""
        rows = np.asarray(rows, dtype=float)
        values = np.asarray(values, dtype=float)
        for first in range(0, len(rows), _READINGS_PER_UPDATE):
            part = slice(first, first + _READINGS_PER_UPDATE)
            self._condition(rows[part], values[part])

    def apply(self, rows: Array) -> Array:
        """Return rows @ covariance, for one row or for (n, dimension)."""
        return rows - self._learned.times(rows)

    def variance(self, rows: Array) -> Array:
        """Return the variance of row · z for each row, (n,)."""
        return np.maximum((self.apply(rows) * rows).sum(axis=-1), 0)

    @property
    def covariance(self) -> Array:
        """The dense covariance of z, (dimension, dimension)."""
        return self.apply(np.eye(len(self.mean)))

    def learned(self) -> Array:
        """Return U, (rank, dimension).

        For any linear map B, the variance of B z has fallen by the row sums of (B Uᵀ)².
        """
        return self._learned.root()

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """Return draws of z less its mean, (dimension, count).

        With U Uᵀ = Q S Qᵀ, the root of I - UᵀU is I - UᵀQ (1 + √(1 - S))⁻¹ QᵀU.
        """
        learned = self.learned()
        eigenvalues, eigenvectors = np.linalg.eigh(learned @ learned.T)
        shrinkage = 1 / (1 + np.sqrt(np.maximum(1 - eigenvalues, 0)))
        variates = random.standard_normal((len(self.mean), count))
        along_eigenvectors = eigenvectors.T @ (learned @ variates)
        return variates - learned.T @ (eigenvectors @ (shrinkage[:, None] * along_eigenvectors))

    def _condition(self, rows: Array, values: Array) -> None:
        """Make one Kalman update, as the module's docstring has it."""
        many_readings = self._readings > PARAMETERS.readings_before_basis
        if self._rank and many_readings and isinstance(self._learned, Gram):
            self._learned = Span(self.learned(), self._rank)

        span = self._learned if isinstance(self._learned, Span) else None
        if span:
            # The part of a reading that the basis cannot hold is noise. Otherwise the directions in
            # the basis would have to account for it, and would be driven far from the truth.
            coordinates, outside = span.split(rows)
            cross_covariance = coordinates - span.within(coordinates)
            unresolved = PARAMETERS.correlated_readings * (outside @ outside.T)
            signal_covariance = cross_covariance @ coordinates.T + unresolved
        else:
            cross_covariance = self.apply(rows)
            signal_covariance = cross_covariance @ rows.T

        identity = np.eye(len(rows))
        root = np.linalg.cholesky(identity + signal_covariance)
        inverse_root = solve_triangular(root, identity, lower=True, check_finite=False)
        learned = inverse_root @ cross_covariance
        innovation = inverse_root @ (values - rows @ self.mean)
        shift = innovation @ learned

        self.mean = self.mean + (span.expand(shift) if span else shift)
        self.log_evidence -= innovation @ innovation / 2 + np.log(root.diagonal()).sum()
        self._learned.add(learned)
        self._readings += len(rows)
