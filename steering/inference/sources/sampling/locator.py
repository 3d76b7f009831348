"""Finds the sources in three dimensions, by weighing one more against those that it has.

There is a population for each number of sources, from none to one more than are found. The number
with the best evidence is the answer, and the population above it says where another could hide.
"""

import numpy as np

from steering._types import Array
from steering.dispersion.particles.surface_plumes import SurfacePlumes
from steering.dispersion.source_sample import NOT_FOUND, SAMPLE
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import MAX_SOURCES, Fit, Locator
from steering.inference.sources.sampling import smc
from steering.inference.sources.sampling.calibration import CALIBRATION, Calibration
from steering.inference.sources.sampling.diagnosis import FEWEST
from steering.inference.sources.sampling.fit import PLANNED, SampledFit
from steering.inference.sources.sampling.posterior import BLOCK, Posterior, usual_log_amount
from steering.inference.sources.sampling.smc import Effort, Population
from steering.sensors.observations import Observations

# None of these changes the posterior. They trade the time of a fit against its sampling error.
_UPDATE = Effort(size=192, sweeps=2, rounds=4)  # from one fit's readings to the next one's
_SEARCH = Effort(size=192, sweeps=8, rounds=4)  # from the prior
_CLEAN = Effort(size=192, sweeps=1, rounds=0)  # with no gas, when the posterior is near the prior
_THOROUGH = Effort(size=128, sweeps=50, rounds=6)
_FURTHER = Effort(size=192, sweeps=5, rounds=2)  # for one more source, while all gas is explained
_FIRST_DRAWS = 6  # from the prior, for each state of a search
_GROWTH = 1.6  # of the readings in gas, or of those unexplained, after which it searches anew
_PACE = 4  # fits after which the populations of the other numbers of sources catch up
_KEPT_ODDS = 1.5  # the log odds by which another number of sources must win, so that none flickers


