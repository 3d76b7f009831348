"""Where the gas is now. To keep up with a flight, this uses the reduced model."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from steering._types import Array
from steering.inference.reduced import ReducedModel
from steering.loop.estimator import Estimator
from steering.loop.forecast import source_draws, threshold
from steering.mission.scenario import Member
from steering.physics.release import Plume

_DRAWS = 64


class Nowcast(NamedTuple):
    """The concentration at the nodes."""

    mean: Array
    chance: Array  # that it is above the forecast's threshold
    std: Array  # always of the Gaussian field, so that places without readings never look certain


def expected_plume(estimator: Estimator, time: float) -> Array:
    """From the located sources if they explain the readings, or else from the Gaussian field."""
    if not estimator.explained:
        return estimator.concentration(time)
    draws = source_draws(estimator, np.random.default_rng(0), _DRAWS)
    means = [
        _carried(member, releases.mean(axis=1)[:, None], time) for _, member, releases in draws
    ]
    return np.average(means, axis=0, weights=[weight for weight, _, _ in draws])[:, 0]


def nowcast(estimator: Estimator, time: float) -> Nowcast:
    random, limit = np.random.default_rng(0), threshold(estimator.scenario)
    weights, means, stds = _field_moments(estimator, time, random)
    std = np.sqrt(weights @ (stds**2 + (means - weights @ means) ** 2))
    if not estimator.explained:
        chance = weights @ ndtr((means - limit) / np.maximum(stds, 1e-9 * limit))
        return Nowcast(weights @ means, chance, std)
    draws = source_draws(estimator, random, _DRAWS)
    plumes = (_carried(member, releases, time) for _, member, releases in draws)
    moments = [(plume.mean(axis=1), (plume > limit).mean(axis=1)) for plume in plumes]
    mean, chance = np.average(moments, axis=0, weights=[weight for weight, _, _ in draws])
    return Nowcast(mean, chance, std)


def _field_moments(
    estimator: Estimator, time: float, random: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The weight of each likely member, and a row each of its mean and std."""
    moments = []
    for weight, member, posterior in estimator.components(0.01):
        z = np.column_stack([posterior.mean, posterior.deviations(_DRAWS, random)])
        fields = member.model.concentration(z, time - member.delay)
        moments.append((weight, fields[:, 0], np.sqrt(np.mean(fields[:, 1:] ** 2, axis=1))))
    weights, means, stds = map(np.array, zip(*moments, strict=True))
    return weights, means, stds


def _carried(member: Member, releases: Array, time: float) -> Array:
    """The concentration of each column of releases."""
    model, age = member.model, time - member.delay
    if isinstance(model, ReducedModel):
        nodes = np.flatnonzero(releases.any(axis=1))
        return model.concentration(model.embed(nodes, releases[nodes].T)[1].T, age)
    return Plume(model.transport, model.kind, releases).at(age)
