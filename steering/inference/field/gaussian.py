"""The Gaussian field: the posterior of a release that may be anywhere on the site.

Each member of the ensemble, which is one wind and one time of release, has its own Gaussian
posterior. The field is their mixture, with the weights

    P(member | readings) ∝ P(member) × p(readings | member).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.dispersion.plane.ensemble import Member
from steering.inference.field.observer import Observer, ObserverState
from steering.inference.field.posterior import Posterior
from steering.records import Gaussian
from steering.sensors.batch import Batch
from steering.sensors.instruments import Instruments
from steering.sensors.noise import Noise


@dataclass(frozen=True)
class FieldParameters:
    """The limits that bound a field's time and memory. Each is a judgement.

    Attributes:
        rank: The number of directions in which a bounded field learns. A reduced model of a whole
            site has about 900.
        logged_readings: After so many readings, a late one is taken as it comes.
        negligible_weight: A member with less than this share of the likeliest one's weight is left
            out, since it changes no digit that is shown.
    """

    rank: int = 1500
    logged_readings: int = 20_000
    negligible_weight: float = 1e-9


PARAMETERS = FieldParameters()


class FieldState(Struct):
    """What a field needs in order to resume.

    Attributes:
        posteriors: For each member, the arguments of `Posterior.resume`.
        log_weights: The members' log weights, without the posteriors' evidence, (members,).
        observers: Each member's lags and correlated errors. A checkpoint of format 1 has none.
    """

    posteriors: list[tuple[Array, Array, float]]
    log_weights: Array
    observers: list[ObserverState] = []


class Component(NamedTuple):
    """One Gaussian of the mixture."""

    weight: float
    member: Member
    posterior: Posterior


class GaussianField:
    """The mixture. It takes in readings only when it is asked for an answer, or by `catch_up`.

    It can carry draws of itself along. With the rows F, the covariance is C = (I + FᵀF)⁻¹. For
    standard normal z and ε, C (z + Fᵀε) has that covariance, and each reading adds one term to Fᵀε.

    Attributes:
        members: The members of the ensemble.
        observers: What whitens the readings for each of them.
        goal_rows: A function that returns a member's rows for the goals, (goals, dimension), and
            the variance that its model drops of each, (goals,).
        instruments: The sensors whose readings it takes.
        used: The number of readings so far.
    """

    def __init__(
        self,
        members: Sequence[Member],
        goal_rows: Callable[[Member], tuple[Array, Array]],
        instruments: Instruments,
        noise: Noise,
        background: float,
        *,
        goal_names: Sequence[str],
        prior_variance: Callable[[], Array],
        bounded: bool = True,
    ) -> None:
        """Begin with the prior.

        `prior_variance` returns the prior variance at the nodes, and is called only if it is
        needed. Unless `bounded`, the field is exact however many readings come, and keeps growing.
        """
        self.members = members
        self.goal_rows = cache(goal_rows)
        self.instruments = instruments
        self.used = 0
        self._noise = noise
        self._background = background
        self._goal_names = goal_names
        self._prior_variance = prior_variance
        self._rank = PARAMETERS.rank if bounded else None
        self._prior = members[0].model.prior
        self._waiting: list[Batch] = []
        self._log: list[Batch] = []  # If a sensor lags, this holds all readings so far.
        self._newest: dict[str, float] = {}  # This holds each lagging sensor's latest time.
        self._release_near = lru_cache(8 * len(members))(self._find_release_near)
        self.carry_draws(0)

    def carry_draws(self, count: int) -> None:
        """Go back to the prior, and carry `count` draws along from now on."""
        self.observers = [
            Observer(member, self.instruments, self._noise, self._background)
            for member in self.members
        ]
        self._posteriors = [
            Posterior(member.model.dimension, self._rank) for member in self.members
        ]
        self._log_weights = np.array([member.log_prior for member in self.members])
        self._random = np.random.default_rng(0)
        # For each member, these are the sums z + Fᵀε, (draws, dimension).
        self._perturbations = {
            member: self._random.standard_normal((count, member.model.dimension))
            for member in self.members
        }

    def save(self) -> FieldState:
        """Return the state after all readings so far."""
        self.catch_up()
        posteriors = [
            (posterior.mean, posterior.learned(), float(posterior.log_evidence))
            for posterior in self._posteriors
        ]
        observers = [observer.save() for observer in self.observers]
        return FieldState(posteriors, self._log_weights, observers)

    def load(self, saved: FieldState) -> None:
        """Resume from a state. It has no log, so from now on a late reading counts as it comes."""
        self._log_weights = saved.log_weights
        self.used = PARAMETERS.logged_readings
        for posterior, parts in zip(self._posteriors, saved.posteriors, strict=True):
            posterior.resume(*parts)
        for observer, state in zip(self.observers, saved.observers, strict=False):
            observer.restore(state)

    def add(self, batch: Batch) -> None:
        """Queue readings, without doing any work on them."""
        self._waiting.append(batch)
        self.used += len(batch)

    def catch_up(self) -> None:
        """Condition on the readings that are queued."""
        for batch in self._waiting:
            self._condition(self._in_order(batch))
        self._waiting.clear()

    def warm_up(self, time: float) -> None:
        """Pay for factorisations and page faults before the first reading, and not with it."""
        mesh = self._prior.mesh
        weights = mesh.interpolation(mesh.points[:1])
        for member in self.members:
            member.model.page_in()
            (row,) = member.model.rows(time - member.delay, weights)
            member.model.release(row)
            member.model.predict(row, [time], weights)

    def components(self, least: float = PARAMETERS.negligible_weight) -> list[Component]:
        """Return the components with at least `least` times the largest weight, likeliest first.

        Their weights sum to 1.
        """
        self.catch_up()
        log_weights = self._log_weights + [posterior.log_evidence for posterior in self._posteriors]
        weights = np.exp(log_weights - log_weights.max())
        kept = [i for i in np.argsort(-weights, kind="stable") if weights[i] >= least]
        weights /= weights[kept].sum()
        return [Component(weights[i], self.members[i], self._posteriors[i]) for i in kept]

    def deviations(self, member: Member, posterior: Posterior) -> Array:
        """Return the draws that are carried along, less the mean, (draws, dimension)."""
        return posterior.apply(self._perturbations[member])

    def release(self) -> Array:
        """Return the posterior mean of the release, (nodes,)."""
        terms = [
            weight * member.model.release(posterior.mean)
            for weight, member, posterior in self.components()
        ]
        return np.sum(terms, axis=0)

    def release_std(self) -> Array:
        """Return the posterior std of the release, (nodes,), by the law of total variance."""
        mean = self.release()
        variance = np.array(self._prior_variance())
        for weight, member, posterior in self.components():
            learned = (member.model.release(posterior.learned().T) ** 2).sum(axis=1)
            between_members = (member.model.release(posterior.mean) - mean) ** 2
            variance += weight * (between_members - learned)
        return np.sqrt(np.maximum(variance, 0))

    def concentration(self, time: float) -> Array:
        """Return the posterior mean of the concentration, (nodes,), at a time of the readings."""
        terms = [
            weight * member.model.concentration(posterior.mean, time - member.delay)
            for weight, member, posterior in self.components()
        ]
        return np.sum(terms, axis=0)

    def goals(self) -> dict[str, Gaussian]:
        """Return the posterior mean and std of each goal, by name."""
        if not self._goal_names:
            return {}
        components = self.components()
        weights = np.array([component.weight for component in components])
        means = np.empty((len(components), len(self._goal_names)))
        variances = np.empty_like(means)
        for index, (_, member, posterior) in enumerate(components):
            rows, dropped = self.goal_rows(member)
            means[index] = rows @ posterior.mean
            variances[index] = posterior.variance(rows) + dropped
        mean = weights @ means
        std = np.sqrt(weights @ (variances + (means - mean) ** 2))
        moments = map(Gaussian, mean.tolist(), std.tolist())
        return dict(zip(self._goal_names, moments, strict=True))

    def peak(self) -> tuple[float, float]:
        """Return the place, in metres, of the node at which the mean release is largest.

        The mean is smooth. So it is enough to search a few nodes, and then all near their best.
        """
        components = self.components()
        coarse = self._highest_node(components, near=None)
        fine = self._highest_node(components, near=coarse)
        x, y = self._prior.mesh.points[fine].tolist()
        return x, y

    def _highest_node(self, components: list[Component], near: int | None) -> int:
        """Return the node with the largest mean release, among those near a node."""
        terms = []
        for weight, member, posterior in components:
            nodes, release = self._release_near(member, near)
            terms.append(weight * release(posterior.mean))
        return int(nodes[np.argmax(sum(terms))])

    def _find_release_near(
        self, member: Member, node: int | None
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Return the nodes near a node, and the function from z to the release there.

        For None, they are spread over the site, a quarter of the prior's length apart.
        """
        points = self._prior.mesh.points
        length = self._prior.length
        if node is None:
            _, nodes = np.unique(points // (length / 4), axis=0, return_index=True)
        else:
            nodes = np.flatnonzero(np.square(points - points[node]) @ [1, 1] < (length / 3) ** 2)
        return nodes, member.model.release_at(nodes)

    def _condition(self, batch: Batch) -> None:
        """Update each member's posterior, weight and draws with the readings."""
        probes = self.instruments.probes(batch)
        for index, member in enumerate(self.members):
            for observed in self.observers[index].observe(batch, probes):
                rows = member.model.feature_rows(observed.features)
                self._posteriors[index].update(rows, observed.values)
                # The posterior's evidence misses the stds, and the scatter that condensing removed.
                scatter = observed.sum_of_squares - observed.values @ observed.values
                self._log_weights[index] -= observed.sum_of_log_stds + scatter / 2
                perturbations = self._perturbations[member]
                perturbations += (
                    self._random.standard_normal((len(perturbations), len(rows))) @ rows
                )

    def _in_order(self, batch: Batch) -> Batch:
        """Return the readings to condition on next, which is usually the batch itself.

        A lagging sensor's reading depends on those before it. So after a late one, the field goes
        back to the prior, and all readings so far are returned in order of time.
        """
        log_is_full = self._rank is not None and self.used > PARAMETERS.logged_readings
        if not self.instruments.lags or log_is_full:
            self._log.clear()
            return batch
        self._log.append(batch)
        if not self._note_times(batch):
            return batch
        self.carry_draws(len(self._perturbations[self.members[0]]))
        everything = Batch.joined(self._log)
        return everything[np.argsort(everything.time, kind="stable")]

    def _note_times(self, batch: Batch) -> bool:
        """Record each lagging sensor's latest time, and return whether any reading came late."""
        late = False
        for sensor, name in enumerate(batch.names):
            if name not in self.instruments.lags:
                continue
            times = batch.time[batch.sensor == sensor]
            if len(times):
                newest = self._newest.get(name, -np.inf)
                late |= times[0] < newest
                self._newest[name] = max(times[-1], newest)
        return late
