"""One model of what candidate sensors would read, and of what is to be learned from them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from steering._types import Array
from steering.errors import InputError
from steering.inference.field.posterior import Posterior


@runtime_checkable
class Forward(Protocol):
    """A forward map that is too large, or too slow, to write out as an array."""

    @property
    def shape(self) -> tuple[int, int, int]:
        """Candidates, readings of each, unknowns."""

    def rows(self, candidates: Array) -> Array:
        """`array[candidates]`"""

    def products(self, block: Array) -> Array:
        """`array @ block`"""


@dataclass(frozen=True)
class Experiment:
    """The unknown is m = `prior` @ z with z ~ N(0, I), and the goal is `goal` @ m.

    `forward` maps m to every candidate's readings: candidates × unknowns, candidates × readings ×
    unknowns, or a `Forward` (for paths, `Dynamics`). `prior` and `goal` are arrays or linear
    operators, and the identity if left out. `posterior` holds what is known of z already.
    `variance` is the goal's summed prior variance, where its rows miss some; without it, an
    operator's value leaves out the constant that no candidate can lower. For the criterion "d",
    `missed` has the rest of the goal's rows, on further N(0, I) unknowns that no sensor sees.
    `probability` is this experiment's weight in an ensemble.
    """

    forward: Any
    goal: Any = None
    _: KW_ONLY
    prior: Any = None
    posterior: Posterior | None = None
    variance: float | None = None
    missed: Array | None = None
    probability: float = 1.0


class Matrix:
    """The `Forward` of an array."""

    def __init__(self, array: Any) -> None:
        array = as_rows(array)
        if array.ndim not in (2, 3) or not array.size or not np.isfinite(array).all():
            raise InputError(
                "a forward matrix holds finite numbers, candidates × unknowns or "
                f"candidates × readings × unknowns; this one has the shape {array.shape}"
            )
        self._array = np.ascontiguousarray(array.reshape(len(array), -1, array.shape[-1]))
        self.shape: tuple[int, int, int] = self._array.shape

    def rows(self, candidates: Array) -> Array:
        return self._array[candidates]

    def products(self, block: Array) -> Array:
        return (self._array.reshape(-1, self.shape[2]) @ block).reshape(*self.shape[:2], -1)


def as_forward(forward: Any) -> Forward:
    return forward if isinstance(forward, Forward) else Matrix(forward)


def as_rows(matrix: Any) -> Array:
    """An array, a sparse matrix or a linear operator, written out."""
    if isinstance(matrix, LinearOperator):
        return matrix @ np.eye(matrix.shape[1])
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix, dtype=float)


def goal_on_prior(experiment: Experiment, name: str, unknowns: int) -> tuple[Any, float | None]:
    """The goal as a map from z, and its summed prior variance if that is known."""
    goal, prior = experiment.goal, experiment.prior
    if goal is None and name == "c":
        raise InputError('the criterion "c" needs a goal')
    if goal is None:
        goal, prior = np.eye(unknowns) if prior is None else prior, None
    elif np.shape(goal)[-1] != unknowns:
        raise InputError(f"the goal has {np.shape(goal)[-1]} unknowns, not {unknowns}")
    if isinstance(goal, LinearOperator):
        return goal if prior is None else goal @ aslinearoperator(prior), experiment.variance
    goal = np.atleast_2d(as_rows(goal))
    goal = goal if prior is None else (prior.T @ goal.T).T
    if not np.isfinite(goal).all():
        raise InputError("the goal and the prior hold finite numbers")
    return goal, max(experiment.variance or 0, float(np.vdot(goal, goal)))
