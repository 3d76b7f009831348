"""From a start to a peak of the posterior, by Gauss-Newton steps with reweighting."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.inference.sources.laplace.likelihood import (
    DROPOUT,
    FILAMENT,
    FREEDOM,
    HIT,
    IN_GAS,
    LOG_DENSITY,
    MISS,
    NOISE,
)
from steering.inference.sources.laplace.posterior import LEVEL, SHARED, SourcePosterior

# Each step is the best of seven: four lengths of the plain step, and three that are damped as in
# Levenberg-Marquardt. They are tried at once, which takes little longer than one.
_DAMPINGS = np.array([0.0, 0.0, 0.0, 0.0, 3e-3, 0.1, 3.0])
_LENGTHS = np.array([4.0, 2.0, 1.0, 0.4, 1.0, 1.0, 1.0])
_ITERATIONS = 40  # a judgement, which bounds the time of one fit
_TOLERANCE = 0.02  # of the log posterior, which falls by this at a fifth of a std from its peak
_STEP = 2e-3  # of a finite difference in a logarithm: the models work in single precision


class Mode(NamedTuple):
    """A peak of the posterior, and its shape along the entries `free` of the state."""

    posterior: SourcePosterior
    state: Array
    log_posterior: float
    errors: Array  # the state's row of `SourcePosterior.errors`
    signals: Array  # sources × readings
    terms: Array  # of the likelihood, for each reading
    free: Array
    scores: Array  # readings × free: the gradient of each reading's term
    slopes: Array  # readings × 3 × free: the curvature of each is the sum of three squares
    prior: Array  # the curvature of the prior

    @property
    def sources(self) -> Array:
        """A table of sources."""
        return self.posterior.sources(self.state[None])[0]

    @property
    def residuals(self) -> Array:
        return np.where(self.terms[IN_GAS] > 0.5, self.terms[HIT], self.terms[MISS])

    def curvature(self, temperature: float = 1.0) -> Array:
        return self.information() / temperature + self.prior

    def information(self, rows: Array | slice = slice(None)) -> Array:
        slopes = self.slopes[rows].reshape(-1, len(self.free))
        return slopes.T @ slopes


def find_mode(posterior: SourcePosterior, start: Array) -> Mode:
    mode, gradient = _linearise(posterior, posterior.allowed(start[None])[0])
    for _ in range(_ITERATIONS):
        curvature = mode.curvature()
        damped = curvature + _DAMPINGS[:, None, None] * np.diag(curvature.diagonal())
        steps = np.linalg.solve(damped, gradient[:, None])[:, :, 0]
        if steps[0] @ gradient < _TOLERANCE:
            break
        steps *= _LENGTHS[:, None]
        shared = mode.free < SHARED  # these move by one prior std at the most
        longest = np.abs(steps[:, shared] / posterior.stds[mode.free[shared]]).max(axis=1)
        trials = mode.state[None].repeat(len(steps), axis=0)
        trials[:, mode.free] += steps / np.maximum(longest, 1)[:, None]
        trials = posterior.allowed(trials)
        log_posteriors = posterior.log_posterior(trials)
        if log_posteriors.max() < mode.log_posterior + _TOLERANCE:
            break
        mode, gradient = _linearise(posterior, trials[log_posteriors.argmax()])
    return mode


def _linearise(posterior: SourcePosterior, state: Array) -> tuple[Mode, Array]:
    """The mode as it would be at this state, and the posterior's gradient, by differences."""
    free = posterior.free((len(state) - posterior.first_source) // 4)
    errors, steps = posterior.errors(state[None])[0], np.full(len(free), _STEP)
    steps[free == LEVEL] *= errors[NOISE]
    steps[posterior.is_place(free)] = posterior.plumes.source_prior.nudge
    states = state[None].repeat(len(free) + 1, axis=0)
    states[1 + np.arange(len(free)), free] += steps
    if posterior.stated.gusts and posterior.plumes.air_prior.gain_std:
        # Only the amount over the wind's speed is read. Along that ridge, the error of one-sided
        # differences would pass for information, so they are taken to both sides.
        states = np.vstack([states, 2 * state - states[1:]])
    signals = posterior.signals(states)
    terms = posterior.terms(states, signals.sum(axis=0))
    priors = posterior.prior_residuals(states)
    scores, hit, miss, prior_slopes = (
        _differences(values, steps)
        for values in (terms[LOG_DENSITY], terms[HIT], terms[MISS], priors)
    )
    slopes = _slopes(free, errors[FREEDOM], terms[IN_GAS, 0, :, None], scores, hit, miss)
    if len(owned := np.arange(SHARED, posterior.first_source)):
        # A sensor's own background acts as the common one does, on its own readings.
        own, level = posterior.own[:, None] == owned - SHARED, np.flatnonzero(free == LEVEL)
        scores = np.hstack([own * scores[:, level], scores])
        slopes = np.dstack([own[:, None] * slopes[:, :, level], slopes])
        own_priors = np.eye(priors.shape[1], len(owned), -SHARED) / posterior.stds[owned]
        prior_slopes, free = np.hstack([own_priors, prior_slopes]), np.append(owned, free)
    # A place is uniform on the site, which is as high as a Gaussian of this precision.
    precisions = posterior.is_place(free) * (2 * np.pi / posterior.plumes.area)
    prior = prior_slopes.T @ prior_slopes + np.diag(precisions)
    weight = posterior.weight[:, None]
    log_posterior = float(terms[LOG_DENSITY, 0] @ posterior.weight - priors[0] @ priors[0] / 2)
    scores, slopes = weight * scores, np.sqrt(weight)[:, None] * slopes
    gradient = scores.sum(axis=0) - priors[0] @ prior_slopes
    shape = free, scores, slopes, prior
    return Mode(
        posterior, state, log_posterior, errors, signals[:, 0], terms[:, 0], *shape
    ), gradient


def _differences(values: Array, steps: Array) -> Array:
    """Return the slopes, from rows at the state, a step ahead and perhaps a step back."""
    ahead, back = values[1 : len(steps) + 1], values[len(steps) + 1 :]
    return (ahead - back).T / (2 * steps) if len(back) else (ahead - values[0]).T / steps


def _slopes(
    free: Array, freedom: float, in_gas: Array, scores: Array, hit: Array, miss: Array
) -> Array:
    """As `Mode` has them, from the gradients of each reading's term and of its two residuals.

    The curvature is the mean of two estimates. The score's square holds the chance of a filament,
    but fails where readings are better than their stated error. Fisher's information of Student's t
    does not, but it covers only the entries that shift the mean.
    """
    shifts_mean = (free >= LEVEL) | (free == FILAMENT) | (free == DROPOUT)
    fisher = shifts_mean * np.sqrt((freedom + 1) / (freedom + 3) / 2)
    by_score = scores * np.where(shifts_mean, np.sqrt(0.5), 1)
    by_hit, by_miss = fisher * np.sqrt(in_gas) * hit, fisher * np.sqrt(1 - in_gas) * miss
    return np.stack([by_score, by_hit, by_miss], axis=1)
