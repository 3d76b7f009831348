"""Readings fused into the Gaussian field: a mixture, with one posterior for each member."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from steering._types import Array
from steering.inference.field.observer import Observer
from steering.inference.field.posterior import Posterior
from steering.mission.keys import number
from steering.mission.offline.members import Member
from steering.mission.offline.twin import Twin
from steering.records import Gaussian
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments
from steering.sensors.noise import Noise

_NEGLIGIBLE = 1e-9  # of the likeliest member's weight: it changes no digit that is shown
_RANK = 1500  # a reduced model of a whole site has about 900
_LOGGED = 20_000  # readings, after which a late one is taken as it comes, to bound the memory


class GaussianField:
    """It is brought up to date only when it is asked for, or by `catch_up`.

    It can carry `draws` of itself along. With rows F, the covariance is C = (I + FᵀF)⁻¹. For
    standard normal z and ε, C (z + Fᵀε) has that covariance, and each reading adds one term to Fᵀε.
    """

    def __init__(
        self,
        twin: Twin,
        members: Sequence[Member],
        goal_rows: Callable[[Member], tuple[Array, Array]],
        noise: Noise,
        background: float,
        bounded: bool = True,
    ) -> None:
        """Unless `bounded`, it is exact however many readings come, and grows with them."""
        self._rank = _RANK if bounded else None
        self.members, self.goal_rows, self.used = members, cache(goal_rows), 0
        self._twin, self._errors = twin, (noise, background)
        self.instruments = Instruments(twin.ground)
        self._waiting: list[Batch] = []
        self._log: list[Batch] = []  # all readings so far, if a sensor lags
        self._newest: dict[str, float] = {}  # the time of each lagging sensor's newest
        self._searched = lru_cache(8 * len(members))(self._nodes_round)
        self.carry_draws(0)

    @classmethod
    def as_stated(cls, twin: Twin, bounded: bool = True) -> "GaussianField":
        """For a mission with nothing to fit."""
        background = number(twin.mission.readings.background)
        return cls(twin, twin.plane.members, twin.plane.goal_rows, twin.noise, background, bounded)

    def carry_draws(self, count: int) -> None:
        """Start anew, with so many draws."""
        self.observers = [
            Observer(member, self.instruments, *self._errors) for member in self.members
        ]
        self._posteriors = [
            Posterior(member.model.dimension, self._rank) for member in self.members
        ]
        self._log_weights = np.array([member.log_prior for member in self.members])
        self._random = np.random.default_rng(0)
        self._sums = {
            m: self._random.standard_normal((count, m.model.dimension)) for m in self.members
        }

    def save(self) -> dict[str, Any]:
        self.catch_up()
        posteriors = [(p.mean, p.learned(), float(p.log_evidence)) for p in self._posteriors]
        return {"posteriors": posteriors, "log_weights": self._log_weights}

    def load(self, saved: dict[str, Any]) -> None:
        """The log is not saved, so from here on a late reading is taken as it comes."""
        self._log_weights, self.used = saved["log_weights"], _LOGGED
        for posterior, parts in zip(self._posteriors, saved["posteriors"], strict=True):
            posterior.resume(*parts)

    def add(self, batch: Batch) -> None:
        self._waiting.append(batch)
        self.used += len(batch)

    def catch_up(self) -> None:
        for batch in self._waiting:
            self._absorb(self._in_order(batch))
        self._waiting.clear()

    def warm_up(self, time: float) -> None:
        """Pay for factorisations and page faults before the first reading, not with it."""
        weights = self._twin.mesh.interpolation(self._twin.mesh.points[:1])
        for member in self.members:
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
        return [(weights[i], self.members[i], self._posteriors[i]) for i in kept]

    def deviations(self, member: Member, posterior: Posterior) -> Array:
        """The draws that are carried along, less the mean: a row each."""
        return posterior.apply(self._sums[member])

    def release(self) -> Array:
        """The posterior mean of the release at the nodes."""
        return np.sum([w * m.model.release(p.mean) for w, m, p in self.components()], axis=0)

    def release_std(self) -> Array:
        mean, variance = self.release(), np.array(self._twin.prior_variance)
        for weight, member, posterior in self.components():
            learned = (member.model.release(posterior.learned().T) ** 2).sum(axis=1)
            variance += weight * ((member.model.release(posterior.mean) - mean) ** 2 - learned)
        return np.sqrt(np.maximum(variance, 0))

    def concentration(self, time: float) -> Array:
        """The posterior mean of the concentration at the nodes."""
        means = [w * m.model.concentration(p.mean, time - m.delay) for w, m, p in self.components()]
        return np.sum(means, axis=0)

    def goals(self) -> dict[str, Gaussian]:
        if not self._twin.mission.goal:
            return {}
        moments = []
        for weight, member, posterior in self.components():
            rows, dropped = self.goal_rows(member)
            moments.append((weight, rows @ posterior.mean, posterior.variance(rows) + dropped))
        weights, means, variances = map(np.array, zip(*moments, strict=True))
        mean = weights @ means
        std = np.sqrt(weights @ (variances + (means - mean) ** 2))
        names = (goal.name for goal in self._twin.mission.goal)
        return dict(zip(names, map(Gaussian, mean.tolist(), std.tolist()), strict=True))

    def peak(self) -> tuple[float, float]:
        """The mean release is smooth: search a few nodes, then all those round the best of them."""
        components, best = self.components(), None
        for _ in range(2):
            means = []
            for weight, member, posterior in components:
                nodes, release = self._searched(member, best)
                means.append(weight * release(posterior.mean))
            best = nodes[np.argmax(sum(means))]
        x, y = self._twin.mesh.points[best].tolist()
        return x, y

    def _nodes_round(
        self, member: Member, node: int | None
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Those nodes, and what gives their release. None means all over the site, sparsely."""
        points, length = self._twin.mesh.points, self._twin.prior.length
        if node is None:
            nodes = np.unique(points // (length / 4), axis=0, return_index=True)[1]
        else:
            nodes = np.flatnonzero(np.square(points - points[node]) @ [1, 1] < (length / 3) ** 2)
        return nodes, member.model.release_at(nodes)

    def _absorb(self, batch: Batch) -> None:
        probes = self.instruments.probes(batch)
        for index, (member, observer) in enumerate(zip(self.members, self.observers, strict=True)):
            for features, values, _, energy, log_scale in observer.observe(batch, probes):
                rows, sums = member.model.feature_rows(features), self._sums[member]
                self._posteriors[index].update(rows, values)
                self._log_weights[index] -= log_scale + (energy - values @ values) / 2
                sums += self._random.standard_normal((len(sums), len(rows))) @ rows

    def _in_order(self, batch: Batch) -> Batch:
        """A lagging sensor's reading depends on those before it, so a late one starts all anew."""
        if not self.instruments.lags or (self._rank and self.used > _LOGGED):
            self._log.clear()
            return batch
        self._log.append(batch)
        late = False
        for index, name in enumerate(batch.names):
            if name in self.instruments.lags and len(times := batch.time[batch.sensor == index]):
                late |= times[0] < self._newest.get(name, -np.inf)
                self._newest[name] = max(times[-1], self._newest.get(name, -np.inf))
        if not late:
            return batch
        self.carry_draws(len(self._sums[self.members[0]]))
        whole = Batch.joined(self._log)
        return whole[np.argsort(whole.time, kind="stable")]
