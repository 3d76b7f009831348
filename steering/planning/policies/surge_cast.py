"""A baseline after the moth: surge upwind while in gas, and cast across the wind once lost."""

from dataclasses import dataclass

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone, Policy, Setting, Situation
from steering.sensors.baselines import NOISES

# All of these are judgements.
_SURGE = 2.5  # s that a drone goes on upwind after a hit
_FIRST_CAST = 12.0  # m to each side
_WIDER = 1.6  # the growth of each cast over the one before
_BACK = 0.15  # of a cast's width: it drifts downwind, in case it has passed the source
_ONWARD = 0.25  # and upwind while it sweeps the whole site, as it does until it has found gas


@dataclass
class _Moth:
    centre: Array  # of its casts
    width: float
    side: int = 1
    hit_at: float = -np.inf


class SurgeCast(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._moths: dict[str, _Moth] = {}
        self._widest = float(np.ptp(setting.candidates, axis=0).max()) / 2

    def plan(self, situation: Situation) -> list[Array]:
        return [self._next(drone, situation) for drone in situation.drones]

    def _next(self, drone: Drone, situation: Situation) -> Array:
        downwind = situation.downwind(self.setting)
        noise, _, background = situation.errors
        moth = self._moths.setdefault(drone.name, _Moth(drone.place, self._widest))
        if drone.value - background > NOISES * noise:
            moth.centre = drone.place
            moth.width = _FIRST_CAST
            moth.hit_at = situation.time
        if situation.time - moth.hit_at < _SURGE:
            return drone.place - 2 * drone.speed * downwind
        across = downwind @ [[0, 1], [-1, 0]]
        target = self.setting.airspace.nearest(moth.centre + moth.side * moth.width * across)
        arrived = np.hypot(*(target - drone.place)) < drone.speed * self.setting.tick
        if arrived or not drone.velocity.any():
            step = -_ONWARD if moth.width >= self._widest else _BACK
            moth.centre = self.setting.airspace.nearest(moth.centre + step * moth.width * downwind)
            moth.side = -moth.side
            moth.width = min(moth.width * _WIDER, self._widest)
        return moth.centre + moth.side * moth.width * across
