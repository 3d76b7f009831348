"""The inverse node's logic: readings in, estimates out."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.dispersion.source_sample import pack
from steering.inference.events.watch import WatchState
from steering.inference.field.gaussian import FieldState
from steering.inference.release_maps import ReleaseMap
from steering.inference.search import SearchState
from steering.inference.sources.fit import FittedErrors
from steering.inference.tracker import Answer
from steering.inference.unseen import CoverageState
from steering.inference.verdict import Verdict, judge
from steering.mission.assemble import assemble
from steering.mission.assemble_planner import mission_policy
from steering.mission.offline.twin import HasTwin
from steering.planning.policies.base import Policy, load_policy
from steering.records import Estimate, Event, Fault, Gaussian, Point, Reading, Source, Wind
from steering.sensors.batch import Batch
from steering.sensors.health.monitor import HealthState
from steering.sensors.instruments import Instrument
from steering.sensors.intake import IntakeState
from steering.sensors.winds import WindState

_AHEAD = 600.0  # s by which a sensor's clock may be fast on watch. A judgement.
_GRACE = 30.0  # s of the clock for which a watch waits for readings that are under way
_RECENT = 3600.0  # s for which an estimate lists a fault that has ended
_WINDLESS = 0.25  # of a search's time may lack a sound anemometer. A judgement.


class EstimatorState(Struct):
    """All that another estimator needs to go on from here."""

    used: int
    time: float
    intake: IntakeState
    wind: WindState
    tracker: SearchState | WatchState
    field: FieldState | None
    coverage: CoverageState | None = None
    health: HealthState | None = None
    newest: float | None = None


class Estimator:
    """A reading passes the intake and `Health`, and goes to the tracker and the release map.

    `add` is quick, and `update` fits. `answer` and `estimate` give the last fit, so that a planner
    never waits for one. The calls for scripts, from `sources` on, first update what they need.
    """

    def __init__(
        self,
        scenario: HasTwin,
        bounded: bool = True,
        steers: bool = True,
        policy: type[Policy] | None = None,
        instruments: Iterable[Instrument] = (),
    ) -> None:
        """Of a scenario it keeps only the twin, which knows no true source.

        If `bounded`, its time and memory stop growing: of many readings it keeps a sample. If it
        `steers`, it also works out what the `policy` needs, which is by default the mission's.
        `instruments` replace or add to those that the mission lists.
        """
        self.twin = scenario.blind()
        mission = self.twin.mission
        self._policy = mission_policy(mission, policy) if steers else load_policy("hold")
        parts = assemble(
            self.twin,
            bounded=bounded,
            gives_particles=self._policy.uses_plumes,
            instruments=instruments,
        )
        self.intake = parts.intake
        self.health = parts.health
        self.wind = parts.wind
        self.tracker = parts.tracker
        self.source_map = parts.source_map
        self.release_map = parts.release_map
        self.coverage = parts.coverage
        self.used = 0
        self._standard = parts.standard
        self._start = mission.readings.start or 0.0
        self._period = self.twin.tick(1) - self.twin.tick(0)
        self._newest = self._start  # the time of the newest reading
        self._clock: float | None = None  # the mission's time, if it has been told
        self.time = self._start  # of the newest reading or, on watch, of the clock if that is later
        self.answer = self.tracker.answer

    @property
    def rejected(self) -> Counter[str]:
        return self.intake.rejected

    @property
    def simulated(self) -> list[str]:
        """The instruments whose readings or winds come from the truth simulator."""
        return sorted(self.intake.register.simulated | self.wind.register.simulated)

    @property
    def misled(self) -> bool:
        """Whether it has used simulated samples that real ones have replaced: start a new one."""
        return self.intake.register.misled or self.wind.register.misled

    def add(self, readings: Iterable[Reading] | Batch, refit: bool = True) -> Batch:
        """Use the readings that are new and good, and return those.

        `refit` first does what `prepare` may have missed, so that idle time changes nothing.
        """
        if refit:
            self.update()
        batch = self.intake.take(readings)
        self.wind.add_own(batch)
        self.use(batch)
        return batch

    def add_wind(self, samples: Iterable[Wind]) -> None:
        """A reading draws on the winds that have come before it."""
        self.wind.add(samples)

    def use(self, batch: Batch) -> None:
        """Take in readings that an `Intake` has passed, and whose own winds are in the history."""
        if not len(batch):
            return
        self.used += len(batch)
        self._newest = max(self._newest, float(batch.time[-1]))
        self.time = max(self.time, self._newest)
        passed, withdrawals = self.health.screen(batch)
        for name, since in withdrawals:
            self.tracker.withdraw(name, since)
            self.coverage.withdraw(name, since)
        if self._clock is not None and self.tracker.follows_the_clock:
            passed |= batch.time > self._clock + _AHEAD  # `limit_time` counts these as rejected.
        if not passed.all():
            batch = batch[passed]
        if not len(batch):
            return
        self.tracker.add(batch)
        self.release_map.add(batch)
        self.coverage.add(batch)

    def limit_time(self, now: float) -> None:
        """Tell it the latest time that a reading can have, which is that of the next tick.

        A reading from the future then does not pass for the present, and silence is noticed.
        """
        if math.isinf(now):
            return
        now = max(now, self._start)
        if self.time > now + _AHEAD:
            dropped = self.tracker.drop_after(now + _AHEAD)
            self.used -= dropped
            self.intake.register.reject("dated in the future", dropped)
        self._newest = min(self._newest, now)
        self._clock = min(round(now - self._period, 9), self.twin.mission.readings.last)
        self.time = self._newest
        if self.tracker.follows_the_clock:
            self.time = max(self._newest, self._clock)
        self.health.tick(self._clock, is_clock=True)

    def update(self) -> Answer:
        """Fit the readings so far, if a fit is due."""
        self._notice_silence()
        return self._adopt(self.tracker.update(max(self._newest, self.time - _GRACE)))

    def finish(self) -> Answer:
        """Fit all readings with care, as they have ended."""
        self._notice_silence()
        answer = self.tracker.finish()
        self.coverage.update(self.time, ended=True)
        return self._adopt(answer)

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the readings of this time would otherwise wait for."""
        self.update()
        self.release_map.prepare(time)
        if not self.used:
            self.warm_up(time)

    def warm_up(self, time: float) -> None:
        """Pay for compiled kernels, factorisations and page faults before the first reading."""
        self.tracker.warm_up(time)
        self.release_map.prepare(time)
        self.estimate()

    def estimate(self) -> Estimate:
        """Return what the planner needs, as quickly as can be. Call it straight after `add`."""
        answer = self.answer
        weights = self.release_map.member_weights()
        hypotheses = air = b""
        if self._policy.uses_plumes:
            sample = self.tracker.sample()
            sample["member"] = weights.index(max(weights))
            hypotheses, air = pack(sample)
        peak = None
        if self._policy.uses_field:
            peak = self.release_map.peak() or self._likeliest_place()
        verdict = self._verdict()
        return Estimate(
            used=self.used,
            time=self.time,
            sources=list(answer.sources),
            goals=self.release_map.goals(quick=True),
            peak=peak,
            located=verdict.trusted and self._is_done(),
            weights=weights,
            hypotheses=hypotheses,
            hypotheses_air=air,
            trusted=verdict.trusted,
            verdict=verdict.kind,
            reason=verdict.reason,
            faults=self.current_faults(),
            wind=self.wind.shown(self.time),
            errors=self.fitted_errors,
            fitted_at=answer.fitted_at,
            alarm=answer.alarm,
            unseen=self.coverage.unseen.share,
        )

    def verdict(self) -> Verdict:
        """Return the verdict on all readings so far. On watch, it is about the present."""
        self.update()
        return self._verdict()

    def _verdict(self) -> Verdict:
        gaps = self._standard.gaps(self.current_faults(), self.time)
        has_source = bool(self.answer.sources)
        return judge(self._standard, has_source, self._doubt(), gaps, self.coverage.unseen.share)

    def current_faults(self) -> dict[str, list[Fault]]:
        """Return the faults that last or have lately ended, of the instruments that have any."""
        return self.health.faults_since(self.time - _RECENT)

    def final_verdict(self, unseen: float) -> Verdict:
        """Return the verdict on the whole mission, in which this share of the site went unseen."""
        events = [e for e in self.answer.events if not (e.withdrawn or e.off_site)]
        if doubted := [event for event in events if not event.trusted]:
            reason = doubted[0].reason or "no source is shown to explain it"
            return Verdict(
                "leak", f"in event {doubted[0].name}, {reason}" if events[1:] else reason
            )
        if events:
            return Verdict("leak", None)
        faults = self.health.faults()
        gaps = self._standard.gaps(faults, self.time) or self._standard.long_gaps(faults)
        return judge(self._standard, bool(self.answer.sources), self._doubt(), gaps, unseen)

    @property
    def fitted_errors(self) -> FittedErrors | None:
        """The errors of the last fit, where those of gusts stand in for the stated ones."""
        return self.answer.errors if self.tracker.parts.assumed.errors.gusts else None

    def save(self) -> EstimatorState:
        """Return its state. That shares memory with it, so encode it before the next reading."""
        return EstimatorState(
            used=self.used,
            time=self.time,
            newest=self._newest,
            intake=self.intake.state,
            health=self.health.state,
            wind=self.wind.save(),
            tracker=self.tracker.save(),
            field=self.release_map.save(),
            coverage=self.coverage.save(),
        )

    def load(self, saved: EstimatorState) -> None:
        """Go on from a saved state. The tracker comes last, since it may fit in the saved wind."""
        self.used = saved.used
        self.time = saved.time
        self._newest = saved.time if saved.newest is None else saved.newest
        self.intake.state = saved.intake
        self.health.state = saved.health or HealthState()
        self.wind.restore(saved.wind)
        self.release_map.restore(saved.field)
        self.tracker.restore(saved.tracker)
        self.coverage.restore(saved.coverage, self.time)
        self._adopt(self.tracker.answer)

    def keep_events(self, events: list[Event]) -> None:
        """Keep the events of another estimator's watch whose names this one has not used."""
        self.tracker.keep_events(events)
        self._adopt(self.tracker.answer)

    def sources(self) -> list[Source]:
        """Return the sources that all readings so far show, strongest first."""
        return list(self.update().sources)

    @property
    def trusted(self) -> bool:
        """Whether all readings so far show a leak that the model explains, or earn an all-clear."""
        return self.verdict().trusted

    @property
    def explained(self) -> bool:
        """Whether all readings so far show sources, and those account for them."""
        return self.update().explained

    @property
    def errors(self) -> FittedErrors | None:
        """The noise, the relative error and the background, as of the last fit."""
        return self.answer.errors

    def events(self, ended: bool = False) -> list[Event]:
        """Return the events of a watch so far or, once the readings have `ended`, for good."""
        answer = self.finish() if ended else self.update()
        return [event for event in answer.events if not event.withdrawn]

    def best_guess(self) -> Point:
        """Return the strongest source's place or, with none found, the middle of `probability`."""
        self.update()
        return self._likeliest_place()

    def probability(self) -> Array:
        """Return the probability per m² of a source's centre, at each node.

        It integrates to the number of sources. With none found, it says where one could still hide.
        """
        answer = self.update()
        found = answer.fit.sources if answer.sources and answer.fit else ()
        sources = found or [self.tracker.undetected()]
        return np.sum([samples.density(self.twin.mesh) for samples in sources], axis=0)

    def goals(self) -> dict[str, Gaussian]:
        return self._current_map().goals()

    def release(self) -> Array:
        """Return the posterior mean of the release at the nodes."""
        return self._current_map().release()

    def release_std(self) -> Array:
        return self._current_map().release_std()

    def concentration(self, time: float) -> Array:
        """Return the posterior mean of the concentration at the nodes."""
        return self._current_map().concentration(time)

    def _current_map(self) -> ReleaseMap:
        if self.release_map is self.source_map:  # A Gaussian field needs no fit.
            self.update()
        return self.release_map

    def _adopt(self, answer: Answer) -> Answer:
        if answer.fit is not self.answer.fit:
            for each in {self.source_map, self.release_map}:
                each.follow(answer.fit)
        self.answer = answer
        self.coverage.update(self.time)
        return answer

    def _is_done(self) -> bool:
        """Whether the mission may end: its leaks are placed and, if asked, the site is covered."""
        parts = self.tracker.parts
        if parts.stop_unseen is None:
            return self.answer.located
        widest = max((source.radius_95 for source in self.answer.sources), default=0.0)
        return (
            widest <= (parts.stop_radius or 0) and self.coverage.unseen.share <= parts.stop_unseen
        )

    def _notice_silence(self) -> None:
        if self._clock is None:
            self.health.tick(self.time, is_clock=False)

    def _doubt(self) -> str | None:
        """Return why the answer should not be believed, whether or not it has a source."""
        if not self.used:
            return "no reading could be used" if self.rejected else "no reading has come"
        if self.answer.doubt:
            return self.answer.doubt
        if self.wind.is_silent(self.time):
            return "the wind is not known, since no sound anemometer reports"
        is_one_release = not self.tracker.follows_the_clock  # A watch judges each event's own time.
        if is_one_release and self.health.windless_share(self._start, self.time) > _WINDLESS:
            return "the anemometers failed for much of the time"
        register = self.intake.register
        if register.real and register.simulated and not self.answer.sources:
            return "simulated readings are mixed with the real ones"
        return None

    def _likeliest_place(self) -> Point:
        if self.answer.sources:
            return self.answer.sources[0].x, self.answer.sources[0].y
        x, y = self.tracker.undetected().centre.tolist()
        return x, y
