"""Finds up to three compact sources in the plane, in flight and from files.

Each source is looked for by a scan of all hypotheses, and then fitted free of their grid, together
with the air, the errors and the backgrounds. Sources are added while the evidence asks for them.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.air import REFERENCE_DISTANCE
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import MAX_SOURCES, Fit, Locator
from steering.inference.sources.laplace import corrections
from steering.inference.sources.laplace.fit import LaplaceFit
from steering.inference.sources.laplace.likelihood import FILAMENT, NOISE, RELATIVE
from steering.inference.sources.laplace.parameters import CORRECTIONS, DETECTION
from steering.inference.sources.laplace.particles import sample_of_the_prior
from steering.inference.sources.laplace.posterior import AIR, LEVEL, SHARED, SourcePosterior
from steering.inference.sources.laplace.refinement import Mode, find_mode
from steering.inference.sources.laplace.region import source_samples
from steering.inference.sources.laplace.scan import CodedResponses, Scan
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import PosteriorSamples
from steering.sensors.observations import Observations


class _Candidate(NamedTuple):
    mode: Mode
    scan: Scan  # of its newest source


class LaplaceLocator(Locator):
    """It goes on from its last fits, which saves time."""

    def __init__(self, plumes: Plumes) -> None:
        self.plumes = plumes
        self._coded = CodedResponses(plumes)
        self._last: tuple[SourcePosterior, list[Array]] | None = None
        self._fruitless: tuple[int, Scan] | None = None

    def forget(self) -> None:
        self._last = self._fruitless = None

    def locate(
        self, observations: Observations, assumed: Assumptions, thorough: bool = False
    ) -> Fit:
        posterior = SourcePosterior(self.plumes, assumed, observations)
        return LaplaceFit.of(self._solve(posterior, thorough), self._coded)

    def sample_of_the_prior(self, assumed: Assumptions, seed: int) -> Array:
        return sample_of_the_prior(self.plumes, assumed, seed)

    def _solve(self, posterior: SourcePosterior, thorough: bool) -> Solution:
        starts = self._carried_over(posterior)
        best = nothing = find_mode(posterior, starts[0] if starts else posterior.start)
        states, scans, odds = [nothing.state], [], []
        for count in range(1, MAX_SOURCES + 2):  # the last round only scans
            start = starts[count] if count < len(starts) else None
            fit, unseen = self._with_another(
                best, best.log_posterior - nothing.log_posterior, start, thorough
            )
            if fit is None:
                break
            odds.append(corrections.log_odds(fit.mode, fit.scan, best))
            if (
                count == 1
                and posterior.assumed.detected
                and fit.mode.log_posterior > nothing.log_posterior + DETECTION.decisive_odds
            ):
                odds[-1] = max(odds[-1], DETECTION.decisive_odds)
            if odds[-1] > 0:
                states.append(fit.mode.state)
            elif count > 1:
                self._fruitless = count - 1, unseen
            if odds[-1] < DETECTION.decisive_odds or (
                count > 1 and corrections.adds_little(fit.mode, best, nothing)
            ):
                unseen = fit.scan if count == 1 else unseen
                break
            best, scans = fit.mode, [fit.scan]
        self._last = posterior, states
        log_odds = odds[0] if odds else unseen.log_evidence(1.0)
        if best is nothing:
            return Solution(best, [], [unseen], corrections.stated_correlation(posterior), log_odds)
        scans = [*(self._scan_for(best, i) for i in range(len(best.signals) - 1)), *scans]
        temperature = corrections.temperature(best, best.log_posterior - nothing.log_posterior)
        clouds = [source_samples(best, i, scan, temperature) for i, scan in enumerate(scans)]
        return Solution(
            best, _merged(clouds, best.sources), [*scans, unseen], temperature, log_odds
        )

    def _carried_over(self, posterior: SourcePosterior) -> list[Array]:
        """The last states, for readings that may have other sensors among them."""
        if self._last is None:
            return []
        old, states = self._last
        owners = posterior.backgrounds.owners, old.backgrounds.owners
        _, now, then = np.intersect1d(*owners, assume_unique=True, return_indices=True)
        own, carried = posterior.start[SHARED:].copy(), []
        for state in states:
            own[now] = state[SHARED + then]
            carried.append(np.concatenate([state[:SHARED], own, state[old.first_source :]]))
        return carried

    def _with_another(
        self, fewer: Mode, explained: float, start: Array | None, thorough: bool
    ) -> tuple[_Candidate | None, Scan]:
        """The best fit with one more source, if any is promising, and the scan for it.

        `explained` is the gain of the sources so far, and `start` the last such fit.
        """
        posterior, count = fewer.posterior, len(fewer.signals)
        modes = [] if start is None else [find_mode(posterior, start)]
        if not count and modes and not thorough:
            fit = self._settled(modes[0])
            return fit, fit.scan
        if count and not (modes or thorough) and (recent := self._recent(fewer)):
            return None, recent
        if count:
            scans = [Scan(posterior, self._coded, fewer.state, fewer.signals.sum(axis=0))]
        else:
            scans = self._first_scans(fewer)
        scan, needed = (
            scans[0],
            CORRECTIONS.further_gain / 3 * explained * corrections.model_discrepancy(fewer),
        )
        searches = count < MAX_SOURCES and (thorough or not modes)
        if (
            searches
            and scan.best_gain > needed
            and scan.log_evidence(1.0) > DETECTION.promising_odds
        ):
            for each in scans[: 2 if thorough else 1]:
                modes += _from_peaks(each, each.state, each.peaks(4 if thorough else 2))
        if thorough and count == 1:
            modes += _split(fewer)
        if not modes:
            self._fruitless = count, scan
            return None, scan
        return self._settled(max(modes, key=lambda mode: mode.log_posterior)), scan

    def _recent(self, fewer: Mode) -> Scan | None:
        """The last scan that found no further source, unless the readings have grown since."""
        if self._fruitless is None or self._fruitless[0] != len(fewer.signals):
            return None
        scan = self._fruitless[1]
        grown = len(fewer.posterior.everything.value) / len(scan.posterior.everything.value)
        return scan if 1 <= grown < DETECTION.rescan_growth else None

    def _first_scans(self, nothing: Mode) -> list[Scan]:
        """One for each air to search in, likeliest first.

        They have the errors to expect: those fitted without a source have swallowed its signal.
        """
        posterior, state = nothing.posterior, nothing.posterior.start.copy()
        if posterior.stated.background is None:
            # A first guess is a lower quartile, which in clean air lies 0.67 stds too low.
            state[LEVEL] += 0.67 * posterior.errors(state[None])[0, NOISE]
        state[FILAMENT] = min(state[FILAMENT], nothing.state[FILAMENT] + 3)
        airs, known = (
            self.plumes.air_prior.searched(),
            posterior.stds[AIR] < DETECTION.known_air_std,
        )
        if known.any():
            airs = np.unique(np.where(known, posterior.centre[AIR], airs), axis=0)
        states = state[None].repeat(len(airs), axis=0)
        states[:, AIR] = airs
        scans = [Scan(posterior, self._coded, s, np.zeros(len(posterior.rows))) for s in states]
        return sorted(scans, key=lambda scan: scan.air @ scan.air / 2 - scan.log_evidence(1.0))

    def _settled(self, mode: Mode) -> _Candidate:
        """The mode, or a better one that a scan with its own errors and air leads to."""
        scan = self._scan_for(mode, -1)
        needed = scan.gain_of(mode.signals[-1]) + DETECTION.rival_gain
        if scan.best_gain <= needed:
            return _Candidate(mode, scan)
        peaks = scan.peaks(1, avoided=mode.sources[-1:, :2]) + scan.peaks(1)
        rivals = _from_peaks(scan, mode.state[:-4], [peak for peak in peaks if peak[0] > needed])
        best = max([mode, *rivals], key=lambda mode: mode.log_posterior)
        return _Candidate(best, scan if best is mode else self._scan_for(best, -1))

    def _scan_for(self, mode: Mode, index: int) -> Scan:
        """Other places and amounts for one of a mode's sources."""
        others = np.delete(mode.signals, index, axis=0).sum(axis=0)
        return Scan(
            mode.posterior, self._coded, mode.state, others, mode.sources[index, LOG_AMOUNT]
        )


