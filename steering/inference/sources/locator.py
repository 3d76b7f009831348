"""Finds up to three compact sources: in flight and from files, in two or three dimensions.

Each source is looked for by a scan of all hypotheses, and then fitted free of their grid, together
with the air, the errors and the backgrounds. Sources are added while the evidence asks for them.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.air import REFERENCE_DISTANCE
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes
from steering.inference.sources import calibration
from steering.inference.sources.cloud import Cloud
from steering.inference.sources.likelihood import FILAMENT, NOISE, RELATIVE
from steering.inference.sources.posterior import AIR, LEVEL, SHARED, SourcePosterior
from steering.inference.sources.refinement import Mode, find_mode
from steering.inference.sources.region import log_reach, source_cloud
from steering.inference.sources.scan import CodedResponses, Scan
from steering.inference.sources.stated import Stated
from steering.sensors.observations import Observations

MAX_SOURCES = 3

_DECISIVE = 5.0  # log odds. By Ville's inequality, noise alone ever gets this far in 1 run of 150.
# The other numbers are judgements.
_PROMISING = 1.0  # log odds by a scan alone, from which a fit is tried
_FURTHER = 0.25  # of the gain so far, for a further source: in real air, any one helps a little
_RIVAL = 2.0  # a peak of a scan that passes the fit's gain by this is fitted too
_IN_GUSTS = 1.5  # readings that count as one, once gas has plainly been met
_IN_A_DRIFT = 2.5  # at the least until then, since a drone can chase its own drift
_IN_A_PLUME = 3.5  # and for a further source, which a misjudged wake would pass for
_LONE = 0.9  # of the readings that show a source: with more at one place, only that place shows it
_STALE = 1.05  # times as many readings, at which a search that found nothing is made anew
_KNOWN = 0.9  # an unknown of the air with a smaller std has been learned from earlier events


class Located(NamedTuple):
    mode: Mode
    clouds: list[Cloud]  # one a source, strongest first. Fitted bumps that overlap are one.
    scans: list[Scan]  # for each fitted bump, and last for a source that is not found
    temperature: float  # how many readings count as one
    log_odds: float  # of the first source, against the backgrounds alone

    @property
    def posterior(self) -> SourcePosterior:
        return self.mode.posterior

    def foresee(self, news: Observations) -> tuple[Array, Array]:
        """Further readings above their backgrounds, and what each fitted bump would add to them."""
        posterior, state = self.posterior, self.mode.state[None]
        own = news.sensor[:, None] == np.append(posterior.backgrounds.owners, -1)
        levels = posterior.levels(state)[0, np.where(own.any(axis=1), own.argmax(axis=1), -1)]
        sources, signals = self.mode.sources, np.zeros((0, len(news.value)))
        if len(sources):
            air = posterior.air(state.repeat(len(sources), axis=0))
            responses = posterior.plumes.responses(news.probes)(sources, air)
            signals = responses * np.exp(sources[:, LOG_AMOUNT, None])
        return news.value - levels, signals


class _Fit(NamedTuple):
    mode: Mode
    scan: Scan  # of its newest source


class Locator:
    """It goes on from its last fits, which saves time."""

    def __init__(self, plumes: Plumes, stated: Stated) -> None:
        self.plumes, self.stated, self.coded = plumes, stated, CodedResponses(plumes)
        self._last: tuple[SourcePosterior, list[Array]] | None = None
        self._fruitless: tuple[int, Scan] | None = None

    def forget(self) -> None:
        self._last = self._fruitless = None

    def locate(self, observations: Observations, thorough: bool = False) -> Located:
        """`thorough` also searches anew, and from more places."""
        posterior = SourcePosterior(self.plumes, self.stated, observations)
        starts = self._carried_over(posterior)
        best = nothing = find_mode(posterior, starts[0] if starts else posterior.start)
        states, scans, odds = [nothing.state], [], []
        for count in range(1, MAX_SOURCES + 2):  # the last round only scans
            start = starts[count] if count < len(starts) else None
            fit, unseen = self._with_another(best, best.height - nothing.height, start, thorough)
            if fit is None:
                break
            odds.append(_log_odds(fit, best))
            if count == 1 and self.stated.detected and fit.mode.height > nothing.height + _DECISIVE:
                odds[-1] = max(odds[-1], _DECISIVE)
            if odds[-1] > 0:
                states.append(fit.mode.state)
            elif count > 1:
                self._fruitless = count - 1, unseen
            if odds[-1] < _DECISIVE or (count > 1 and _adds_little(fit.mode, best, nothing)):
                unseen = fit.scan if count == 1 else unseen
                break
            best, scans = fit.mode, [fit.scan]
        self._last = posterior, states
        log_odds = odds[0] if odds else unseen.log_evidence(1.0)
        if best is nothing:
            return Located(best, [], [unseen], calibration.stated_correlation(posterior), log_odds)
        scans = [*(self._scan_for(best, i) for i in range(len(best.signals) - 1)), *scans]
        temperature = calibration.temperature(best, best.height - nothing.height)
        clouds = [source_cloud(best, i, scan, temperature) for i, scan in enumerate(scans)]
        return Located(best, _merged(clouds, best.sources), [*scans, unseen], temperature, log_odds)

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
    ) -> tuple[_Fit | None, Scan]:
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
            scans = [Scan(posterior, self.coded, fewer.state, fewer.signals.sum(axis=0))]
        else:
            scans = self._first_scans(fewer)
        scan, needed = scans[0], _FURTHER / 3 * explained * calibration.realism(fewer)
        searches = count < MAX_SOURCES and (thorough or not modes)
        if searches and scan.best_gain > needed and scan.log_evidence(1.0) > _PROMISING:
            for each in scans[: 2 if thorough else 1]:
                modes += _from_peaks(each, each.state, each.peaks(4 if thorough else 2))
        if thorough and count == 1:
            modes += _split(fewer)
        if not modes:
            self._fruitless = count, scan
            return None, scan
        return self._settled(max(modes, key=lambda mode: mode.height)), scan

    def _recent(self, fewer: Mode) -> Scan | None:
        """The last scan that found no further source, unless the readings have grown since."""
        if self._fruitless is None or self._fruitless[0] != len(fewer.signals):
            return None
        scan = self._fruitless[1]
        grown = len(fewer.posterior.everything.value) / len(scan.posterior.everything.value)
        return scan if 1 <= grown < _STALE else None

    def _first_scans(self, nothing: Mode) -> list[Scan]:
        """One for each air to search in, likeliest first.

        They have the errors to expect: those fitted without a source have swallowed its signal.
        """
        posterior, state = nothing.posterior, nothing.posterior.start.copy()
        if self.stated.background is None:
            # A first guess is a lower quartile, which in clean air lies 0.67 stds too low.
            state[LEVEL] += 0.67 * posterior.errors(state[None])[0, NOISE]
        state[FILAMENT] = min(state[FILAMENT], nothing.state[FILAMENT] + 3)
        airs, known = self.plumes.air_prior.searched(), posterior.stds[AIR] < _KNOWN
        if known.any():
            airs = np.unique(np.where(known, posterior.centre[AIR], airs), axis=0)
        states = state[None].repeat(len(airs), axis=0)
        states[:, AIR] = airs
        scans = [Scan(posterior, self.coded, s, np.zeros(len(posterior.rows))) for s in states]
        return sorted(scans, key=lambda scan: scan.air @ scan.air / 2 - scan.log_evidence(1.0))

    def _settled(self, mode: Mode) -> _Fit:
        """The mode, or a better one that a scan with its own errors and air leads to."""
        scan = self._scan_for(mode, -1)
        needed = scan.gain_of(mode.signals[-1]) + _RIVAL
        if scan.best_gain <= needed:
            return _Fit(mode, scan)
        peaks = scan.peaks(1, avoided=mode.sources[-1:, :2]) + scan.peaks(1)
        rivals = _from_peaks(scan, mode.state[:-4], [peak for peak in peaks if peak[0] > needed])
        best = max([mode, *rivals], key=lambda mode: mode.height)
        return _Fit(best, scan if best is mode else self._scan_for(best, -1))

    def _scan_for(self, mode: Mode, index: int) -> Scan:
        """Other places and amounts for one of a mode's sources."""
        others = np.delete(mode.signals, index, axis=0).sum(axis=0)
        return Scan(mode.posterior, self.coded, mode.state, others, mode.sources[index, LOG_AMOUNT])


