"""The planner's own Gaussian field, for policies that steer by it. It is too large to send."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from steering._types import Array
from steering.inference.field.gaussian import GaussianField
from steering.planning.policies.base import Belief
from steering.records import Estimate, Point, Reading
from steering.sensors.batch import Batch
from steering.site.mesh import Mesh

# These bound the time and the memory of a plan.
_LEAST_WEIGHT = 0.1  # of the likeliest member's weight: rarer members are not planned for
_MOST_BELIEFS = 3
_MOST_PENDING = 120  # ticks of readings that wait for an estimate


class FieldGoal(NamedTuple):
    """The quantity whose variance a field policy lowers."""

    number: int | None  # among the mission's goals; None is a box on the estimate's peak
    box_size: float  # m: the side of that box


class Beliefs:
    """Keeps a Gaussian field up to date, and gives its likeliest members to a policy."""

    def __init__(
        self,
        field: GaussianField,
        intake: Callable[[Iterable[Reading]], Batch],
        mesh: Mesh,
        goal: FieldGoal,
    ) -> None:
        """`intake` returns those of the readings that are new and valid."""
        self._field = field
        self._intake = intake
        self._mesh = mesh
        self._goal = goal
        self._box_row = lru_cache(maxsize=64)(self._row_of_box)

    def observe(self, readings: Iterable[Reading]) -> None:
        batch = self._intake(readings)
        if len(batch):
            self._add(batch)

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next plan would otherwise wait for."""
        self._field.catch_up()
        if not self._field.used:
            self._field.warm_up(time)

    def given(self, estimate: Estimate | None) -> list[Belief]:
        """Return a belief for each likely wind, the likeliest first."""
        likely = self._field.components(_LEAST_WEIGHT)[:_MOST_BELIEFS]
        peak = estimate.peak if estimate else None
        total = sum(weight for weight, _, _ in likely)
        return [
            Belief(weight / total, member.model, posterior, member.delay, self._row(member, peak))
            for weight, member, posterior in likely
        ]

    def _add(self, batch: Batch) -> None:
        self._field.add(batch)

    def _row(self, member: Any, peak: Point | None) -> Array:
        """Return the goal's row in the model of one member of the ensemble."""
        if self._goal.number is None:
            return self._box_row(member, peak or (0.0, 0.0))
        rows, _ = self._field.goal_rows(member)
        return rows[self._goal.number]

    def _row_of_box(self, member: Any, centre: Point) -> Array:
        """A node counts by the share of its square in the box: exact weights would delay a tick."""
        mesh = self._mesh
        inside = (self._goal.box_size / 2 - np.abs(mesh.points - centre)) / mesh.edge_length + 0.5
        nodes = np.flatnonzero((inside > 0).all(axis=1))
        east, north = np.minimum(inside[nodes], 1).T
        weights = mesh.node_areas[nodes] * east * north
        box = csr_array((weights, nodes, [0, len(nodes)]), (1, len(mesh)))
        return member.model.release_rows(box)[0]


class FittedBeliefs(Beliefs):
    """Beliefs whose wind and background come from the estimates.

    This is what a user's own field policy gets in real air.
    """

    def __init__(self, follow_wind: Callable[[Point], None], *parts: Any) -> None:
        """`follow_wind` turns the field's model to an estimate's wind."""
        super().__init__(*parts)
        self._follow_wind = follow_wind
        self._pending: deque[Batch] = deque(maxlen=_MOST_PENDING)

    def given(self, estimate: Estimate | None) -> list[Belief]:
        if estimate and estimate.errors:
            if estimate.wind:
                self._follow_wind(estimate.wind)
            _, _, background = estimate.errors
            for batch in self._pending:
                self._field.add(replace(batch, value=batch.value - background))
            self._pending.clear()
        return super().given(estimate)

    def _add(self, batch: Batch) -> None:
        self._pending.append(batch)  # on watch, the next estimate may be days away
