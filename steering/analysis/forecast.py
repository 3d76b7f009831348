"""Where the gas is going: draws of the release, carried forward by the full model."""

import numpy as np

from steering._types import Array
from steering.analysis.result import Forecast
from steering.locator.source_fit import AMOUNT, LOG_RADIUS
from steering.loop.estimator import Estimator
from steering.mission.keys import number
from steering.models.hypotheses import unit_bumps
from steering.physics.release import Plume
from steering.scenario.twin import Member, Scenario

_DRAWS = 256
_THRESHOLD = 5  # noise stds, unless the mission gives one


def forecast(estimator: Estimator) -> Forecast:
    """From the located sources if they explain the readings, or else from the Gaussian field."""
    scenario, random = estimator.scenario, np.random.default_rng(0)
    keys, readings = scenario.mission.forecast, scenario.mission.readings
    ahead = estimator.time + (estimator.time - number(readings.start)) / 2
    time = ahead if keys.time is None else keys.time
    limit = threshold(scenario)
    draws = (source_draws if estimator.explained else _field_draws)(estimator, random)
    mean, chance = np.zeros((2, len(scenario.mesh)))
    for weight, member, releases in draws:
        plume = Plume(member.model.transport, member.model.kind, releases.astype(np.float32))
        fields = plume.at(time - member.delay)
        mean += weight * fields.mean(axis=1)
        chance += weight * (fields > limit).mean(axis=1)
    total = sum(weight for weight, _, _ in draws)
    return Forecast(time, limit, mean / total, np.minimum(chance / total, 1))


def threshold(scenario: Scenario) -> float:
    return scenario.mission.forecast.threshold or _THRESHOLD * scenario.noise.std


def source_draws(
    estimator: Estimator, random: np.random.Generator, count: int = _DRAWS
) -> list[tuple[float, Member, Array]]:
    """For each likely member: its weight, and its share of `count` releases, a column each."""
    mesh, releases = estimator.scenario.mesh, np.zeros((len(estimator.scenario.mesh), count))
    for cloud in estimator.search.clouds:
        bumps = random.choice(cloud.bumps, count, p=cloud.weights / cloud.weights.sum())
        shapes = unit_bumps(mesh, bumps[:, :2], np.exp(bumps[:, LOG_RADIUS]))
        releases += shapes.T.toarray() * np.maximum(bumps[:, AMOUNT], 0)
    members = zip(estimator.search.weights, estimator.scenario.members, strict=True)
    return [(w, member, releases[:, : _share(w, count)]) for w, member in members if w > 0.01]


def _field_draws(
    estimator: Estimator, random: np.random.Generator
) -> list[tuple[float, Member, Array]]:
    draws = []
    for weight, member, posterior in estimator.components(0.01):
        half = posterior.deviations(_share(weight, _DRAWS) // 2, random)
        z = posterior.mean[:, None] + np.hstack([half, -half])  # opposite pairs: the mean is exact
        draws.append((weight, member, member.model.release(z)))
    return draws


def _share(weight: float, count: int) -> int:
    return count // 8 * int(np.ceil(8 * weight - 1e-9))
