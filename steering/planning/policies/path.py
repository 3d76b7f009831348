"""Smooth paths after Neuberger et al., for all drones together, planned anew at every tick.

The descent starts from the better of the last plan and the routes of `lookahead`, which find the
way round buildings. It has a fixed number of steps, so that a replay gives the same paths.
A drone whose curve still meets a wall flies its route instead.
"""

import numpy as np

from steering._types import Array
from steering.design.curves import Bezier
from steering.design.dynamics import Profiled
from steering.design.experiment import Experiment
from steering.design.limits import Limits
from steering.design.paths import PathProblem
from steering.design.survey import Survey
from steering.planning.policies.base import Belief, Drone, Setting, Situation
from steering.planning.policies.lookahead import Lookahead
from steering.planning.policies.routes import outlook
from steering.site.polyline import along

# These are judgements, most of them of the time that a plan may take.
_DEGREE = 3  # of each drone's Bézier curve: the least that can bend both ways
_READINGS = 5  # of the coming ticks, at which a path is scored
_PHASES = np.linspace(0, 1, 9)  # along a path: where its limits are checked, and its corners
_EVALUATIONS = 8  # of the objective, for one drone and one belief
_LEAST_EVALUATIONS = 4  # for any fleet
_STRICTNESS = 0.1  # the weight of the penalty for breaking a limit
_CRUISE = 0.93  # of the top speed: the penalty begins just above


class Path(Lookahead):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._limits = Limits(setting.airspace.region, setting.mesh.edge_length / 2)
        self._last: dict[str, Array] = {}  # each drone's planned places

    def plan(self, situation: Situation) -> list[Array]:
        drones = situation.drones
        targets = super().plan(situation)
        ahead = outlook(self.setting, situation, _READINGS)
        span = ahead.delays[-1]
        curves = [self._curve(drone, span) for drone in drones]
        experiments = list(map(_experiment, situation.beliefs))
        times = situation.time + ahead.delays
        noise = self.setting.noise
        survey = Survey(experiments, self.setting.mesh, times, noise=noise, weights=ahead.weights)
        problem = PathProblem(
            survey,
            curves,
            self._limits.with_speed([drone.speed / _CRUISE for drone in drones]),
            during=(situation.time, situation.time + span),
            samples=len(_PHASES),
        )
        airspace = self.setting.airspace
        ways = [airspace.route(d.place, target) for d, target in zip(drones, targets, strict=True)]
        seeds = [[along(w, d.speed * span * _PHASES) for d, w in zip(drones, ways, strict=True)]]
        if all(drone.name in self._last for drone in drones):
            later = _PHASES + self.setting.tick / span
            seeds.append([_resampled(self._last[drone.name], later) for drone in drones])
        starts = [np.concatenate(list(map(Bezier.through, curves, seed))) for seed in seeds]
        start = min(starts, key=lambda x: problem.objective(x, _STRICTNESS)[0])
        work = len(drones) * len(situation.beliefs)
        evaluations = max(_EVALUATIONS // work, _LEAST_EVALUATIONS)
        paths = problem.places(problem.descend(start, _STRICTNESS, evaluations)[0])
        self._last = {drone.name: path for drone, path in zip(drones, paths, strict=True)}
        return [
            path[1:] if airspace.clear(path[:-1], path[1:]).all() else target
            for path, target in zip(paths, targets, strict=True)
        ]

    def _curve(self, drone: Drone, span: float) -> Bezier:
        reach = drone.speed * span
        return Bezier(_DEGREE, (*(drone.place - reach), *(drone.place + reach)), drone.place)


def _experiment(belief: Belief) -> Experiment:
    dynamics = Profiled(belief.model, [(belief.delay, 1)])
    return Experiment(dynamics, belief.goal, posterior=belief.posterior, probability=belief.weight)


def _resampled(places: Array, phases: Array) -> Array:
    return np.column_stack([np.interp(phases, _PHASES, axis) for axis in places.T])
