"""Finds up to three compact sources: in flight and from files, in two or three dimensions.

Each source is looked for by a scan of all hypotheses, and then fitted free of their grid, together
with the air, the errors and the backgrounds. Sources are added while the evidence asks for them.
"""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator import calibration
from steering.locator.cloud import Cloud
from steering.locator.likelihood import FILAMENT, NOISE, RELATIVE
from steering.locator.observations import Observations
from steering.locator.posterior import AIR, LEVEL, SHARED, SourcePosterior, Stated
from steering.locator.refinement import Mode, climb
from steering.locator.region import log_reach, source_cloud
from steering.locator.scan import CodedResponses, Scan
from steering.models.air import REFERENCE_DISTANCE
from steering.models.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes

MAX_SOURCES = 3

_DECISIVE = 5.0  # log odds. By Ville's inequality, noise alone ever gets this far in 1 run of 150.
_PROMISING = 1.0  # log odds by a scan alone, from which a fit is tried
_FURTHER = 0.25  # of the first source's gain: any model of real air is bettered a little by more
_RIVAL = 2.0  # a peak of a scan that comes this near to the fit's gain is fitted too
_IN_GUSTS = 1.5  # readings that count as one, once gas has plainly been met
_IN_A_DRIFT = 2.5  # at the least until then, since a drone can chase its own drift
_IN_A_PLUME = 3.5  # and for a further source, which a misjudged wake would pass for
_LONE = 0.9  # of what shows a source: more at one place is that place alone
_STALE = 1.05  # times as many readings, at which a fruitless scan is made anew


