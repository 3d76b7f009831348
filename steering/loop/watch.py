"""Finds releases that start and stop, in readings that may go on for weeks.

A hit opens an episode, whose readings the locator fits as a steady release. Each source of that fit
is an event. It closes once the sensors that it should reach have read clean air for long enough.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import asdict, replace

from steering._types import Array
from steering.inference.noise import Noise
from steering.locator import site_air
from steering.locator.baselines import Baselines
from steering.locator.locator import Located
from steering.locator.observations import Observations
from steering.locator.posterior import Stated
from steering.locator.spells import Spell, spells
from steering.loop.episode import Episode
from steering.loop.measured_wind import MeasuredWind
from steering.loop.pooling import Pool
from steering.loop.records import Event, Source
from steering.loop.search import Search
from steering.loop.surroundings import Surroundings
from steering.mission.keys import stated
from steering.readings.batch import Batch
from steering.scenario.plumes import stated_errors
from steering.scenario.twin import Twin

_LULL = 20  # steps without a hit, after which an episode without a source is over
_UNEXPLAINED = 20  # hits that make an event although no source accounts for them
_SURE = 8  # hits, which have a source even if no fit is a good one
_ROWS = 1200  # in a fit
_REVISED = 12  # closed events that are fitted again at the end, with all that the site has shown
_GROWTH = 1.6  # of the number of hits, from one fit to the next
_STOPPED, _CAUTION = 25.0, 2.5  # log odds, and the most readings that count as one in them
_UNSEEN = 3 * 3600.0  # s without a hit, after which an event closes although no sensor is downwind
_LOCATED, _LOOKED = 10.0, 20  # m, unless planner.stop_radius says; and readings that drones took


class _Found(NamedTuple):
    source: Source
    spell: Spell


class Watch:
    def __init__(self, twin: Twin, search: Search, wind: MeasuredWind) -> None:
        self._mission, self._search, self._wind = twin.mission, search, wind
        keys = twin.mission.readings
        self.baselines = Baselines(stated(keys.background), stated(keys.noise))
        self.events: dict[str, Event] = {}
        self._pool, self._surroundings, self._episode = Pool(), Surroundings(twin), Episode()
        self._outside: Located | None = None  # the fit, if the gas comes from beyond the site
        self._sources: list[Source] = []
        self._stated = dataclasses.replace(
            stated_errors(twin), fits_noise=False, background=0.0, rows=_ROWS
        )
        self._ended = False
        self._noise = math.inf  # of the best sensor
        self._closed: dict[str, tuple[Observations, Array]] = {}  # rows, and evidence on the air

    @property
    def alarm(self) -> float | None:
        """Since when a release on the site has been open, until drones have located it."""
        return None if self._episode.answered or self._outside else self._episode.alarm

    @property
    def open(self) -> list[Event]:
        return [self.events[name] for name in self._episode.names]

    def add(self, batch: Batch) -> None:
        self._pool.waiting.append(batch)

    def advance(self, now: float) -> None:
        """Deal with the readings that are older than `now`. Infinity ends the watch."""
        for batch, counts, moving in self._pool.steps(now):
            self._step(batch, counts, moving)
            self._pool.hurried = self.alarm is not None and bool(self._mission.drone)
        if now == math.inf and not self._ended:
            self._ended = True
            self._revise()
            if self._episode.plain:
                self._fit(*self._episode.span, final=True)
                self._publish(self._found() or self._unexplained())

    def save(self) -> dict[str, Any]:
        parts = {"baselines": self.baselines, "episode": self._episode, "pool": self._pool}
        saved = {name: part.save() for name, part in parts.items()}  # type: ignore[attr-defined]
        closed = {name: (rows.save(), air) for name, (rows, air) in self._closed.items()}
        rest = list(self.events.values()), closed, self._noise, self._ended
        return saved | {"rest": rest}

    def load(self, saved: dict[str, Any]) -> None:
        self.baselines.load(saved["baselines"])
        self._pool.load(saved["pool"])
        events, closed, self._noise, self._ended = saved["rest"]
        self.events = {event.name: event for event in msgspec.convert(events, list[Event])}
        self._closed = {
            name: (Observations.load(rows), air) for name, (rows, air) in closed.items()
        }
        self._episode = Episode.load(saved["episode"])
        if self._episode.fitted:
            self._fit(*self._episode.span)

    def _step(self, batch: Batch, counts: Array, moving: Array) -> None:
        episode, values = self._episode, batch.value.tolist()
        names = [batch.names[number] for number in batch.sensor.tolist()]
        self.baselines.meet(dict(zip(names[::-1], values[::-1], strict=True)))
        learns = (~moving | (episode.rows is None)).tolist()  # a drone seeks out the gas
        judged = map(self.baselines.judge, names, values, counts.tolist(), learns)
        levels, least, hits = map(np.array, zip(*judged, strict=True))
        if episode.rows is None and not hits.any():
            return
        rows = self._search.observations(self._wind.filled(batch))
        self._noise = min(self._noise, float(least.min()) / 5)
        episode.add(
            _above(rows, levels, least, moving), hits * (rows.value - levels) / least, moving
        )
        now, steering = self._pool.time, self.alarm is not None and moving.any()
        if (episode.plain and episode.hits >= _GROWTH * episode.fitted) or steering:
            self._refit(now if steering else episode.span[1])
        self._review(now)

    def _refit(self, end: float) -> None:
        episode = self._episode
        self._fit(episode.span[0], end)
        episode.fitted = episode.hits
        if not (found := self._found()):
            return
        self._publish(found)
        episode.alarm = self._pool.time if episode.alarm is None else episode.alarm
        near = found[0].source.radius_95 <= (self._mission.planner.stop_radius or _LOCATED)
        episode.answered |= near and not self._search.misfit and episode.flown >= _LOOKED

    def _review(self, now: float) -> None:
        """Close what has stopped."""
        episode, found = self._episode, self._found()
        sensors = list(self._search.numbers)
        for number in {number for each in found for number in each.spell.sensors.tolist()}:
            self.baselines.excuse(sensors[number])
        located = self._outside or self._search.located
        enough = _STOPPED * min(located.temperature if located else 1, _CAUTION)
        stopped = [f for f in found if f.spell.against > enough or now > f.spell.end + _UNSEEN]
        if not (stopped or (not found and episode.lull >= _LULL)):
            return
        if episode.plain and episode.fitted < episode.hits:  # the newest hits may change that
            self._refit(episode.span[1])
            self._review(now)
        elif not found:
            self._close(self._unexplained(), -math.inf, math.inf, going_on=False)
        elif len(stopped) == len(found):
            start, end = min(f.spell.start for f in found), max(f.spell.end for f in found)
            self._fit(start, end, final=True)
            self._close(self._found(end) or found, -math.inf, end, going_on=False)
        elif self._stands_apart(first := stopped[0], found):
            self._fit(first.spell.start, first.spell.end, final=True)
            own = sorted(self._sources or [first.source], key=lambda s: _apart(s, first.source))
            self._close([_Found(own[0], first.spell)], *first.spell[:2], going_on=True)

    def _stands_apart(self, first: _Found, found: list[_Found]) -> bool:
        """Whether each other source lasts well beyond it, and so can be fitted without its time."""
        start, end = first.spell[:2]
        others = (each.spell for each in found if each is not first)
        return all(min(end, s.end) - max(start, s.start) < (s.end - s.start) / 2 for s in others)

    def _close(self, found: list[_Found], start: float, end: float, going_on: bool) -> None:
        episode = self._episode
        names, located = self._publish(found, closing=True, partly=going_on), self._search.located
        if (
            located
            and len(names) == len(located.clouds) == 1
            and not (self._outside or self._search.misfit)
        ):
            self._closed[names[0]] = located.posterior.everything, site_air.evidence(located)
            self._closed = dict(list(self._closed.items())[-_REVISED:])
        episode.cut(start, end)
        if not going_on:
            self._episode = Episode(episode.rows, episode.marked, episode.hits)
        self._search.fit_to(None, self._stated, anew=True)
        self._outside, self._sources = None, []
        if self._episode.plain:
            self._refit(episode.span[1])

    def _revise(self) -> None:
        """Early events were fitted before the later ones had shown the site's air."""
        for name, (rows, _) in self._closed.items() if len(self._closed) > 1 else ():
            self._search.fit_to(rows, self._errors(True, name), anew=True)
            if len(self._search.sources) == 1 and not self._search.misfit:
                self.events[name] = replace(self.events[name], **asdict(self._search.sources[0]))
        self._search.fit_to(None, self._stated, anew=True)

    def _errors(self, detected: bool, without: str = "") -> Stated:
        air = site_air.prior(air for name, (_, air) in self._closed.items() if name != without)
        noise = Noise(self._noise, self._stated.errors.relative)
        return dataclasses.replace(self._stated, errors=noise, air=air, detected=detected)

    def _fit(self, start: float, end: float, final: bool = False) -> None:
        search, episode = self._search, self._episode
        rows, anew = episode.within(start, end), final or not self._sources
        search.fit_to(rows, self._errors(episode.hits >= _SURE), anew, thorough=final)
        if search.located and (final or self._outside or episode.hits > 3 * episode.looked_out):
            self._outside = self._surroundings.explain(rows, search.located, bool(search.misfit))
            episode.looked_out = episode.hits
        self._sources = search.sources
        if self._outside:
            self._sources = [search.describe(self._outside.clouds[0], on_site=False)]

    def _found(self, until: float = math.inf) -> list[_Found]:
        located, episode = self._outside or self._search.located, self._episode
        if not (located and self._sources and episode.rows):
            return []
        early = episode.rows.probes.time <= until
        each = spells(located, episode.rows.take(np.flatnonzero(early)), episode.is_hit[early])
        return [_Found(*pair) for pair in zip(self._sources, each, strict=False) if pair[1]]  # type: ignore[arg-type]

    def _unexplained(self) -> list[_Found]:
        """Gas that is plainly there is never passed over in silence."""
        if self._episode.hits < _UNEXPLAINED or not self._episode.plain:
            return []
        anywhere = self._search.describe(self._search.unseen())
        return [
            _Found(
                replace(anywhere, rate_g_s=None, rate_95=None),
                Spell(*self._episode.span, 0.0, np.zeros(0)),
            )
        ]

    def _publish(
        self, found: list[_Found], closing: bool = False, partly: bool = False
    ) -> list[str]:
        """Each takes the name of the nearest open event. Those left over were part of others."""
        episode, left, names = self._episode, self.open, []
        trusted = bool(self._outside) or (bool(self._sources) and not self._search.misfit)
        for source, spell in found:
            old = min(left, key=lambda event: _apart(event, source), default=None)
            left = [event for event in left if event is not old]
            names.append(name := old.name if old else str(len(self.events) + 1))
            times: dict[str, Any] = {"start": spell.start, "end": spell.end if closing else None}
            self.events[name] = Event(
                name=name, trusted=trusted, off_site=bool(self._outside), **times, **asdict(source)
            )
        for event in () if partly else left:
            self.events[event.name] = replace(event, end=event.start, withdrawn=True)
        episode.names = [event.name for event in left if partly] + names * (not closing)
        return names


def _above(rows: Observations, levels: Array, least: Array, moving: Array) -> Observations:
    """Of a sensor that stands, a miss says only that it was none: what is fainter may be drift."""
    missed = ~moving & (rows.value - levels < least)
    return rows._replace(
        value=np.where(missed, least, rows.value - levels),
        bound=np.where(missed, np.int8(-1), rows.bound),
        variance=rows.variance + ~moving * (least / 3.5) ** 2,
    )


def _apart(one: Event | Source, other: Source) -> float:
    return math.hypot(one.x - other.x, one.y - other.y)
