"""How readings scatter about the mean that a dispersion model predicts for them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from steering.sensors.noise import Noise


class Normal(NamedTuple):
    """A normal prior."""

    centre: float
    std: float


class ErrorPrior(NamedTuple):
    """The priors of the unknowns of `inference.sources.laplace.likelihood`, in its order.

    The two chances are logits and the rest are logarithms. Their numbers are judgements.
    """

    extra_noise: Normal  # beyond the stated noise
    relative_error: Normal  # beyond the stated one
    degrees_of_freedom: Normal  # of Student's t
    filament: Normal  # the concentration in one filament of gas
    stray_chance: Normal  # of a filament outside the plume
    dropout_chance: Normal  # of no gas inside the plume


@dataclass(frozen=True)
class ErrorModel(ABC):
    """What the mission says of the errors. The readings may show that they are larger."""

    noise: Noise
    background: float | None = 0.0  # what clean air reads; None if that is to be fitted
    fits_noise: bool = False  # If so, `noise.std` is only a first guess.

    advice: ClassVar[str]  # what a user should check when the readings do not fit

    @property
    @abstractmethod
    def gusts(self) -> float:
        """The std of a reading's logarithm that turbulence is expected to cause."""

    @abstractmethod
    def prior(self, noise: float, signal: float) -> ErrorPrior:
        """Return the prior of the errors, given the size of the noise and of a high reading."""

    def _extra_noise(self, noise: float) -> Normal:
        return Normal(np.log(noise), 2.0) if self.fits_noise else Normal(np.log(noise / 10), 1.5)


@dataclass(frozen=True)
class AsStated(ErrorModel):
    """Readings follow the transport equation, within the stated noise."""

    advice = (
        "the wind, transport.diffusivity, readings.noise and readings.background; for "
        'real air, set those to "fit", or use transport.dimensions = 3'
    )

    @property
    def gusts(self) -> float:
        return 0.0

    def prior(self, noise: float, signal: float) -> ErrorPrior:
        return ErrorPrior(
            extra_noise=self._extra_noise(noise),
            relative_error=Normal(np.log(0.01), 1.8),
            degrees_of_freedom=Normal(np.log(20), 1.2),
            filament=Normal(np.log(noise / 10), 2.5),
            stray_chance=Normal(-5.0, 1.5),
            dropout_chance=Normal(-7.0, 2.0),
        )


@dataclass(frozen=True)
class InGusts(ErrorModel):
    """Readings are gusts of real air, of which a model predicts only the mean."""

    log_std: float = 0.8  # of a gust about that mean

    advice = (
        "the wind (its direction is where it comes from), release.kind, readings.background, "
        "site.size, and that the release ran from readings.start to readings.end"
    )

    @property
    def gusts(self) -> float:
        return self.log_std

    def prior(self, noise: float, signal: float) -> ErrorPrior:
        return ErrorPrior(
            extra_noise=self._extra_noise(noise),
            relative_error=Normal(np.log(self.log_std), 1.0),
            degrees_of_freedom=Normal(np.log(6), 1.0),
            filament=Normal(np.log(max(noise, 0.01 * signal)), 2.0),
            stray_chance=Normal(-4.5, 1.5),
            dropout_chance=Normal(-2.0, 1.5),
        )
