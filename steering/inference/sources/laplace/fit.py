"""The result of a fit in the plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from steering._types import Array
from steering.inference.sources.fit import Fit, FittedErrors, SourceParticles
from steering.inference.sources.laplace import diagnosis, report
from steering.inference.sources.laplace.likelihood import NOISE, RELATIVE
from steering.inference.sources.laplace.particles import (
    WeighedParticles,
    sample_in_gusts,
)
from steering.inference.sources.laplace.region import undetected_samples
from steering.inference.sources.laplace.scan import CodedResponses, drawn
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import PosteriorSamples
from steering.sensors.observations import Observations


@dataclass(frozen=True, eq=False)
class LaplaceFit(Fit):
    """A `Solution`, as searches, watches and reports see it."""

    _solution: Solution
    _coded: CodedResponses

    @classmethod
    def of(cls, solution: Solution, coded: CodedResponses) -> Self:
        posterior = solution.posterior
        state = solution.mode.state[None]
        errors = posterior.errors(state)[0]
        air = posterior.air(state)
        relative = errors[RELATIVE]
        if not solution.samples:
            air_prior = posterior.plumes.air_prior
            air = air_prior.air(air_prior.searched()[:1])
            relative = posterior.error_model.gusts or relative
        background = posterior.levels(state)[0, -1]
        return cls(
            observations=posterior.observations,
            sources=tuple(solution.samples),
            air=air,
            errors=FittedErrors(float(errors[NOISE]), float(relative), float(background)),
            misfit=diagnosis.misfit(solution),
            log_posterior=solution.mode.log_posterior,
            temperature=solution.temperature,
            _solution=solution,
            _coded=coded,
        )

    def undetected(self) -> PosteriorSamples:
        return undetected_samples(self._solution.scans[-1], self.temperature)

    def draws(self, count: int) -> Array:
        random = np.random.default_rng(0)
        even = (np.arange(count) + 0.5) / count
        variates = np.column_stack([even, random.random(count)])
        if self.sources:
            each = (s.sources[drawn(np.log(s.weights + 1e-300), even)] for s in self.sources)
            return np.stack([random.permutation(rows) for rows in each], axis=1)
        scan = self._solution.scans[-1]
        numbers, log_amounts = scan.draw(self.temperature, variates)
        return np.column_stack([scan.hypotheses.sources[numbers], log_amounts])[:, None]

    def particles(self, seed: int) -> SourceParticles:
        if self._solution.posterior.error_model.gusts:
            return SourceParticles(sample_in_gusts(self._solution, seed))
        return WeighedParticles(self._solution, self._coded, seed)

    def predict(self, news: Observations) -> tuple[Array, Array]:
        excess, of_bumps = self._solution.predict(news)
        signals = np.zeros((len(self.sources), len(excess)))
        for bump, signal in zip(self._solution.mode.sources, of_bumps, strict=True):
            gaps = [np.hypot(*(source.centre - bump[:2])) for source in self.sources]
            signals[np.argmin(gaps)] += signal
        return excess, signals

    def fitted_values(self) -> Array:
        mode = self._solution.mode
        posterior = mode.posterior
        residuals = posterior.excess(mode.state[None])[0] - mode.signals.sum(axis=0)
        values = np.full(len(self.observations.value), np.nan)
        values[posterior.rows] = posterior.data.value - residuals
        return values

    def doubts(self) -> list[str]:
        return diagnosis.doubts(self._solution)

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        return report.summary(self._solution, names)

    def wind_and_delay(self) -> list[dict[str, float]]:
        return report.wind_and_delay(self._solution)

    def air_evidence(self) -> Array:
        return report.air_evidence(self._solution)
