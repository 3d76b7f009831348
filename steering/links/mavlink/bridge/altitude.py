"""The height that a vehicle is sent to. Over a plane site it never changes."""

from collections.abc import Sequence

import numpy as np
import shapely

from steering.links.mavlink.autopilot.telemetry import Fix
from steering.links.mavlink.bridge.bounds import Bounds
from steering.mission.instrument_keys import DroneKeys
from steering.records import Corner, Point
from steering.site.polyline import lengths
from steering.site.sky import Sky

_LEAD = 3.0  # seconds by which a climb is begun early, since the vehicle trails its target
_DESCENT = 1.5  # m/s: the most that either autopilot descends at, by default
_MOST_LAG = 2.0  # metres by which the target may be below the vehicle, which sinks on to it


class Altitude:
    """Routes are not trusted: whatever they ask, the height stays above the roofs and in range."""

    def __init__(self, drone: DroneKeys, sky: Sky | None, bounds: Bounds, slack: float) -> None:
        self.lowest, self._bounds = bounds.lowest, bounds
        self.height, self.climbing = self.lowest, False
        self._sky, self._slack, self._drone = sky, slack, drone
        self._route = np.zeros((0, 3))
        self._needed = 0.0  # the height that the step last asked about in `clears` takes

    def start(self, place: Point, height: float = 0.0) -> None:
        """Where a vehicle is taken on, or takes off."""
        self._route, self._needed = np.zeros((0, 3)), 0.0
        self.height = self._in_range(max(height, self._floor([place])))

    def follow(self, route: Sequence[Corner]) -> None:
        """A route without heights keeps the present one."""
        self._route = np.reshape([corner for corner in route if len(corner) == 3], (-1, 3))

    def clears(self, height: float, places: Sequence[Point]) -> bool:
        """Whether a vehicle at this height may be between these places. If not, it climbs."""
        self._needed = max(self._needed, self._floor(places))
        height = min(height, self.height)  # it may be on its way down
        return not self._sky or height >= self._floor(places, self._slack) - self._slack

    def advance(self, fix: Fix, target: Point, seconds: float) -> None:
        if self._sky:
            floor = max(self._floor([fix.place, target]), self._needed)
            wanted = self._in_range(max(self._on_route(target), floor))
            if wanted < floor:  # a ceiling that has come down does not press it on to a roof
                wanted = max(wanted, min(self._floor([fix.place]), self.height))
            step = self._drone.climb_rate * seconds
            self.climbing = wanted > self.height + step
            room = max(self.height - (fix.height - _MOST_LAG), 0)
            drop = min(step, _DESCENT * seconds, room)
            self.height += float(np.clip(wanted - self.height, -drop, step))
            self._needed = 0.0

    def _on_route(self, target: Point) -> float:
        """The highest that the route is over the next few seconds."""
        if len(self._route) < 2:
            return self._route[0, 2] if len(self._route) else self.height
        way, heights = self._route[:, :2], self._route[:, 2]
        run = lengths(way)
        here = shapely.LineString(way).project(shapely.Point(target)) if run[-1] else 0.0
        ahead = here + self._drone.speed * np.linspace(0, _LEAD, 8)
        return float(np.interp(ahead, run, heights).max())

    def _floor(self, places: Sequence[Point], slack: float = 0.0) -> float:
        if not self._sky:
            return 0.0
        hull = shapely.convex_hull(shapely.multipoints(places))
        return float(self._sky.floor_of(np.array([hull]), slack)[0])

    def _in_range(self, height: float) -> float:
        return min(max(height, self.lowest), self._bounds.highest)