class SamplingLocator(Locator):
    def __init__(self, plumes: SurfacePlumes, calibration: Calibration = CALIBRATION) -> None:
        self._plumes = plumes
        self._calibration = calibration
        self.forget()

    def forget(self) -> None:
        self._populations: list[Population] = []  # by their number of sources
        self._log_evidences: tuple[float, ...] = ()  # of those, when all last had the same readings
        self._found = 0
        self._fits = 0
        self._in_gas = 0.0  # readings, at the last search
        self._unexplained = 0.0
        self._turn: float | None = None  # of the vane, if the last search found it to be far off
        self._last: SampledFit | None = None

    def locate(
        self, observations: Observations, assumed: Assumptions, thorough: bool = False
    ) -> Fit:
        posterior = Posterior(self._plumes, assumed, observations, self._calibration)
        self._random = np.random.default_rng([self._fits, len(observations.value)])
        self._fits += 1
        in_gas = float(posterior.in_gas.sum())
        effort = (_THOROUGH if thorough else _SEARCH) if in_gas else _CLEAN
        first_searched = self._first_to_search(in_gas, thorough)

        if first_searched is not None or self._fits % _PACE == 0:
            self._weigh_all(posterior, first_searched, effort)
        else:
            for count in {self._found, max(self._found, 1)}:
                self._populations[count] = self._update(self._populations[count], posterior)
        if first_searched == 0:
            # A watch fits each event many times, and only its last fit is worth a second search.
            is_due = self._found and (thorough or not assumed.detected)
            self._turn = self._wrong_vane(posterior, _SEARCH) if is_due else None

        states = self._populations[self._found].states
        if thorough and self._found:
            states = smc.extend(self._populations[self._found], 6, effort.sweeps // 2, self._random)
        own, above = self._populations[self._found : self._found + 2]
        self._last = fit = SampledFit.of(own, states, above.states, self._log_evidences, self._turn)
        if first_searched is not None:
            self._unexplained = fit.unexplained
        self._in_gas = in_gas if first_searched == 0 else min(self._in_gas, in_gas)
        return fit

    def sample_of_the_prior(self, assumed: Assumptions, seed: int) -> Array:
        random = np.random.default_rng(seed)
        sample = np.zeros(PLANNED, SAMPLE)
        sample["group"], sample["weight"] = NOT_FOUND, 1 / PLANNED
        sample["x"], sample["y"], sample["z"] = self._plumes.draw_places(PLANNED, random).T
        usual = usual_log_amount(self._plumes, assumed, assumed.errors.noise.std)
        sample["amount"] = random.lognormal(usual, size=PLANNED)
        return sample

    def _weigh_all(self, posterior: Posterior, first_searched: int | None, effort: Effort) -> None:
        """Update every population, search anew from a number on, and choose among them."""
        self._populations = [self._update(each, posterior) for each in self._populations]
        if first_searched is not None:
            for count in range(first_searched, max(len(self._populations), 2)):
                self._search(count, posterior, effort)
        while self._choose(posterior.assumed.detected or posterior.in_gas.sum() >= FEWEST):
            self._search(len(self._populations), posterior, effort)
        if effort is _THOROUGH and self._found > 1:
            self._search(self._found, posterior, effort)
        self._log_evidences = tuple(each.log_evidence for each in self._populations)

    def _first_to_search(self, in_gas: float, thorough: bool) -> int | None:
        """Return the least number of sources to search for anew, or None if no search is due.

        New gas may come from a place that no state is near any more.
        """
        if thorough or not self._last or in_gas > _GROWTH * self._in_gas + 1:
            return 0
        if self._last.unexplained > _GROWTH * self._unexplained + 2:
            return self._found + 1
        return None

    def _update(self, population: Population, posterior: Posterior) -> Population:
        """Return the population led on to the posterior of newer readings."""

        old, states, log_likelihoods, log_evidence = population

        def old_prior(states: Array) -> Array:
            """The priors of the amount and of the air may have changed too."""
            return old.log_prior_of_the_rest(states) - posterior.log_prior_of_the_rest(states)

        def start(states: Array) -> Array:
            return old.log_likelihood(states)[0] + old_prior(states)

        at_start = log_likelihoods + old_prior(states)
        effort = _UPDATE if posterior.in_gas.any() else _CLEAN
        new = smc.bridge(states, start, at_start, posterior, effort, self._random)
        return new._replace(log_evidence=log_evidence + new.log_evidence)

    def _search(self, count: int, posterior: Posterior, effort: Effort) -> None:
        """Look for the last of so many sources all over the site, and pool that with the old."""
        random = self._random
        draws = _FIRST_DRAWS * effort.size
        if count <= 1:
            states = posterior.draw_shared(draws, random)
            start, at_start, log_evidence = smc.flat, np.zeros(draws), 0.0
        else:

            def start(states: Array) -> Array:
                return posterior.log_likelihood(states[:, :-BLOCK])[0]

            fewer = self._populations[count - 1]
            states = np.repeat(fewer.states, _FIRST_DRAWS, axis=0)
            at_start = np.repeat(fewer.log_likelihoods, _FIRST_DRAWS)
            log_evidence = fewer.log_evidence
        if count:
            states = np.hstack([states, posterior.draw_source(len(states), random)])
        if count > max(self._found, 1) and posterior.unexplained(fewer.states[::8]).sum() < 2:
            effort = _SEARCH if effort is _THOROUGH else _FURTHER
        new = smc.bridge(states, start, at_start, posterior, effort if count else _UPDATE, random)
        new = new._replace(log_evidence=log_evidence + new.log_evidence)
        if count < len(self._populations):
            self._populations[count] = _pooled(self._populations[count], new, random)
        else:
            self._populations.append(new)

    def _wrong_vane(self, posterior: Posterior, effort: Effort) -> float | None:
        """Return the turn in degrees of a vane that explains the readings far better, if any does.

        A fit in a wrong wind can look sound, by a broad plume from the wrong place.
        """
        rival, draws = posterior.in_any_wind(), _FIRST_DRAWS * effort.size
        states = np.hstack(
            [rival.draw_shared(draws, self._random), rival.draw_source(draws, self._random)]
        )
        found = smc.bridge(states, smc.flat, np.zeros(draws), rival, effort, self._random)
        decisions = self._calibration.decisions
        own = self._populations[self._found].log_evidence
        if found.log_evidence < own + decisions.first_source - decisions.further_source * (
            self._found - 1
        ):
            return None
        turn = np.angle(np.exp(1j * rival.air(found.states).veer).mean())
        return float(np.degrees(turn)) if abs(turn) > 2 * posterior.air_prior.veer_std else None

    def _choose(self, has_gas: bool) -> bool:
        """Choose the number of sources. Return whether the population of one more is lacking."""
        decisions = self._calibration.decisions
        counts = np.arange(min(len(self._populations), MAX_SOURCES + 1))
        scores = np.array([self._populations[count].log_evidence for count in counts])
        # What the model gets wrong of one plume grows with what it explains, and a further source
        # can always mend some of that.
        needed = max(decisions.further_source, decisions.further_share * (scores[1] - scores[0]))
        scores -= needed * np.maximum(counts - 1, 0)
        # Gas that is plainly there has come from somewhere, so the odds are then on a source.
        scores[0] += decisions.first_source * (-1 if has_gas else 1)
        scores[self._found] += _KEPT_ODDS * bool(self._found)
        self._found = int(scores.argmax())
        del self._populations[self._found + 2 :]
        return len(self._populations) == self._found + 1


def _pooled(old: Population, new: Population, random: np.random.Generator) -> Population:
    """Return one population from two of the same posterior, each by the evidence that it found.

    A search that has missed the likeliest region has found less, so it counts for little.
    """
    log_weights = np.repeat([old.log_evidence, new.log_evidence], [len(old[1]), len(new[1])])
    chosen = smc.resample(log_weights, len(new.states), random)
    states = np.vstack([old.states, new.states])[chosen]
    log_likelihoods = np.r_[old.log_likelihoods, new.log_likelihoods][chosen]
    return Population(new.posterior, states, log_likelihoods, float(log_weights.max()))
