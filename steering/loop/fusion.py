"""Readings fused into the Gaussian field: a mixture, with one posterior for each member."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from steering._types import Array
from steering.inference.posterior import Posterior
from steering.loop.instruments import Instruments
from steering.loop.intake import Intake
from steering.loop.observer import Observed, Observer
from steering.loop.records import Gaussian, Reading
from steering.readings.batch import Batch
from steering.scenario.twin import Member, Scenario

_NEGLIGIBLE = 1e-9
_MAX_WAITING = 4096  # rows


class Fusion:
    """The field is brought up to date only when it is asked for, or by `catch_up`."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.intake = Intake(scenario)
        self.instruments = Instruments(scenario.mission, scenario.mesh)
        self.used = 0
        self.time = scenario.mission.readings.start or 0.0  # of the newest reading
        self._log: list[Batch] = []
        self._newest: dict[str, float] = {}
        self._reset()

    def add(self, readings: Iterable[Reading] | Batch) -> Batch:
        """Use the readings that are new and good, and return those."""
        batch = self.intake.take(readings)
        if len(batch):
            self.used, self.time = self.used + len(batch), max(self.time, float(batch.time[-1]))
            self._observe(self._in_order(batch))
        return batch

    def catch_up(self) -> None:
        for index, observed in self._waiting:
            rows = self.scenario.members[index].model.feature_rows(observed.features)
            self._posteriors[index].update(rows, observed.values)
            left_over = observed.energy - observed.values @ observed.values
            self._log_weights[index] -= observed.log_scale + left_over / 2
        self._waiting.clear()
        self._waiting_rows = 0

    def warm_up(self, time: float) -> None:
        """Pay for factorisations and page faults before the first reading, not with it."""
        weights = self.scenario.mesh.interpolation(self.scenario.mesh.points[:1])
        for member in self.scenario.members:
            member.model.page_in()
            row = member.model.rows(time - member.delay, weights)[0]
            member.model.release(row)
            member.model.predict(row, [time], weights)

    def components(self, least: float = _NEGLIGIBLE) -> list[tuple[float, Member, Posterior]]:
        """The members whose weight is at least `least` times the largest, likeliest first."""
        self.catch_up()
        log_weights = self._log_weights + [posterior.log_evidence for posterior in self._posteriors]
        weights = np.exp(log_weights - log_weights.max())
        kept = [i for i in np.argsort(-weights, kind="stable") if weights[i] >= least]
        weights /= weights[kept].sum()
        return [(weights[i], self.scenario.members[i], self._posteriors[i]) for i in kept]

    def release(self) -> Array:
        """The posterior mean of the release at the nodes."""
        return np.sum([w * m.model.release(p.mean) for w, m, p in self.components()], axis=0)

    def release_std(self) -> Array:
        mean, variance = self.release(), np.array(self.scenario.prior_variance)
        for weight, member, posterior in self.components():
            learned = (member.model.release(posterior.learned().T) ** 2).sum(axis=1)
            variance += weight * ((member.model.release(posterior.mean) - mean) ** 2 - learned)
        return np.sqrt(np.maximum(variance, 0))

    def concentration(self, time: float) -> Array:
        """The posterior mean of the concentration at the nodes."""
        fields = [
            w * m.model.concentration(p.mean, time - m.delay) for w, m, p in self.components()
        ]
        return np.sum(fields, axis=0)

    def goals(self) -> dict[str, Gaussian]:
        if not self.scenario.mission.goal:
            return {}
        moments = []
        for weight, member, posterior in self.components():
            rows, dropped = self.goal_rows[member.variant]
            moments.append((weight, rows @ posterior.mean, posterior.variance(rows) + dropped))
        weights, means, variances = map(np.array, zip(*moments, strict=True))
        mean = weights @ means
        std = np.sqrt(weights @ (variances + (means - mean) ** 2))
        names = (goal.name for goal in self.scenario.mission.goal)
        return dict(zip(names, map(Gaussian, mean.tolist(), std.tolist()), strict=True))

    @cached_property
    def goal_rows(self) -> dict[object, tuple[Array, Array]]:
        return {member.variant: self.scenario.goal_rows(member) for member in self.scenario.members}

    def _reset(self) -> None:
        members = self.scenario.members
        self.observers = [Observer(self.scenario, member, self.instruments) for member in members]
        self._posteriors = [Posterior(member.model.dimension) for member in members]
        self._log_weights = np.array([member.log_prior for member in members])
        self._waiting: list[tuple[int, Observed]] = []
        self._waiting_rows = 0

    def _observe(self, batch: Batch) -> None:
        weights = self.instruments.weights(batch)
        for index, observer in enumerate(self.observers):
            for observed in observer.observe(batch, weights):
                self._absorb(index, observed)

    def _absorb(self, member: int, observed: Observed) -> None:
        self._waiting.append((member, observed))
        self._waiting_rows += len(observed.values)
        if self._waiting_rows > _MAX_WAITING * len(self.observers):
            self.catch_up()

    def _in_order(self, batch: Batch) -> Batch:
        """A lagging sensor's reading depends on those before it, so a late one starts all anew."""
        if not self.instruments.lags:
            return batch
        self._log.append(batch)
        late = False
        for number, name in enumerate(batch.names):
            if name in self.instruments.lags and len(times := batch.time[batch.sensor == number]):
                late |= times[0] < self._newest.get(name, -np.inf)
                self._newest[name] = max(times[-1], self._newest.get(name, -np.inf))
        if not late:
            return batch
        self._reset()
        whole = _joined(self._log)
        return whole[np.argsort(whole.time, kind="stable")]


def _joined(batches: list[Batch]) -> Batch:
    names = sorted({name for batch in batches for name in batch.names})
    parts = [
        (b.time, np.searchsorted(names, b.names)[b.sensor], b.x, b.y, b.value) for b in batches
    ]
    time, sensor, x, y, value = map(np.concatenate, zip(*parts, strict=True))
    return Batch(time, sensor, x, y, value, tuple(names))
