"""The posterior of a few compact sources, together with the air, the errors and the backgrounds.

A state is a vector: the unknowns of the errors, the common background, the unknowns of the air,
each sensor's own background over the common one, and then a row of the table of sources for each.
"""

from functools import cached_property

import numpy as np
from scipy.special import expit

from steering._types import Array
from steering.dispersion.air import AIR_UNKNOWNS, Air
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.laplace import likelihood
from steering.inference.sources.laplace.likelihood import (
    ERROR_UNKNOWNS,
    FREEDOM,
    LOG_DENSITY,
    NOISE,
    RELATIVE,
    STRAY,
)
from steering.inference.sources.laplace.parameters import PRIORS
from steering.sensors.backgrounds import (
    guess_backgrounds,
    rough_noise,
    signal_size,
    stated_backgrounds,
)
from steering.sensors.observations import Observations, thin

LEVEL = ERROR_UNKNOWNS  # where a state has the common background
SHARED = LEVEL + 1 + AIR_UNKNOWNS  # the number of entries that all readings share
AIR = slice(LEVEL + 1, SHARED)


def log_amount_prior(offsets: Array) -> Array:
    """For logarithms over that of the usual amount, up to a constant."""
    return -2 * np.log1p((offsets / PRIORS.amount_scale) ** 2 / 3)


def usual_log_amount(
    plumes: Plumes, assumed: Assumptions, noise: float, highest: float = 0.0
) -> float:
    """As stated, or else of a source that is plain to see, given this noise and high reading."""
    signal = max(PRIORS.usual_signal * noise, 0.05 * highest)
    return float(np.log(assumed.amount or signal * plumes.source_prior.volume))