def _from_peaks(scan: Scan, state: Array, peaks: list[tuple[float, Array]]) -> list[Mode]:
    """Fits that start from a state with one more source, at each of a scan's peaks."""
    state = state.copy()
    # As lenient as the scan at first, or a poor start would pass for a set of outliers.
    state[RELATIVE] = np.log(scan.errors[RELATIVE])
    return [find_mode(scan.posterior, np.append(state, source)) for _, source in peaks]


def _split(one: Mode) -> list[Mode]:
    """Fits that start from a source cut in two. A poor fit between two hides both from a scan."""
    if one.posterior.plumes.from_particles or not calibration.realism(one):
        return []
    half, modes = one.sources[0] - [0, 0, 0, np.log(2)], []
    step = REFERENCE_DISTANCE / 3 * np.exp(log_reach(one, 0))
    for east, north in (1, 1), (1, -1):
        shift = np.array([east * step, north * step, 0, 0])
        modes.append(find_mode(one.posterior, np.r_[one.state[:-4], half + shift, half - shift]))
    return [mode for mode in modes if mode.height > one.height + 2 * _DECISIVE]


def seen_from_one_place(mode: Mode) -> bool:
    """Whether, for any source, one place has nearly all the readings that show it."""
    posterior, faint = mode.posterior, 3 * mode.errors[NOISE] + mode.errors[FILAMENT]
    place = np.unique(posterior.data.probes.place @ [1, 1j, np.pi], return_inverse=True)[1]
    showing = (mode.signals / (mode.signals + faint)) ** 2 * posterior.weight
    by_place = np.array([np.bincount(place, each) for each in showing])
    return bool((by_place.max(axis=1) > _LONE * by_place.sum(axis=1)).any())


