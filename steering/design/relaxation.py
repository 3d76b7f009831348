"""The best fractional design, and the lower bound that it proves.

With independent errors every criterion is convex in the weights, so it lies above its tangent at
any point, converged or not. The tangent is least where the steepest candidates have weight 1.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array, Progress, silent
from steering.design.problem import Problem
from steering.design.working_set import WorkingSet

# These are judgements. Since any point proves a bound, they change only how tight it is.
_TOLERANCE = 0.03  # of the relaxed value, within which the bound is near enough
_ROUNDS, _STEPS = 12, 25  # of taking in further candidates, and of the descent in each
_NEGLIGIBLE = 3e-3  # of the mean weight: a candidate with less is dropped
_NEIGHBOURS = 5  # that are passed over round a new candidate, and more round later ones


class Relaxation(NamedTuple):
    weights: Array  # of all candidates; they sum to the number of sensors
    bound: float  # no design of that many sensors has a lower value, if errors are independent
    tried: Array  # every candidate that was ever promising


def relax(problem: Problem, count: int, progress: Progress = silent) -> Relaxation:
    """Take in the steepest candidates and weigh them, until the bound is near the value."""
    working, weights = WorkingSet(problem, problem.free[:0]), np.empty(0)
    bound, tried = -np.inf, working.candidates
    for _ in range(_ROUNDS):
        value, gradient = working.evaluate(weights)
        slopes = working.slopes(weights)
        slack = gradient @ weights - np.sort(slopes)[:count].sum()
        bound = max(bound, _bound(problem, value, slack))
        gap = _gap(problem, value, bound)
        if len(weights) and gap < _TOLERANCE:
            break
        progress(f"relaxed design: {value:.4g}, and at least {bound:.4g}")
        kept = weights > _NEGLIGIBLE * count / max(len(weights), 1)
        price = float(gradient @ weights) / count
        new = promising(problem, slopes, price, working.candidates[kept], 3 * count + 16)
        if kept.sum() + len(new) < count:
            new = np.setdiff1d(problem.free, working.candidates[kept])
        working = WorkingSet(problem, np.append(working.candidates[kept], new))
        start = np.append(weights[kept], np.full(len(new), count / (3 * len(working.candidates))))
        tolerance = min(max(gap / 8, _TOLERANCE / 2), 0.1)  # loose while candidates are missing
        weights = _descend(problem, working, _fill(start, count), count, tolerance)
        tried = np.union1d(tried, new)
    return Relaxation(np.bincount(working.candidates, weights, problem.size), bound, tried)


def promising(problem: Problem, slopes: Array, price: float, known: Array, count: int) -> Array:
    """Up to `count` new candidates steeper than `price`. Of several alike, only the steepest."""
    ranked = np.setdiff1d(problem.free[slopes[problem.free] <= price], known)
    ranked = ranked[np.argsort(slopes[ranked], kind="stable")]
    if len(ranked) <= count or problem.size <= 8 * count:
        return ranked[:count]
    chosen: list[int] = []
    covered = np.zeros(problem.size, dtype=bool)
    for candidate in ranked:
        if not covered[candidate] and len(chosen) < count:
            chosen.append(candidate)
            covered[problem.alike(candidate, _NEIGHBOURS * (1 + len(chosen) // 4))] = True
    return np.array(chosen)


def _descend(
    problem: Problem, working: WorkingSet, weights: Array, count: int, tolerance: float
) -> Array:
    """The multiplicative algorithm w ← w × (-gradient)^power, with the power adapted."""
    power, (value, gradient) = 1.0, working.evaluate(weights)
    for _ in range(_STEPS):
        bound = _bound(problem, value, gradient @ weights - np.sort(gradient)[:count].sum())
        if not gradient.any() or _gap(problem, value, bound) < tolerance:
            break
        trial = _fill(weights * np.maximum(gradient / gradient.min(), 1e-6) ** power, count)
        if (found := working.evaluate(trial))[0] < value:
            weights, (value, gradient), power = trial, found, min(1.3 * power, 20)
        else:
            power /= 3
    return weights


def _fill(weights: Array, total: int) -> Array:
    """min(1, scale × weights), with the scale that makes them sum to `total`."""
    weights = np.maximum(weights, 1e-12 * weights.max())
    rest = np.cumsum(np.sort(weights))[::-1][:total]  # what is left once 0, 1, … are capped
    return np.minimum(weights * ((total - np.arange(total)) / rest).max(), 1)


def _bound(problem: Problem, value: float, slack: float) -> float:
    """The tangent falls by `slack`. For a variance, 1 / value is concave, which proves more."""
    slack = max(slack, 0)
    return value - slack if problem.criterion == "d" else value / (1 + slack / (value or 1))


def _gap(problem: Problem, value: float, bound: float) -> float:
    """Relative to a variance, or to a tenth of what the log determinant has fallen."""
    return (value - bound) / ((max(-value, 1) / 10 if problem.criterion == "d" else value) or 1)
