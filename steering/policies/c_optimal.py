"""The policy of Mattuschka et al. (4.2, 5.3): step toward the highest C-optimal weight.

Every candidate place at every tick of the next two seconds gets a weight, chosen to minimise the
goal's variance given all past readings, plus an ℓ1 penalty. Reach plays no part in the weights.
"""

import numpy as np

from steering._types import Array
from steering.design.sparse_weights import sparse_weights
from steering.policies.base import Belief, Policy, Setting, Situation

_HORIZON = 2.0  # s
_MOST_TICKS = 20
_APART = 3  # spacings between the targets of a fleet


class COptimal(Policy):
    uses_field = True

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._probes = (setting.mesh.interpolation(setting.candidates) / setting.noise.std).astype(
            "f4"
        )
        ticks = max(round((setting.horizon or _HORIZON) / setting.tick), 1)
        self._delays = np.unique(np.linspace(1, ticks, _MOST_TICKS).round()) * setting.tick
        self._support = np.empty(0, dtype=int)

    def plan(self, situation: Situation) -> list[Array]:
        times, places = situation.time + self._delays, self.setting.candidates
        start = self._support[self._support >= len(places)] - len(places)  # one tick has passed
        weights = sum(b.weight * self._weights(b, times, start) for b in situation.beliefs[::-1])
        if len(situation.drones) > 1:  # there may be more drones than places with a weight
            belief = situation.beliefs[0]
            worth = (self._products(belief, times, belief.posterior.apply(belief.goal)) ** 2).sum(0)
            weights = weights + 1e-9 * worth / max(worth.max(), 1e-30)
        return self._assign(situation, np.asarray(weights))

    def _weights(self, belief: Belief, times: Array, start: Array) -> Array:
        """The weight of each place, summed over the coming ticks."""
        count = len(self.setting.candidates)
        found = sparse_weights(
            belief.goal,
            belief.posterior.apply,
            lambda chosen: belief.rows(times[chosen // count], self._probes[chosen % count]),
            lambda z: self._products(belief, times, z).ravel(),
            self.setting.penalty,
            start,
        )
        self._support = found.support
        return np.bincount(found.support % count, found.weights, count)

    def _products(self, belief: Belief, times: Array, z: Array) -> Array:
        return belief.model.predict(z, times - belief.delay, self._probes)

    def _assign(self, situation: Situation, weights: Array) -> list[Array]:
        """The heaviest place goes to the nearest drone, the next that lies apart to another."""
        places, wishes = self.setting.candidates, [drone.place for drone in situation.drones]
        idle = list(range(len(wishes)))
        while idle and weights.max() > 0:
            target = places[weights.argmax()]
            nearest = min(idle, key=lambda index: np.hypot(*(wishes[index] - target)))
            wishes[nearest] = target
            idle.remove(nearest)
            weights = weights * (np.hypot(*(places - target).T) > _APART * self.setting.spacing)
        return wishes
