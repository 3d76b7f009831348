"""Where the gas is now. To keep up with a flight, this uses the reduced model."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from steering._types import Array
from steering.analysis.forecast import source_draws, threshold
from steering.loop.estimator import Estimator
from steering.loop.observer import Observed
from steering.models.reduced import ReducedModel
from steering.physics.release import Plume
from steering.scenario.twin import Member

_DRAWS = 64


class Nowcast(NamedTuple):
    """The concentration at the nodes."""

    mean: Array
    chance: Array  # that it is above the forecast's threshold
    std: Array  # always of the Gaussian field, so that places without readings never look certain


def expected_plume(estimator: Estimator, time: float) -> Array:
    """From the located sources if they explain the readings, or else from the Gaussian field.

    With no source it is zero: away from the instruments, the field's mean magnifies their noise.
    """
    if not estimator.sources():
        return np.zeros(len(estimator.scenario.mesh))
    if not estimator.explained:
        return estimator.concentration(time)
    draws = source_draws(estimator, np.random.default_rng(0), _DRAWS)
    means = [
        _carried(member, releases.mean(axis=1)[:, None], time) for _, member, releases in draws
    ]
    return np.average(means, axis=0, weights=[weight for weight, _, _ in draws])[:, 0]


class Nowcaster(Estimator):
    """An estimator that carries draws along, so that a nowcast needs no root of the covariance.

    With rows F, the covariance is C = (I + FᵀF)⁻¹. For standard normal z and ε, z + Fᵀε has the
    covariance C⁻¹, so C (z + Fᵀε) has C. Each reading adds one term to Fᵀε.
    """

    def nowcast(self) -> Nowcast:
        """At the time of the newest reading."""
        limit = threshold(self.scenario)
        weights, means, stds = self._field_moments()
        std = np.sqrt(weights @ (stds**2 + (means - weights @ means) ** 2))
        if not self.explained:
            chance = weights @ ndtr((means - limit) / np.maximum(stds, 1e-9 * limit))
            return Nowcast(expected_plume(self, self.time), chance, std)
        draws = source_draws(self, np.random.default_rng(0), _DRAWS)
        plumes = (_carried(member, releases, self.time) for _, member, releases in draws)
        moments = [(plume.mean(axis=1), (plume > limit).mean(axis=1)) for plume in plumes]
        mean, chance = np.average(moments, axis=0, weights=[weight for weight, _, _ in draws])
        return Nowcast(mean, chance, std)

    def _field_moments(self) -> tuple[Array, Array, Array]:
        """The weight of each likely member, and a row each of its mean and std."""
        moments = []
        for weight, member, posterior in self.components(0.01):
            z = np.vstack([posterior.mean, posterior.apply(self._sums[member.variant])])
            fields = member.model.concentration(z.T, self.time - member.delay)
            moments.append((weight, fields[:, 0], np.sqrt(np.mean(fields[:, 1:] ** 2, axis=1))))
        weights, means, stds = map(np.array, zip(*moments, strict=True))
        return weights, means, stds

    def _reset(self) -> None:
        super()._reset()
        self._random = np.random.default_rng(0)
        self._sums = {
            member.variant: self._random.standard_normal((_DRAWS, member.model.dimension))
            for member in self.scenario.members
        }

    def _absorb(self, member: int, observed: Observed) -> None:
        super()._absorb(member, observed)
        own = self.scenario.members[member]
        errors = self._random.standard_normal((_DRAWS, len(observed.values)))
        self._sums[own.variant] += own.model.feature_rows(errors @ observed.features)


def _carried(member: Member, releases: Array, time: float) -> Array:
    """The concentration of each column of releases."""
    model, age = member.model, time - member.delay
    if isinstance(model, ReducedModel):
        nodes = np.flatnonzero(releases.any(axis=1))
        return model.concentration(model.embed(nodes, releases[nodes].T)[1].T, age)
    return Plume(model.transport, model.kind, releases).at(age)
