"""Fixed sensors on a site: the mission's noise and cases, handed to the solvers."""

import math
from dataclasses import replace

import numpy as np

from steering._types import Array, Progress
from steering.design.composite import Compressed, composite_basis
from steering.design.correlation import Correlation
from steering.design.dynamics import Sensors
from steering.design.experiment import Experiment
from steering.design.problem import Problem
from steering.design.selection import Design, choose
from steering.mission.keys import number
from steering.mission.schema import Mission
from steering.results.proposals.cases import Case
from steering.results.proposals.goals import criterion_of
from steering.results.proposals.stations import Stations

# These are judgements of time against precision.
MANY_CANDIDATES = 200  # beyond which an exact sweep for each one takes too long
_MOST_READINGS, _MOST_IF_COSTLY, _MOST_COMPOSITE = 64, 16, 8  # means that a sensor is pooled into


def reading_count(mission: Mission, ticks: int, candidates: int) -> int:
    """How many means a sensor's ticks are pooled into."""
    if mission.release.plume == "steady":
        return 1
    costly = candidates > MANY_CANDIDATES and criterion_of(mission) != "c"
    most = _MOST_IF_COSTLY if costly else _MOST_READINGS
    pooled = math.ceil(ticks / (_MOST_COMPOSITE if mission.design.model == "composite" else most))
    return math.ceil(ticks / pooled)


class Network:
    """Stations that all read at the same ticks."""

    def __init__(self, cases: list[Case], stations: Stations, ticks: Array) -> None:
        self._cases, self._twin = cases, cases[0].twin
        noise, tick = self._twin.noise, 1 / number(self._twin.mission.readings.rate)
        count = reading_count(self._twin.mission, len(ticks), len(stations.places))
        each = len(ticks) / count  # `Correlation` pools whole ticks, and the std makes up the rest
        self._times = ticks[0] + tick * (each * (np.arange(count) + 0.5) - 0.5)
        dropped = [c.model.dropped_variance(self._times - c.variant.delay) for c in cases]
        variance = noise.std**2 + np.exp([case.log_weight for case in cases]) @ dropped
        self._std = np.sqrt(variance * round(each) / each)
        self._correlation = Correlation.from_noise(
            noise, self._times, stations.places, round(each), tick
        )
        self._weights = stations.weights(self._twin.mesh)

    def choose(
        self, experiments: list[Experiment], given: Array, progress: Progress
    ) -> tuple[Design, float]:
        """The design, and the criterion's value without it."""
        mission = self._twin.mission
        keys = mission.design
        if keys.model == "composite":
            experiments = self._compressed(experiments, progress)
        else:
            experiments = [
                replace(e, forward=Sensors(e.forward, self._times, self._weights))
                for e in experiments
            ]
        noise = np.broadcast_to(self._std, (self._weights.shape[0], len(self._std)))
        problem = Problem(
            experiments,
            criterion_of(mission),
            noise=noise,
            correlation=self._correlation,
            given=given,
        )
        count = keys.sensors or 0
        design = choose(problem, count, keys.solver, weighting=keys.weighting, progress=progress)
        return design, problem.value([])

    def after(self, numbers: Array) -> list[Case]:
        """The cases once these stations have read."""
        if not len(numbers):
            return self._cases
        later = []
        for case in self._cases:
            rows = Sensors(case.dynamics, self._times, self._weights).rows(numbers)
            later.append(case.after(self._correlation.whiten(numbers, rows / self._std[:, None])))
        return later

    def _compressed(self, experiments: list[Experiment], progress: Progress) -> list[Experiment]:
        keys = self._twin.mission.design
        maps = [Sensors(c.model, self._times - c.variant.delay, self._weights) for c in self._cases]
        small = composite_basis(
            maps, len(self._times), keys.tolerance, keys.clusters, progress=progress
        )
        return list(map(_on_basis, experiments, small))


def _on_basis(experiment: Experiment, forward: Compressed) -> Experiment:
    goal = None if experiment.goal is None else experiment.goal @ forward.basis
    missed = None if experiment.missed is None else experiment.goal - goal @ forward.basis.T
    return replace(experiment, forward=forward, goal=goal, missed=missed, posterior=None)
