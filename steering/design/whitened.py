"""An experiment in coordinates where both the unknown and each candidate's errors are N(0, I)."""

from copy import deepcopy

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from steering._types import Array
from steering.design.criteria import (
    Criterion,
    LogDeterminant,
    Name,
    SummedVariance,
    orthonormal_rows,
    principal_rows,
)
from steering.design.experiment import Experiment, Matrix, as_rows, goal_on_prior
from steering.errors import InputError
from steering.inference.field.posterior import Posterior

MAX_ENTRIES = 400_000_000  # of any one table of rows: 3.2 GB

_FAINT = 0.03  # a row shorter than this changes a criterion by under 0.1 %
_FEW_GOALS = 64  # rows. More are first cut to the directions that candidates see: a judgement.
_BLOCK = 256  # directions at a time, to bound the memory


class Whitened:
    """`std` is candidates × readings, and `mixing` then decorrelates one candidate's readings.

    The experiment has a `Forward`. The readings of the candidates `known` are taken as made.
    """

    def __init__(
        self, experiment: Experiment, name: Name, std: Array, mixing: Array | None, known: Array
    ) -> None:
        self._forward, self._std, self._mixing = experiment.forward, std, mixing
        self._prior = None if experiment.prior is None else aslinearoperator(experiment.prior)
        self.dimension = self._forward.shape[2] if self._prior is None else self._prior.shape[1]
        self._learned = self._shrink = np.empty((0, self.dimension))
        self._condensed: dict[int, Array] = {}
        self._condition(experiment.posterior, known)
        self.criterion, self.goal = self._criterion(experiment, name)

    def rows(self, candidates: Array) -> Array:
        """candidates × readings × dimension"""
        rows = self._forward.rows(candidates) / self._std[candidates, :, None]
        rows = rows if self._mixing is None else self._mixing @ rows
        flat = self._on_prior(rows.reshape(-1, rows.shape[2]))
        return self._root(flat).reshape(*rows.shape[:2], self.dimension)

    def condensed(self, candidates: Array) -> list[Array]:
        """Each candidate's principal rows, which are few where its readings are alike."""
        missing = np.array([c for c in candidates if c not in self._condensed], dtype=int)
        for part in _parts(missing, max(2e7 // (self._std.shape[1] * self.dimension), 1)):
            for candidate, rows in zip(part, self.rows(part), strict=True):
                least = min(_FAINT, _FAINT * float(np.linalg.norm(rows)))
                self._condensed[candidate] = principal_rows(rows, least)
        return [self._condensed[candidate] for candidate in candidates]

    def products(self, directions: Array) -> Array:
        """Every candidate's rows times each direction: candidates × readings × directions."""
        block = self._root(directions).T
        values = self._forward.products(block if self._prior is None else self._prior @ block)
        values = values / self._std[:, :, None]
        return values if self._mixing is None else self._mixing @ values

    def strengths(self, directions: Array) -> Array:
        """The sum of squares of `products`, for each candidate."""
        parts = map(self.products, _parts(directions, _BLOCK))
        return np.sum([np.einsum("ntm,ntm->n", part, part) for part in parts], axis=0)

    def _on_prior(self, rows: Array) -> Array:
        return rows if self._prior is None or not len(rows) else (self._prior.T @ rows.T).T

    def _root(self, rows: Array) -> Array:
        """rows @ √(I - UᵀU), the symmetric root of the covariance of z so far."""
        return rows - (rows @ self._learned.T) @ self._shrink if len(self._learned) else rows

    def _condition(self, posterior: Posterior | None, known: Array) -> None:
        if posterior and len(posterior.mean) != self.dimension:
            raise InputError(
                f"the posterior has {len(posterior.mean)} unknowns, not {self.dimension}"
            )
        if len(known):
            posterior = deepcopy(posterior) if posterior else Posterior(self.dimension)
            for rows in (self.rows(part).reshape(-1, self.dimension) for part in _parts(known, 16)):
                posterior.update(rows, np.zeros(len(rows)))
        if posterior:
            self._learned = principal_rows(posterior.learned())
            left = np.maximum(1 - np.square(self._learned).sum(axis=1, keepdims=True), 0)
            self._shrink = self._learned / (1 + np.sqrt(left))

    def _criterion(self, experiment: Experiment, name: Name) -> tuple[Criterion, Array]:
        if name == "d" and experiment.goal is None:
            return LogDeterminant(), np.eye(len(self._narrow()))
        goal, variance = goal_on_prior(experiment, name, self._forward.shape[2])
        if name == "d":
            goal = self._root(as_rows(goal))
            whole = goal if experiment.missed is None else np.hstack([goal, experiment.missed])
            return LogDeterminant(), orthonormal_rows(whole)[:, : self.dimension]
        if variance is not None and len(self._learned):
            variance -= float(np.square(goal @ self._learned.T).sum())
        few = isinstance(goal, np.ndarray) and len(goal) <= _FEW_GOALS
        goal = self._root(goal) if few else principal_rows(goal @ self._narrow().T)
        return SummedVariance(float(np.vdot(goal, goal)) if variance is None else variance), goal

    def _narrow(self) -> Array:
        """Keep only the directions that some candidate sees. Returns them as rows on z."""
        count, readings = self._std.shape
        rank = min(count * readings, self.dimension)
        if 3 * rank * self.dimension > MAX_ENTRIES:
            raise InputError(
                f"{count * readings:,} readings of {self.dimension:,} unknowns are too many for a "
                "criterion on a whole field: use fewer candidates, or a goal"
            )
        if rank == self.dimension:
            return self._root(np.eye(rank))
        basis, rows = np.linalg.qr(self.rows(np.arange(count)).reshape(rank, -1).T)
        directions = self._root(basis.T)
        self._forward, self.dimension = Matrix(rows.T.reshape(count, readings, rank)), rank
        self._std, self._mixing, self._prior = np.ones_like(self._std), None, None
        self._learned = self._shrink = np.empty((0, rank))
        return directions


def _parts(items: Array, size: float) -> list[Array]:
    return [items[first : first + int(size)] for first in range(0, len(items), int(size))]
