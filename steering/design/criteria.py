"""The design criteria, as functions of what the readings take off the goal's covariance.

The goal is G z with z ~ N(0, I). Readings lower its covariance by Δ = leftᵀ right, and every
caller has Δ as such a product. With K = R Rᵀ and B = R Gᵀ for rows R of weight u, Δ = Bᵀ H B where
H = (1/u + K)⁻¹: nothing larger than the readings is ever inverted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from steering._types import Array
from steering.errors import InputError

Name: TypeAlias = Literal["c", "a", "d"]
Scaling: TypeAlias = Callable[[Array], Array]


class Relaxed(NamedTuple):
    value: float
    multipliers: Array  # Z = H B
    covariances: Array  # Y = B - K Z, between each reading and the goal, afterwards
    scaled: Scaling  # the derivative by a reading's weight is -|scaled(its row of Y)|²


class Criterion(ABC):
    @abstractmethod
    def assess(self, left: Array, right: Array) -> tuple[float, Scaling]:
        """The value, and the map Y ↦ Y T with d value = -trace(Tᵀ dΔ T)."""

    @abstractmethod
    def gains(self, kernels: Array, covariances: Array) -> Array:
        """The fall in value from each group of readings, given its I + K and its scaled Y."""

    def relax(self, kernel: Array, shared: Array, weights: Array) -> Relaxed:
        """The value when each reading has its precision times a weight, from K and B."""
        used = np.flatnonzero(weights > 0)
        root, multipliers = np.sqrt(weights[used])[:, None], np.zeros_like(shared)
        # With every reading in use, indexing would only copy the kernel.
        columns = kernel if len(used) == len(weights) else kernel[used]
        system = root * (columns if columns is kernel else columns[:, used]) * root.T
        system[np.diag_indices(len(used))] += 1
        factor = cho_factor(system.T, overwrite_a=True, check_finite=False)
        multipliers[used] = root * cho_solve(factor, root * shared[used], check_finite=False)
        value, scaled = self.assess(shared[used], multipliers[used])
        return Relaxed(value, multipliers, shared - columns.T @ multipliers[used], scaled)


class SummedVariance(Criterion):
    """The summed variance of the goal's rows: C-optimality for one row, A-optimality for many."""

    def __init__(self, variance: float) -> None:
        self._variance = variance

    def assess(self, left: Array, right: Array) -> tuple[float, Scaling]:
        left_over = self._variance - float(np.vdot(left, right))
        return max(left_over, 1e-15 * self._variance), np.asarray

    def gains(self, kernels: Array, covariances: Array) -> Array:
        return np.einsum("kii->k", np.linalg.solve(kernels, covariances @ covariances.mT))


class LogDeterminant(Criterion):
    """D-optimality: log det of the goal's covariance, less that before. G has orthonormal rows."""

    def assess(self, left: Array, right: Array) -> tuple[float, Scaling]:
        covariance = (1 + 1e-14) * np.eye(left.shape[1]) - left.T @ right
        root = cholesky(covariance, lower=True, check_finite=False)

        def scaled(rows: Array) -> Array:
            if not rows.size:
                return rows
            columns = rows.reshape(-1, len(root)).T
            solved = solve_triangular(root, columns, lower=True, check_finite=False)
            return solved.T.reshape(rows.shape)

        return 2 * float(np.log(root.diagonal()).sum()), scaled

    def gains(self, kernels: Array, covariances: Array) -> Array:
        given_goal = kernels - covariances @ covariances.mT
        return np.linalg.slogdet(kernels)[1] - np.linalg.slogdet(given_goal)[1]


def check_name(name: str) -> None:
    if name not in ("c", "a", "d"):
        raise InputError(f"no criterion {name!r}: there are c, a and d")


def principal_rows(rows: Array, least: float = 0.0) -> Array:
    """Orthogonal rows with the same RᵀR, longest first, without those shorter than `least`."""
    if len(rows) > rows.shape[1]:
        squares, vectors = np.linalg.eigh(rows.T @ rows)
        rotated = (vectors * np.sqrt(np.abs(squares))).T
    else:
        squares, vectors = np.linalg.eigh(rows @ rows.T)
        rotated = vectors.T @ rows
    return rotated[squares > max(least**2, 1e-13 * squares.max(initial=0))][::-1]


def orthonormal_rows(rows: Array) -> Array:
    """An orthonormal basis of the space of the rows, whatever their units."""
    lengths = np.linalg.norm(rows, axis=1)
    basis = principal_rows(rows[lengths > 0] / lengths[lengths > 0, None])
    return np.linalg.qr(basis.T)[0].T