class Located(NamedTuple):
    posterior: SourcePosterior
    mode: Mode
    clouds: list[Cloud]  # one a source, strongest first. Fitted bumps that overlap are one.
    scans: list[Scan]  # for each fitted bump, and last for a source that is not found
    temperature: float  # how many readings count as one
    log_odds: float  # of the first source, against the backgrounds alone

    def foresee(self, news: Observations) -> tuple[Array, Array]:
        """Further readings above their backgrounds, and what each fitted bump would add to them."""
        posterior, state = self.posterior, self.mode.state[None]
        own = news.sensor[:, None] == np.append(posterior.backgrounds.owners, -1)
        levels = posterior.levels(state)[0, np.where(own.any(axis=1), own.argmax(axis=1), -1)]
        sources, signals = posterior.sources(state)[0], np.zeros((0, len(news.value)))
        if len(sources):
            air = posterior.air(state).take(np.zeros(len(sources), int))
            signals = posterior.plumes.responses(news.probes)(sources, air) * np.exp(
                sources[:, LOG_AMOUNT, None]
            )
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
        best = nothing = climb(posterior, starts[0] if starts else posterior.start)
        states, scans, odds = [nothing.state], [], []
        for count in range(1, MAX_SOURCES + 2):
            start = starts[count] if count < len(starts) else None
            fit, unseen = self._with_another(
                posterior, best, best.height - nothing.height, start, thorough
            )
            if fit is None or count > MAX_SOURCES:
                odds.append(unseen.log_evidence(1.0))
                break
            odds.append(_log_odds(fit, best))
            if count == 1 and self.stated.detected and fit.mode.height > nothing.height + _DECISIVE:
                odds[-1] = max(odds[-1], _DECISIVE)
            if odds[-1] > 0:
                states.append(fit.mode.state)
            if odds[-1] < _DECISIVE or (count > 1 and _adds_little(fit, best, nothing)):
                unseen = fit.scan if count == 1 else unseen
                break
            best, scans = fit.mode, [fit.scan]
        self._last = posterior, states
        return self._described(
            posterior, best, best.height - nothing.height, [*scans, unseen], odds[0]
        )

    def _carried_over(self, posterior: SourcePosterior) -> list[Array]:
        """The last states, for readings that may have other sensors among them."""
        if self._last is None:
            return []
        old, states = self._last
        _, now, then = np.intersect1d(
            posterior.backgrounds.owners, old.backgrounds.owners, return_indices=True
        )
        own, carried = posterior.start[SHARED:].copy(), []
        for state in states:
            own[now] = state[SHARED + then]
            carried.append(np.r_[state[:SHARED], own, state[old.first_source :]])
        return carried

    def _with_another(
        self,
        posterior: SourcePosterior,
        fewer: Mode,
        explained: float,
        start: Array | None,
        thorough: bool,
    ) -> tuple[_Fit | None, Scan]:
        """The best fit with one more source, if any is promising, and the scan for it."""
        first, modes = not len(fewer.signals), []
        if len(fewer.signals) < MAX_SOURCES and start is not None:
            modes.append(climb(posterior, start))
        if first and modes and not thorough:
            fit = self._settled(posterior, modes[0])
            return fit, fit.scan
        if not (first or modes or thorough) and (recent := self._recent(posterior, fewer)):
            return None, recent
        scans = (
            self._first_scans(posterior, fewer)
            if first
            else [Scan(posterior, self.coded, fewer.state, fewer.signals.sum(axis=0))]
        )
        scans.sort(key=lambda scan: scan.air @ scan.air / 2 - scan.log_evidence(1.0))
        needed = (
            0.0 if first else _FURTHER / 3 * explained * calibration.realism(posterior, fewer.state)
        )
        promising = scans[0].log_evidence(1.0) > _PROMISING and scans[0].best_gain > needed
        if promising and len(fewer.signals) < MAX_SOURCES and (thorough or not modes):
            for scan in scans[: 1 + thorough]:
                modes += self._from_peaks(scan, scan.peaks(4 if thorough else 2, np.zeros((0, 2))))
        if thorough and len(fewer.signals) == 1:
            modes += _split(posterior, fewer)
        if not modes:
            self._fruitless = len(fewer.signals), scans[0]
            return None, scans[0]
        return self._settled(posterior, max(modes, key=lambda mode: mode.height)), scans[0]

    def _recent(self, posterior: SourcePosterior, fewer: Mode) -> Scan | None:
        """The last scan that found no further source, unless the readings have grown since."""
        if self._fruitless is None or self._fruitless[0] != len(fewer.signals):
            return None
        scan = self._fruitless[1]
        grown = len(posterior.everything.value) / len(scan.posterior.everything.value)
        return scan if 1 <= grown < _STALE else None

    def _first_scans(self, posterior: SourcePosterior, nothing: Mode) -> list[Scan]:
        """With the errors to expect: those fitted without a source have swallowed its signal."""
        state, silence = posterior.start.copy(), np.zeros(len(posterior.rows))
        noise = posterior.errors(state[None])[0, NOISE]
        # A first guess is a lower quartile, which in clean air lies 0.67 stds too low.
        state[LEVEL] += 0.67 * noise * (self.stated.background is None)
        state[FILAMENT] = min(state[FILAMENT], nothing.state[FILAMENT] + 3)
        prior, known = self.plumes.air_prior, posterior.stds[AIR] < 0.9
        airs = (
            np.unique(np.where(known, posterior.centre[AIR], prior.searched()), axis=0)
            if known.any()
            else prior.searched()
        )
        return [
            Scan(posterior, self.coded, np.r_[state[: AIR.start], air, state[AIR.stop :]], silence)
            for air in airs
        ]

    def _from_peaks(
        self, scan: Scan, peaks: list[tuple[float, Array]], replacing: bool = False
    ) -> list[Mode]:
        """Fits that start at a scan's peaks, as a further source or in place of its newest."""
        posterior, base = scan.posterior, scan.state[: -4 if replacing else None].copy()
        # As lenient as the scan at first, or a poor start would pass for a set of outliers.
        base[RELATIVE] = np.log(scan.errors[RELATIVE])
        return [
            climb(posterior, posterior.allowed(np.r_[base, source][None])[0]) for _, source in peaks
        ]

    def _settled(self, posterior: SourcePosterior, mode: Mode) -> _Fit:
        """The mode, or a better one that a scan with its own errors and air leads to."""
        scan = self._scan_for(posterior, mode, -1)
        peaks = scan.peaks(1, posterior.sources(mode.state[None])[0, -1:, :2])
        own = scan.gain_of(mode.signals[-1])
        if scan.best_gain > own + _RIVAL:
            peaks += scan.peaks(1, np.zeros((0, 2)))
        rivals = self._from_peaks(scan, [p for p in peaks if p[0] > own + _RIVAL], replacing=True)
        best = max([mode, *rivals], key=lambda mode: mode.height)
        return _Fit(best, scan if best is mode else self._scan_for(posterior, best, -1))

    def _scan_for(self, posterior: SourcePosterior, mode: Mode, index: int) -> Scan:
        others = np.delete(mode.signals, index, axis=0).sum(axis=0)
        return Scan(posterior, self.coded, mode.state, others)

    def _described(
        self, posterior: SourcePosterior, mode: Mode, gain: float, scans: list[Scan], odds: float
    ) -> Located:
        if not len(mode.signals):
            return Located(
                posterior, mode, [], scans, calibration.stated_correlation(posterior), odds
            )
        scans = [
            *(self._scan_for(posterior, mode, i) for i in range(len(mode.signals) - 1)),
            *scans,
        ]
        temperature = calibration.temperature(posterior, mode, gain)
        clouds = [source_cloud(mode, i, scan, temperature) for i, scan in enumerate(scans[:-1])]
        clouds = _merged(clouds, posterior.sources(mode.state[None])[0])
        return Located(posterior, mode, clouds, scans, temperature, odds)


