"""The tracker of one release: all readings so far are fitted together."""

import math
from dataclasses import dataclass

from msgspec import Struct

from steering._types import Array
from steering.inference.sources.fit import Fit
from steering.inference.tracker import Answer, Tracker, TrackerParts
from steering.sensors.batch import Batch
from steering.sensors.observations import KEPT, Observations


@dataclass(frozen=True)
class Pace:
    """How a search bounds its time and memory."""

    bounded: bool = True  # If so, it keeps only a sample of many readings.
    few: int = KEPT  # Up to this many readings, each new one is worth a fit.
    worth_a_fit: float = 20  # After that, more new readings than this are.
    dull_after: float = math.inf  # s. A puff has left by then, so later readings are dropped first.


class SearchState(Struct, tag=True):
    sensors: dict[str, int]
    count: int
    rows: Observations | None


class Search(Tracker):
    """Readings wait as they came, and become `Observations` when a fit or a planner needs them."""

    def __init__(self, parts: TrackerParts, pace: Pace) -> None:
        super().__init__(parts)
        self._pace = pace
        self._kept: list[Observations] = []
        self._waiting: list[Batch] = []  # not yet among those kept
        self._count = 0  # of the readings so far. It also seeds the planner's sample.
        self._count_at_fit = 0

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self._count += len(batch)

    def withdraw(self, sensor: str, since: float) -> None:
        self._observe_waiting()
        number = self.parts.observer.sensors.get(sensor)
        kept = (rows.without(number, since) for rows in self._kept)
        self._kept = [rows for rows in kept if len(rows.value)]
        self._count_at_fit = 0
        if not self._kept:
            self._count = 0
            self.answer = Answer()

    def update(self, now: float) -> Answer:
        is_many = self._pace.bounded and self._count_at_fit > self._pace.few
        needed = self._pace.worth_a_fit if is_many else 0
        if self._count - self._count_at_fit > needed:
            self._refit(thorough=self.answer.fit is None)
        return self.answer

    def finish(self) -> Answer:
        if self._count:
            self._refit(thorough=True)
        return self.answer

    def sample(self) -> Array:
        if self.answer.fit is None and self._waiting:
            return self._locator.sample_of_the_prior(self.parts.assumed, self._count)
        if self._particles.follows_readings:
            for news in self._observe_waiting():
                self._particles.weigh(news)
        return self._particles.sample(self._count)

    def save(self) -> SearchState:
        rows = self._observations() if self._count else None
        return SearchState(self.parts.observer.sensors, self._count, rows)

    def restore(self, state: SearchState) -> None:
        self.parts.observer.sensors = state.sensors
        self._count = state.count
        self._kept = [state.rows] if state.rows else []

    def _observe_waiting(self) -> list[Observations]:
        news = [self.parts.observer.observe(batch) for batch in self._waiting]
        self._waiting = []
        self._kept += news
        return news

    def _observations(self) -> Observations:
        """Return all observations so far, or the sample of them that is kept."""
        self._observe_waiting()
        rows = Observations.joined(self._kept)
        if self._pace.bounded:
            rows = rows.bounded(dull=rows.probes.time > self._pace.dull_after)
        self._kept = [rows]
        return rows

    def _refit(self, thorough: bool) -> None:
        """Work out now all that an estimate takes from a fit, so that no waypoint waits for it."""
        rows = self._observations()
        self.parts.observer.take_up_new_flows([rows])
        fit = self._locate(rows, self.parts.assumed, thorough)
        self._count_at_fit = self._count
        self._particles = self._particles_of(fit, seed=self._count)
        self.answer = self._answer_of(fit)

    def _answer_of(self, fit: Fit) -> Answer:
        sources = tuple(self._describe(samples) for samples in fit.sources)
        stop_radius = self.parts.stop_radius
        return Answer(
            sources=sources,
            doubt=fit.misfit and f"the model does not explain the readings: {fit.misfit}",
            errors=fit.errors,
            fit=fit,
            fitted_at=float(fit.observations.probes.time.max()),
            located=bool(stop_radius and sources and sources[0].radius_95 <= stop_radius),
        )
