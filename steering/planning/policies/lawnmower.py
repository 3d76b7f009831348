"""A baseline: sweep the site in lanes across the wind, and then back between them."""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone, Policy, Setting, Situation

# These are judgements.
_LOOKED_AHEAD = 3  # corners in a route, so that a drone flies on while it waits for the next
_LANES = 4  # in one sweep, unless planner.lane_spacing is given
_FIRST_LANE = 0.25  # of the spacing from the edge, so that both sweeps together are centred
_PASSED = 1.5  # ticks of flight: a corner this near counts as passed


class Lawnmower(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tours: dict[str, Array] = {}
        self._next: dict[str, int] = {}

    def plan(self, situation: Situation) -> list[Array]:
        if any(drone.name not in self._tours for drone in situation.drones):
            self._share_out(situation)
        return [self._onward(drone) for drone in situation.drones]

    def _share_out(self, situation: Situation) -> None:
        """Give each drone a strip along the wind, in the order in which they stand across it."""
        setting = self.setting
        across = setting.downwind @ [[0, 1], [-1, 0]]
        places = setting.candidates[np.argsort(setting.candidates @ across, kind="stable")]
        drones = sorted(situation.drones, key=lambda drone: drone.place @ across)
        for drone, strip in zip(drones, np.array_split(places, len(drones)), strict=True):
            strip = strip[np.isfinite(setting.airspace.distances(drone.place, strip))]
            self._tours[drone.name] = self._tour(drone, strip)
            self._next[drone.name] = 0

    def _tour(self, drone: Drone, strip: Array) -> Array:
        """Return places along lanes, from the corner nearest the drone, there and back."""
        if not len(strip):
            return drone.place[None]
        spacing = self.setting.spacing
        depth = strip @ self.setting.downwind
        if abs(drone.place @ self.setting.downwind - depth.max()) < np.ptp(depth) / 2:
            depth = -depth
        width = self.setting.lane_spacing or np.ptp(depth) / _LANES
        count = max(round(np.ptp(depth) / max(width, spacing)), 1)
        there = np.arange(count) + _FIRST_LANE
        levels = depth.min() + np.r_[there, there[::-1] + 0.5] / count * np.ptp(depth)
        tour = [drone.place]
        for level in depth[np.abs(depth[:, None] - levels).argmin(axis=0)]:
            lane = strip[(-spacing / 2 <= depth - level) & (depth - level < spacing / 2)]
            backwards = np.hypot(*(lane[-1] - tour[-1])) < np.hypot(*(lane[0] - tour[-1]))
            tour.extend(lane[::-1] if backwards else lane)
        return np.array(tour[1:])

    def _onward(self, drone: Drone) -> Array:
        """Return the next few places of the drone's tour."""
        tour = self._tours[drone.name]
        index = self._next[drone.name]
        reach = _PASSED * drone.speed * self.setting.tick
        for _ in range(len(tour) - 1):
            if np.hypot(*(tour[index % len(tour)] - drone.place)) > reach:
                break
            index += 1
        self._next[drone.name] = index
        return tour.take(range(index, index + _LOOKED_AHEAD), axis=0, mode="wrap")
