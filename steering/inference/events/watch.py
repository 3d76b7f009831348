"""The tracker of releases that start and stop, in readings that may go on for weeks.

A hit opens an episode, whose readings the locator fits as a steady release. Each source of that fit
is an event. They close once the hits show that the release has stopped, or that another has begun.
"""

import dataclasses
import math
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field
from msgspec.structs import asdict, replace

from steering._types import Array
from steering.dispersion.air import Air
from steering.inference.events import site_air
from steering.inference.events.changepoint import Accounts, Changepoint
from steering.inference.events.episode import Episode, Hits
from steering.inference.events.pooling import Pool, Step
from steering.inference.events.surroundings import Surroundings
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import Fit, FittedErrors
from steering.inference.tracker import NO_PARTICLES, Answer, Tracker, TrackerParts
from steering.physics.open_plume import CALM
from steering.physics.turning import from_degrees
from steering.records import Event, Source
from steering.sensors.baselines import NOISES, STRONG, Baselines
from steering.sensors.batch import Batch
from steering.sensors.health.levels import Row
from steering.sensors.health.monitor import Health, Withdrawal
from steering.sensors.noise import Noise
from steering.sensors.observations import Observations

# All of these are judgements.
_LULL = 20  # steps without a hit, after which an episode without a source is over
_UNEXPLAINED = 20  # hits that make an event although no source accounts for them
_SURE = 8  # hits, which have a source even if no fit is a good one
_EXPLAINED = 20  # A source explains a hit that is less than this many times its plume.
_FAINT = 0.3  # what a faint hit counts for, since it may be drift
_ERRORS_A_HIT = 3.5  # a standing sensor's threshold over the std of its background
_PARTS, _HITS_A_PART = 4, 20  # of an event, whose places are compared; and the least hits in each
_APART = 1.5  # times their joint radius. The parts of single leaks at METEC lay up to 1.3 apart.
_QUIETEST = 0.01  # of the median sensor's noise: the least that a working one has
_TO_ADD_A_SOURCE, _TO_MOVE_A_SOURCE = 4, 8  # hits at one sensor that can do that to a fit
_STIRRING = 2  # hits, from which it is no longer clear although no event has opened
_WINDLESS = 0.1  # of an event's time may lack a sound anemometer, for it to be trusted.
_ROWS = 1200  # in a fit, which bounds its time
_REVISED = 12  # closed events that are fitted again at the end, with all that the site has shown
_GROWTH, _OUTSIDE_GROWTH = 2, 3  # of the hits, until the next fit and search beyond the site
_STOP_RADIUS = 10.0  # m to which drones narrow a source, unless planner.stop_radius is given
_DRONE_READINGS = 20  # that they take at the least, or they might turn back before they arrive


class _Closed(NamedTuple):
    """An event that has closed, as it is kept for a later fit."""

    rows: Observations
    air_evidence: Array


class WatchState(Struct, tag=True):
    baselines: Baselines
    accounts: Accounts
    pool: Pool = field(default_factory=Pool)
    episode: Episode = field(default_factory=Episode)
    events: dict[str, Event] = {}
    closed: dict[str, _Closed] = {}
    sensors: dict[str, int] = {}
    noise: float = math.inf  # of the best sensor in the last episode
    ended: bool = False
    fits: int = 0  # so far. It seeds the planner's sample.


class _Explanation(NamedTuple):
    """The last fits of the open episode."""

    inside: Fit  # with its sources on the site
    outside: Fit | None  # with a source beyond the site, if that fits better
    sources: list[Source]  # of the better one
    is_sound: bool  # Whether the sources on the site explain the readings.


class _Release(NamedTuple):
    source: Source
    start: float  # the time of the first hit that it explains
    end: float  # and of the last


