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
from steering.inference.sources.laplace.posterior import (
    LEVEL,
    SHARED,
    SOURCE_COLUMNS,
    SourcePosterior,
)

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
    terms: Array  # 4 × readings, as `likelihood.evaluate` gives them
    free: Array  # the numbers of the entries that were fitted
    scores: Array  # readings × free: the gradient of each reading's term
    slopes: Array  # readings × 3 × free: the curvature of each is the sum of three squares
    prior: Array  # the curvature of the prior

    @property
    def sources(self) -> Array:
        """The table of its sources."""
        return self.posterior.sources(self.state[None])[0]

    @property
    def residuals(self) -> Array:
        """Each reading's standardised residual: in gas or out of it, whichever is likelier."""
        return np.where(self.terms[IN_GAS] > 0.5, self.terms[HIT], self.terms[MISS])

    def curvature(self, temperature: float = 1.0) -> Array:
        """Return the posterior's precision, free × free, if so many readings count as one."""
        return self.information() / temperature + self.prior

    def information(self, rows: Array | slice = slice(None)) -> Array:
        """Return what some readings add to that precision, at a temperature of 1."""
        slopes = self.slopes[rows].reshape(-1, len(self.free))
        return slopes.T @ slopes


def find_mode(posterior: SourcePosterior, start: Array) -> Mode:
    """Return the peak that is reached by climbing from the state `start`."""
    mode, gradient = _linearise(posterior, posterior.allowed(start[None])[0])
    for _ in range(_ITERATIONS):
        curvature = mode.curvature()
        damped = curvature + _DAMPINGS[:, None, None] * np.diag(curvature.diagonal())
        steps = np.linalg.solve(damped, gradient[:, None])[:, :, 0]
        if steps[0] @ gradient < _TOLERANCE:
            break
        steps *= _LENGTHS[:, None]
        shared = mode.free < SHARED  # These move by one prior std at the most.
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
    """Return the mode as it would be at this state, and the log posterior's gradient there."""
    free = posterior.free((len(state) - posterior.first_source) // SOURCE_COLUMNS)
    errors = posterior.errors(state[None])[0]

    # The first trial is the state itself, and each other has a step in one entry.
    steps = np.full(len(free), _STEP)
    steps[free == LEVEL] *= errors[NOISE]
    steps[posterior.is_place(free)] = posterior.plumes.source_prior.nudge
    states = state[None].repeat(len(free) + 1, axis=0)
    states[1 + np.arange(len(free)), free] += steps
    if posterior.error_model.gusts and posterior.plumes.air_prior.gain_std:
        # Only the amount over the wind's speed is read. Along that ridge, the error of one-sided
        # differences would pass for information, so they are taken to both sides.
        states = np.vstack([states, 2 * state - states[1:]])
    signals = posterior.signals(states)
    terms = posterior.terms(states, signals.sum(axis=0))
    priors = posterior.prior_residuals(states)
    scores = _differences(terms[LOG_DENSITY], steps)
    prior_slopes = _differences(priors, steps)
    in_gas = terms[IN_GAS, 0, :, None]
    hit = _differences(terms[HIT], steps)
    miss = _differences(terms[MISS], steps)
    slopes = _slopes(free, errors[FREEDOM], in_gas, scores, hit, miss)

    backgrounds = np.arange(SHARED, posterior.first_source)
    if len(backgrounds):
        # A sensor's own background acts as the common one does, on its own readings.
        is_own = posterior.background_index[:, None] == backgrounds - SHARED
        level = np.flatnonzero(free == LEVEL)
        scores = np.hstack([is_own * scores[:, level], scores])
        slopes = np.dstack([is_own[:, None] * slopes[:, :, level], slopes])
        own_priors = np.eye(priors.shape[1], len(backgrounds), -SHARED)
        prior_slopes = np.hstack([own_priors / posterior.stds[backgrounds], prior_slopes])
        free = np.append(backgrounds, free)

    # A place is uniform on the site, which is as high as a Gaussian of this precision.
    precisions = posterior.is_place(free) * (2 * np.pi / posterior.plumes.area)
    weight = posterior.weight[:, None]
    mode = Mode(
        posterior=posterior,
        state=state,
        log_posterior=float(terms[LOG_DENSITY, 0] @ posterior.weight - priors[0] @ priors[0] / 2),
        errors=errors,
        signals=signals[:, 0],
        terms=terms[:, 0],
        free=free,
        scores=weight * scores,
        slopes=np.sqrt(weight)[:, None] * slopes,
        prior=prior_slopes.T @ prior_slopes + np.diag(precisions),
    )
    return mode, mode.scores.sum(axis=0) - priors[0] @ prior_slopes


def _differences(values: Array, steps: Array) -> Array:
    """Return the slopes, from rows at the state, a step ahead and perhaps a step back."""
    ahead, back = values[1 : len(steps) + 1], values[len(steps) + 1 :]
    return (ahead - back).T / (2 * steps) if len(back) else (ahead - values[0]).T / steps


def _slopes(
    free: Array, freedom: float, in_gas: Array, scores: Array, hit: Array, miss: Array
) -> Array:
    """Return `Mode.slopes`, from the gradients of each reading's term and of its two residuals.

    The curvature is the mean of two estimates. The score's square holds the chance of a filament,
    but fails where readings are better than their stated error. Fisher's information of Student's t
    does not, but it covers only the entries that shift the mean.
    """
    shifts_mean = (free >= LEVEL) | (free == FILAMENT) | (free == DROPOUT)
    fisher = shifts_mean * np.sqrt((freedom + 1) / (freedom + 3) / 2)
    by_score = scores * np.where(shifts_mean, np.sqrt(0.5), 1)
    by_hit = fisher * np.sqrt(in_gas) * hit
    by_miss = fisher * np.sqrt(1 - in_gas) * miss
    return np.stack([by_score, by_hit, by_miss], axis=1)
