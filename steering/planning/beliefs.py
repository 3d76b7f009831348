"""The planner's own Gaussian field, for policies that steer by it. It is too large to send."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array

from steering._types import Array
from steering.inference.field.gaussian import GaussianField
from steering.mission.offline.ensemble import Variant
from steering.mission.offline.members import Member, goal_rows
from steering.mission.offline.twin import Twin
from steering.physics.turning import as_wind
from steering.planning.policies.base import Belief
from steering.records import Estimate, Point, Reading
from steering.sensors.batch import Batch
from steering.sensors.intake import Intake

# All of these are judgements.
_LIKELY = 0.1  # of the likeliest member's weight: rarer members are not planned for
_MOST_BELIEFS = 3  # since a plan's time grows with each
_GUSTS = 0.7  # the relative error of a reading in real air
_PENDING = 120  # ticks of readings that are kept for the next plan
_TURN = np.radians(15)  # the wind has changed once it differs by a turn of 15°, or by 26 %
_LEAST_SPEED = 0.5  # m/s, since the model needs some wind


class Beliefs:
    def __init__(self, twin: Twin) -> None:
        self._twin, self._intake, self._wind = twin, Intake(twin), twin.flows.expected
        # Until an estimate tells their background and wind, which on watch may be days later.
        self._pending: deque[Batch] = deque(maxlen=_PENDING)
        self._box_row = lru_cache(maxsize=64)(self._row_of_box)
        if not twin.mission.real_air:
            self._field = GaussianField.as_stated(twin)
            return
        height = min(drone.envelope[0] for drone in twin.mission.drone)
        member = Member(twin.model_in(lambda: self._wind, height), Variant(0, 1, 0, 0))
        noise = replace(twin.noise, relative=max(twin.noise.relative, _GUSTS))
        self._field = GaussianField(twin, [member], partial(goal_rows, twin.mission), noise, 0.0)

    def observe(self, readings: Iterable[Reading]) -> None:
        if not len(batch := self._intake.take(readings)):
            return
        if self._twin.mission.real_air:
            self._pending.append(batch)
        else:
            self._field.add(batch)

    def prepare(self, time: float) -> None:
        self._field.catch_up()
        if not self._field.used:
            self._field.warm_up(time)

    def given(self, estimate: Estimate | None) -> list[Belief]:
        if estimate and estimate.errors:
            self._follow(estimate, estimate.errors[2])
        likely = self._field.components(_LIKELY)[:_MOST_BELIEFS]
        peak = estimate.peak if estimate else None
        total = sum(weight for weight, _, _ in likely)
        return [
            Belief(weight / total, member.model, posterior, member.delay, self._goal(member, peak))
            for weight, member, posterior in likely
        ]

    def _follow(self, estimate: Estimate, background: float) -> None:
        if estimate.wind:
            speed, direction = estimate.wind
            profile = self._twin.flows.profile(self._twin.mission.wind.height)
            now = as_wind(max(speed, _LEAST_SPEED) / profile, direction)
            if abs(now - self._wind) > _TURN * abs(now):  # the model's rows are kept while it holds
                self._wind = complex(now)
                self._twin.flows.look_for_new()
        for batch in self._pending:
            self._field.add(replace(batch, value=batch.value - background))
        self._pending.clear()

    def _goal(self, member: Member, peak: Point | None) -> Array:
        mission = self._twin.mission
        if name := mission.planner.goal:
            return self._field.goal_rows(member)[0][
                [goal.name for goal in mission.goal].index(name)
            ]
        return self._box_row(member, peak or (0.0, 0.0))

    def _row_of_box(self, member: Member, centre: Point) -> Array:
        """A node counts by the share of its square in the box: exact weights would delay a tick."""
        mesh, half = self._twin.mesh, self._twin.mission.planner.goal_size / 2
        east, north = ((half - np.abs(mesh.points - centre)) / mesh.edge_length + 0.5).T
        nodes = np.flatnonzero((east > 0) & (north > 0))
        weights = mesh.node_areas[nodes] * np.minimum(east[nodes], 1) * np.minimum(north[nodes], 1)
        box = csr_array((weights, nodes, [0, len(nodes)]), (1, len(mesh)))
        return member.model.release_rows(box)[0]
