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
SOURCE_COLUMNS = LOG_AMOUNT + 1  # x, y, and the logarithms of the radius and of the amount


def log_amount_prior(offsets: Array) -> Array:
    """Return the log prior, up to a constant, of log amounts less the usual one."""
    return -2 * np.log1p((offsets / PRIORS.amount_scale) ** 2 / 3)


def usual_log_amount(
    plumes: Plumes, assumed: Assumptions, noise: float, highest: float = 0.0
) -> float:
    """Return the centre of the log amount's prior, given the noise and a high reading.

    Unless the usual amount is assumed, it is that of a source which is plain to see.
    """
    signal = max(PRIORS.usual_signal * noise, 0.05 * highest)
    return float(np.log(assumed.amount or signal * plumes.source_prior.volume))


class SourcePosterior:
    """The posterior given all readings, or a weighted sample of them if they are many.

    Every method takes states as rows, one for each trial. Its readings are those of `data`.

    Attributes:
        observations: All readings.
        rows: The numbers of those that the fit draws on.
        data: Those readings.
        weight: What each of them counts for.
        background_index: The column of `levels` that has each one's background.
        high_reading: The size of a high reading above its background.
        first_source: The entry of a state at which its sources begin.
        centre: The mean of the normal prior of each entry before that.
        stds: Its std.
    """

    def __init__(self, plumes: Plumes, assumed: Assumptions, observations: Observations) -> None:
        self.plumes = plumes
        self.assumed = assumed
        self.observations = observations
        self.error_model = error_model = assumed.errors

        noise = rough_noise(observations) if error_model.fits_noise else error_model.noise.std
        if error_model.background is None:
            self.backgrounds = guess_backgrounds(observations, noise, plumes.kind == "steady")
        else:
            self.backgrounds = stated_backgrounds(len(observations.value), error_model.background)
        excess = observations.value - self.backgrounds.of_readings
        self.high_reading = max(signal_size(excess, observations), 3 * noise)
        self._least_noise = noise
        if error_model.fits_noise:
            left_of_drift = self.backgrounds.drift.std() / 2  # Some of a drift is always left.
            self._least_noise = max(PRIORS.finest_signal * self.high_reading, left_of_drift)

        limit = min(plumes.capacity(observations.probes), assumed.rows)
        self.rows, weight = thin(observations.probes, excess, limit)
        self.data = observations.take(self.rows)
        self.weight = weight * self.data.weight
        self.background_index = self.backgrounds.own[self.rows]
        self._without_drift = self.data.value - self.backgrounds.drift[self.rows]
        probes, self._mixing = observations.taps(self.rows)
        self._responses = plumes.responses(probes)

        self.first_source = SHARED + len(self.backgrounds.levels)
        self.usual_log_amount = usual_log_amount(plumes, assumed, noise, self.high_reading)
        self.centre, self.stds = self._prior(noise)

    def sources(self, states: Array) -> Array:
        """Return the states' sources, trials × sources × `SOURCE_COLUMNS`."""
        return states[:, self.first_source :].reshape(len(states), -1, SOURCE_COLUMNS)

    def air(self, states: Array) -> Air:
        return self.plumes.air_prior.air(states[:, AIR])

    def errors(self, states: Array) -> Array:
        """Return a row of the likelihood's errors for each trial. None is below the stated one."""
        errors = np.exp(states[:, :ERROR_UNKNOWNS].clip(-80, 80))
        least_relative = self.error_model.noise.relative or PRIORS.least_relative_error
        errors[:, NOISE] = np.hypot(errors[:, NOISE], self._least_noise)
        errors[:, RELATIVE] = np.hypot(errors[:, RELATIVE], least_relative)
        errors[:, FREEDOM] = 2 + np.minimum(errors[:, FREEDOM], PRIORS.most_freedom)
        errors[:, STRAY:] = expit(states[:, STRAY:ERROR_UNKNOWNS]) * PRIORS.most_chances
        return errors

    def levels(self, states: Array) -> Array:
        """Return trials × backgrounds: the sensors' own, and then the common one."""
        common = states[:, LEVEL, None]
        return np.concatenate([common + states[:, SHARED : self.first_source], common], axis=1)

    def excess(self, states: Array) -> Array:
        """Return the readings less their backgrounds, trials × readings."""
        return self._without_drift - self.levels(states)[:, self.background_index]

    def signals(self, states: Array) -> Array:
        """Return what each source adds to the background, sources × trials × readings."""
        air = self.air(states)
        sources = self.sources(states).swapaxes(0, 1)
        signals = np.zeros((len(sources), len(states), len(self.rows)))
        for signal, source in zip(signals, sources, strict=True):
            # Most steps of a finite difference leave a plume's shape as the first trial has it,
            # so only the first plume and those that differ from it are computed.
            shapes = np.concatenate([states[:, AIR], source[:, :LOG_AMOUNT]], axis=1)
            computed = (shapes != shapes[0]).any(axis=1)
            computed[0] = True
            responses = self._responses(source[computed], Air(*(field[computed] for field in air)))
            row_of_trial = np.where(computed, computed.cumsum() - 1, 0)
            values = responses[row_of_trial] * np.exp(source[:, LOG_AMOUNT, None])
            signal[:] = values if self._mixing is None else values @ self._mixing.T
        return signals

    def terms(self, states: Array, signal: Array, errors: Array | None = None) -> Array:
        """Return the table of `likelihood.evaluate`, for a `signal` of trials × readings."""
        errors = self.errors(states) if errors is None else errors
        excess = np.ascontiguousarray(self.excess(states))
        return likelihood.evaluate(excess, signal, self.data.bound, self.data.variance, errors)

    def log_posterior(self, states: Array) -> Array:
        """Return the log posterior of each trial, up to a constant. It is -∞ in place of NaN."""
        terms = self.terms(states, self.signals(states).sum(axis=0))
        log_likelihoods = terms[LOG_DENSITY] @ self.weight
        log_priors = -0.5 * (self.prior_residuals(states) ** 2).sum(axis=1)
        return np.fmax(log_likelihoods + log_priors, -np.inf)

    def prior_residuals(self, states: Array) -> Array:
        """Return a row for each trial, whose sum of squares is -2 times the log prior."""
        sources = self.sources(states)
        prior = self.plumes.source_prior
        others = (states[:, : self.first_source] - self.centre) / self.stds
        sizes = (sources[:, :, LOG_RADIUS] - np.log(prior.radius)) / (prior.log_std or np.inf)
        amounts = sources[:, :, LOG_AMOUNT] - self.usual_log_amount
        amounts = np.sign(amounts) * np.sqrt(-2 * log_amount_prior(amounts))
        return np.concatenate([others, sizes, amounts], axis=1)

    def allowed(self, states: Array) -> Array:
        """Return the states with each source's size in range, and its place in the site's box."""
        sources = self.sources(states).clip(*self._source_limits).reshape(len(states), -1)
        return np.concatenate([states[:, : self.first_source], sources], axis=1)

    def free(self, count: int) -> Array:
        """Return the entries of a state with `count` sources that the readings can change.

        The sensors' own backgrounds are left out, since they need no finite differences.
        """
        free = np.zeros(self.first_source + SOURCE_COLUMNS * count, bool)
        free[:LEVEL] = True
        free[LEVEL] = self.error_model.background is None
        free[AIR] = self.plumes.air_prior.free & (count > 0)
        free[self.first_source :] = [True, True, self.plumes.source_prior.log_std > 0, True] * count
        return free.nonzero()[0]

    def is_place(self, entries: Array) -> Array:
        """Return whether each of these entries of a state is the x or y of a source."""
        column = (entries - self.first_source) % SOURCE_COLUMNS
        return (entries >= self.first_source) & (column < 2)

    @cached_property
    def start(self) -> Array:
        """The state with no source, and with the backgrounds at their first guess."""
        return np.append(self.centre[:SHARED], self.backgrounds.levels - self.backgrounds.level)

    @cached_property
    def _source_limits(self) -> tuple[Array, Array]:
        xmin, ymin, xmax, ymax = self.plumes.mesh.bounds
        smallest, largest = np.log(self.plumes.source_prior.radii)
        low = np.array([xmin, ymin, smallest, self.usual_log_amount - PRIORS.amount_range])
        high = np.array([xmax, ymax, largest, self.usual_log_amount + PRIORS.amount_range])
        return low, high

    def _prior(self, noise: float) -> tuple[Array, Array]:
        """Return the prior's centre and std for each entry of a state before its sources."""
        errors = self.error_model.prior(noise, self.high_reading)
        level = self.backgrounds.level, self.high_reading
        own = ((0.0, std) for std in self.backgrounds.stds)
        table = np.array([*errors, level, *self.assumed.air, *own])
        return table[:, 0], table[:, 1]