class Watch(Tracker):
    """Each step of readings goes from the `Pool` through `_step`, which may end in a fit."""

    def __init__(
        self, parts: TrackerParts, health: Health, surroundings: Surroundings, has_drones: bool
    ) -> None:
        super().__init__(parts)
        errors = parts.assumed.errors
        baselines = Baselines(errors.background, None if errors.fits_noise else errors.noise.std)
        self._health = health
        self._surroundings = surroundings
        self._has_drones = has_drones
        self._change = Changepoint(parts.plumes)
        self._last: _Explanation | None = None
        self.state = WatchState(baselines, self._change.state, sensors=parts.observer.sensors)
        self.answer = self._answer()

    @property
    def air(self) -> Air:
        """The air as the events so far have shown it or, without any, one with broad plumes."""
        prior = self.parts.plumes.air_prior
        shown = np.array(self._assumed().air)[None, :, 0]
        return prior.air(shown if self.state.closed else prior.searched()[:1])

    def least_hit(self, sensor: str) -> float:
        return self.state.baselines.threshold(sensor) or math.inf

    @property
    def last_hit(self) -> float:
        """The time at which the open events were last read."""
        return self._change.state.last_hit

    def add(self, batch: Batch) -> None:
        self.state.pool.waiting.append(batch)
        self.state.ended = False

    def withdraw(self, sensor: str, since: float) -> None:
        self.state.pool.withdraw(sensor, since)
        self._take_back(Withdrawal(sensor, since))
        self.answer = self._answer()

    @property
    def follows_the_clock(self) -> bool:
        return True

    def update(self, now: float) -> Answer:
        stepped = self._advance(now)
        if self._vet(now) or stepped:
            self.answer = self._answer()
        return self.answer

    def finish(self) -> Answer:
        self._advance(math.inf)
        if not self.state.ended:
            self.state.ended = True
            self._revise()
            if self._change.detected:
                self._publish(self._explain(self._change.state.last_hit, final=True))
        self._vet(math.inf)
        self.answer = self._answer()
        return self.answer

    def sample(self) -> Array:
        return self._particles.sample(self.state.fits)

    def drop_after(self, time: float) -> int:
        return self.state.pool.drop_after(time)

    def save(self) -> WatchState:
        return replace(self.state, accounts=self._change.state)

    def restore(self, state: WatchState) -> None:
        self.state = state
        self._change.state = state.accounts
        self.parts.observer.sensors = state.sensors
        if any(event.off_site for event in self._open_events()):
            state.episode.hits_at_outside_fit = 0  # The fit beyond the site is not saved.
        if state.episode.hits_at_fit:
            self._explain(state.accounts.last_hit)
        self._vet(state.pool.time)
        self.answer = self._answer()

    def keep_events(self, events: list[Event]) -> None:
        for event in events:
            self.state.events.setdefault(event.name, event)
        self.answer = self._answer()

    def _answer(self) -> Answer:
        events = self._open_events()
        baselines = self.state.baselines
        fit = self._last.inside if self._last else None
        if fit:
            errors = fit.errors._replace(background=baselines.common)
        else:  # Without a fit, any reading is taken to be a gust.
            noise = baselines.noise or self.parts.assumed.errors.noise.std
            errors = FittedErrors(noise, 1.0, baselines.common)
        return Answer(
            sources=tuple(event.source for event in events if not event.off_site),
            doubt=self._doubt(),
            errors=errors,
            fit=fit,
            fitted_at=float(fit.observations.probes.time.max()) if fit else None,
            events=tuple(self.state.events.values()),
            alarm=self._alarm(),
        )

    def _doubt(self) -> str | None:
        events = self._open_events()
        if not events and not self._health.knows_its_sensors():
            return "the watch has had too few readings to know its sensors"
        if not events:
            is_stirring = self.state.episode.hits >= _STIRRING
            return "some gas has been read, but too little for an event" if is_stirring else None
        if all(event.off_site and event.trusted for event in events):
            return "gas is blowing in from off the site, and could hide a leak on it"
        return events[0].reason

    def _doubt_of_the_episode(self) -> str | None:
        """Return why the events of the last fit are not to be trusted."""
        span = self._change.state.first_hit, self._change.state.last_hit
        if names := self._health.may_have_shifted(*span):
            return f"it is either a steady plume on {names[0]}, or a fault of that sensor"
        if name := self._unproven_witness():
            return f"{name} read no gusts, so it is either a steady plume or a fault of that sensor"
        if self._health.windless_share(*span) > _WINDLESS:
            return "the anemometers failed while it was read"
        if not (self._last and (self._last.outside or self._last.is_sound)):
            return "gas was read, but no source is shown to explain it"
        return None

    def _witnesses(self) -> dict[str, int]:
        """Return the episode's hits by the name of their sensor."""
        names = list(self.state.sensors)
        return {names[n]: hits for n, hits in self.state.episode.hits_of_sensors.items() if hits}

    def _unproven_witness(self) -> str | None:
        """Return a sensor whose hits matter to the fit, and could be its own step or drift."""
        witnesses = self._witnesses()
        since = self._change.state.first_hit
        unproven = {n: h for n, h in witnesses.items() if not self._health.has_shown_gas(n, since)}
        if not unproven:
            return None
        name = max(unproven, key=unproven.__getitem__)
        has_most_hits = 2 * sum(unproven.values()) > sum(witnesses.values())
        is_one_of_several = self._last is not None and len(self._last.sources) > 1
        enough = _TO_ADD_A_SOURCE if is_one_of_several else _TO_MOVE_A_SOURCE
        return name if has_most_hits or unproven[name] >= enough else None

    def _has_lost_its_witnesses(self, now: float) -> bool:
        """Return whether the sensors with most of the episode's hits have since had a fault."""
        witnesses = self._witnesses()
        blind = [h for n, h in witnesses.items() if self._health.was_blind(n, self.last_hit, now)]
        return bool(blind) and 2 * sum(blind) >= sum(witnesses.values())

    def _vet(self, now: float) -> bool:
        """Judge the open events by the instruments' health, and return whether any changed."""
        events = self._open_events()
        if not events:
            return False
        reason = self._doubt_of_the_episode()
        end_unknown = self._has_lost_its_witnesses(now)
        for event in events:
            self.state.events[event.name] = replace(
                event, trusted=reason is None, reason=reason, end_unknown=end_unknown
            )
        return events != self._open_events()

    def _open_events(self) -> list[Event]:
        return [self.state.events[name] for name in self.state.episode.names]

    def _alarm(self) -> float | None:
        """Return since when a release on the site has been open, until drones have located it."""
        is_outside = self._last and self._last.outside
        return None if self.state.episode.located or is_outside else self.state.episode.alarm

    def _advance(self, now: float) -> bool:
        """Deal with the readings that are older than `now`, and return whether there were any."""
        stepped = False
        for step in self.state.pool.steps(now):
            self._step(step)
            self.state.pool.drones_out = self._has_drones and self._alarm() is not None
            stepped = True
        return stepped

    def _step(self, step: Step) -> None:
        """Judge a step's rows and, once there has been a hit, add them to the episode."""
        state = self.state
        step = self._sound_rows(step)
        if not len(step.batch):
            return
        backgrounds, thresholds, is_hit = self._judge(step)
        if state.episode.rows is None and not is_hit.any():
            return
        kept = [state.episode.rows, *(closed.rows for closed in state.closed.values())]
        self.parts.observer.take_up_new_flows(filter(None, kept))
        rows = _above(self.parts.observer.observe(step.batch), backgrounds, thresholds, step.moving)
        self._note_noise(thresholds)
        self._take(rows, Hits(thresholds, is_hit * rows.value / thresholds, step.moving))
        self._excuse(rows.take(np.flatnonzero(is_hit)))
        self._review(flying=bool(step.moving.any()))

    def _sound_rows(self, step: Step) -> Step:
        """Have each row's level judged, and return those of sensors that have not shifted."""
        baselines = self.state.baselines
        health = self._health
        names = step.names
        values = step.batch.value.tolist()
        firsts = dict(zip(names[::-1], values[::-1], strict=True))
        baselines.meet(
            {name: value for name, value in firsts.items() if not health.is_shifted(name)}
        )
        common = baselines.common
        for index, (name, time) in enumerate(zip(names, step.batch.time.tolist(), strict=True)):
            sensor = baselines.sensors.get(name)
            clean = sensor.clean if sensor else common
            row = Row(time, values[index], clean, baselines.threshold(name) or math.inf, common)
            heading = partial(self._heading, time)
            if withdrawal := health.judge_level(name, row, step.moving[index], heading):
                self._take_back(withdrawal)
        sound = np.array([name in baselines.sensors for name in names])
        return step if sound.all() else step.take(sound)

    def _heading(self, time: float) -> float | None:
        wind = self.parts.observer.wind.now(time)
        return float(from_degrees(wind)) if abs(wind) >= CALM else None

    def _take_back(self, withdrawal: Withdrawal) -> None:
        """Forget a sensor's background, and redo the episode without its faulty rows."""
        state = self.state
        old = state.episode
        state.baselines.sensors.pop(withdrawal.name, None)
        if old.rows is None:
            return
        rows = old.rows.without(state.sensors.get(withdrawal.name), withdrawal.since)
        if len(rows.value) == len(old.rows.value):
            return
        state.episode = Episode(names=old.names, alarm=old.alarm)
        self._forget()
        self._change.restart()
        for step in old.steps_of(rows):
            self._take(*step)
        releases = self._explain(self._change.state.last_hit) if self._change.detected else []
        state.episode.hits_at_fit = state.episode.hits if self._change.detected else 0
        self._publish(releases)
        if not releases:
            state.episode.alarm = None
        if not state.episode.hits:
            state.episode = Episode()

    def _judge(self, step: Step) -> tuple[Array, Array, Array]:
        """Return each row's background and threshold, and whether it is a hit."""
        baselines = self.state.baselines
        values = step.batch.value.tolist()
        # In an episode a drone seeks out the gas, so its readings say nothing of its background.
        learns = (~step.moving | (self.state.episode.rows is None)).tolist()
        judged = map(baselines.judge, step.names, values, step.counts.tolist(), learns)
        backgrounds, thresholds, is_hit = zip(*judged, strict=True)
        return np.array(backgrounds), np.array(thresholds), np.array(is_hit)

    def _note_noise(self, thresholds: Array) -> None:
        """Keep the noise of the episode's best sensor. A far quieter one than most is stuck."""
        usual = self.state.baselines.noise
        noises = thresholds / NOISES
        best = float(noises[noises > _QUIETEST * usual].min(initial=usual))
        is_new = self.state.episode.rows is None
        self.state.noise = best if is_new else min(self.state.noise, best)

    def _take(self, rows: Observations, hits: Hits) -> None:
        self.state.episode.add(rows, hits)
        self._change.add(rows, hits)

    def _excuse(self, hits: Observations) -> None:
        """Hits that the last fit explains must not be taken for a new background."""
        if not (self._last and len(hits.value)):
            return
        excess, signals = (self._last.outside or self._last.inside).predict(hits)
        names = list(self.state.sensors)
        for number in hits.sensor[signals.sum(axis=0) > excess / _EXPLAINED].tolist():
            self.state.baselines.excuse(names[number])

    def _review(self, flying: bool) -> None:
        """Close the episode or fit it again, if either is due."""
        episode = self.state.episode
        now = self.state.pool.time
        end = self._change.end(now)
        if not episode.names and episode.lull >= _LULL:
            self._close(now)
        elif end is not None and not self._may_go_on_unseen(end):
            self._close(end)
        elif flying and self._alarm() is not None:
            self._refit(now)
        elif self._change.detected and episode.hits >= _GROWTH * episode.hits_at_fit:
            self._refit(self._change.state.last_hit)

    def _may_go_on_unseen(self, end: float) -> bool:
        """Return whether the hits may have stopped only because their sensors are still faulty."""
        now = self.state.pool.time
        if end < self._change.state.newest_hit or not self._has_lost_its_witnesses(now):
            return False
        return any(self._health.was_blind(name, now, now) for name in self._witnesses())

    def _refit(self, end: float) -> None:
        """Fit the episode up to `end`, publish its events, and raise or settle the alarm."""
        episode = self.state.episode
        releases = self._explain(end)
        episode.hits_at_fit = episode.hits
        if not releases:
            return
        assert self._last
        self._publish(releases)
        if episode.alarm is None:
            episode.alarm = self.state.pool.time
        is_sharp = releases[0].source.radius_95 <= (self.parts.stop_radius or _STOP_RADIUS)
        if is_sharp and not self._last.inside.misfit and episode.drone_readings >= _DRONE_READINGS:
            episode.located = True

    def _close(self, end: float) -> None:
        """Close the episode. The hits after `end` begin the next one."""
        later = self.state.episode.split(end)
        if self._change.detected:
            names = self._publish(self._explain(end, final=True), closing=True)
            last = self._last
            if last and last.is_sound and not last.outside and len(names) == len(last.sources) == 1:
                self._learn_air(names[0], last.inside.observations)
        self.state.episode = Episode()
        self._forget()
        self._change.restart()
        for rows, hits in later:
            self._take(rows, hits)

    def _learn_air(self, name: str, rows: Observations) -> None:
        """Note what an event says of the site's air, fitted without what the others have said."""
        fit = self._fit(rows, dataclasses.replace(self._assumed(), air=Assumptions.air), anew=False)
        if fit.sources:
            self.state.closed[name] = _Closed(rows, fit.air_evidence())
            self.state.closed = dict(list(self.state.closed.items())[-_REVISED:])

    def _revise(self) -> None:
        """Fit the closed events again, since the later ones have shown more of the site's air."""
        events = self.state.events
        closed = self.state.closed
        for name in closed if len(closed) > 1 else ():
            fit = self._fit(closed[name].rows, self._assumed(), anew=True)
            if len(fit.sources) == 1 and not fit.misfit:
                events[name] = replace(events[name], **asdict(self._describe(fit.sources[0])))
        self._forget()

    def _assumed(self, detected: bool = True) -> Assumptions:
        """Return what a fit assumes: the best sensor's noise, and the air of the closed events."""
        stated = self.parts.assumed.errors
        noise = Noise(self.state.noise, stated.noise.relative)
        return dataclasses.replace(
            self.parts.assumed,
            errors=dataclasses.replace(stated, noise=noise, background=0.0, fits_noise=False),
            air=site_air.prior(closed.air_evidence for closed in self.state.closed.values()),
            detected=detected,
            rows=_ROWS,
        )

    def _fit(
        self, rows: Observations, assumed: Assumptions, anew: bool, thorough: bool = False
    ) -> Fit:
        if anew:
            self._locator.forget()
        self.state.fits += 1
        return self._locate(rows, assumed, thorough)

    def _forget(self) -> None:
        self._locator.forget()
        self._last = None
        self._particles = NO_PARTICLES
        self.state.fits += 1

    def _explain(self, end: float, final: bool = False) -> list[_Release]:
        """Fit the episode's rows up to `end`, and return the releases that they show."""
        episode = self.state.episode
        accounts = self._change.state
        rows = episode.within(accounts.first_hit, end)
        assumed = self._assumed(detected=episode.hits >= _SURE)
        wanders = final and self._wanders(rows)
        anew = final or not (self._last and self._last.sources)
        inside = self._fit(rows, assumed, anew, thorough=final)
        self._particles = self._particles_of(inside, seed=self.state.fits)
        outside = self._last.outside if self._last else None
        if final or outside or episode.hits > _OUTSIDE_GROWTH * episode.hits_at_outside_fit:
            outside = self._surroundings.explain(inside, assumed)
            episode.hits_at_outside_fit = episode.hits
        sources = [self._describe(samples) for samples in inside.sources]
        is_sound = bool(sources) and not inside.misfit and (len(sources) > 1 or not wanders)
        if outside:
            sources = [self._describe(outside.sources[0], on_site=False)]
        self._last = _Explanation(inside, outside, sources, is_sound)
        if len(sources) > 1:
            return _shared_out(inside, sources, episode.hits_among(rows))
        span = accounts.first_hit, min(end, accounts.last_hit)
        return [_Release(source, *span) for source in sources or self._unexplained(inside)]

    def _wanders(self, rows: Observations) -> bool:
        """Return whether parts of the time point to different places, as when a second leak passes.

        One fit takes its sources to run throughout, so it would miss that leak or blend the two.
        """
        times = self.state.episode.hits_among(rows).probes.time
        if len(times) < _PARTS * _HITS_A_PART:
            return False
        edges = np.quantile(times, np.linspace(0, 1, _PARTS + 1), method="lower")
        places = []
        for start, end in pairwise(edges):
            fit = self._fit(self.state.episode.within(start, end), self._assumed(), anew=True)
            places += [self._describe(samples) for samples in fit.sources[:1]]
        return any(
            _distance(a, b) > _APART * math.hypot(a.radius_95, b.radius_95)
            for a, b in combinations(places, 2)
        )

    def _unexplained(self, fit: Fit) -> list[Source]:
        """Return a source that may be anywhere, if gas is plainly there. It is never hushed up."""
        if self.state.episode.hits < _UNEXPLAINED:
            return []
        return [replace(self._describe(fit.undetected()), rate_g_s=None, rate_95=None)]

    def _publish(self, releases: list[_Release], closing: bool = False) -> list[str]:
        """Make an event of each release, and return their names.

        Each takes the name of the nearest open event. Those left over were part of others.
        """
        events = self.state.events
        outside = self._last.outside if self._last else None
        reason = self._doubt_of_the_episode() if releases else None
        end_unknown = self._has_lost_its_witnesses(self.state.pool.time)
        left = self._open_events()
        names = []
        for source, start, end in releases:
            old = min(left, key=lambda event: _distance(event, source), default=None)
            left = [event for event in left if event is not old]
            name = old.name if old else str(len(events) + 1)
            names.append(name)
            events[name] = Event(
                name=name,
                start=start,
                end=end if closing else None,
                trusted=reason is None,
                reason=reason,
                end_unknown=end_unknown,
                off_site=bool(outside),
                from_deg=self._surroundings.bearing(source) if outside else None,
                **asdict(source),
            )
        for event in left:
            events[event.name] = replace(event, end=event.start, withdrawn=True)
        self.state.episode.names = [] if closing else names
        return names


def _distance(a: Source | Event, b: Source) -> float:
    return math.hypot(a.x - b.x, a.y - b.y)


def _shared_out(fit: Fit, sources: list[Source], hits: Observations) -> list[_Release]:
    """Give each of several sources the span of the hits that are mostly its own."""
    owner = fit.predict(hits)[1].argmax(axis=0)
    times = [hits.probes.time[owner == number].tolist() for number in range(len(sources))]
    return [_Release(s, min(t), max(t)) for s, t in zip(sources, times, strict=True) if t]


def _above(
    rows: Observations, backgrounds: Array, thresholds: Array, moving: Array
) -> Observations:
    """Return the rows less their backgrounds.

    Of a sensor that stands, a miss says only that it was no hit: what is fainter may be drift.
    """
    excess = rows.value - backgrounds
    missed = ~moving & (excess < thresholds)
    faint = ~moving & ~missed & (excess < STRONG * thresholds)
    return rows._replace(
        value=np.where(missed, thresholds, excess),
        bound=np.where(missed, np.int8(-1), rows.bound),
        variance=rows.variance + ~moving * (thresholds / _ERRORS_A_HIT) ** 2,
        weight=rows.weight * np.where(faint, _FAINT, 1),
    )
