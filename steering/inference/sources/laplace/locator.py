"""Finds up to three compact sources in the plane, in flight and from files.

Each source is looked for by a scan of all hypotheses, and then fitted free of their grid, together
with the air, the errors and the backgrounds. Sources are added while the evidence asks for them.
A gain, here and in the rest of this folder, is a rise in the log likelihood or the log posterior.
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
from steering.inference.sources.laplace.posterior import (
    AIR,
    LEVEL,
    SHARED,
    SOURCE_COLUMNS,
    SourcePosterior,
)
from steering.inference.sources.laplace.refinement import Mode, find_mode
from steering.inference.sources.laplace.region import source_samples
from steering.inference.sources.laplace.scan import CodedResponses, Peak, Scan
from steering.inference.sources.laplace.solution import Solution
from steering.inference.sources.samples import PosteriorSamples
from steering.sensors.observations import Observations

_LOWER_QUARTILE = 0.67  # stds by which that of a normal distribution lies below its mean


class _Candidate(NamedTuple):
    """A fit with one more source, and the scan of other places for that source."""

    mode: Mode
    scan: Scan


class _LastFit(NamedTuple):
    """The states from which the next fit starts: with no source, with one, and so on."""

    posterior: SourcePosterior
    states: list[Array]


class _FruitlessScan(NamedTuple):
    """A scan that found no further source beside so many."""

    source_count: int
    scan: Scan


class LaplaceLocator(Locator):
    """The locator of the plane. Each fit starts from the last one, which saves time."""

    def __init__(self, plumes: Plumes) -> None:
        self.plumes = plumes
        self._coded = CodedResponses(plumes)
        self._last: _LastFit | None = None
        self._fruitless: _FruitlessScan | None = None

    def forget(self) -> None:
        self._last = None
        self._fruitless = None

    def locate(
        self, observations: Observations, assumed: Assumptions, thorough: bool = False
    ) -> Fit:
        posterior = SourcePosterior(self.plumes, assumed, observations)
        return LaplaceFit.of(self._solve(posterior, thorough), self._coded)

    def sample_of_the_prior(self, assumed: Assumptions, seed: int) -> Array:
        return sample_of_the_prior(self.plumes, assumed, seed)

    def _solve(self, posterior: SourcePosterior, thorough: bool) -> Solution:
        """Add one source at a time, for as long as the odds of each are decisive."""
        starts = self._carried_over(posterior)
        no_source = find_mode(posterior, starts[0] if starts else posterior.start)
        best = no_source
        states = [no_source.state]
        newest_scan = None  # of the last source that was accepted
        first_odds = None
        for count in range(1, MAX_SOURCES + 2):  # The last round only scans.
            start = starts[count] if count < len(starts) else None
            gain_so_far = best.log_posterior - no_source.log_posterior
            candidate, further_scan = self._with_another(best, gain_so_far, start, thorough)
            if candidate is None:
                break
            mode = candidate.mode
            odds = _log_odds(candidate, best)
            if count == 1:
                first_odds = odds
            if odds > 0:
                states.append(mode.state)
            elif count > 1:
                self._fruitless = _FruitlessScan(count - 1, further_scan)
            if odds < DETECTION.decisive_odds:
                if count == 1:
                    further_scan = candidate.scan
                break
            if count > 1 and corrections.adds_little(mode, best, no_source):
                break
            best, newest_scan = candidate
        self._last = _LastFit(posterior, states)

        log_odds = further_scan.log_evidence(1.0) if first_odds is None else first_odds
        if newest_scan is None:
            temperature = corrections.stated_correlation(posterior)
            return Solution(best, [], [further_scan], temperature, log_odds)
        scans = [self._scan_for(best, index) for index in range(len(best.signals) - 1)]
        scans.append(newest_scan)
        temperature = corrections.temperature(best, best.log_posterior - no_source.log_posterior)
        of_bumps = [source_samples(best, i, scan, temperature) for i, scan in enumerate(scans)]
        samples = _merged(of_bumps, best.sources)
        return Solution(best, samples, [*scans, further_scan], temperature, log_odds)

    def _carried_over(self, posterior: SourcePosterior) -> list[Array]:
        """Return the last fit's states, laid out for a posterior that may have other sensors."""
        if self._last is None:
            return []
        old, states = self._last
        owners = posterior.backgrounds.owners, old.backgrounds.owners
        _, now, then = np.intersect1d(*owners, assume_unique=True, return_indices=True)
        backgrounds = posterior.start[SHARED:].copy()
        carried = []
        for state in states:
            backgrounds[now] = state[SHARED + then]
            carried.append(np.concatenate([state[:SHARED], backgrounds, state[old.first_source :]]))
        return carried

    def _with_another(
        self, fewer: Mode, gain_so_far: float, start: Array | None, thorough: bool
    ) -> tuple[_Candidate | None, Scan]:
        """Return the best fit with one more source, if any is promising, and the scan for it.

        `start` is the state of the last such fit, if there was one.
        """
        posterior = fewer.posterior
        count = len(fewer.signals)
        modes = [] if start is None else [find_mode(posterior, start)]
        searches = thorough or not modes
        if count == 0 and not searches:
            candidate = self._best_rival(modes[0])
            return candidate, candidate.scan
        if count > 0 and not modes and not thorough:
            recent = self._recent_fruitless_scan(fewer)
            if recent:
                return None, recent

        if count > 0:
            scans = [Scan(posterior, self._coded, fewer.state, fewer.signals.sum(axis=0))]
        else:
            scans = self._first_scans(fewer)
        scan = scans[0]
        # A scan is coarse, so it need show only a third of the gain that a fit must reach.
        needed = CORRECTIONS.further_gain / 3 * gain_so_far * corrections.model_discrepancy(fewer)
        if (
            searches
            and count < MAX_SOURCES
            and scan.best_gain > needed
            and scan.log_evidence(1.0) > DETECTION.promising_odds
        ):
            for each in scans[: 2 if thorough else 1]:
                modes += _from_peaks(each, each.state, each.peaks(4 if thorough else 2))
        if thorough and count == 1:
            modes += _split(fewer)
        if not modes:
            self._fruitless = _FruitlessScan(count, scan)
            return None, scan
        return self._best_rival(max(modes, key=lambda mode: mode.log_posterior)), scan

    def _recent_fruitless_scan(self, fewer: Mode) -> Scan | None:
        """Return the last scan that found no further source, unless the readings have grown."""
        if self._fruitless is None or self._fruitless.source_count != len(fewer.signals):
            return None
        scan = self._fruitless.scan
        growth = len(fewer.posterior.observations.value) / len(scan.posterior.observations.value)
        return scan if 1 <= growth < DETECTION.rescan_growth else None

    def _first_scans(self, no_source: Mode) -> list[Scan]:
        """Return a scan for a first source in each air that is searched, likeliest first.

        They have the errors to expect: those fitted without a source have swallowed its signal.
        """
        posterior = no_source.posterior
        state = posterior.start.copy()
        if posterior.error_model.background is None:
            # The first guess is a lower quartile, which is too low in clean air.
            state[LEVEL] += _LOWER_QUARTILE * posterior.errors(state[None])[0, NOISE]
        state[FILAMENT] = min(state[FILAMENT], no_source.state[FILAMENT] + 3)
        airs = self.plumes.air_prior.searched()
        is_known = posterior.stds[AIR] < DETECTION.known_air_std
        if is_known.any():
            airs = np.unique(np.where(is_known, posterior.centre[AIR], airs), axis=0)
        states = state[None].repeat(len(airs), axis=0)
        states[:, AIR] = airs
        scans = [Scan(posterior, self._coded, s, np.zeros(len(posterior.rows))) for s in states]
        # The key is minus the log posterior of the air, whose unknowns are standard normal.
        return sorted(scans, key=lambda scan: scan.air @ scan.air / 2 - scan.log_evidence(1.0))

    def _best_rival(self, mode: Mode) -> _Candidate:
        """Return the mode, or a better one that a scan with its own errors and air leads to."""
        scan = self._scan_for(mode, -1)
        needed = scan.gain_of(mode.signals[-1]) + DETECTION.rival_gain
        if scan.best_gain <= needed:
            return _Candidate(mode, scan)
        peaks = scan.peaks(1, avoided=mode.sources[-1:, :2]) + scan.peaks(1)
        promising = [peak for peak in peaks if peak.gain > needed]
        rivals = _from_peaks(scan, mode.state[:-SOURCE_COLUMNS], promising)
        best = max([mode, *rivals], key=lambda mode: mode.log_posterior)
        return _Candidate(best, scan if best is mode else self._scan_for(best, -1))

    def _scan_for(self, mode: Mode, index: int) -> Scan:
        """Return a scan of other places and amounts for one of a mode's sources."""
        others = np.delete(mode.signals, index, axis=0).sum(axis=0)
        log_amount = mode.sources[index, LOG_AMOUNT]
        return Scan(mode.posterior, self._coded, mode.state, others, log_amount)


