"""The posterior of a few compact sources, together with the air, the errors and the backgrounds.

A state is a vector: the unknowns of the errors, the common background, the unknowns of the air,
each sensor's own background over the common one, and then a row of the table of sources for each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from steering._types import Array
from steering.inference.noise import Noise
from steering.locator import likelihood
from steering.locator.backgrounds import (
    guess_backgrounds,
    rough_noise,
    signal_size,
    stated_backgrounds,
)
from steering.locator.likelihood import ERROR_UNKNOWNS, FILAMENT, LOG_DENSITY, NOISE, RELATIVE
from steering.locator.observations import Observations, thin
from steering.models.air import AIR_UNKNOWNS, Air
from steering.models.plumes import LOG_AMOUNT, LOG_RADIUS, MOST_READINGS, Plumes

LEVEL = ERROR_UNKNOWNS
AIR = slice(LEVEL + 1, SHARED := LEVEL + 1 + AIR_UNKNOWNS)

_LEAST_RELATIVE = 0.01  # no plume model is better than this
_FINEST = 3e-4  # of the signal: the tails of a plume below this are beyond any model
AMOUNT_SCALE = 1.3  # of Student's t with three degrees of freedom, for the logarithm of an amount
_USUAL_SIGNAL = 12.0  # times the noise: what a source that is worth looking for causes


@dataclass(frozen=True)
class Stated:
    """What the mission says of the errors. The readings may show that they are larger."""

    errors: Noise
    fits_noise: bool = False
    background: float | None = 0.0  # None is fitted
    gusts: float = 0.0  # the spread of a reading's logarithm to expect; 0 in a world without gusts
    amount: float | None = None  # of a usual source
    air: tuple[tuple[float, float], ...] = ((0.0, 1.0),) * AIR_UNKNOWNS  # each one's centre and std
    detected: bool = False  # gas has been met, so the question is only where it comes from
    rows: int = MOST_READINGS  # in one fit


def log_amount_prior(offsets: Array) -> Array:
    """For logarithms over that of the usual amount, up to a constant."""
    return -2 * np.log1p((offsets / AMOUNT_SCALE) ** 2 / 3)


def usual_log_amount(plumes: Plumes, stated: Stated, noise: float, highest: float = 0.0) -> float:
    """As stated, or else of a source that is plain to see, given this noise and high reading."""
    signal = max(_USUAL_SIGNAL * noise, 0.05 * highest)
    return float(np.log(stated.amount or signal * plumes.source_prior.volume))


class SourcePosterior:
    """Of a sample of the readings. Every method takes states as rows, one for each trial."""

    def __init__(self, plumes: Plumes, stated: Stated, everything: Observations) -> None:
        self.plumes, self.stated, self.everything = plumes, stated, everything
        noise = rough_noise(everything) if stated.fits_noise else stated.errors.std
        if stated.background is None:
            self.backgrounds = guess_backgrounds(everything, noise, plumes.kind == "steady")
        else:
            self.backgrounds = stated_backgrounds(len(everything.value), stated.background)
        excess = everything.value - self.backgrounds.of_readings
        self.scale = max(signal_size(excess, everything), 3 * noise)
        self.rows, weight = thin(
            everything.probes, excess, min(plumes.capacity(everything.probes), stated.rows)
        )
        self.data = everything.take(self.rows)
        self.weight, self.own = weight * self.data.weight, self.backgrounds.own[self.rows]
        if plumes.rough:
            self.weight *= everything.novelty(2 * plumes.source_prior.radius)[self.rows]
        self.value = self.data.value - self.backgrounds.drift[self.rows]
        self.first_source = SHARED + len(self.backgrounds.levels)
        probes, self._mixing = everything.taps(self.rows)
        self._responses = plumes.responses(probes)
        self._least_noise = noise
        if stated.fits_noise:  # some of a drift is always left
            self._least_noise = max(_FINEST * self.scale, self.backgrounds.drift.std() / 2)
        self.log_amount = usual_log_amount(plumes, stated, noise, self.scale)
        self.centre, self.stds = self._prior(noise)

    def sources(self, states: Array) -> Array:
        """Trials × sources × the columns of a table of sources."""
        return states[:, self.first_source :].reshape(len(states), -1, 4)

    def air(self, states: Array) -> Air:
        return self.plumes.air_prior.air(states[:, AIR])

    def errors(self, states: Array) -> Array:
        errors = np.exp(np.clip(states[:, :ERROR_UNKNOWNS], -80, 80))
        errors[:, NOISE] = np.hypot(errors[:, NOISE], self._least_noise)
        errors[:, RELATIVE] = np.hypot(
            errors[:, RELATIVE], self.stated.errors.relative or _LEAST_RELATIVE
        )
        errors[:, likelihood.FREEDOM] = 2 + np.minimum(errors[:, likelihood.FREEDOM], 200)
        errors[:, FILAMENT + 1 :] = expit(states[:, FILAMENT + 1 : ERROR_UNKNOWNS]) * [1, 0.6]
        return errors

    def levels(self, states: Array) -> Array:
        """Trials × the backgrounds: the sensors' own, then the common one."""
        common = states[:, LEVEL, None]
        return np.hstack([common + states[:, SHARED : self.first_source], common])

    def excess(self, states: Array) -> Array:
        return self.value - self.levels(states)[:, self.own]

    def signals(self, states: Array) -> Array:
        """Sources × trials × readings: what each adds to the background."""
        air, sources = self.air(states), self.sources(states).swapaxes(0, 1)
        signals = np.zeros((len(sources), len(states), len(self.rows)))
        for signal, source in zip(signals, sources, strict=True):
            values = self._responses(source, air) * np.exp(source[:, LOG_AMOUNT, None])
            signal[:] = values if self._mixing is None else values @ self._mixing.T
        return signals

    def terms(self, states: Array, signal: Array, errors: Array | None = None) -> Array:
        """As `likelihood.evaluate` gives them."""
        errors = self.errors(states) if errors is None else errors
        excess = np.ascontiguousarray(self.excess(states))
        return likelihood.evaluate(excess, signal, self.data.bound, self.data.variance, errors)

    def height(self, states: Array) -> Array:
        """The logarithm of the posterior, up to a constant."""
        fit = self.terms(states, self.signals(states).sum(axis=0))[LOG_DENSITY] @ self.weight
        return np.nan_to_num(
            fit - 0.5 * (self.prior_residuals(states) ** 2).sum(axis=1), nan=-np.inf
        )

    def prior_residuals(self, states: Array) -> Array:
        """Half the sum of their squares is minus the logarithm of the prior."""
        sources, prior = self.sources(states), self.plumes.source_prior
        sizes = (sources[:, :, LOG_RADIUS] - np.log(prior.radius)) / (prior.log_std or np.inf)
        amounts = sources[:, :, LOG_AMOUNT] - self.log_amount
        amounts = np.sign(amounts) * np.sqrt(-2 * log_amount_prior(amounts))
        return np.hstack(
            [(states[:, : self.first_source] - self.centre) / self.stds, sizes, amounts]
        )

    def allowed(self, states: Array) -> Array:
        """The states, with each source's size in range and its place within the site's box."""
        low, high = np.reshape(self.plumes.mesh.bounds, (2, 2))
        radii, states = np.log(self.plumes.source_prior.radii), states.copy()
        limits = [*low, radii[0], self.log_amount - 25], [*high, radii[1], self.log_amount + 25]
        states[:, self.first_source :] = np.clip(self.sources(states), *limits).reshape(
            len(states), -1
        )
        return states

    def free(self, count: int) -> Array:
        """The entries that readings can change, with so many sources, but for own backgrounds."""
        shared = np.r_[
            np.ones(LEVEL), self.stated.background is None, self.plumes.air_prior.free * count
        ]
        source = [1, 1, self.plumes.source_prior.log_std, 1]
        return np.flatnonzero(np.r_[shared, np.zeros(self.first_source - SHARED), source * count])

    @cached_property
    def start(self) -> Array:
        """No source, and the backgrounds at their first guess."""
        return np.r_[self.centre[:SHARED], self.backgrounds.levels - self.backgrounds.level]

    def _prior(self, noise: float) -> tuple[Array, Array]:
        """The centre and std of all but the sources. Errors are logarithms, and chances logits."""
        gusts = self.stated.gusts
        extra_noise = (np.log(noise), 2.0) if self.stated.fits_noise else (np.log(noise / 10), 1.5)
        if gusts:
            errors = [
                (np.log(gusts), 1.0),
                (np.log(6), 1.0),
                (np.log(max(noise, 0.01 * self.scale)), 2.0),
                (-4.5, 1.5),
                (-2.0, 1.5),
            ]
        else:
            errors = [
                (np.log(0.01), 1.8),
                (np.log(20), 1.2),
                (np.log(noise / 10), 2.5),
                (-5.0, 1.5),
                (-7.0, 2.0),
            ]
        shared = [
            extra_noise,
            *errors,
            (self.backgrounds.level, self.scale),
            *self.stated.air,
        ]
        centre, stds = np.transpose(shared)
        return np.r_[centre, np.zeros(len(self.backgrounds.stds))], np.r_[
            stds, self.backgrounds.stds
        ]
