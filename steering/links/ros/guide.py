"""What a drone is told: its route while that is fresh, and otherwise to hold."""

import math
from typing import NamedTuple

from steering.links.ros.feed import Feed
from steering.links.ros.fields import Pose
from steering.mission.instrument_keys import DroneKeys
from steering.records import Waypoint


class Order(NamedTuple):
    route: list[Pose]
    goal: Pose | None


class Guide:
    def __init__(self, drone: DroneKeys, feed: Feed | None, stale: float, clearance: float) -> None:
        self._height, self._feed, self._stale = drone.envelope[0], feed, stale
        self._reached = min(clearance / 2, 1.0)  # m: no robot stops exactly on a corner
        self._waypoint: Waypoint | None = None
        self._steered: float | None = None  # when it was last given a route; None while it holds

    def follow(self, waypoint: Waypoint) -> None:
        self._waypoint = waypoint

    def order(self, now: float, over: bool) -> Order | None:
        """What to tell the drone now, if anything."""
        waypoint, self._waypoint = self._waypoint, None
        # A route begins at the drone's last reading, and is safe only from there.
        lost = self._feed is not None and now - self._feed.reported > self._stale
        if waypoint and not (over or lost):
            self._steered = now
            return self._along(waypoint)
        if self._steered is None or not (over or lost or now - self._steered > self._stale):
            return None
        self._steered = None
        if not (here := self._feed.track.latest(now) if self._feed else None):
            return Order([], None)
        here = here._replace(z=self._height) if here.z is None else here
        return Order([here], here)

    def _along(self, waypoint: Waypoint) -> Order:
        route: list[Pose] = []
        for x, y, *z in waypoint.route:
            yaw = route[-1].yaw if route else None
            if route and (x, y) != route[-1][:2]:
                yaw = math.atan2(y - route[-1].y, x - route[-1].x)
            route.append(Pose(x, y, z[0] if z else self._height, yaw))
        start = waypoint.route[0]
        gaps = (
            math.hypot(*(a - b for a, b in zip(c, start, strict=False))) for c in waypoint.route
        )
        ahead = (pose for pose, gap in zip(route, gaps, strict=True) if gap > self._reached)
        return Order(route, next(ahead, route[-1]))
