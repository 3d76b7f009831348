"""An uncertain wind and time of release, as a quadrature over a few of each."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from steering.dispersion.model import Model

# These are the nodes and weights of three-point Gauss-Hermite quadrature, for N(0, 1).
_GAUSS_HERMITE = {-(3**0.5): 1 / 6, 0.0: 2 / 3, 3**0.5: 1 / 6}


@dataclass(frozen=True)
class EnsembleParameters:
    """The size of an ensemble. Each value is a judgement between cost and accuracy.

    Attributes:
        directions: The number of directions, unless one is asked for. It is odd, so that the mean
            is among them.
        release_times: The number of times in a window of release, which is odd for that reason too.
        reach: The distance to the outermost direction in stds, which takes in 98 % of a Gaussian.
        largest_turn: The limit on that distance in degrees, so that the two ends do not meet.
    """

    directions: int = 9
    release_times: int = 9
    reach: float = 2.4
    largest_turn: float = 170


PARAMETERS = EnsembleParameters()


@dataclass(frozen=True)
class WindUncertainty:
    """How far the true wind may be from the given one.

    Attributes:
        direction_std: The std of its direction, which is normal, in degrees.
        log_speed_std: The std of the logarithm of its speed, which is lognormal and never negative.
    """

    direction_std: float = 0.0
    log_speed_std: float = 0.0

    @classmethod
    def of(cls, speed: float, speed_std: float, direction_std: float) -> Self:
        """Return the uncertainty for a speed and its std in m/s, and a direction's in degrees.

        A lognormal variable with the coefficient of variation c has the log std √ln(1 + c²). A calm
        has no factor by which it could be off.
        """
        variation = speed_std / speed if speed else 0.0
        return cls(direction_std, float(np.sqrt(np.log1p(variation**2))))


class Variant(NamedTuple):
    """One wind and time of release. The defaults are those of a mission that is certain of both.

    Attributes:
        turn: The wind's direction, in degrees clockwise from the given one.
        gain: The ratio of the wind's speed to the given one.
        delay: The time of the release on the readings' clock, in seconds.
        log_prior: The logarithm of the variant's prior probability.
    """

    turn: float = 0.0
    gain: float = 1.0
    delay: float = 0.0
    log_prior: float = 0.0


@dataclass(frozen=True)
class Member:
    """A variant, with the dispersion model of its wind."""

    model: Model
    variant: Variant

    @property
    def delay(self) -> float:
        return self.variant.delay

    @property
    def log_prior(self) -> float:
        return self.variant.log_prior


def quadrature(
    wind: WindUncertainty, window: tuple[float, float] | None, directions: int | None = None
) -> list[Variant]:
    """Return every combination of a turn, a gain and a delay, the most probable first.

    `window` is the span in which the release may have begun, in seconds.
    """
    turns = _turns(wind.direction_std, directions or PARAMETERS.directions)
    gains = _gains(wind.log_speed_std)
    delays = _delays(window)
    total = sum(turns.values()) * sum(gains.values()) * len(delays)
    variants = [
        Variant(turn, gain, delay, float(np.log(turns[turn] * gains[gain] / total)))
        for turn, gain, delay in product(turns, gains, delays)
    ]
    return sorted(variants, key=lambda variant: -variant.log_prior)


def _turns(std: float, count: int) -> dict[float, float]:
    """Return evenly spaced turns in degrees, each with its Gaussian weight."""
    if not std or count == 1:
        return {0.0: 1.0}
    reach = min(PARAMETERS.reach, np.sqrt(count - 1), PARAMETERS.largest_turn / std)
    nodes = np.linspace(-reach, reach, count).round(9).tolist()
    return {z * std + 0.0: float(np.exp(-z * z / 2)) for z in nodes}  # Adding 0 turns -0 into 0.


def _gains(log_std: float) -> dict[float, float]:
    """Return factors of the speed, each with its weight."""
    if not log_std:
        return {1.0: 1.0}
    return {float(np.exp(z * log_std)): weight for z, weight in _GAUSS_HERMITE.items()}


def _delays(window: tuple[float, float] | None) -> list[float]:
    """Return equally likely times of release, from the middle of the window outward."""
    if not window:
        return [0.0]
    times = np.linspace(*window, PARAMETERS.release_times).tolist()
    return sorted(times, key=lambda time: abs(2 * time - sum(window)))
