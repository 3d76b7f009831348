"""Greedy selection and swaps, by the exact gain of every candidate in a pool."""

from functools import lru_cache

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from steering._types import Array, Progress, silent
from steering.design.problem import Problem
from steering.design.relaxation import Relaxation
from steering.design.whitened import MAX_ENTRIES, Whitened
from steering.errors import InputError

# All of these are judgements of time against the chance of a better design.
_WHOLE = 4_000_000  # up to this many entries in its rows, every candidate is in the pool
_RESTART_WORK, _MOST_RESTARTS = 3e9, 24  # operations to spend on further starts, and their number
_NEIGHBOURS = 9  # candidates like each chosen one, by which the pool grows: on a grid, 3 × 3
_GROWTHS = 6
_CACHED_ENTRIES = 2e7  # of the kernels with chosen candidates: 160 MB


def search(
    problem: Problem, count: int, relaxation: Relaxation, progress: Progress = silent
) -> Array:
    """Swap from the greedy design, the rounded relaxation and draws from it, and keep the best.

    A large problem starts from the candidates that the relaxation tried, and takes in the
    neighbours of the best design until they bring nothing.
    """
    entries = problem.size * problem.readings * max(member.dimension for member in problem.members)
    heaviest = problem.free[np.argsort(-relaxation.weights[problem.free], kind="stable")[:count]]
    pool = _Pool(
        problem, problem.free if entries <= _WHOLE else np.union1d(relaxation.tried, heaviest)
    )
    progress(f"swapping among {len(pool.candidates):,} candidates")
    starts, random = [pool.greedy(count), heaviest], np.random.default_rng(0)
    odds = relaxation.weights[pool.candidates] + count / len(pool.candidates)
    for _ in range(min(int(_RESTART_WORK / pool.work(count)), _MOST_RESTARTS)):
        starts.append(random.choice(pool.candidates, count, replace=False, p=odds / odds.sum()))
    _, best = min(map(pool.swap, starts), key=lambda found: found[0])
    for _ in range(_GROWTHS if entries > _WHOLE else 0):
        near = np.concatenate([problem.alike(candidate, _NEIGHBOURS) for candidate in best])
        if np.isin(near, pool.candidates).all():
            break
        pool = _Pool(problem, np.union1d(pool.candidates, near))
        _, best = pool.swap(best)
    return best


class _Pool:
    def __init__(self, problem: Problem, candidates: Array) -> None:
        self.candidates, self._problem = candidates, problem
        everyone = np.append(candidates, problem.fixed)
        self._fixed = list(range(len(candidates), len(everyone)))
        self._tables = [_Table(problem, member, everyone) for member in problem.members]

    def work(self, count: int) -> float:
        """About how many operations one start takes."""
        return 3 * count * sum(table.work(count + len(self._fixed)) for table in self._tables)

    def greedy(self, count: int) -> Array:
        chosen: list[int] = []
        for _ in range(count):
            chosen.append(int(self._with_each(chosen).argmin()))
        return self.candidates[chosen]

    def swap(self, start: Array) -> tuple[float, Array]:
        """Replace each sensor in turn by the best there is, until a whole turn changes nothing."""
        chosen, settled = np.searchsorted(self.candidates, start).tolist(), 0
        for _ in range(20 * len(start)):
            old, values = chosen[0], self._with_each(chosen[1:])
            better = values.min() < values[old] - 1e-7 * abs(values[old])
            chosen = [*chosen[1:], int(values.argmin()) if better else old]
            settled = 1 if better else settled + 1
            if settled == len(chosen):
                break
        return float(values[chosen[-1]]), self.candidates[chosen]

    def _with_each(self, chosen: list[int]) -> Array:
        """The value of these with each one more."""
        each = [table.with_each(chosen + self._fixed) for table in self._tables]
        values = (self._problem.probabilities @ each)[: len(self.candidates)]
        values[chosen] = np.inf
        return values


class _Table:
    """One experiment's rows R for a pool, padded with zeros to the same number a candidate."""

    def __init__(self, problem: Problem, member: Whitened, candidates: Array) -> None:
        self._problem, self._candidates, self._criterion = problem, candidates, member.criterion
        full = problem.correlated  # even a row of zeros tells of the errors that it shares
        groups = [] if full else member.condensed(candidates)
        self._depth = problem.readings if full else max(1, *map(len, groups))
        if len(problem.members) * len(candidates) * self._depth * member.dimension > MAX_ENTRIES:
            raise InputError("the design needs too much memory: ask for fewer sensors or models")
        shape = len(candidates), self._depth, member.dimension
        rows = member.rows(candidates) if full else np.zeros(shape)
        for padded, group in zip(rows, groups, strict=False):
            padded[: len(group)] = group
        self._real = (rows.any(axis=2) | full).ravel()
        self._own = np.eye(self._depth) + rows @ rows.mT
        self._rows = rows.reshape(-1, member.dimension)[self._real]
        self._owner = np.flatnonzero(self._real) // self._depth
        self._on_goal = self._rows @ member.goal.T
        cached = _CACHED_ENTRIES / len(problem.members) / self._real.size / self._depth
        self._kernel = lru_cache(max(int(cached), 32))(self._kernel_with)

    def work(self, count: int) -> float:
        width = count * len(self._rows) / len(self._own) + self._on_goal.shape[1]
        return len(self._rows) * (width**2 + 4 * self._depth**2) + 1e7

    def with_each(self, chosen: list[int]) -> Array:
        """Condition on the chosen: K ← K - XᵀX and B ← B - Xᵀ L⁻¹B, with X = L⁻¹ K[chosen]."""
        rows = np.hstack([np.empty(0, int), *(np.flatnonzero(self._owner == c) for c in chosen)])
        cross = np.vstack([np.empty((0, len(self._rows))), *map(self._kernel, chosen)])
        root = cholesky(np.eye(len(rows)) + cross[:, rows], lower=True, check_finite=False)
        whiten = solve_triangular(root, np.eye(len(rows)), lower=True, check_finite=False)
        cross, learned = cross.T @ whiten.T, whiten @ self._on_goal[rows]
        value, scaled = self._criterion.assess(learned, learned)
        covariances = self._padded(scaled(self._on_goal - cross @ learned))
        cross = self._padded(cross)
        kernels = self._own - cross @ cross.mT
        kernels[chosen], covariances[chosen] = np.eye(self._depth), 0
        return value - self._criterion.gains(kernels, covariances)

    def _padded(self, rows: Array) -> Array:
        padded = np.zeros((len(self._real), rows.shape[1]))
        padded[self._real] = rows
        return padded.reshape(len(self._own), self._depth, rows.shape[1])

    def _kernel_with(self, one: int) -> Array:
        kernel = self._rows[self._owner == one] @ self._rows.T
        if self._problem.correlated:
            kernel += self._problem.shared_errors(self._candidates[[one]], self._candidates)
        return kernel
