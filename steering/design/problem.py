"""The question of where to put sensors: a criterion, a noise model and a set of models."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.design.correlation import Correlation
from steering.design.criteria import Name, check_name
from steering.design.experiment import Experiment, as_forward
from steering.design.whitened import Whitened
from steering.design.working_set import WorkingSet
from steering.errors import InputError
from steering.inference.field.posterior import Posterior

_DRAWS, _VALUES = 3, 16  # at least, in a candidate's signature. A judgement: it only ranks them.


class Problem:
    """Candidates are numbered as in the forward map, and smaller values are better.

    The criterion is "c" or "a" (the summed variance of the goal's rows) or "d" (log det of their
    covariance, less that without new sensors), averaged over the experiments. `noise` is a standard
    deviation: one, one a candidate, or candidates × readings. The candidates `given` stand already.
    """

    def __init__(
        self,
        experiments: Experiment | Sequence[Experiment],
        criterion: Name = "a",
        *,
        noise: ArrayLike = 1.0,
        correlation: Correlation | None = None,
        given: ArrayLike = (),
    ) -> None:
        check_name(criterion)
        experiments = [experiments] if isinstance(experiments, Experiment) else experiments
        experiments = [replace(e, forward=as_forward(e.forward)) for e in experiments]
        std = _noise_table(experiments, noise, correlation)
        self.criterion, (self.size, self.readings) = criterion, std.shape
        self._correlation = correlation or Correlation(None, np.eye(self.readings))
        self._shares: Array
        mixing, self._shares = correlation.modes() if correlation else (None, np.empty(0))
        given = self._numbers(given)
        self.free = np.setdiff1d(np.arange(self.size), given)
        # Given sensors become part of the posterior, unless new ones share their errors.
        known, self.fixed = (given[:0], given) if self.correlated else (given, given[:0])
        self.members = [Whitened(e, criterion, std, mixing, known) for e in experiments]
        probabilities = np.array([e.probability for e in experiments], dtype=float)
        self.probabilities = probabilities / probabilities.sum()
        self._offsets = np.zeros(len(experiments))  # "d" counts from what the given ones leave
        if criterion == "d" and len(self.fixed):
            self._offsets = self.values([])
        self.offset = float(self._offsets @ self.probabilities)

    @property
    def correlated(self) -> bool:
        """Whether different candidates share errors. Then no relaxation here is convex."""
        return self._correlation.between is not None

    def value(self, chosen: ArrayLike) -> float:
        """The criterion with these candidates and the given ones."""
        return float(self.values(chosen) @ self.probabilities)

    def values(self, chosen: ArrayLike) -> Array:
        """The criterion under each experiment."""
        chosen = np.append(self.fixed, np.intersect1d(self._numbers(chosen), self.free))
        values = []
        for member in self.members:
            posterior = Posterior(member.dimension)
            if len(chosen):
                rows = self._correlation.separate(chosen, member.rows(chosen))
                posterior.update(rows, np.zeros(len(rows)))
            learned = posterior.learned() @ member.goal.T
            values.append(member.criterion.assess(learned, learned)[0])
        return np.array(values) - self._offsets

    def relaxed(self, weights: ArrayLike) -> tuple[float, Array]:
        """The criterion and its gradient when each candidate's precision has a weight from 0 to 1.

        Shared errors follow the Schur product of Attia and Constantinescu, with ω = √weight.
        """
        weights = np.asarray(weights, dtype=float)
        if weights.shape != (self.size,) or not ((weights >= 0) & (weights <= 1)).all():
            raise InputError(f"give {self.size} weights, each from 0 to 1")
        support = self.free[weights[self.free] > 0]
        working = WorkingSet(self, support, exact=True)
        value, inner = working.evaluate(weights[support])
        gradient = working.slopes(weights[support])
        gradient[support] = inner
        return value, gradient

    def shared_errors(self, a: Array, b: Array) -> Array:
        """The covariance between the whitened readings of two lists of distinct candidates."""
        assert self._correlation.between
        return np.kron(self._correlation.between(a, b) * (a[:, None] != b), np.diag(self._shares))

    def alike(self, candidate: int, count: int) -> Array:
        """The free candidates that read most like this one: on a site, its neighbours."""
        signatures = self._signatures
        distances = np.square(signatures[self.free] - signatures[candidate]).sum(axis=1)
        return self.free[np.argsort(distances)[:count]]

    @cached_property
    def _signatures(self) -> Array:
        """What each candidate reads of a few draws from the prior, scaled to unit length."""
        member, random = self.members[0], np.random.default_rng(0)
        draws = random.standard_normal((max(_DRAWS, _VALUES // self.readings), member.dimension))
        values = member.products(draws).reshape(self.size, -1).astype(np.float32)
        return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-30)

    def _numbers(self, candidates: ArrayLike) -> Array:
        numbers = np.unique(candidates)
        if numbers.dtype == bool or (numbers % 1).any():
            raise InputError("give the numbers of the candidates, not a mask or weights")
        if len(numbers) and not 0 <= numbers[0] <= numbers[-1] < self.size:
            raise InputError(f"candidates are numbered from 0 to {self.size - 1}")
        return numbers.astype(int)


def _noise_table(
    experiments: list[Experiment], noise: ArrayLike, correlation: Correlation | None
) -> Array:
    shapes = {experiment.forward.shape[:2] for experiment in experiments}
    if len(shapes) != 1 or not all(experiment.probability > 0 for experiment in experiments):
        raise InputError("give experiments with the same candidates, and probabilities above 0")
    shape, std = shapes.pop(), np.asarray(noise, dtype=float)
    if std.shape not in ((), shape[:1], shape) or not (np.isfinite(std) & (std > 0)).all():
        raise InputError(f"the noise is above 0, and one number, {shape[0]} or {shape}")
    if correlation and len(correlation.shared) != shape[1]:
        raise InputError(
            f"the correlation is of {len(correlation.shared)} readings, not {shape[1]}"
        )
    return np.broadcast_to(std.T, shape[::-1]).T
