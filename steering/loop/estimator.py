"""The inverse node's logic: readings in, estimates out."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from steering._types import Array
from steering.locator.cloud import Cloud, weighted_quantile
from steering.locator.locator import Locator
from steering.locator.search import Search
from steering.locator.source_fit import AMOUNT
from steering.loop.fusion import Fusion
from steering.loop.observer import Observed
from steering.loop.records import Estimate, Point, Reading, Source
from steering.loop.reported import reported_source
from steering.policies.base import load_policy
from steering.readings.batch import Batch
from steering.scenario.twin import Scenario

POOR_FIT = 2.0  # residuals, in units of the stated errors


class Estimator(Fusion):
    """The Gaussian field and, beside it, the search for compact sources."""

    def __init__(self, scenario: Scenario) -> None:
        policy, steers = load_policy(scenario.mission.planner.policy), bool(scenario.mission.drone)
        self._gives_peak = steers and policy.uses_field
        self._gives_hypotheses = steers and policy.uses_plumes
        super().__init__(scenario)
        self._sources: list[Source] = []
        self._fitted = 0  # the number of readings behind `_sources`

    @property
    def rejected(self) -> Counter[str]:
        return self.intake.rejected

    @property
    def explained(self) -> bool:
        """Whether there are sources, and they account for the readings."""
        return bool(self.sources()) and self.search.inflation < POOR_FIT**2

    def add(self, readings: Iterable[Reading] | Batch, refit: bool = True) -> Batch:
        """`refit` first does what `prepare` may have missed, so that idle time changes nothing."""
        if refit:
            self.sources()
        return super().add(readings)

    def estimate(self) -> Estimate:
        """What the planner needs, as quickly as can be. Call it straight after `add`."""
        sources, stop_radius = self._sources, self.scenario.mission.planner.stop_radius
        return Estimate(
            used=self.used,
            time=self.time,
            sources=sources,
            goals=self.goals(),
            peak=self._peak() if self._gives_peak else None,
            located=bool(stop_radius and sources and sources[0].radius_95 <= stop_radius),
            weights=self.search.weights.tolist(),
            hypotheses=self._hypotheses() if self._gives_hypotheses else b"",
        )

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next reading would otherwise wait for."""
        self.sources()
        self.catch_up()
        if not self.used:  # factorise and page in the models
            self.warm_up(time)
            self.estimate()

    def sources(self) -> list[Source]:
        """The sources that all readings so far show, strongest first."""
        if self._fitted != self.used:
            self._feed_locators()
            self.search.refit()
            self._shortlist()
            found = [self._describe(cloud) for cloud in self.search.clouds]
            self._sources, self._fitted = sorted(found, key=lambda s: -s.amount), self.used
        return self._sources

    def best_guess(self) -> Point:
        """The strongest source or, with none found, the middle of the probability map."""
        if sources := self.sources():
            return sources[0].x, sources[0].y
        x, y = self.search.unseen().centre().tolist()
        return x, y

    def probability(self) -> Array:
        """At each node, the probability per m² of a source's centre.

        It integrates to the number of sources. With none found, it says where one could still hide.
        """
        mesh, density = self.scenario.mesh, np.zeros(len(self.scenario.mesh))
        for cloud in self.search.clouds if self.sources() else [self.search.unseen()]:
            one = cloud.density(mesh.points, 0.6 * mesh.edge_length)
            density += one / (one @ mesh.node_areas)
        return density

    def _reset(self) -> None:
        super()._reset()
        members, hypotheses = self.scenario.members, self.scenario.hypotheses
        locators = [Locator(member.model, hypotheses) for member in members]
        self.search = Search(locators, np.array([member.log_prior for member in members]))
        self._unfed: list[tuple[int, Observed]] = []
        self._shortlist()

    def _absorb(self, member: int, observed: Observed) -> None:
        super()._absorb(member, observed)
        self.search.reweigh(member, observed.features, observed.values)
        self._unfed.append((member, observed))
        if len(self._unfed) > len(self.observers):  # a long file: do not hold all its rows
            self._feed_locators()

    def _feed_locators(self) -> None:
        for member, (features, values, count, energy, log_scale) in self._unfed:
            self.search.locators[member].add(features, values, count, energy)
            self.search.log_priors[member] -= log_scale
        self._unfed.clear()

    def _shortlist(self) -> None:
        if self._gives_hypotheses:
            self.search.shortlist(np.random.default_rng([self.used, 1]))

    def _hypotheses(self) -> bytes:
        return self.search.sample(np.random.default_rng(self.used)).tobytes()

    def _peak(self) -> Point:
        """The mean release is smooth: search a few nodes, then all those round the best of them."""
        points, reach = self.scenario.mesh.points, self.scenario.prior.length / 3
        best = self._highest(self._scattered_nodes)
        near = np.flatnonzero(np.abs(points @ [1, 1j] - complex(*points[best])) < reach)
        x, y = points[self._highest(near)].tolist()
        return x, y

    def _highest(self, nodes: Array) -> int:
        means = [w * m.model.release_at(p.mean, nodes) for w, m, p in self.components()]
        return nodes[np.sum(means, axis=0).argmax()]

    @cached_property
    def _scattered_nodes(self) -> Array:
        """One in each square, of which four span the prior's length."""
        squares = self.scenario.mesh.points // (self.scenario.prior.length / 4)
        return np.unique(squares, axis=0, return_index=True)[1]

    def _describe(self, cloud: Cloud) -> Source:
        mesh, frame, mission = self.scenario.mesh, self.scenario.frame, self.scenario.mission
        centre = cloud.centre()
        if not mesh.contains(centre)[0]:
            centre = np.array(mesh.nearest_free(centre, margin=0.1))
        amount = weighted_quantile(cloud.bumps[:, AMOUNT], cloud.weights, 0.5)
        return reported_source(mission, frame, centre, cloud.radius(centre), amount)
