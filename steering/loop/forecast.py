"""Where the gas is going: draws of the release, carried forward by the full model."""

import numpy as np

from steering._types import Array
from steering.inference.hypotheses import unit_bumps
from steering.inference.posterior import Posterior
from steering.inference.source_fit import AMOUNT, LOG_RADIUS
from steering.loop.estimator import Estimator
from steering.loop.result import Forecast
from steering.mission.defaults import number
from steering.mission.scenario import Member
from steering.physics.release import Plume

_DRAWS = 256
_THRESHOLD = 5  # noise stds, unless the mission gives one


def forecast(estimator: Estimator, from_sources: bool) -> Forecast:
    """From the located sources if they explain the readings, or else from the Gaussian field."""
    scenario, random = estimator.scenario, np.random.default_rng(0)
    keys, readings = scenario.mission.forecast, scenario.mission.readings
    ahead = estimator.time + (estimator.time - number(readings.start)) / 2
    time = ahead if keys.time is None else keys.time
    threshold = keys.threshold or _THRESHOLD * scenario.noise.std
    draws = _source_draws(estimator, random) if from_sources else _field_draws(estimator, random)
    mean, chance = np.zeros((2, len(scenario.mesh)))
    for weight, member, releases in draws:
        plume = Plume(member.model.transport, member.model.kind, releases.astype(np.float32))
        fields = plume.at(time - member.delay)
        mean += weight * fields.mean(axis=1)
        chance += weight * (fields > threshold).mean(axis=1)
    total = sum(weight for weight, _, _ in draws)
    return Forecast(time, threshold, mean / total, np.minimum(chance / total, 1))


def _source_draws(
    estimator: Estimator, random: np.random.Generator
) -> list[tuple[float, Member, Array]]:
    mesh, releases = estimator.scenario.mesh, np.zeros((len(estimator.scenario.mesh), _DRAWS))
    for cloud in estimator.search.clouds:
        bumps = random.choice(cloud.bumps, _DRAWS, p=cloud.weights / cloud.weights.sum())
        shapes = unit_bumps(mesh, bumps[:, :2], np.exp(bumps[:, LOG_RADIUS]))
        releases += shapes.T.toarray() * np.maximum(bumps[:, AMOUNT], 0)
    members = zip(estimator.search.weights, estimator.scenario.members, strict=True)
    return [(w, member, releases[:, : _count(w)]) for w, member in members if w > 0.01]


def _field_draws(
    estimator: Estimator, random: np.random.Generator
) -> list[tuple[float, Member, Array]]:
    return [
        (weight, member, member.model.release(_draw(posterior, _count(weight), random)))
        for weight, member, posterior in estimator.components(0.01)
    ]


def _count(weight: float) -> int:
    return 32 * int(np.ceil(weight * _DRAWS / 32 - 1e-9))


def _draw(posterior: Posterior, count: int, random: np.random.Generator) -> Array:
    """Opposite pairs, whose mean is exact. With U Uᵀ = Q S Qᵀ, √(I - UᵀU) = I - UᵀQ f(S) QᵀU."""
    learned = posterior.learned()
    squares, axes = np.linalg.eigh(learned @ learned.T)
    shrink = 1 / (1 + np.sqrt(np.maximum(1 - squares, 0)))
    z = random.standard_normal((len(posterior.mean), count // 2))
    z -= learned.T @ (axes @ (shrink[:, None] * (axes.T @ (learned @ z))))
    return posterior.mean[:, None] + np.hstack([z, -z])
