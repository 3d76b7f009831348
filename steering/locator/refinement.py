"""From a start to a peak of the posterior, by Gauss-Newton steps with reweighting."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.likelihood import (
    DROPOUT,
    FILAMENT,
    FREEDOM,
    HIT,
    IN_GAS,
    LOG_DENSITY,
    MISS,
    NOISE,
)
from steering.locator.posterior import AIR, LEVEL, SHARED, SourcePosterior

# Each step is the best of these.
_DAMPINGS = np.array([0.0, 0.0, 0.0, 0.0, 3e-3, 0.1, 3.0])
_LENGTHS = np.array([4.0, 2.0, 1.0, 0.4, 1.0, 1.0, 1.0])
_ITERATIONS, _TOLERANCE = 40, 0.02  # of the log posterior
_NUDGE = 2e-3  # of a logarithm: the models work in single precision


class Mode(NamedTuple):
    """A peak of the posterior, and its shape along the entries `free` of the state."""

    state: Array
    height: float
    signals: Array  # sources × readings
    terms: Array  # of the likelihood, for each reading
    free: Array
    scores: Array  # readings × free: the gradient of each reading's term
    slopes: Array  # readings × 3 × free: the curvature of each is the sum of three squares
    prior: Array  # the curvature of the prior

    @property
    def residuals(self) -> Array:
        return np.where(self.terms[IN_GAS] > 0.5, self.terms[HIT], self.terms[MISS])

    def curvature(self, temperature: float = 1.0) -> Array:
        return self.information() / temperature + self.prior

    def information(self, rows: Array | slice = slice(None)) -> Array:
        slopes = self.slopes[rows].reshape(-1, len(self.free))
        return slopes.T @ slopes


def climb(posterior: SourcePosterior, state: Array) -> Mode:
    mode, gradient = _linearise(posterior, state)
    for _ in range(_ITERATIONS):
        curvature = mode.curvature()
        damped = curvature + _DAMPINGS[:, None, None] * np.diag(curvature.diagonal())
        steps = np.linalg.solve(damped, gradient[:, None])[:, :, 0]
        if steps[0] @ gradient < _TOLERANCE:
            break
        steps *= _LENGTHS[:, None]
        shared = mode.free < SHARED  # these move by one prior std at the most
        longest = np.abs(steps[:, shared] / posterior.stds[mode.free[shared]]).max(axis=1)
        trials = np.tile(mode.state, (len(steps), 1))
        trials[:, mode.free] += steps / np.maximum(longest, 1)[:, None]
        trials = posterior.allowed(trials)
        heights = posterior.height(trials)
        if heights.max() < mode.height + _TOLERANCE:
            break
        mode, gradient = _linearise(posterior, trials[heights.argmax()])
    return mode


def _linearise(posterior: SourcePosterior, state: Array) -> tuple[Mode, Array]:
    """The mode as it would be at this state, and the posterior's gradient, by differences."""
    count = (len(state) - posterior.first_source) // 4
    free, errors = posterior.free(count), posterior.errors(state[None])[0]
    nudges = np.full(len(state), _NUDGE)
    nudges[LEVEL] *= errors[NOISE]
    nudges[posterior.first_source :].reshape(-1, 4)[:, :2] = posterior.plumes.source_prior.nudge
    nudges, states = nudges[free], np.tile(state, (len(free) + 1, 1))
    states[1 + np.arange(len(free)), free] += nudges
    of_plume = np.r_[True, free >= AIR.start]
    signals = posterior.signals(states[of_plume])
    terms = posterior.terms(states, signals.sum(axis=0)[(np.cumsum(of_plume) - 1) * of_plume])
    priors = posterior.prior_residuals(states)
    scores, hit, miss, prior_slopes = (
        (values[1:] - values[0]).T / nudges
        for values in (terms[LOG_DENSITY], terms[HIT], terms[MISS], priors)
    )
    # The mean of two estimates. The score's square holds the chance of a filament, but fails where
    # readings are better than their stated error. Fisher's information of Student's t does not.
    shifts_mean = (free >= LEVEL) | (free == FILAMENT) | (free == DROPOUT)
    fisher = shifts_mean * np.sqrt((errors[FREEDOM] + 1) / (errors[FREEDOM] + 3) / 2)
    in_gas, squared = terms[IN_GAS, 0, :, None], scores * np.where(shifts_mean, np.sqrt(0.5), 1)
    slopes = np.stack(
        [squared, fisher * np.sqrt(in_gas) * hit, fisher * np.sqrt(1 - in_gas) * miss], axis=1
    )
    if len(owned := np.arange(SHARED, posterior.first_source)):
        # A sensor's own background acts as the common one does, on its own readings.
        own, level = posterior.own[:, None] == owned - SHARED, np.flatnonzero(free == LEVEL)
        scores = np.hstack([own * scores[:, level], scores])
        slopes = np.dstack([own[:, None] * slopes[:, :, level], slopes])
        own_priors = np.eye(priors.shape[1], len(owned), -SHARED) / posterior.stds[owned]
        prior_slopes, free = np.hstack([own_priors, prior_slopes]), np.r_[owned, free]
    # A place is uniform on the site, which is as high as a Gaussian of this variance.
    is_place = (free >= posterior.first_source) & ((free - posterior.first_source) % 4 < 2)
    prior = prior_slopes.T @ prior_slopes + np.diag(
        is_place * 2 * np.pi / posterior.plumes.mesh.areas.sum()
    )
    weight = posterior.weight[:, None]
    height = float(terms[LOG_DENSITY, 0] @ posterior.weight - priors[0] @ priors[0] / 2)
    scores, slopes = weight * scores, np.sqrt(weight)[:, None] * slopes
    mode = Mode(state, height, signals[:, 0], terms[:, 0], free, scores, slopes, prior)
    return mode, scores.sum(axis=0) - priors[0] @ prior_slopes
