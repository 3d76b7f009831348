"""The likeliest states of a field model: a wide search for a source, then Gauss-Newton."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.field_model import (
    DIFFUSIVITY,
    DILUTION,
    FILAMENT,
    LEVEL,
    MEANDER,
    NOISE,
    RELATIVE,
    SHARED,
    STRAY,
    TAILS,
    FieldModel,
)

_CANDIDATES = 1200
_DAMPINGS = np.array([0.0, 0.0, 0.0, 0.0, 1e-3, 3e-2, 1.0, 30.0])
_LENGTHS = np.array([4.0, 2.0, 1.0, 0.4, 1.0, 1.0, 1.0, 1.0])
_NUDGE = 1e-5


class Mode(NamedTuple):
    """A peak of the posterior, and its shape along the entries `free` of the state."""

    state: Array
    height: float  # the logarithm of the posterior
    free: Array
    scores: Array  # rows × free: the gradient of each reading's term
    slopes: Array  # rows × 3 × free: the curvature of each is the sum of three squares
    prior: Array  # the curvature of the prior

    def curvature(self, temperature: float = 1.0) -> Array:
        return self.information() / temperature + self.prior

    def information(self, rows: Array | slice = slice(None)) -> Array:
        slopes = self.slopes[rows].reshape(-1, len(self.free))
        return slopes.T @ slopes


def climb(model: FieldModel, state: Array, iterations: int = 40, tolerance: float = 0.02) -> Mode:
    """Gauss-Newton with reweighting. Each step is the best of several lengths and dampings."""
    height = float(model.log_posterior(state[None])[0])
    for _ in range(iterations):
        mode, gradient = _linearise(model, state, height)
        curvature = mode.curvature()
        damped = curvature + _DAMPINGS[:, None, None] * np.diag(curvature.diagonal())
        steps = np.linalg.solve(damped, gradient[:, None])[:, :, 0] * _LENGTHS[:, None]
        longest = np.abs(steps[:, mode.free < SHARED]).max(axis=1, keepdims=True)
        trials = np.tile(state, (len(steps), 1))
        trials[:, mode.free] += steps / np.maximum(longest, 1)  # one prior std at the most
        heights = model.log_posterior(trials)
        if heights.max() < height + tolerance:
            break
        state, height = trials[heights.argmax()], float(heights.max())
    return mode


def empty_state(model: FieldModel) -> Array:
    """No source, and the backgrounds at their first guess."""
    data = model.data
    return np.r_[np.zeros(SHARED), (data.levels - data.level) / data.level_std]


def seeds(model: FieldModel, state: Array, count: int, random: np.random.Generator) -> list[Array]:
    """`state` with one more source, at promising places that are apart from each other."""
    first = len(state) == model.first_source
    explained = np.zeros(1) if first else model.signal(state[None])[0][0]
    background = model.backgrounds(state[None])[0, model.data.own]
    excess = np.clip(model.data.value - background - explained, 0, 1)  # above 1 it may be a fault
    places = _candidates(model, excess, random)
    states = np.column_stack([np.tile(state, (len(places), 1)), places, np.zeros(len(places))])
    if first:
        states[:, [MEANDER, DIFFUSIVITY]] = random.uniform([0, -0.7], [1.5, 0.7], (len(places), 2))
        states[:, [RELATIVE, TAILS, FILAMENT, STRAY, DILUTION]] = 0.6, 0.0, 0.3, 0.5, 0.3
        states[:, NOISE] = np.maximum(states[:, NOISE], -0.3)
    states = states.astype(np.float32)
    for block in np.array_split(states, 20):
        shapes, _, _ = model.shapes(block[:, -3:-1], model.spread(block))
        roots = np.sqrt(shapes)  # least squares in square roots, which no one reading can rule
        gain = (roots * model.data.weight) @ np.sqrt(excess) / (shapes @ model.data.weight)
        block[:, -1] = 2 * np.log(np.maximum(gain, 1e-3))
    ranked = states[np.argsort(-model.log_posterior(states))].astype(float)
    return _apart(model, ranked, count)


def _candidates(model: FieldModel, excess: Array, random: np.random.Generator) -> Array:
    """Places all over the site, and twice as many upwind of the high readings."""
    mesh, probes = model.mesh, model.plumes.probes
    pull = excess * model.data.weight + 1e-12
    rows = random.choice(model.data.rows, 2 * _CANDIDATES // 3, p=pull / pull.sum())
    across = float(np.ptp(mesh.points, axis=0).max())
    distance = across * np.exp(random.uniform(np.log(3e-3), 0, len(rows)))
    bearing = probes.direction[rows] + 0.15 * random.standard_t(3, len(rows))
    along = probes.place[rows] + random.random((len(rows), 1)) * (probes.end - probes.place)[rows]
    upwind = along + distance[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    anywhere = random.choice(len(mesh.areas), _CANDIDATES // 3, p=mesh.areas / mesh.areas.sum())
    centres = mesh.points[mesh.triangles[anywhere]].mean(axis=1)
    return np.vstack([upwind[mesh.contains(upwind)], centres])


def _apart(model: FieldModel, ranked: Array, count: int) -> list[Array]:
    """The best state, then the best that the readings would see from another angle, and so on."""
    chosen: list[Array] = []
    sensors = model.plumes.probes.place[model.data.rows]
    while len(ranked) and len(chosen) < count:
        chosen.append(ranked[0])
        place = ranked[0, -3:-1]
        reach = max(0.5 * np.hypot(*(sensors - place).T).min(), 2.0)
        ranked = ranked[np.hypot(*(ranked[:, -3:-1] - place).T) > reach]
    return chosen


def _linearise(model: FieldModel, state: Array, height: float) -> tuple[Mode, Array]:
    """The mode as it would be at this state, and the posterior's gradient, by differences."""
    data, free = model.data, model.free(state)
    states = np.tile(state, (len(free) + 1, 1))
    states[1 + np.arange(len(free)), free] += _NUDGE
    of_plume = np.r_[True, free > LEVEL]
    signal, amounts = (
        part[np.cumsum(of_plume) * of_plume - of_plume] for part in model.signal(states[of_plume])
    )
    terms, priors = model.terms(states, signal), model.prior_residuals(states, amounts)
    scores, hit, miss, prior_slopes = (
        (values[1:] - values[0]).T / _NUDGE
        for values in (terms.log_density, terms.hit, terms.miss, priors)
    )
    freedom = model.errors(states[:1]).freedom[0]
    # The mean of two estimates. The score's square holds the chance of a whiff, but fails where
    # readings are better than their stated error. Fisher's information of Student's t does not.
    fisher = (free >= LEVEL) * np.sqrt((freedom + 1) / (freedom + 3) / 2)
    share = terms.share[0][:, None]
    squared = scores * np.where(free >= LEVEL, np.sqrt(0.5), 1)
    slopes = np.stack(
        [squared, fisher * share * hit, fisher * np.sqrt(1 - share**2) * miss], axis=1
    )
    if len(data.levels):  # a sensor's own background acts as the common one does, on its own rows
        own = data.level_std * (data.own[:, None] == np.arange(len(data.levels)))
        level = int(np.flatnonzero(free == LEVEL)[0])
        scores = np.hstack([own * scores[:, [level]], scores])
        slopes = np.dstack([own[:, None] * slopes[:, :, [level]], slopes])
        own_priors = np.eye(priors.shape[1], len(data.levels), -SHARED)
        prior_slopes = np.hstack([own_priors, prior_slopes])
        free = np.r_[SHARED : model.first_source, free]
    flat = (free >= model.first_source) / model.prior_stds(state)[free] ** 2
    prior = prior_slopes.T @ prior_slopes + np.diag(flat)
    weight = data.weight[:, None]
    mode = Mode(state, height, free, weight * scores, np.sqrt(weight)[:, None] * slopes, prior)
    return mode, mode.scores.sum(axis=0) - priors[0] @ prior_slopes