def _log_odds(more: _Fit, fewer: Mode) -> float:
    """The gain less the Occam factor, which is the price of the new source's place and amount.

    Backgrounds drift, and a drift can look like a plume. So readings whose residuals go together
    count as one. But a drift has no jumps, and a drone that reads those has met some plume.
    """
    scan, is_first = more.scan, not len(fewer.signals)
    temperature = calibration.correlation_time(more.mode)
    if scan.posterior.plumes.from_particles:
        temperature = max(temperature, _IN_A_DRIFT if is_first else _IN_A_PLUME)
    occam = scan.best_gain / temperature - scan.log_evidence(temperature)
    odds = (more.mode.height - fewer.height) / temperature - occam
    if is_first and calibration.has_met_gusts(scan.posterior):
        return max(odds, scan.log_evidence(_IN_GUSTS))
    return odds


def _adds_little(more: Mode, fewer: Mode, nothing: Mode) -> bool:
    real = calibration.realism(more)
    if more.height - fewer.height < _FURTHER * real * (fewer.height - nothing.height):
        return True
    # A source beside each sensor would explain any readings in any wind.
    return real > 0 and seen_from_one_place(more)


def _merged(clouds: list[Cloud], sources: Array) -> list[Cloud]:
    """Strongest first. Bumps that overlap are one source of another shape."""
    kept: list[tuple[Array, Cloud]] = []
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
