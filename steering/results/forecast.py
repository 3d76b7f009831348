"""Where the gas is, and where it is going: draws of the release, carried by the model."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from steering._types import Array
from steering.inference.field.gaussian import GaussianField
from steering.inference.release_maps import FieldMap
from steering.mission.estimator import Estimator
from steering.mission.gases import GASES
from steering.mission.keys import number
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.mission.units import conversion

DRAWS = 64  # that a Gaussian field must carry along for a nowcast. They give a std to about 9 %.

_FORECAST_DRAWS = 256  # give a chance to about 3 points
_DRAWS_IN_GUSTS = 24  # fewer do, since each gives a smooth chance and not a yes or no
_MOST_SPREAD = 1.3  # the std of the log of a gust, beyond which its tail would rule: a judgement
_FARTHEST = 1800.0  # s ahead, unless the mission gives a time. A judgement: winds change.
_THRESHOLD = 5  # noise stds, unless the mission gives a threshold or a gas: a clear detection
_LEAST_WEIGHT = 0.01  # of the likeliest member's: a rarer one is not worth carrying forward


class Forecast(NamedTuple):
    time: float
    threshold: float
    mean: Array  # the concentration at the nodes
    chance: Array  # that it is above the threshold


class Nowcast(NamedTuple):
    mean: Array
    chance: Array
    std: Array  # also of what may not have been found, so that unvisited places never look certain


def stated_threshold(twin: Twin) -> float:
    """Return the threshold before any noise has been fitted."""
    return _given_threshold(twin.mission) or _THRESHOLD * twin.noise.std


def threshold(estimator: Estimator) -> float:
    """Return the concentration whose chance is mapped, in the readings' unit."""
    mission = estimator.twin.mission
    errors = estimator.answer.errors
    if errors and mission.readings.noise == "fit" and not _given_threshold(mission):
        return _THRESHOLD * errors.noise
    return stated_threshold(estimator.twin)


def forecast(estimator: Estimator) -> Forecast:
    """Return the gas at a later time.

    It comes from the fitted sources if they explain the readings, or else from the Gaussian field.
    """
    mission = estimator.twin.mission
    limit = threshold(estimator)
    ahead = estimator.time + min((estimator.time - number(mission.readings.start)) / 2, _FARTHEST)
    time = ahead if mission.forecast.time is None else mission.forecast.time
    field = _field(estimator)
    if not estimator.update().explained and field:
        return Forecast(time, limit, *_from_field(field, time, limit))
    return Forecast(time, limit, *_from_sources(estimator, time, _FORECAST_DRAWS)[:2])


def expected_plume(estimator: Estimator, time: float) -> Array:
    """Return the mean concentration at the nodes, from the same model as a `forecast`.

    With no source it is zero: away from the instruments, the field's mean magnifies their noise.
    """
    if not estimator.sources():
        return np.zeros(len(estimator.twin.mesh))
    if not estimator.answer.explained:
        return estimator.concentration(time)
    return estimator.source_map.concentration(time)


def prepare_nowcasts(estimator: Estimator) -> None:
    """Have a Gaussian field carry draws along. Call this before the first reading."""
    if field := _field(estimator):
        field.carry_draws(DRAWS)


def nowcast(estimator: Estimator) -> Nowcast:
    """Return the gas at the time of the newest reading. It needs `prepare_nowcasts`."""
    time = estimator.time
    found = bool(estimator.sources())
    field = _field(estimator)
    if not field:
        mean, chance, std = _from_sources(estimator, time, DRAWS)
        return Nowcast(mean * found, chance, std if found else np.hypot(mean, std))
    moments = []
    for weight, member, posterior in field.components(_LEAST_WEIGHT):
        z = np.vstack([posterior.mean, field.deviations(member, posterior)])
        plumes = member.model.concentration(z.T, time - member.delay)
        moments.append((weight, plumes[:, 0], np.sqrt(np.mean(plumes[:, 1:] ** 2, axis=1))))
    weights, means, stds = map(np.array, zip(*moments, strict=True))
    std = np.sqrt(weights @ (stds**2 + (means - weights @ means) ** 2))
    limit = threshold(estimator)
    if estimator.answer.explained:
        return Nowcast(*_from_sources(estimator, time, DRAWS)[:2], std)
    chance = weights @ ndtr((means - limit) / np.maximum(stds, 1e-9 * limit))
    return Nowcast(expected_plume(estimator, time), chance, std)


def _field(estimator: Estimator) -> GaussianField | None:
    release_map = estimator.release_map
    return release_map.field if isinstance(release_map, FieldMap) else None


def _given_threshold(mission: Mission) -> float | None:
    """Return the mission's own threshold, or else the exposure limit of its gas."""
    keys = mission.readings
    if mission.forecast.threshold or not keys.gas:
        return mission.forecast.threshold
    factor = conversion("ppm", keys.unit or "ppm", keys.molar_mass, keys.gas)
    return factor and factor * GASES[keys.gas].exposure_limit


def _from_sources(estimator: Estimator, time: float, count: int) -> tuple[Array, Array, Array]:
    """Return the mean, the chance and the std at the nodes. In real air, the chance is a gust's."""
    limit = threshold(estimator)
    fit = estimator.answer.fit
    if not (fit and estimator.fitted_errors):
        plumes = estimator.source_map.plumes(time, count)
        return plumes.mean(axis=1), (plumes > limit).mean(axis=1), plumes.std(axis=1)
    # Gusts are log-normal round the mean plume, with the fitted relative error as their spread.
    plumes = estimator.source_map.plumes(time, _DRAWS_IN_GUSTS)
    spread = min(fit.errors.relative, _MOST_SPREAD)
    chance = ndtr(np.log(np.maximum(plumes / limit, 1e-30)) / spread - spread / 2)
    variance = np.mean(plumes**2, axis=1) * np.exp(spread**2) - plumes.mean(axis=1) ** 2
    return plumes.mean(axis=1), chance.mean(axis=1), np.sqrt(variance)


def _from_field(field: GaussianField, time: float, limit: float) -> tuple[Array, Array]:
    """Return the mean at the nodes, and the chance that the gas is above `limit`."""
    random = np.random.default_rng(0)
    moments = []
    weights = []
    for weight, member, posterior in field.components(_LEAST_WEIGHT):
        eighths = int(np.ceil(8 * weight - 1e-9))  # the member's share of the draws, rounded up
        half = posterior.deviations(_FORECAST_DRAWS // 16 * eighths, random)
        z = posterior.mean[:, None] + np.hstack([half, -half])  # opposite pairs: the mean is exact
        plumes = member.model.carry(member.model.release(z).astype(np.float32), time - member.delay)
        moments.append((plumes.mean(axis=1), (plumes > limit).mean(axis=1)))
        weights.append(weight)
    mean, chance = np.average(moments, axis=0, weights=weights)
    return mean, np.minimum(chance, 1)