def _log_odds(candidate: _Candidate, fewer: Mode) -> float:
    """Return the log odds of a candidate's last source, against the fit without it.

    If gas has been detected, a first source need only fit decisively better than none.
    """
    odds = corrections.log_odds(candidate.mode, candidate.scan, fewer)
    is_first = not len(fewer.signals)
    is_better = candidate.mode.log_posterior > fewer.log_posterior + DETECTION.decisive_odds
    if is_first and is_better and fewer.posterior.assumed.detected:
        return max(odds, DETECTION.decisive_odds)
    return odds


def _from_peaks(scan: Scan, state: Array, peaks: list[Peak]) -> list[Mode]:
    """Return a fit for each of a scan's peaks, which starts from `state` and a source there."""
    state = state.copy()
    # The fit begins as lenient as the scan, or a poor start would pass for a set of outliers.
    state[RELATIVE] = np.log(scan.errors[RELATIVE])
    return [find_mode(scan.posterior, np.append(state, peak.source)) for peak in peaks]


def _split(one: Mode) -> list[Mode]:
    """Return the fits that start from a source cut in two, and are far better than it.

    A poor fit that lies between two sources hides both from a scan.
    """
    if not corrections.model_discrepancy(one):
        return []
    half = one.sources[0].copy()
    half[LOG_AMOUNT] -= np.log(2)
    step = REFERENCE_DISTANCE / 3 * np.exp(corrections.log_reach(one, 0))
    modes = []
    for east, north in (1, 1), (1, -1):
        shift = np.array([east * step, north * step, 0, 0])
        start = np.r_[one.state[:-SOURCE_COLUMNS], half + shift, half - shift]
        modes.append(find_mode(one.posterior, start))
    needed = one.log_posterior + 2 * DETECTION.decisive_odds
    return [mode for mode in modes if mode.log_posterior > needed]


def _merged(of_bumps: list[PosteriorSamples], bumps: Array) -> list[PosteriorSamples]:
    """Return the samples of each source, strongest first, given a table of the fitted bumps.

    Bumps that overlap are one source of another shape.
    """
    kept: list[tuple[Array, PosteriorSamples]] = []
    for index in np.argsort(-bumps[:, LOG_AMOUNT]):
        bump = bumps[index]
        for number, (stronger, of_stronger) in enumerate(kept):
            mean_radius = (np.exp(bump[LOG_RADIUS]) + np.exp(stronger[LOG_RADIUS])) / 2
            if np.hypot(*(bump - stronger)[:2]) < mean_radius:
                log_total = np.logaddexp(stronger[LOG_AMOUNT], bump[LOG_AMOUNT])
                share = np.exp(stronger[LOG_AMOUNT] - log_total)
                both = np.append(stronger[:LOG_AMOUNT], log_total)
                kept[number] = both, of_stronger.joined(of_bumps[index], share)
                break
        else:
            kept.append((bump, of_bumps[index]))
    kept.sort(key=lambda pair: -pair[0][LOG_AMOUNT])
    return [samples for _, samples in kept]
