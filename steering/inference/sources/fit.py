"""A locator and its result. Searches, watches and reports know them through this file alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from steering._types import Array
from steering.dispersion.air import Air
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.samples import PosteriorSamples
from steering.sensors.observations import Observations

MAX_SOURCES = 3


class FittedErrors(NamedTuple):
    noise: float  # the std of a reading in clean air
    relative: float  # the std of the logarithm of a reading in gas
    background: float  # what the usual sensor reads in clean air


class SourceParticles:
    """Possible sources for a planner: records of `SAMPLE`, which stay as they were drawn."""

    follows_readings = False  # Whether `weigh` changes them.

    def __init__(self, records: Array) -> None:
        self._records = records

    def weigh(self, news: Observations) -> None:
        """Take in readings that have come since the fit."""

    def sample(self, seed: int) -> Array:
        return self._records.copy()


@dataclass(frozen=True, eq=False)
class Fit(ABC):
    """What some observations say of their sources. No method changes it."""

    observations: Observations
    sources: tuple[PosteriorSamples, ...]  # strongest first
    air: Air  # the most probable one, or the expected one if there is no source
    errors: FittedErrors
    misfit: str | None  # why the model does not explain the observations
    log_posterior: float  # It compares fits of the same observations by the same kind of locator.
    temperature: float  # how many observations count as one in `log_posterior`

    @abstractmethod
    def undetected(self) -> PosteriorSamples:
        """Return where a further source could be without having been found."""

    @abstractmethod
    def draws(self, count: int) -> Array:
        """Return draws × sources × columns: of those found or, with none, of one that may hide."""

    @abstractmethod
    def particles(self, seed: int) -> SourceParticles:
        """Return possible sources for a planner to tell apart."""

    @abstractmethod
    def predict(self, news: Observations) -> tuple[Array, Array]:
        """Return readings less their backgrounds, and the signals (sources × readings) in them."""

    @abstractmethod
    def fitted_values(self) -> Array:
        """Return the model's value for each of `observations`, or NaN if the fit left it out."""

    @abstractmethod
    def doubts(self) -> list[str]:
        """Return warnings about sources that the model does explain."""

    @abstractmethod
    def summary(self, names: Sequence[str]) -> dict[str, Any]:
        """Return the "fit" of a run's summary, given the sensors' names by their numbers."""

    @abstractmethod
    def wind_and_delay(self) -> list[dict[str, float]]:
        """Return the mean and std of the wind's turn in degrees, its gain, and the release time."""

    @abstractmethod
    def air_evidence(self) -> Array:
        """Return what the readings alone say of each unknown of the air, and how precisely."""


class Locator(ABC):
    """Observations in, a `Fit` out."""

    @abstractmethod
    def locate(
        self, observations: Observations, assumed: Assumptions, thorough: bool = False
    ) -> Fit:
        """Fit the observations, going on from the last fit. A `thorough` one also searches anew."""

    @abstractmethod
    def forget(self) -> None:
        """Begin the next fit anew."""

    @abstractmethod
    def sample_of_the_prior(self, assumed: Assumptions, seed: int) -> Array:
        """Return records of `SAMPLE` for the first tick, whose waypoints do not wait for a fit."""
