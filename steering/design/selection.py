"""Choosing a given number of sensors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from steering._types import Array, Progress, silent
from steering.design.exchange import search
from steering.design.problem import Problem
from steering.design.relaxation import relax
from steering.design.working_set import WorkingSet
from steering.errors import InputError

Solver: TypeAlias = Literal["swaps", "l1", "l0", "schur"]
_Penalised: TypeAlias = Callable[[Problem, float, Array], Array]

# Both are judgements, and steer only the search for a price: the heaviest weights are chosen.
_PRICES = 7  # that are tried
_THRESHOLD = 0.1  # of the heaviest weight, above which a candidate counts as a sensor


@dataclass(frozen=True)
class Design:
    chosen: Array  # the numbers of the candidates, rising
    value: float
    lower_bound: float | None  # on the value of any design of this size; None for shared errors
    weights: Array  # of all candidates, before rounding


def choose(
    problem: Problem,
    count: int,
    solver: Solver = "swaps",
    *,
    weighting: Literal["product", "exponential", "sigmoid"] = "product",
    progress: Progress = silent,
) -> Design:
    """The best design of `count` new sensors that the solver finds. `weighting` is for "schur"."""
    if solver not in get_args(Solver):
        raise InputError(f"no solver {solver!r}: there are {', '.join(get_args(Solver))}")
    if not 1 <= count <= len(problem.free):
        raise InputError(f"cannot choose {count} of {len(problem.free)} candidates")
    relaxation = relax(problem, count, progress=progress)
    if solver == "swaps":
        chosen, weights = search(problem, count, relaxation, progress), relaxation.weights
    else:
        from steering.design import penalties

        if weighting not in penalties.WEIGHTINGS:
            raise InputError(
                f"no weighting {weighting!r}: there are {', '.join(penalties.WEIGHTINGS)}"
            )
        solvers: dict[str, _Penalised] = {
            "l1": penalties.l1_weights,
            "l0": penalties.l0_weights,
            "schur": partial(penalties.schur_weights, weighting=weighting),
        }
        solve = solvers[solver]
        chosen, weights = _at_best_price(problem, count, solve, relaxation.weights, progress)
    value = problem.value(chosen)
    # Where the relaxation is tight, rounding can put the bound a hair above the design itself.
    rounding = value < relaxation.bound < value + 1e-5 * abs(value)
    bound = value if rounding else relaxation.bound
    return Design(np.sort(chosen), value, None if problem.correlated else bound, weights)


def _at_best_price(
    problem: Problem, count: int, solve: _Penalised, start: Array, progress: Progress
) -> tuple[Array, Array]:
    """Bisect for the price at which `count` weights pass the threshold. Keep the best rounding."""
    support = np.flatnonzero(start)
    slopes = WorkingSet(problem, support).evaluate(start[support])[1]
    price = -float(slopes @ start[support]) / count or 1.0  # what a sensor is worth in `start`
    factor, direction, found = 4.0, 0, []
    for _ in range(_PRICES):
        weights = solve(problem, price, start)
        order = np.lexsort((-start[problem.free], -weights[problem.free]))
        found.append((problem.value(chosen := problem.free[order[:count]]), chosen, weights))
        passed = int((weights > _THRESHOLD * weights.max()).sum())
        progress(f"price {price:.3g}: {passed} weights pass, value {found[-1][0]:.4g}")
        if passed == count:
            break
        if factor < 4 or direction == -np.sign(passed - count):  # the price has been bracketed
            factor = np.sqrt(factor)
        direction = np.sign(passed - count)
        price *= factor**direction
    return min(found, key=lambda entry: entry[0])[1:]