def _from_peaks(scan: Scan, state: Array, peaks: list[tuple[float, Array]]) -> list[Mode]:
    """Fits that start from a state with one more source, at each of a scan's peaks."""
    state = state.copy()
    # As lenient as the scan at first, or a poor start would pass for a set of outliers.
    state[RELATIVE] = np.log(scan.errors[RELATIVE])
    return [find_mode(scan.posterior, np.append(state, source)) for _, source in peaks]


def _split(one: Mode) -> list[Mode]:
    """Fits that start from a source cut in two. A poor fit between two hides both from a scan."""
    if not corrections.model_discrepancy(one):
        return []
    half, modes = one.sources[0] - [0, 0, 0, np.log(2)], []
    step = REFERENCE_DISTANCE / 3 * np.exp(corrections.log_reach(one, 0))
    for east, north in (1, 1), (1, -1):
        shift = np.array([east * step, north * step, 0, 0])
        modes.append(find_mode(one.posterior, np.r_[one.state[:-4], half + shift, half - shift]))
    return [
        mode
        for mode in modes
        if mode.log_posterior > one.log_posterior + 2 * DETECTION.decisive_odds
    ]


def _merged(clouds: list[PosteriorSamples], sources: Array) -> list[PosteriorSamples]:
    """Strongest first. Bumps that overlap are one source of another shape."""
    kept: list[tuple[Array, PosteriorSamples]] = []
    for index in np.argsort(-sources[:, LOG_AMOUNT]):
        source, cloud = sources[index], clouds[index]
        for number, (main, other) in enumerate(kept):
            mean_radius = (np.exp(source[LOG_RADIUS]) + np.exp(main[LOG_RADIUS])) / 2
            if np.hypot(*(source - main)[:2]) < mean_radius:
                total = np.logaddexp(main[LOG_AMOUNT], source[LOG_AMOUNT])
                both = other.joined(cloud, share=np.exp(main[LOG_AMOUNT] - total))
                kept[number] = np.append(main[:LOG_AMOUNT], total), both
                break
        else:
            kept.append((source, cloud))
    return [cloud for _, cloud in sorted(kept, key=lambda pair: -pair[0][LOG_AMOUNT])]
