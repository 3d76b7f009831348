"""Finds releases that start and stop, in readings that may go on for weeks.

A hit opens an episode, whose readings the locator fits as a steady release. Each source of that fit
is an event. They close once the hits show that the release has stopped, or that another has begun.
"""

import dataclasses
import math
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from steering._types import Array
from steering.dispersion.air import Air
from steering.inference.events import site_air
from steering.inference.events.changepoint import PLAIN, Changepoint
from steering.inference.events.episode import Episode, Verdicts
from steering.inference.events.pooling import Pool
from steering.inference.events.surroundings import Surroundings
from steering.inference.sources.locator import Located
from steering.inference.sources.search import Search
from steering.inference.sources.stated import Stated
from steering.mission.keys import stated
from steering.mission.offline.plumes import stated_errors
from steering.mission.offline.twin import Twin
from steering.records import Event, Source
from steering.sensors.baselines import NOISES, STRONG, Baselines
from steering.sensors.batch import Batch
from steering.sensors.noise import Noise
from steering.sensors.observations import Observations

# All of these are judgements.
_LULL = 20  # steps without a hit, after which an episode without a source is over
_UNEXPLAINED = 20  # hits that make an event although no source accounts for them
_SURE = 8  # hits, which have a source even if no fit is a good one
_EXPLAINED = 20  # a source explains a hit that is less than this many times its plume
_FAINT = 0.3  # what a faint hit counts for, since it may be drift
_ERRORS_A_HIT = 3.5  # a standing sensor's least hit over the std of its background
_PARTS, _HITS_A_PART = 4, 20  # of an event, whose places are compared; and the least hits in each
_APART = 1.5  # times their joint radius: the parts of single leaks at METEC lay up to 1.3 apart
_ROWS = 1200  # in a fit, which bounds its time
_REVISED = 12  # closed events that are fitted again at the end, with all that the site has shown
_GROWTH, _OUTSIDE_GROWTH = 2, 3  # of the hits, until the next fit and search beyond the site
_STOP_RADIUS = 10.0  # m to which drones narrow a source, unless planner.stop_radius is given
_DRONE_READINGS = 20  # that they take at the least, or they might turn back before they arrive


class _Found(NamedTuple):
    source: Source
    start: float  # of the first hit that it explains
    end: float  # and of the last