def _split(posterior: SourcePosterior, one: Mode) -> list[Mode]:
    """Fits that start from a source cut in two. A poor fit between two hides both from a scan."""
    if posterior.plumes.rough or not calibration.realism(posterior, one.state):
        return []
    source, modes = posterior.sources(one.state[None])[0, 0] - [0, 0, 0, np.log(2)], []
    step = REFERENCE_DISTANCE / 3 * np.exp(log_reach(posterior, one, 0))
    for east, north in (1, 1), (1, -1):
        shift = np.array([east * step, north * step, 0, 0])
        start = np.r_[one.state[:-4], source + shift, source - shift]
        modes.append(climb(posterior, posterior.allowed(start[None])[0]))
    return [mode for mode in modes if mode.height > one.height + 2 * _DECISIVE]


def seen_from_one_place(posterior: SourcePosterior, mode: Mode) -> Array:
    """For each source, whether one place has nearly all the readings that show it."""
    errors = posterior.errors(mode.state[None])[0]
    where = np.unique(posterior.data.probes.place @ [1, 1j, np.pi], return_inverse=True)[1]
    plain = (mode.signals / (mode.signals + 3 * errors[NOISE] + errors[FILAMENT])) ** 2
    by_place = np.array([np.bincount(where, each * posterior.weight) for each in plain])
    return by_place.max(axis=1) > _LONE * by_place.sum(axis=1)


def _log_odds(more: _Fit, fewer: Mode) -> float:
    """The gain less the price of the new source's place and amount.

    Backgrounds drift, and a drift can look like a plume. So readings whose residuals go together
    count as one. But a drift has no jumps, and a drone that reads those has met some plume.
    """
    scan = more.scan
    memory = calibration.correlation_time(scan.posterior, more.mode)
    if scan.posterior.plumes.rough:
        memory = max(memory, _IN_A_PLUME if len(fewer.signals) else _IN_A_DRIFT)
    price = scan.best_gain / memory - scan.log_evidence(memory)
    odds = (more.mode.height - fewer.height) / memory - price
    if not len(fewer.signals) and calibration.has_met_gusts(scan.posterior):
        return max(odds, scan.log_evidence(_IN_GUSTS))
    return odds


def _adds_little(more: _Fit, fewer: Mode, nothing: Mode) -> bool:
    posterior = more.scan.posterior
    real = calibration.realism(posterior, more.mode.state)
    if more.mode.height - fewer.height < _FURTHER * real * (fewer.height - nothing.height):
        return True
    # A source beside each sensor would explain any readings in any wind.
    return bool(real and seen_from_one_place(posterior, more.mode).any())


def _merged(clouds: list[Cloud], sources: Array) -> list[Cloud]:
    """Strongest first. Bumps that overlap are one source of another shape."""
    kept: list[tuple[Array, Cloud]] = []
    for index in np.argsort(-sources[:, LOG_AMOUNT]):
        source, cloud = sources[index], clouds[index]
        for number, (main, other) in enumerate(kept):
            if (
                np.hypot(*(source - main)[:2])
                < (np.exp(source[LOG_RADIUS]) + np.exp(main[LOG_RADIUS])) / 2
            ):
                total = np.logaddexp(main[LOG_AMOUNT], source[LOG_AMOUNT])
                shares = np.exp(np.array([main[LOG_AMOUNT], source[LOG_AMOUNT]]) - total)
                points = np.vstack([other.sources, cloud.sources])
                points[:, LOG_AMOUNT] = np.resize(
                    other.sources[:, LOG_AMOUNT], len(points)
                ) - np.log(shares[0])
                weights = np.r_[shares[0] * other.weights, shares[1] * cloud.weights]
                both = Cloud(points, weights, shares @ [other.centre, cloud.centre], other.blur)
                kept[number] = np.r_[main[:LOG_AMOUNT], total], both
                break
        else:
            kept.append((source, cloud))
    return [cloud for _, cloud in kept]
