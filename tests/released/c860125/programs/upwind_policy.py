"""A policy of your own: fly into the wind until a source is found, and then circle it.

After `pip install ./examples`: steering launch leak --set planner.policy=upwind
"""

import numpy as np

from steering import Policy, Situation


class Upwind(Policy):
    def plan(self, situation: Situation) -> list[np.ndarray]:
        drones = situation.drones
        if not len(situation.sources):
            return [drone.place - 2 * drone.speed * self.setting.downwind for drone in drones]
        angles = situation.time / 5 + 2 * np.pi * np.arange(len(drones)) / len(drones)
        return list(situation.sources[0] + 20 * np.column_stack([np.cos(angles), np.sin(angles)]))
