"""Sequential Monte Carlo: a population of states that is led from one density to another.

On the way, the density is prior × L₀^(1 - β) × L₁^β, and β rises from 0 to 1. At each step the
states are weighed, resampled and moved by Metropolis steps (Del Moral, Doucet and Jasra, 2006). The
mean weights multiply to the ratio of the two evidences.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.inference.sources.sampling.posterior import (
    AIR,
    AMOUNT,
    BLOCK,
    SHARED,
    Posterior,
    source_count,
    sources_of,
)
from steering.physics.compiled import compiled

LogLikelihood = Callable[[Array], Array]

_TRIED_STEPS = 0.8 ** np.arange(60)  # of β, as shares of the way that is left
_LEAST_SIZE = 0.5  # the effective sample size after a step, over the population's
_PLATEAU = 0.3  # A population has settled once its mean log likelihood gains less in a round.


@dataclass(frozen=True)
class Effort:
    """How much work a population gets. More of it changes an answer only by the sampling error.

    Attributes:
        size: The number of states.
        sweeps: The Metropolis steps of each state after each step of β, at the least.
        rounds: How often, at the most, so many sweeps are repeated at the end.
    """

    size: int
    sweeps: int
    rounds: int


class Population(NamedTuple):
    """Equally likely states of a posterior, and the logarithm of the evidence for their model."""

    posterior: Posterior
    states: Array
    log_likelihoods: Array
    log_evidence: float


def flat(states: Array) -> Array:
    """Return the log likelihood of no readings."""
    return np.zeros(len(states))


def bridge(
    states: Array,
    start: LogLikelihood,
    at_start: Array,
    posterior: Posterior,
    effort: Effort,
    random: np.random.Generator,
) -> Population:
    """Lead states that follow prior × exp(`start`) to a posterior.

    `at_start` is `start(states)`. The evidence of the result is over that of the start.
    """
    chains = _Chains(states, start, at_start, posterior, random)
    log_evidence = 0.0
    steps = 0
    while chains.beta < 1:
        log_evidence += chains.advance(effort.size)
        steps += 1
        # Each step halves the effective size, and leads into narrower regions than the one before.
        sweeps = effort.sweeps if chains.beta == steps == 1 else max(effort.sweeps, 3 * steps + 2)
        chains.sweep(sweeps)
    # Errors and sources adapt to each other slowly, so a long way leaves the states behind.
    for _ in range(effort.rounds if steps > 1 else 0):
        before = chains.at_end.mean()
        chains.sweep(sweeps)
        if chains.at_end.mean() < before + _PLATEAU:
            break
    return Population(posterior, chains.states, chains.at_end, log_evidence)


def extend(population: Population, draws: int, sweeps: int, random: np.random.Generator) -> Array:
    """Return `draws` times as many states of the same posterior, each so many sweeps apart.

    Half as many sweeps come first, in which the states spread out again after their resampling.
    """
    states = population.states.copy()
    chains = _Chains(states, flat, flat(states), population.posterior, random)
    chains.beta = 1.0
    chains.sweep(draws * sweeps // 2)
    kept = []
    for _ in range(draws):
        chains.sweep(sweeps)
        kept.append(chains.states.copy())
    return np.vstack(kept)


def resample(log_weights: Array, count: int, random: np.random.Generator) -> Array:
    """Return indices in proportion to their weights, by systematic resampling."""
    total = np.cumsum(np.exp(log_weights - log_weights.max()))
    return np.searchsorted(total, (random.random() + np.arange(count)) / count * total[-1])


class _Chains:
    """The states on their way, with their log likelihoods at both ends."""

    def __init__(
        self,
        states: Array,
        start: LogLikelihood,
        at_start: Array,
        posterior: Posterior,
        random: np.random.Generator,
    ) -> None:
        self.states = states
        self.beta = 0.0
        self.at_end, self._strengths = posterior.log_likelihood(states)
        self._start = start
        self._at_start = at_start.copy()
        self._posterior = posterior
        self._random = random
        self._blocks = _blocks(source_count(states)) & posterior.free(source_count(states))
        self._blocks = self._blocks[self._blocks.any(axis=1)]

    def advance(self, size: int) -> float:
        """Raise β as far as the weights allow, and resample. Return the log of the mean weight."""
        gains = self.at_end - self._at_start
        best = gains.max()
        for step in (1 - self.beta) * _TRIED_STEPS:
            weights = np.exp(step * (gains - best))
            if weights.sum() ** 2 >= _LEAST_SIZE * min(size, len(gains)) * (weights @ weights):
                break
        self.beta = 1.0 if step == 1 - self.beta else self.beta + step
        chosen = resample(step * gains, size, self._random)
        self.states, self._strengths = self.states[chosen], self._strengths[chosen]
        self._at_start, self.at_end = self._at_start[chosen], self.at_end[chosen]
        return float(np.log(weights.mean()) + step * best)

    def sweep(self, count: int) -> None:
        """Give every state so many Metropolis steps."""
        posterior, beta = self._posterior, self.beta
        prior = posterior.log_prior(self.states)
        for _ in range(count):
            # Steps are made in each source's signal, which the readings fix, and not in its amount.
            signals = self.states.copy()
            sources_of(signals)[..., AMOUNT] += self._strengths
            trials = _propose(signals, self._blocks, posterior.heading, self._random)
            sources_of(trials)[..., AMOUNT] -= self._strengths
            at_end, strengths = posterior.log_likelihood(trials, self._strengths)
            at_start = self._start(trials) if beta < 1 else self._at_start
            trial_prior = posterior.log_prior(trials)
            gain = beta * (at_end - self.at_end) + (1 - beta) * (at_start - self._at_start)
            taken = gain + trial_prior - prior > -self._random.standard_exponential(len(gain))
            self.states[taken], self._strengths[taken] = trials[taken], strengths[taken]
            self._at_start[taken], self.at_end[taken] = at_start[taken], at_end[taken]
            prior[taken] = trial_prior[taken]


def _blocks(count: int) -> Array:
    """Return masks of the unknowns that are moved together. A mask is as likely as it is often."""
    width = SHARED + count * BLOCK
    errors, air = np.zeros((2, width), bool)
    errors[: AIR.start] = True
    air[AIR] = True
    masks = [errors, errors, air] + 3 * [np.ones(width, bool)]
    for first in range(SHARED, width, BLOCK):
        place, whole = np.zeros((2, width), bool)
        place[first : first + AMOUNT + 1] = True
        whole[first : first + BLOCK] = True
        masks += [place, place | air, whole, whole | air, whole | air]
    return np.array(masks)


@compiled
def _propose(states: Array, blocks: Array, heading: complex, random: np.random.Generator) -> Array:
    """Return a trial for each state, by differential evolution (ter Braak, 2006).

    A step is the difference of two other states, so it has the posterior's own size and shape. It
    is made in some of the unknowns of one block. A whole difference can carry a state from one
    region to another. Some steps instead move one source far, and mostly along the wind's
    `heading`, so that a region which the population has lost is found again. And some move
    two unknowns by about the std of their priors. All are symmetric.
    """
    count, width = states.shape
    trials = states.copy()
    moved = np.zeros(width, np.bool_)
    free = np.flatnonzero(blocks.sum(axis=0))
    sources = (width - SHARED) // BLOCK
    for n in range(count):
        if sources and random.random() < 0.12:
            first = SHARED + BLOCK * int(random.random() * sources)
            length = 2 * 30 ** random.random()
            step = length * heading * (random.standard_normal() + 0.25j * random.standard_normal())
            trials[n, first] += step.real
            trials[n, first + 1] += step.imag
            trials[n, first + 2] += np.sqrt(length) * random.standard_normal()
            continue
        block = blocks[int(random.random() * len(blocks))]
        if random.random() < 0.2:
            for _ in range(2):
                i = free[int(random.random() * len(free))]
                trials[n, i] += 2 * random.random() * random.standard_normal()
            continue
        one = states[(n + 1 + int(random.random() * (count - 1))) % count]
        other = states[(n + 1 + int(random.random() * (count - 1))) % count]
        chance = 0.3 + 2.4 * random.random()
        for i in range(width):
            moved[i] = block[i] and random.random() < chance
        length = 0.25 * 8 ** random.random() / np.sqrt(moved.sum() + 1)
        if random.random() < 0.08:
            length = 1.0
        for i in range(width):
            if moved[i]:
                trials[n, i] += length * (one[i] - other[i]) + 0.02 * (random.random() - 0.5)
    return trials
