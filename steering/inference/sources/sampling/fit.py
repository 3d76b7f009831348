"""The result of a fit in three dimensions: what the sampled states say."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, Self

import numpy as np
from scipy.special import expit, ndtri

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.particles.lasting_error import LastingError
from steering.dispersion.plumes import HEIGHT, LOG_AMOUNT, LOG_RADIUS
from steering.dispersion.source_sample import NOT_FOUND, SAMPLE
from steering.inference.sources.fit import Fit, FittedErrors, SourceParticles
from steering.inference.sources.samples import PosteriorSamples, geometric_median, moments
from steering.inference.sources.sampling import diagnosis, report
from steering.inference.sources.sampling.likelihood import NOISE, OFFSET, SPREAD
from steering.inference.sources.sampling.posterior import (
    AIR,
    AMOUNT,
    DISTORTION,
    PLACE,
    SHARED,
    Posterior,
    sources_of,
)
from steering.inference.sources.sampling.smc import Population
from steering.sensors.observations import Observations

PLANNED = 96  # possible sources for a planner, whose time grows with them

_POINTS = 768  # of one source, so that about 40 lie outside its 95 % circle
_AXES = np.array([1, 1, 1 / 3])  # of the place's error: a wake is about three times as long as deep
_PREDICTING = 32  # states whose mean is the model's value of a reading
# Standard normal numbers that are spread evenly: the roots of primes step a Kronecker sequence.
_VARIATES = ndtri((np.arange(1, _POINTS + 1)[:, None] * np.sqrt([2, 3, 5, 7])) % 1)


@dataclass(frozen=True, eq=False)
class SampledFit(Fit):
    """`states` have the found sources in the order of `sources`, and `further` one more, last."""

    posterior: Posterior
    states: Array
    further: Array
    log_evidences: tuple[float, ...]  # for each number of sources, from 0 to one more than found
    unexplained: float  # the number of readings in gas that none of the sources accounts for

    @classmethod
    def of(
        cls,
        own: Population,
        states: Array,
        further: Array,
        log_evidences: tuple[float, ...],
        turn: float | None,
    ) -> Self:
        """Sum up the population of the found sources, of which `states` may be a larger sample.

        `further` are states with one more source. `turn` is that of a vane which would explain the
        readings far better.
        """
        posterior = own.posterior
        likeliest = sources_of(own.states)[own.log_likelihoods.argmax()]
        anchors = likeliest[np.argsort(-likeliest[:, AMOUNT])]
        states = _relabelled(states, anchors)
        lasting = posterior.calibration.lasting
        sources = tuple(
            source_samples(posterior, states, index, lasting) for index in range(len(anchors))
        )
        errors = np.median(posterior.errors(states), axis=0).tolist()
        background = posterior.backgrounds.level + errors[OFFSET]
        unexplained = posterior.unexplained(_some(states))
        air = posterior.air(states)
        return cls(
            observations=posterior.observations,
            sources=sources,
            air=Air(*np.median(air, axis=1, keepdims=True)),
            errors=FittedErrors(errors[NOISE], errors[SPREAD], background),
            misfit=diagnosis.misfit(
                posterior, states, unexplained, log_evidences[-2] - log_evidences[0], turn
            ),
            log_posterior=own.log_evidence,
            temperature=1.0,
            posterior=posterior,
            states=states,
            further=_relabelled(further, anchors),
            log_evidences=log_evidences,
            unexplained=float(unexplained.sum()),
        )

    @property
    def log_odds(self) -> float:
        """The log Bayes factor of one source against none."""
        return self.log_evidences[1] - self.log_evidences[0]

    def undetected(self) -> PosteriorSamples:
        samples = source_samples(
            self.posterior, self.further, -1, self.posterior.calibration.lasting
        )
        return samples._replace(blur=samples.radius(samples.centre) / 5)

    def draws(self, count: int) -> Array:
        rows = np.random.default_rng(0).permutation(_POINTS)[np.arange(count) % _POINTS]
        draws = np.stack([each.sources[rows] for each in self.sources or [self.undetected()]], 1)
        # Maps and goals are means, which a few far and huge sources in the tail would rule.
        amounts = draws[..., LOG_AMOUNT]
        np.minimum(amounts, np.quantile(amounts, 0.9, axis=0), out=amounts)
        return draws

    def particles(self, seed: int) -> SourceParticles:
        random = np.random.default_rng(seed)
        count = PLANNED // (len(self.sources) + 1)
        groups = [(index, self.states, 1.0) for index in range(len(self.sources))]
        further_chance = expit(self.log_evidences[-1] - self.log_evidences[-2])
        groups.append((NOT_FOUND, self.further, further_chance))
        records = np.zeros((len(groups), count), SAMPLE)
        for own, (index, states, chance) in zip(records, groups, strict=True):
            states = states[random.choice(len(states), count, replace=False)]
            variates = random.standard_normal((count, 4))
            table = _true_sources(
                self.posterior, states, index, self.posterior.calibration.lasting, variates
            )
            air = self.posterior.air(states)
            own["group"], own["weight"] = index, chance / count
            own["x"], own["y"], own["z"] = table[:, [0, 1, HEIGHT]].T
            own["amount"] = np.exp(table[:, LOG_AMOUNT])
            own["veer"] = air.veer[:, 0]
            own["sigma_theta"] = air.angle(report.usual_speed(self.posterior))[:, 0]
            own["inverse_length"] = air.inverse_length[:, 0]
        return SourceParticles(records.ravel())

    def predict(self, news: Observations) -> tuple[Array, Array]:
        backgrounds, states = self.posterior.backgrounds, _some(self.states)
        levels = dict(zip(backgrounds.owners.tolist(), backgrounds.levels.tolist(), strict=True))
        clean = [levels.get(sensor, backgrounds.level) for sensor in news.sensor.tolist()]
        couple = self.posterior.plumes.couplings(news.probes)
        air = self.posterior.air(states)
        signals = np.zeros((len(self.sources), len(news.value)))
        for signal, source in zip(signals, sources_of(states).swapaxes(0, 1), strict=True):
            couplings = couple(source[:, PLACE], source[:, DISTORTION], air)
            signal[:] = np.exp(source[:, AMOUNT]) @ couplings / len(states)
        return news.value - clean, signals

    def fitted_values(self) -> Array:
        posterior = self.posterior
        values = np.full(len(self.observations.value), np.nan)
        clean = posterior.data.value - posterior.excess
        values[posterior.rows] = clean + posterior.mean_signal(_some(self.states))
        return values

    def doubts(self) -> list[str]:
        return diagnosis.doubts(self.posterior, self.sources, self.unexplained)

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        found = report.summary(self.posterior, self.states, names)
        return found | {"log_odds": self.log_odds, "unexplained": round(self.unexplained)}

    def wind_and_delay(self) -> list[dict[str, float]]:
        air = self.posterior.air(self.states)
        return [moments(values) for values in (np.degrees(air.veer), air.gain, air.delay)]

    def air_evidence(self) -> Array:
        # The posterior's precision is the prior's plus that of the readings.
        unknowns = self.states[:, AIR]
        before = self.posterior.stds[AIR] ** -2
        gained = np.maximum(1 / (unknowns.var(axis=0) + 1e-6) - before, 1e-6)
        own = np.where(self.posterior.air_prior.free, gained, 0)
        centre = self.posterior.centre[AIR]
        shift = (unknowns.mean(axis=0) - centre) * (1 + before / (own + 1e-6))
        return np.array([np.clip(centre + shift, -4, 4), own])


def _some(states: Array) -> Array:
    return states[:: max(len(states) // _PREDICTING, 1)]


def _relabelled(states: Array, anchors: Array) -> Array:
    """Return the states with their sources in the order of the nearest anchors, and others last."""
    sources = sources_of(states)
    if sources.shape[1] < 2:
        return states
    orders = np.array(list(permutations(range(sources.shape[1]))))
    # The logarithm lets one good match decide, however far off the other sources lie.
    gaps = np.log1p(np.linalg.norm(sources[:, :, None, :2] - anchors[:, :2], axis=-1))
    costs = gaps[:, orders[:, : len(anchors)], np.arange(len(anchors))].sum(axis=-1)
    ordered = np.take_along_axis(sources, orders[costs.argmin(axis=1)][..., None], axis=1)
    return np.hstack([states[:, :SHARED], ordered.reshape(len(states), -1)])


def source_samples(
    posterior: Posterior, states: Array, index: int, lasting: LastingError
) -> PosteriorSamples:
    """Return what the states say of one of their sources."""
    table = _true_sources(posterior, states, index, lasting, _VARIATES)
    weights = np.full(_POINTS, 1 / _POINTS)
    # The lasting error has no direction, but it would draw the median toward a long tail.
    centre = geometric_median(sources_of(states)[:, index, :2], np.ones(len(states)))
    samples = PosteriorSamples(table, weights, centre, 0.0)
    return samples._replace(blur=samples.radius(samples.centre) / 10)


def _true_sources(
    posterior: Posterior, states: Array, index: int, lasting: LastingError, variates: Array
) -> Array:
    """Return a table of sources, with a row for each row of four standard normal variates.

    A state has where a plume seems to start, and how strong it seems. The lasting error between
    that and the source is one that no reading can show, so it is drawn here.
    """
    plumes, source = posterior.plumes, sources_of(states)[:, index]
    wake = plumes.rings.wake(source)
    distance = posterior.distance_to_gas(source[:, PLACE])
    place_std = lasting.place_std(wake, distance)
    stds = np.column_stack([place_std, lasting.rate_std(wake)])
    rows = np.linspace(0, len(states) - 1, len(variates)).round().astype(int)
    places = source[rows, PLACE] + stds[rows, :1] * variates[:, :3] * _AXES
    table = np.empty((len(rows), HEIGHT + 1))
    table[:, :2] = np.clip(places[:, :2], plumes.mesh.bounds[:2], plumes.mesh.bounds[2:])
    table[:, HEIGHT] = np.maximum(places[:, 2], 0)
    table[:, LOG_RADIUS] = np.log(plumes.source_prior.radius)
    table[:, LOG_AMOUNT] = source[rows, AMOUNT] + stds[rows, 1] * variates[:, 3]
    return table