class SourcePosterior:
    """Of a sample of the readings. Every method takes states as rows, one for each trial."""

    def __init__(self, plumes: Plumes, assumed: Assumptions, everything: Observations) -> None:
        self.plumes, self.assumed, self.everything = plumes, assumed, everything
        self.stated = stated = assumed.errors
        noise = rough_noise(everything) if stated.fits_noise else stated.noise.std
        if stated.background is None:
            self.backgrounds = guess_backgrounds(everything, noise, plumes.kind == "steady")
        else:
            self.backgrounds = stated_backgrounds(len(everything.value), stated.background)
        excess = everything.value - self.backgrounds.of_readings
        self.scale = max(signal_size(excess, everything), 3 * noise)
        limit = min(plumes.capacity(everything.probes), assumed.rows)
        self.rows, weight = thin(everything.probes, excess, limit)
        self.data = everything.take(self.rows)
        self.weight, self.own = weight * self.data.weight, self.backgrounds.own[self.rows]
        self.value = self.data.value - self.backgrounds.drift[self.rows]
        self.first_source = SHARED + len(self.backgrounds.levels)
        probes, self._mixing = everything.taps(self.rows)
        self._responses = plumes.responses(probes)
        self._least_noise = noise
        if stated.fits_noise:  # some of a drift is always left
            self._least_noise = max(
                PRIORS.finest_signal * self.scale, self.backgrounds.drift.std() / 2
            )
        self.log_amount = usual_log_amount(plumes, assumed, noise, self.scale)
        self.centre, self.stds = self._prior(noise)

    def sources(self, states: Array) -> Array:
        """Trials × sources × the columns of a table of sources."""
        return states[:, self.first_source :].reshape(len(states), -1, 4)

    def air(self, states: Array) -> Air:
        return self.plumes.air_prior.air(states[:, AIR])

    def errors(self, states: Array) -> Array:
        """A row of the likelihood's errors for each trial. None is below the stated one."""
        errors = np.exp(states[:, :ERROR_UNKNOWNS].clip(-80, 80))
        least_relative = self.stated.noise.relative or PRIORS.least_relative_error
        errors[:, NOISE] = np.hypot(errors[:, NOISE], self._least_noise)
        errors[:, RELATIVE] = np.hypot(errors[:, RELATIVE], least_relative)
        errors[:, FREEDOM] = 2 + np.minimum(errors[:, FREEDOM], PRIORS.most_freedom)
        errors[:, STRAY:] = expit(states[:, STRAY:ERROR_UNKNOWNS]) * PRIORS.most_chances
        return errors

    def levels(self, states: Array) -> Array:
        """Trials × the backgrounds: the sensors' own, then the common one."""
        common = states[:, LEVEL, None]
        return np.concatenate([common + states[:, SHARED : self.first_source], common], axis=1)

    def excess(self, states: Array) -> Array:
        """Trials × readings: the values above their backgrounds."""
        return self.value - self.levels(states)[:, self.own]

    def signals(self, states: Array) -> Array:
        """Sources × trials × readings: what each adds to the background."""
        air, sources = self.air(states), self.sources(states).swapaxes(0, 1)
        signals = np.zeros((len(sources), len(states), len(self.rows)))
        for signal, source in zip(signals, sources, strict=True):
            # Most steps of a finite difference leave a plume's shape as the first trial has it.
            shapes = np.concatenate([states[:, AIR], source[:, :LOG_AMOUNT]], axis=1)
            own = (shapes != shapes[0]).any(axis=1)
            own[0] = True
            units = self._responses(source[own], Air(*(column[own] for column in air)))
            values = units[(own.cumsum() - 1) * own] * np.exp(source[:, LOG_AMOUNT, None])
            signal[:] = values if self._mixing is None else values @ self._mixing.T
        return signals

    def terms(self, states: Array, signal: Array, errors: Array | None = None) -> Array:
        """As `likelihood.evaluate` gives them."""
        errors = self.errors(states) if errors is None else errors
        excess = np.ascontiguousarray(self.excess(states))
        return likelihood.evaluate(excess, signal, self.data.bound, self.data.variance, errors)

    def log_posterior(self, states: Array) -> Array:
        """The logarithm of the posterior, up to a constant."""
        fit = self.terms(states, self.signals(states).sum(axis=0))[LOG_DENSITY] @ self.weight
        log_posteriors = fit - 0.5 * (self.prior_residuals(states) ** 2).sum(axis=1)
        return np.fmax(log_posteriors, -np.inf)  # in place of NaN

    def prior_residuals(self, states: Array) -> Array:
        """Half the sum of their squares is minus the logarithm of the prior."""
        sources, prior = self.sources(states), self.plumes.source_prior
        others = (states[:, : self.first_source] - self.centre) / self.stds
        sizes = (sources[:, :, LOG_RADIUS] - np.log(prior.radius)) / (prior.log_std or np.inf)
        amounts = sources[:, :, LOG_AMOUNT] - self.log_amount
        amounts = np.sign(amounts) * np.sqrt(-2 * log_amount_prior(amounts))
        return np.concatenate([others, sizes, amounts], axis=1)

    def allowed(self, states: Array) -> Array:
        """The states, with each source's size in range and its place within the site's box."""
        sources = self.sources(states).clip(*self._source_limits).reshape(len(states), -1)
        return np.concatenate([states[:, : self.first_source], sources], axis=1)

    def free(self, count: int) -> Array:
        """The entries that readings can change, with so many sources, but for own backgrounds."""
        free = np.zeros(self.first_source + 4 * count, bool)
        free[:LEVEL], free[LEVEL] = True, self.stated.background is None
        free[AIR] = self.plumes.air_prior.free & (count > 0)
        free[self.first_source :] = [True, True, self.plumes.source_prior.log_std > 0, True] * count
        return free.nonzero()[0]

    def is_place(self, entries: Array) -> Array:
        """Whether each of these entries of a state is the x or y of a source."""
        return (entries >= self.first_source) & ((entries - self.first_source) % 4 < 2)

    @cached_property
    def start(self) -> Array:
        """No source, and the backgrounds at their first guess."""
        return np.append(self.centre[:SHARED], self.backgrounds.levels - self.backgrounds.level)

    @cached_property
    def _source_limits(self) -> tuple[Array, Array]:
        xmin, ymin, xmax, ymax = self.plumes.mesh.bounds
        smallest, largest = np.log(self.plumes.source_prior.radii)
        low = np.array([xmin, ymin, smallest, self.log_amount - PRIORS.amount_range])
        return low, np.array([xmax, ymax, largest, self.log_amount + PRIORS.amount_range])

    def _prior(self, noise: float) -> tuple[Array, Array]:
        """The centre and std of all but the sources. Errors are logarithms, and chances logits."""
        errors = self.stated.prior(noise, self.scale)
        level = self.backgrounds.level, self.scale
        own = ((0.0, std) for std in self.backgrounds.stds)
        table = np.array([*errors, level, *self.assumed.air, *own])
        return table[:, 0], table[:, 1]
