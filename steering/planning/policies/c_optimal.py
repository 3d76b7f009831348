"""The policy of Mattuschka et al. (4.2, 5.3): step toward the highest C-optimal weight.

Every candidate place at every tick of the next two seconds gets a weight, chosen to minimise the
goal's variance given all past readings, plus an ℓ1 penalty. Reach plays no part in the weights.
All candidates are checked between ticks. A tick then weighs those that passed, given its readings.
"""

from collections.abc import Sequence

import numpy as np

from steering._types import Array
from steering.design.sparse_weights import SparseWeights, sparse_weights
from steering.planning.policies.base import Belief, Policy, Setting, Situation

_HORIZON = 2.0  # s, unless planner.horizon is given
# These are judgements. The first three bound the time of a tick.
_MOST_TICKS = 20  # of the horizon, that get weights
_ROUNDS = 2  # of checking all candidates
_STEPS = 4  # of Newton's method
_STEPS_ON_A_TICK = 1  # since a tick starts from a solution nearby
_APART = 3  # spacings between the targets of a fleet, so that they do not read the same


class COptimal(Policy):
    uses_field = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._probes = setting.mesh.interpolation(setting.candidates) / setting.noise.std
        ticks = max(round((setting.horizon or _HORIZON) / setting.tick), 1)
        self._delays = np.unique(np.linspace(1, ticks, _MOST_TICKS).round()) * setting.tick
        self._solutions: dict[object, tuple[Array, SparseWeights]] = {}
        self._last: Situation | None = None

    def warm_up(self, beliefs: Sequence[Belief]) -> None:
        for belief in beliefs:
            self._solve(belief, self.setting.start, rounds=1)
        self._solutions.clear()

    def look_ahead(self) -> None:
        if self._last:
            for belief in self._last.beliefs:
                self._solve(belief, self._last.time + self.setting.tick, _ROUNDS)

    def plan(self, situation: Situation) -> list[Array]:
        self._last = situation
        times = situation.time + self._delays
        weights = sum(b.weight * self._weights(b, situation.time) for b in situation.beliefs)
        # The goal may have moved away from all that were checked, and a fleet needs many places.
        # Next in line are those at which a first weight would lower the variance fastest.
        if len(situation.drones) > 1 or not np.any(weights):
            belief = situation.beliefs[0]
            worth = (self._products(belief, times, belief.posterior.apply(belief.goal)) ** 2).sum(0)
            weights = weights + 1e-9 * worth / max(worth.max(), 1e-30)  # below any true weight
        return self._assign(situation, np.asarray(weights))

    def _weights(self, belief: Belief, now: float) -> Array:
        """Return the weight of each place, summed over the coming ticks."""
        found = self._solve(belief, now, rounds=0)
        count = len(self.setting.candidates)
        return np.bincount(found.support % count, found.weights, count)

    def _solve(self, belief: Belief, now: float, rounds: int) -> SparseWeights:
        """Improve the weights. Candidate number k · count + i is place i at the k-th time."""
        count = len(self.setting.candidates)
        times = now + self._delays
        found = sparse_weights(
            belief.goal,
            belief.posterior.apply,
            lambda chosen: belief.rows(times[chosen // count], self._probes[chosen % count]),
            lambda z: self._products(belief, times, z).ravel(),
            self.setting.penalty,
            self._carried_over(belief, times),
            rounds,
            _STEPS if rounds else _STEPS_ON_A_TICK,
        )
        self._solutions[belief.model, belief.delay] = times, found
        return found

    def _carried_over(self, belief: Belief, times: Array) -> SparseWeights | None:
        """Return the part of the last solution that still lies ahead, numbered for these times."""
        if (belief.model, belief.delay) not in self._solutions:
            return None
        then, last = self._solutions[belief.model, belief.delay]
        tick, place = np.divmod(last.support, len(self.setting.candidates))
        kept, tick = np.nonzero(np.abs(then[tick, None] - times) < 1e-6)
        support = tick * len(self.setting.candidates) + place[kept]
        return last._replace(support=support, weights=last.weights[kept], rows=last.rows[kept])

    def _products(self, belief: Belief, times: Array, z: Array) -> Array:
        """Return times × places: each candidate's row, times z."""
        return belief.model.predict(z, times - belief.delay, self._probes)

    def _assign(self, situation: Situation, weights: Array) -> list[Array]:
        """The heaviest place goes to the nearest drone, the next that lies apart to another."""
        places = self.setting.candidates
        courses = [drone.place for drone in situation.drones]
        idle = list(range(len(courses)))
        while idle and weights.max() > 0:
            target = places[weights.argmax()]
            nearest = min(idle, key=lambda index: np.hypot(*(courses[index] - target)))
            courses[nearest] = target
            idle.remove(nearest)
            weights = weights * (np.hypot(*(places - target).T) > _APART * self.setting.spacing)
        return courses
