"""The papers' solvers: L-BFGS-B on the weights with a penalty, and then a threshold.

Each takes a price for a whole sensor, in the criterion's units, and returns all weights.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit

from steering._types import Array
from steering.design.problem import Problem
from steering.design.relaxation import promising
from steering.design.working_set import WorkingSet

Weighting: TypeAlias = Literal["product", "exponential", "sigmoid"]
_Penalty: TypeAlias = Callable[[Array], tuple[Array, Array]]  # values and derivatives

# These bound the time, and are judgements.
_ROUNDS = 4  # of taking in further candidates
_STAGES = 30  # of the continuation, which narrows the penalty to two thirds at each
_EVALUATIONS = 80  # of one descent
_MOST_ROWS = 1500  # of the candidates that the Schur product is taken over

# ω(ζ) with its derivative, the range of ζ, and the ζ of ω = 1/2.
WEIGHTINGS: dict[str, tuple[_Penalty, tuple[float, float], float]] = {
    "product": (lambda z: (z, np.ones_like(z)), (0, 1), 0.5),
    "exponential": (lambda z: (np.exp(z), np.exp(z)), (-np.inf, 0), -np.log(2)),
    "sigmoid": (lambda z: (expit(z), expit(z) * expit(-z)), (-np.inf, np.inf), 0.0),
}


def l1_weights(problem: Problem, price: float, start: Array) -> Array:
    """Minimise criterion + price × Σw, taking in candidates while any is worth its price."""
    weights, new = start, problem.free[:0]
    for _ in range(_ROUNDS):
        working = _working(problem, np.union1d(np.flatnonzero(weights), new))
        found = _minimise(
            working, price, lambda w: (w, np.ones_like(w)), weights[working.candidates]
        )
        weights = np.bincount(working.candidates, found, problem.size)
        room = max(int(np.count_nonzero(found)) // 2, 16)
        new = promising(problem, working.slopes(found), -1.02 * price, working.candidates, room)
        if not len(new):
            break
    return weights


def l0_weights(problem: Problem, price: float, start: Array) -> Array:
    """Continuation from a scaled ℓ1 penalty towards the count of sensors, after Koval et al."""
    scale = 0.1  # so that the first stage keeps more candidates than the last will
    weights = l1_weights(problem, scale * price, start)
    working = _working(problem, np.flatnonzero(weights))
    found = weights[working.candidates]
    for stage in range(1, _STAGES):
        if ((found == 0) | (found == 1)).all() and scale > 2 * (2 / 3) ** stage:
            break
        penalty = partial(almost_count, width=(2 / 3) ** stage / scale)
        found = _minimise(working, price, penalty, found)
        if 0 < (kept := found > 0).sum() < 0.7 * len(found):
            working, found = _working(problem, working.candidates[kept]), found[kept]
    return np.bincount(working.candidates, found, problem.size)


def almost_count(weights: Array, width: float) -> tuple[Array, Array]:
    """w / width up to width / 2, and 1 from 2 × width, joined by a cubic. Also its derivative."""
    left = np.clip((2 - weights / width) / 1.5, 0, 1)
    return np.where(left < 1, 1 - left**3 / 2, weights / width), left**2 / width


def schur_weights(
    problem: Problem, price: float, start: Array, weighting: Weighting = "product"
) -> Array:
    """Minimise criterion(ω²) + price × Σω from ω = 1/2, as Attia and Constantinescu do. Returns ω.

    Of many candidates it takes those that are heaviest in `start`.
    """
    most = max(_MOST_ROWS // problem.readings, 2 * round(start.sum()))
    working = _working(
        problem, problem.free[np.argsort(-start[problem.free], kind="stable")[:most]]
    )
    function, bounds, half = WEIGHTINGS[weighting]

    def objective(zeta: Array) -> tuple[float, Array]:
        omega, slope = function(zeta)
        value, gradient = working.evaluate(omega**2)
        return value / price + omega.sum(), (2 * omega * gradient / price + 1) * slope

    zeta = _descend(objective, np.full(len(working.candidates), half), Bounds(*bounds))
    return np.bincount(working.candidates, function(zeta)[0], problem.size)


def _working(problem: Problem, candidates: Array) -> WorkingSet:
    return WorkingSet(problem, candidates, exact=problem.correlated)


def _minimise(working: WorkingSet, price: float, penalty: _Penalty, start: Array) -> Array:
    """The variables are the weights over their start, since curvature goes like 1 / weight."""
    unit = np.sqrt(start + 0.1 * start.mean()) if start.any() else np.ones(len(start))

    def objective(x: Array) -> tuple[float, Array]:
        (value, gradient), (cost, slope) = working.evaluate(x * unit), penalty(x * unit)
        return value / price + cost.sum(), (gradient / price + slope) * unit

    found = _descend(objective, start / unit, Bounds(0, 1 / unit)) * unit if len(start) else start
    return np.where(found > 1 - 1e-9, 1, found)


def _descend(objective: Callable[[Array], tuple[float, Array]], start: Array, box: Bounds) -> Array:
    options = {"maxfun": _EVALUATIONS, "gtol": 1e-3, "ftol": 1e-10}
    return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=box, options=options).x