class Watch:
    def __init__(self, twin: Twin, search: Search) -> None:
        self._mission, self._search = twin.mission, search
        keys = twin.mission.readings
        self.baselines = Baselines(stated(keys.background), stated(keys.noise))
        self.events: dict[str, Event] = {}
        self.pool, self._surroundings, self._episode = Pool(), Surroundings(twin), Episode()
        self._change = Changepoint(search.plumes)
        self._outside: Located | None = None  # the fit, if the gas comes from beyond the site
        self._fitted: list[Source] = []  # the sources of the last fit, on the site or beyond it
        self._sound = False  # whether those on the site explain the readings
        errors = stated_errors(twin)
        self._stated = dataclasses.replace(errors, fits_noise=False, background=0.0, rows=_ROWS)
        self._ended = False
        self._noise = math.inf  # of the best sensor
        self._closed: dict[str, tuple[Observations, Array]] = {}  # rows, and evidence on the air

    @property
    def alarm(self) -> float | None:
        """Since when a release on the site has been open, until drones have located it."""
        return None if self._episode.located or self._outside else self._episode.alarm

    @property
    def open(self) -> list[Event]:
        return [self.events[name] for name in self._episode.names]

    @property
    def sources(self) -> list[Source]:
        return [event.source for event in self.open if not event.off_site]

    @property
    def trusted(self) -> bool:
        return all(event.trusted for event in self.open)

    @property
    def errors(self) -> tuple[float, float, float]:
        """As `Search` has them. Without a fit, any reading is taken to be a gust."""
        if fitted := self._search.errors:
            return *fitted[:2], self.baselines.common
        return self.baselines.noise or self._stated.errors.std, 1.0, self.baselines.common

    @property
    def air(self) -> Air:
        """As the events so far have shown it or, without any, with broad plumes."""
        prior = self._search.plumes.air_prior
        shown = np.array(self._assumed().air)[None, :, 0]
        return prior.air(shown if self._closed else prior.searched()[:1])

    def add(self, batch: Batch) -> None:
        self.pool.waiting.append(batch)
        self._ended = False

    def advance(self, now: float) -> None:
        """Deal with the readings that are older than `now`. Infinity ends the watch."""
        for batch, counts, moving in self.pool.steps(now):
            self._step(batch, counts, moving)
            self.pool.drones_out = self.alarm is not None and bool(self._mission.drone)
        if now == math.inf and not self._ended:
            self._ended = True
            self._revise()
            if self._detected:
                self._publish(self._fit(self._change.span[1], final=True))

    def save(self) -> dict[str, Any]:
        closed = {name: (rows.save(), air) for name, (rows, air) in self._closed.items()}
        parts = self.baselines, self.pool, self._change, self._episode
        rest = list(self.events.values()), closed, self._noise, self._ended
        return {"parts": [part.save() for part in parts], "rest": rest}

    def load(self, saved: dict[str, Any]) -> None:
        baselines, pool, change, episode = saved["parts"]
        self.baselines.load(baselines)
        self.pool.load(pool)
        self._change.load(change)
        self._episode = Episode.load(episode)
        events, closed, self._noise, self._ended = saved["rest"]
        self.events = {event.name: event for event in msgspec.convert(events, list[Event])}
        self._closed = {n: (Observations.load(rows), air) for n, (rows, air) in closed.items()}
        if any(event.off_site for event in self.open):
            self._episode.hits_at_outside_fit = 0  # the fit beyond the site is not saved
        if self._episode.hits_at_fit:
            self._fit(self._change.span[1])

    @property
    def _detected(self) -> bool:
        """Whether the pattern of the episode's hits shows a release."""
        return self._change.odds >= PLAIN

    def _step(self, batch: Batch, counts: Array, moving: Array) -> None:
        values, names = batch.value.tolist(), [batch.names[n] for n in batch.sensor.tolist()]
        self.baselines.meet(dict(zip(names[::-1], values[::-1], strict=True)))  # each one's first
        learns = (~moving | (self._episode.rows is None)).tolist()  # a drone seeks out the gas
        judged = map(self.baselines.judge, names, values, counts.tolist(), learns)
        levels, least, hits = map(np.array, zip(*judged, strict=True))
        if self._episode.rows is None and not hits.any():
            return
        kept = self._episode.rows, *(rows for rows, _ in self._closed.values())
        self._search.take_up_new_flows(*filter(None, kept))
        rows = _above(self._search.observations(batch), levels, least, moving)
        self._noise = min(self._noise, float(least.min()) / NOISES)
        self._take(rows, Verdicts(least, hits * rows.value / least, moving))
        self._excuse(rows.take(np.flatnonzero(hits)))
        self._review(flying=bool(moving.any()))

    def _take(self, rows: Observations, verdicts: Verdicts) -> None:
        self._episode.add(rows, verdicts)
        self._change.add(rows.probes, *verdicts, rows.weight)

    def _excuse(self, hits: Observations) -> None:
        """Hits that the last fit explains must not be taken for a new background."""
        if len(hits.value) and (located := self._outside or self._search.located):
            excess, signals = located.foresee(hits)
            names = list(self._search.numbers)
            for number in hits.sensor[signals.sum(axis=0) > excess / _EXPLAINED].tolist():
                self.baselines.excuse(names[number])

    def _review(self, flying: bool) -> None:
        """Close the episode or fit it again, if either is due."""
        episode, now = self._episode, self.pool.time
        if not episode.names and episode.lull >= _LULL:
            self._close(now)
        elif (end := self._change.end(now)) is not None:
            self._close(end)
        elif self.alarm is not None and flying:
            self._refit(now)
        elif self._detected and episode.hits >= _GROWTH * episode.hits_at_fit:
            self._refit(self._change.span[1])

    def _refit(self, end: float) -> None:
        episode, found = self._episode, self._fit(end)
        episode.hits_at_fit = episode.hits
        if not found:
            return
        self._publish(found)
        if episode.alarm is None:
            episode.alarm = self.pool.time
        sharp = found[0].source.radius_95 <= (self._mission.planner.stop_radius or _STOP_RADIUS)
        if sharp and not self._search.misfit and episode.drone_readings >= _DRONE_READINGS:
            episode.located = True

    def _close(self, end: float) -> None:
        """The hits after `end` begin the next episode."""
        later = self._episode.split(end)
        if self._detected:
            names = self._publish(self._fit(end, final=True), closing=True)
            located, sound = self._search.located, self._sound and not self._outside
            if located and sound and len(names) == len(located.clouds) == 1:
                self._learn(names[0], located.posterior.everything)
        self._episode, self._outside, self._fitted = Episode(), None, []
        self._search.forget()
        self._change.restart()
        for rows, verdicts in later:
            self._take(rows, verdicts)

    def _learn(self, name: str, rows: Observations) -> None:
        """What an event says of the site's air, fitted without what the others have said."""
        self._search.fit_to(rows, dataclasses.replace(self._assumed(), air=Stated.air), anew=False)
        if (located := self._search.located) and located.clouds:
            self._closed[name] = rows, site_air.evidence(located)
            self._closed = dict(list(self._closed.items())[-_REVISED:])

    def _revise(self) -> None:
        """Early events were fitted before the later ones had shown the site's air."""
        for name, (rows, _) in self._closed.items() if len(self._closed) > 1 else ():
            self._search.fit_to(rows, self._assumed(), anew=True)
            if len(self._search.sources) == 1 and not self._search.misfit:
                self.events[name] = replace(self.events[name], **asdict(self._search.sources[0]))
        self._search.forget()

    def _assumed(self, detected: bool = True) -> Stated:
        """What a fit assumes: the best sensor's noise, and the air that closed events show."""
        air = site_air.prior(air for _, air in self._closed.values())
        noise = Noise(self._noise, self._stated.errors.relative)
        return dataclasses.replace(self._stated, errors=noise, air=air, detected=detected)

    def _fit(self, end: float, final: bool = False) -> list[_Found]:
        """The sources of the episode's rows up to `end`."""
        search, episode, (start, last_hit) = self._search, self._episode, self._change.span
        rows, anew = episode.within(start, end), final or not self._fitted
        wanders = final and self._wanders(rows)
        search.fit_to(rows, self._assumed(episode.hits >= _SURE), anew, thorough=final)
        self._sound = bool(search.sources) and not search.misfit
        self._sound &= not wanders or len(search.sources) > 1
        grown = episode.hits > _OUTSIDE_GROWTH * episode.hits_at_outside_fit
        if search.located and (final or self._outside or grown):
            self._outside = self._surroundings.explain(rows, search.located, bool(search.misfit))
            episode.hits_at_outside_fit = episode.hits
        self._fitted = search.sources
        if self._outside:
            self._fitted = [search.describe(self._outside.clouds[0], on_site=False)]
        if len(self._fitted) > 1:
            return self._shared_out(episode.hits_among(rows))
        found = self._fitted or self._unexplained()
        return [_Found(source, start, min(end, last_hit)) for source in found]

    def _wanders(self, rows: Observations) -> bool:
        """Whether parts of the time point to different places, as when a second leak passes.

        One fit takes its sources to run throughout, so it would miss that leak or blend the two.
        """
        times, places = self._episode.hits_among(rows).probes.time, []
        if len(times) < _PARTS * _HITS_A_PART:
            return False
        for start, end in pairwise(
            np.quantile(times, np.linspace(0, 1, _PARTS + 1), method="lower")
        ):
            self._search.fit_to(self._episode.within(start, end), self._assumed(), anew=True)
            places += self._search.sources[:1]
        return any(
            math.hypot(a.x - b.x, a.y - b.y) > _APART * math.hypot(a.radius_95, b.radius_95)
            for a, b in combinations(places, 2)
        )

    def _shared_out(self, hits: Observations) -> list[_Found]:
        """Of several sources, each has the span of the hits that are mostly its own."""
        located = self._search.located
        assert located
        bumps = located.posterior.sources(located.mode.state[None])[0, :, None, :2]
        gaps = np.linalg.norm(bumps - [cloud.centre for cloud in located.clouds], axis=-1)
        _, signals = located.foresee(hits)
        owner = gaps.argmin(axis=1)[signals.argmax(axis=0)]  # the source of the strongest bump
        times = [hits.probes.time[owner == n].tolist() for n in range(len(self._fitted))]
        return [_Found(s, min(t), max(t)) for s, t in zip(self._fitted, times, strict=True) if t]

    def _unexplained(self) -> list[Source]:
        """Gas that is plainly there is never passed over in silence."""
        if self._episode.hits < _UNEXPLAINED:
            return []
        anywhere = self._search.describe(self._search.unseen())
        return [replace(anywhere, rate_g_s=None, rate_95=None)]

    def _publish(self, found: list[_Found], closing: bool = False) -> list[str]:
        """Each takes the name of the nearest open event. Those left over were part of others."""
        left, names = self.open, []
        trusted = bool(self._outside) or self._sound
        for source, start, end in found:
            old = min(left, key=lambda e: math.hypot(e.x - source.x, e.y - source.y), default=None)
            left = [event for event in left if event is not old]
            names.append(name := old.name if old else str(len(self.events) + 1))
            own = asdict(source)
            if self._outside:
                own |= {"off_site": True, "from_deg": self._surroundings.bearing(source)}
            self.events[name] = Event(
                name=name, start=start, end=end if closing else None, trusted=trusted, **own
            )
        for event in left:
            self.events[event.name] = replace(event, end=event.start, withdrawn=True)
        self._episode.names = [] if closing else names
        return names


def _above(rows: Observations, levels: Array, least: Array, moving: Array) -> Observations:
    """The rows less their backgrounds.

    Of a sensor that stands, a miss says only that it was no hit: what is fainter may be drift.
    """
    excess = rows.value - levels
    missed = ~moving & (excess < least)
    faint = ~moving & ~missed & (excess < STRONG * least)
    return rows._replace(
        value=np.where(missed, least, excess),
        bound=np.where(missed, np.int8(-1), rows.bound),
        variance=rows.variance + ~moving * (least / _ERRORS_A_HIT) ** 2,
        weight=rows.weight * np.where(faint, _FAINT, 1),
    )
