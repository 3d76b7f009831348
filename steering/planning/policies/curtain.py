"""A baseline, as survey firms fly it: a wall of passes across the wind, one above the other.

The first wall stands at the downwind end of the site, and spans its width. Once a source is
located, each further wall stands a little downwind of it, and spans only its plume.
"""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone, Policy, Setting, Situation

_LEVELS = 4  # of a wall, from a drone's lowest altitude to its highest
_DEEPEST = 30.0  # m from its lowest pass to its highest: a plume on a site is seldom deeper
_DOWNWIND = 0.85  # the share of the site that lies upwind of the first wall
_BEHIND = 50.0  # m from a source to its wall, which reaches as far to each side
_PASSED = 1.5  # ticks of flight: the end of a pass counts as reached from this near


class Curtain(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._ends: dict[str, list[Array]] = {}  # of the passes that each drone has still to fly

    def plan(self, situation: Situation) -> list[Array]:
        courses = []
        for number, drone in enumerate(situation.drones):
            ends = self._ends.setdefault(drone.name, [])
            reach = _PASSED * drone.speed * self.setting.tick
            if ends and np.hypot(*(ends[0][:2] - drone.place)) < reach:
                del ends[0]
            if not ends:
                ends += self._wall(situation, number, drone)
            courses.append(ends[0])
        return courses

    def _wall(self, situation: Situation, number: int, drone: Drone) -> list[Array]:
        """Return the ends of a wall's passes. The drones of a fleet stand theirs in a row."""
        downwind = situation.downwind(self.setting)
        across = downwind @ [[0, 1], [-1, 0]]
        places = self.setting.candidates
        if len(situation.sources):
            turn, source = divmod(number, len(situation.sources))
            centre = situation.sources[source] + (turn + 1) * _BEHIND * downwind
            sides = centre + np.outer([-_BEHIND, _BEHIND], across)
        else:
            share = _DOWNWIND * (1 - number / len(situation.drones))
            depth = np.quantile(places @ downwind, share)
            sides = depth * downwind + np.outer(np.sort(places @ across)[[0, -1]], across)
        airspace = self.setting.airspace
        near, far = sorted(
            (airspace.route(drone.place, side)[-1] for side in sides),
            key=lambda side: np.hypot(*(side - drone.place)),
        )
        if not drone.altitudes:
            return [near, far]
        low, high = drone.altitudes
        levels = np.linspace(low, min(high, low + _DEEPEST), _LEVELS)
        ends = [np.append(near, low)]
        return ends + [np.append((far, near)[k % 2], level) for k, level in enumerate(levels)]
