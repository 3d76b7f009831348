"""The relaxed criterion on the few candidates that carry weight."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from steering._types import Array
from steering.design.whitened import MAX_ENTRIES, Whitened
from steering.errors import InputError


class _Problem(Protocol):
    """What this needs of a `Problem`, which itself uses a working set."""

    size: int
    readings: int
    free: Array
    fixed: Array
    members: list[Whitened]
    probabilities: Array
    offset: float

    @property
    def correlated(self) -> bool: ...
    def shared_errors(self, a: Array, b: Array) -> Array: ...


class WorkingSet:
    """Only `exact` keeps every row, and with them the errors that candidates share."""

    def __init__(self, problem: _Problem, candidates: Array, exact: bool = False) -> None:
        self.candidates, self._problem = candidates, problem
        everyone = np.append(candidates, problem.fixed)
        shared = None
        if exact and problem.correlated:
            if (3 + len(problem.members)) * (len(everyone) * problem.readings) ** 2 > MAX_ENTRIES:
                raise InputError("too many correlated readings to relax: use the solver swaps")
            shared = problem.shared_errors(everyone, everyone)
        self._blocks = [_Block(member, everyone, exact, shared) for member in problem.members]

    def evaluate(self, weights: Array) -> tuple[float, Array]:
        """The criterion, and its gradient on this set."""
        results = [block.solve(self._with_fixed(weights))[:2] for block in self._blocks]
        values, gradients = (
            self._problem.probabilities @ np.array(r) for r in zip(*results, strict=True)
        )
        return float(values) - self._problem.offset, gradients[: len(weights)]

    def slopes(self, weights: Array) -> Array:
        """The derivative by the weight of each of all candidates, were its errors its own."""
        strengths = [
            member.strengths(block.solve(self._with_fixed(weights))[2]())
            for member, block in zip(self._problem.members, self._blocks, strict=True)
        ]
        slopes = np.zeros(self._problem.size)
        slopes[self._problem.free] = -(self._problem.probabilities @ strengths)[self._problem.free]
        return slopes

    def _with_fixed(self, weights: Array) -> Array:
        return np.append(weights, np.ones(len(self._problem.fixed)))


class _Block:
    """The stacked rows R of one experiment."""

    def __init__(
        self, member: Whitened, candidates: Array, exact: bool, shared: Array | None
    ) -> None:
        groups = (
            list(member.rows(candidates))
            if exact and len(candidates)
            else member.condensed(candidates)
        )
        self._criterion, self._goal, self._shared_errors = member.criterion, member.goal, shared
        self._rows = np.vstack([np.empty((0, member.dimension)), *groups])
        self._owner = np.repeat(np.arange(len(groups)), [len(group) for group in groups])

    def solve(self, weights: Array) -> tuple[float, Array, Callable[[], Array]]:
        """The value, the gradient, and a function for the rows V with slope -|row · V|²."""
        each = weights[self._owner]
        tall = np.count_nonzero(each) > 1.5 * self._rows.shape[1] and self._shared_errors is None
        value, slopes, directions = (self._on_unknowns if tall else self._on_readings)(each)
        return value, np.bincount(self._owner, slopes, len(weights)), directions

    def _on_readings(self, weights: Array) -> tuple[float, Array, Callable[[], Array]]:
        kernel, root = self._kernel, np.sqrt(weights)[:, None]
        if self._shared_errors is not None:
            kernel = kernel + root * self._shared_errors * root.T
        found = self._criterion.relax(kernel, self._on_goal, weights)
        scaled = found.scaled(found.covariances)
        slopes = -np.einsum("qm,qm->q", scaled, scaled)
        if self._shared_errors is not None:
            slopes += np.einsum("qm,qm->q", root * scaled, self._shared_errors @ (root**3 * scaled))
        goal = self._goal
        return (
            found.value,
            slopes,
            lambda: found.scaled(goal.T - self._rows.T @ found.multipliers).T,
        )

    def _on_unknowns(self, weights: Array) -> tuple[float, Array, Callable[[], Array]]:
        goal = self._goal.T
        weighted = np.sqrt(weights[weights > 0])[:, None] * self._rows[weights > 0]
        precision = cho_factor(np.eye(len(goal)) + weighted.T @ weighted, check_finite=False)
        directions = cho_solve(precision, goal, check_finite=False)
        value, scaled = self._criterion.assess(goal, goal - directions)
        directions = scaled(directions)
        return value, -np.square(self._rows @ directions).sum(axis=1), lambda: directions.T

    @cached_property
    def _kernel(self) -> Array:
        return self._rows @ self._rows.T

    @cached_property
    def _on_goal(self) -> Array:
        return self._rows @ self._goal.T
