"""The locator's result. Searches, watches and reports know the locator through this alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from steering._types import Array
from steering.dispersion.air import Air
from steering.inference.sources import diagnosis, report
from steering.inference.sources.likelihood import NOISE, RELATIVE
from steering.inference.sources.particles import (
    SourceParticles,
    WeighedParticles,
    sample_in_gusts,
)
from steering.inference.sources.region import undetected_samples
from steering.inference.sources.samples import PosteriorSamples
from steering.inference.sources.scan import CodedResponses, drawn
from steering.inference.sources.solution import Solution
from steering.sensors.observations import Observations


class FittedErrors(NamedTuple):
    noise: float  # the std of a reading in clean air
    relative: float  # the std of the logarithm of a reading in gas
    background: float  # what the usual sensor reads in clean air


@dataclass(frozen=True, eq=False)
class Fit:
    """What some observations say of their sources. No method changes it."""

    observations: Observations
    sources: tuple[PosteriorSamples, ...]  # strongest first
    air: Air  # the most probable one, or the expected one if there is no source
    errors: FittedErrors
    misfit: str | None  # why the model does not explain the observations
    log_posterior: float  # at its peak, up to a constant that depends on the observations alone
    temperature: float  # how many observations count as one
    _solution: Solution
    _coded: CodedResponses

    @classmethod
    def of(cls, solution: Solution, coded: CodedResponses) -> Self:
        posterior = solution.posterior
        state = solution.mode.state[None]
        errors = posterior.errors(state)[0]
        air = posterior.air(state)
        relative = errors[RELATIVE]
        if not solution.clouds:
            air_prior = posterior.plumes.air_prior
            air = air_prior.air(air_prior.searched()[:1])
            relative = posterior.stated.gusts or relative
        background = posterior.levels(state)[0, -1]
        return cls(
            observations=posterior.everything,
            sources=tuple(solution.clouds),
            air=air,
            errors=FittedErrors(float(errors[NOISE]), float(relative), float(background)),
            misfit=diagnosis.misfit(solution),
            log_posterior=solution.mode.log_posterior,
            temperature=solution.temperature,
            _solution=solution,
            _coded=coded,
        )

    def undetected(self) -> PosteriorSamples:
        """Return where a further source could be without having been found."""
        return undetected_samples(self._solution.scans[-1], self.temperature)

    def draws(self, count: int) -> Array:
        """Return draws × sources × columns: of those found or, with none, of one that may hide."""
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
        """Return possible sources for a planner to tell apart."""
        if self._solution.posterior.stated.gusts:
            return SourceParticles(sample_in_gusts(self._solution, seed))
        return WeighedParticles(self._solution, self._coded, seed)

    def predict(self, news: Observations) -> tuple[Array, Array]:
        """Return readings less their backgrounds, and the signals (sources × readings) in them."""
        excess, of_bumps = self._solution.foresee(news)
        signals = np.zeros((len(self.sources), len(excess)))
        for bump, signal in zip(self._solution.mode.sources, of_bumps, strict=True):
            gaps = [np.hypot(*(source.centre - bump[:2])) for source in self.sources]
            signals[np.argmin(gaps)] += signal
        return excess, signals

    def fitted_values(self) -> Array:
        """Return the model's value for each of `observations`, or NaN if the fit left it out."""
        posterior, mode = self._solution.posterior, self._solution.mode
        residuals = posterior.excess(mode.state[None])[0] - mode.signals.sum(axis=0)
        values = np.full(len(self.observations.value), np.nan)
        values[posterior.rows] = posterior.data.value - residuals
        return values

    def doubts(self) -> list[str]:
        """Return warnings about sources that the model does explain."""
        return diagnosis.doubts(self._solution)

    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the "fit" of a run's summary, given the sensors' names by their numbers."""
        return report.summary(self._solution, names)

    def wind_and_delay(self) -> list[dict[str, float]]:
        """Return the mean and std of the wind's turn in degrees, its gain, and the release time."""
        return report.wind_and_delay(self._solution)

    def air_evidence(self) -> Array:
        """Return what the readings alone say of each unknown of the air, and how precisely."""
        return report.air_evidence(self._solution)
