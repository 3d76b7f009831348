"""The ℓ1-penalised C-optimal weights of Mattuschka et al., fast enough to steer by.

Few weights are above 0, so the problem is solved on a small working set, in the space of its
readings. One product with all candidates then shows which others would lower the objective.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steering._types import Array

_RANKS = np.array([0, 1, 3, 7, 15, 31, 63, 127, 255, 511])  # the best are neighbours: spread out
_TOLERANCE = 0.01  # of the gradient, relative to the penalty


class SparseWeights(NamedTuple):
    support: Array  # the candidates with a weight, heaviest first, then the newest of the rest
    weights: Array
    rows: Array  # those of the support
    variance: float  # of the goal under these weights, over its variance now
    converged: bool


def sparse_weights(
    goal: Array,
    covariance: Callable[[Array], Array],
    rows: Callable[[Array], Array],
    products: Callable[[Array], Array],
    penalty: float,
    start: SparseWeights | None = None,
    rounds: int = 2,
    steps: int = 4,
) -> SparseWeights:
    """Minimise Var[goal · z | w] / Var[goal · z] + penalty × Σw over 0 ≤ w ≤ 1.

    A candidate is one reading, or t readings that share a weight. With rows over the noise's std:
    `covariance(r)` is r @ C for a block r; `rows(indices)` has the shape (k, dimension) or
    (k, t, dimension); `products(v)` is every candidate's rows times v, (n,) or (n, t).
    `start` is the solution of a similar problem to go on from. A round calls each once, and takes
    up to so many `steps` of Newton's method. With none, only the candidates of `start` are weighed.
    """
    working = _Shortlist(goal, covariance, penalty)
    if start and len(start.support) and working.variance > 0:
        working.add(start.support, start.rows, start.weights)
        if not rounds:
            working.minimise(steps)
    for _ in range(rounds if working.variance > 0 else 0):
        gains = np.square(products(working.direction()), dtype=float)
        gains = gains.reshape(len(gains), -1).sum(axis=1) / (penalty * working.variance)
        gains[working.members] = 0
        better = np.flatnonzero(gains > 1 + _TOLERANCE)
        if len(better):
            chosen = better[np.argsort(-gains[better])][_RANKS[len(better) > _RANKS]]
            working.add(chosen, rows(chosen), np.zeros(len(chosen)))
        elif working.settled:
            return working.result(converged=True)
        working.minimise(steps)
    return working.result(converged=False)


class _Shortlist:
    """With K = R C Rᵀ, b = R C g and y = (I + K W)⁻¹ b, the goal's variance falls by bᵀ W y."""

    def __init__(self, goal: Array, covariance: Callable[[Array], Array], penalty: float) -> None:
        self._goal, self._covariance = goal, covariance
        self.settled = True  # the weights are the best for these members
        self._goal_gain = covariance(goal[None])[0]
        self.variance = float(self._goal_gain @ goal)
        self._price = penalty * self.variance
        self.members, self._weights = np.empty(0, dtype=int), np.empty(0)
        self._rows = self._gains = np.empty((0, len(goal)))
        self._kernel = self._b = self._multipliers = np.empty(0)  # the last is W y

    def direction(self) -> Array:
        """C(w) g. The gradient for a row r is -(r · direction)²."""
        return self._goal_gain - self._multipliers @ self._gains

    def add(self, candidates: Array, rows: Array, weights: Array) -> None:
        rows = rows.reshape(-1, len(self._goal))
        self._rows = np.vstack([self._rows, rows])
        self._gains = np.vstack([self._gains, self._covariance(rows)])
        self.members = np.append(self.members, candidates)
        self._kernel, self._b = self._gains @ self._rows.T, self._gains @ self._goal
        self._weights, self.settled = np.append(self._weights, weights), False
        self._keep(self._weights, self._evaluate(self._weights))

    def result(self, converged: bool) -> SparseWeights:
        kept = np.count_nonzero(self._weights) + len(_RANKS)
        order = np.lexsort((-np.arange(len(self._weights)), -self._weights))[:kept]
        left = 1 - float(self._b @ self._multipliers) / self.variance if len(order) else 1.0
        rows = self._rows.reshape(len(self.members), -1)[order] if len(order) else self._rows[:0]
        return SparseWeights(self.members[order], self._weights[order], rows, left, converged)

    def _keep(self, weights: Array, evaluated: tuple[float, Array, Array]) -> None:
        self._weights, self._evaluated, y = weights, evaluated, evaluated[1]
        self._multipliers = weights.repeat(len(y) // len(weights)) * y

    def _evaluate(self, weights: Array) -> tuple[float, Array, Array]:
        each = weights.repeat(len(self._b) // len(weights))
        inverse = np.linalg.inv(np.eye(len(each)) + self._kernel * each)
        y = inverse @ self._b
        return self._price * weights.sum() - self._b @ (each * y), y, inverse

    def minimise(self, steps: int) -> None:
        """Newton's method with bounds. The Hessian is 2 yyᵀ ∘ (I + K W)⁻¹ K, by candidate."""
        for _ in range(steps):
            weights, count, (value, y, inverse) = self._weights, len(self._weights), self._evaluated
            gains = np.square(y).reshape(count, -1).sum(axis=1)
            excess = gains / self._price - 1
            movable = np.where(excess > 0, weights < 1, weights > 0)
            if np.abs(excess[movable]).max(initial=0) < _TOLERANCE:
                self.settled = True
                break
            curvature = 2 * np.outer(y, y) * (inverse @ self._kernel)
            hessian = curvature.reshape(count, -1, count, len(y) // count).sum(axis=(1, 3))
            step = _bounded_step(hessian, gains - self._price, -weights, 1 - weights)
            # The variance goes like 1 / (1 + c w), so Newton understeps from small weights.
            stretch = 2 * (top := 1 + max(excess[step > 0], default=0)) / (1 + np.sqrt(top))
            for length in (stretch, 1.0, 0.3, 0.1, 0.01):
                trial = np.clip(weights + length * step, 0, 1)
                if (found := self._evaluate(trial))[0] < value:
                    self._keep(trial, found)
                    break
            else:
                self.settled = True
                break


def _bounded_step(hessian: Array, descent: Array, low: Array, high: Array) -> Array:
    """Lower sᵀHs / 2 - descent · s in a box round 0, fixing each variable that meets its bound."""
    hessian = hessian + np.diag(1e-9 * hessian.diagonal() + 1e-12 * np.abs(descent).max())
    step = np.zeros(len(descent))
    free = np.flatnonzero(np.where(descent > 0, high > 0, low < 0))
    while len(free):
        move = np.linalg.solve(hessian[free][:, free], (descent - hessian @ step)[free])
        bounds = np.where(move > 0, high[free], low[free])
        room = np.divide(bounds - step[free], move, out=np.ones(len(free)), where=move != 0)
        length = min(room.min(), 1)
        step[free] = np.where((room <= length) & (move != 0), bounds, step[free] + length * move)
        free = free[(room > length) & (length < 1)]
    return step
