"""The inverse node's logic: readings in, estimates out."""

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
from steering.mission.assemble import assemble
from steering.mission.assemble_planner import mission_policy
from steering.mission.offline.twin import HasTwin
from steering.planning.policies.base import Policy, load_policy
from steering.records import Estimate, Event, Gaussian, Point, Reading, Source, Wind
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instrument
from steering.sensors.intake import IntakeState
from steering.sensors.winds import WindState

_AHEAD = 600.0  # s by which a sensor's clock may be fast on watch. A judgement.


class EstimatorState(Struct):
    """All that another estimator needs to go on from here."""

    used: int
    time: float
    intake: IntakeState
    wind: WindState
    tracker: SearchState | WatchState
    field: FieldState | None
    coverage: CoverageState | None = None


class Estimator:
    """A reading passes the intake, and then goes to the tracker and the map of the release.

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
        self.wind = parts.wind
        self.tracker = parts.tracker
        self.source_map = parts.source_map
        self.release_map = parts.release_map
        self.coverage = parts.coverage
        self.used = 0
        self.time = mission.readings.start or 0.0  # of the newest reading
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
        self.time = max(self.time, float(batch.time[-1]))
        self.tracker.add(batch)
        self.release_map.add(batch)
        self.coverage.add(batch)

    def limit_time(self, now: float) -> None:
        """Given the mission's time, a reading from the future does not pass for the present."""
        now = max(now, self.twin.mission.readings.start or 0.0)
        if self.time > now + _AHEAD:
            dropped = self.tracker.drop_after(now + _AHEAD)
            self.used -= dropped
            self.intake.register.reject("dated in the future", dropped)
        self.time = min(self.time, now)

    def update(self) -> Answer:
        """Fit the readings so far, if a fit is due."""
        return self._adopt(self.tracker.update(self.time))

    def finish(self) -> Answer:
        """Fit all readings with care, as they have ended."""
        return self._adopt(self.tracker.finish())

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the readings of this time would otherwise wait for."""
        self.update()
        self.release_map.prepare(time)
        if not self.used:
            self.tracker.warm_up(time)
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
        trusted = self._is_trusted()
        return Estimate(
            used=self.used,
            time=self.time,
            sources=list(answer.sources),
            goals=self.release_map.goals(quick=True),
            peak=peak,
            located=trusted and self._is_done(),
            weights=weights,
            hypotheses=hypotheses,
            hypotheses_air=air,
            trusted=trusted,
            wind=self.wind.shown(self.time),
            errors=self.fitted_errors,
            fitted_at=answer.fitted_at,
            alarm=answer.alarm,
            unseen=self.coverage.unseen.share,
        )

    @property
    def fitted_errors(self) -> FittedErrors | None:
        """The errors of the last fit, where those of gusts stand in for the stated ones."""
        return self.answer.errors if self.tracker.parts.assumed.errors.gusts else None

    def save(self) -> EstimatorState:
        """Return its state. That shares memory with it, so encode it before the next reading."""
        return EstimatorState(
            used=self.used,
            time=self.time,
            intake=self.intake.state,
            wind=self.wind.save(),
            tracker=self.tracker.save(),
            field=self.release_map.save(),
            coverage=self.coverage.save(self.time),
        )

    def restore(self, state: EstimatorState) -> None:
        """Go on from a saved state. The tracker comes last, since it may fit in the saved wind."""
        self.used = state.used
        self.time = state.time
        self.intake.state = state.intake
        self.wind.restore(state.wind)
        self.release_map.restore(state.field)
        self.tracker.restore(state.tracker)
        self.coverage.restore(state.coverage, self.time)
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
        """Whether the model explains all readings so far, in a wind that is known."""
        self.update()
        return self._is_trusted()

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

    def _is_trusted(self) -> bool:
        return self.answer.trusted and not self.wind.is_silent(self.time)

    def _likeliest_place(self) -> Point:
        if self.answer.sources:
            return self.answer.sources[0].x, self.answer.sources[0].y
        x, y = self.tracker.undetected().centre.tolist()
        return x, y
