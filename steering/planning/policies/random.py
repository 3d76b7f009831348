"""A baseline: fly to one random place after another."""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Policy, Setting, Situation

_DRAWS = 4  # of which a drone of a fleet takes the farthest from the others' targets


class Random(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._random = np.random.default_rng(setting.seed)
        self._targets: dict[str, Array] = {}

    def plan(self, situation: Situation) -> list[Array]:
        for drone in situation.drones:
            target = self._targets.pop(drone.name, drone.place)
            arrived = np.hypot(*(target - drone.place)) <= drone.speed * self.setting.tick
            if arrived or not drone.velocity.any():
                target = self._draw()
            self._targets[drone.name] = target
        return [self._targets[drone.name] for drone in situation.drones]

    def _draw(self) -> Array:
        draws = self._random.choice(self.setting.candidates, _DRAWS)
        others = np.reshape(list(self._targets.values()), (-1, 1, 2))
        return draws[np.linalg.norm(draws - others, axis=-1).min(axis=0, initial=1e9).argmax()]
