"""The way home: what it costs, and how far to lead a vehicle before its autopilot takes over.

An autopilot's return (RTL) climbs to its return height and then flies straight, whatever is in the
way, to home or to a rally point.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np
import shapely

from steering.links.mavlink.autopilot.session import Session
from steering.links.mavlink.autopilot.telemetry import Fix
from steering.links.mavlink.bridge.bounds import Bounds
from steering.links.mavlink.bridge.fleet import Fleet
from steering.links.mavlink.bridge.guidance import Guidance, slack
from steering.links.mavlink.control import Claim, Stage
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.records import Point

_NEAR, _AT_REST = 2.0, 1.0  # metres and m/s, within which a vehicle hovers in gusts
_CLIMB, _DESCENT = 2.0, 1.0  # m/s: a little below both autopilots' defaults
# By default ArduPilot hovers over home for 5 s, and lands the last 10 m at 0.5 m/s. PX4 is quicker.
_PAUSE, _FINAL_HEIGHT, _FINAL_DESCENT = 5.0, 10.0, 0.5
_NO_FIX = 15.0  # seconds to wait for a position that can be trusted
_STUCK = 12.0  # seconds without progress, as at a fence, until the autopilot takes over
_CLAIM_TIME = 1.0  # seconds in which another bridge would have claimed the same air
_LONGEST_WAIT = 180.0  # seconds for a free way, while no other vehicle is going home
_COMMAND_DELAY = 0.5  # seconds until a command goes out, since it waits for a heartbeat


class Homing:
    """Its owner keeps `now`, `hurry` and `progress_at` up to date."""

    def __init__(
        self,
        session: Session,
        guidance: Guidance,
        fleet: Fleet,
        drone: DroneKeys,
        bounds: Bounds,
    ) -> None:
        self.now = self.progress_at = -math.inf
        self.fleet, self._bounds = fleet, bounds
        self._vehicle, self._settings, self._guidance = session.vehicle, session.settings, guidance
        self._drone = drone
        self.begin_anew()

    def begin_anew(self) -> None:
        self.hurry = False  # leave it to the autopilot as soon as that hits nothing
        self._stage: Stage = "flying"
        self._way: list[Point] = []  # the corners that it is asking the others for
        self._homeward = True  # or else its way only leads aside
        self._flight_time = -math.inf, 0.0  # when it was worked out, and what it was

    @property
    def _home(self) -> Point:
        return self._vehicle.home or xy(self._drone.at)

    def reserve(self) -> float:
        """The percentage at which to turn home, so as to land with half of `reserve` at least."""
        if self.now > self._flight_time[0] + 1:
            self._flight_time = self.now, self._guidance.flight_time(self._home)
        height = self._vehicle.fix.height if self._vehicle.fix else 0.0
        top, drain = max(height, self._settings.return_height or 0), self._vehicle.battery.drain
        final = min(top, _FINAL_HEIGHT)
        descent = (top - final) / _DESCENT + final / _FINAL_DESCENT
        landing = drain * ((top - height) / _CLIMB + _PAUSE + descent) + self._drone.reserve / 2
        return drain * self._flight_time[1] + max(self._drone.reserve, landing)

    def claim(self, steered: bool) -> Claim:
        vehicle, guidance, way = self._vehicle, self._guidance, []
        if vehicle.armed and (fix := vehicle.fix):
            way = [fix.place, guidance.target if steered else guidance.stop_of(fix, _COMMAND_DELAY)]
            way += guidance.ahead if steered and self._stage == "going" else self._way
        stage = self._stage
        if not steered and vehicle.mode == "RTL" and way:  # also at a failsafe
            stage, way = "going", [*way[:2], self._home]
        elif not steered:
            stage, way = "flying", way[:2]
        return Claim(self._drone.name, stage, way, self._home, self._settings.return_height)

    def lead(self, why: str) -> Generator[str, None, str]:
        """Yields what it is doing. Returns the mode in which the autopilot ends the flight."""
        while True:
            yield from self._claim_a_way(why)
            if mode := (yield from self._fly_the_way(why)):
                return mode

    def last_resort(self) -> str:
        """Where it cannot be led on, a landing is better than a return into an obstacle."""
        fix = self._vehicle.fix
        return "RTL" if not fix or self._return_is_clear(fix) else "LAND"

    def _claim_a_way(self, why: str) -> Generator[str, None, None]:
        """Hold until a claimed way has stayed free. Alone or in a hurry, go straight on."""
        guidance, fleet, since, tried = self._guidance, self.fleet, self.now, -math.inf
        self._stage, way = "waiting", None
        while (
            fleet
            and not self.hurry
            and (fix := self._vehicle.fix)
            and self.now < since + _LONGEST_WAIT
        ):
            guidance.hold()
            since = self.now if fleet.any_at(self.now, "going") else since
            if self.now > tried + _CLAIM_TIME:
                if way and fleet.is_free([fix.place, *way[1:]]):
                    break
                tried, calm = self.now, math.hypot(*fix.velocity) < _AT_REST
                way = fleet.way(fix.place, guidance.target, self._home) if calm else None
                self._stage, self._way = ("asking", way[2:]) if way else ("waiting", [])
            yield f"{why}: waiting for a way home that is clear of the other vehicles"
        else:
            way = None
        guidance.follow(way[1:] if way else [guidance.target, self._home])
        self._stage, self._way, self.progress_at = "going", [], self.now
        end = guidance.airspace.route(guidance.target, self._home)[-1]
        self._homeward = not way or math.dist(way[-1], end) < _NEAR

    def _fly_the_way(self, why: str) -> Generator[str, None, str]:
        """Returns no mode if the way only led aside."""
        vehicle, guidance, seen_at = self._vehicle, self._guidance, self.now
        while fix := vehicle.fix:
            if fault := vehicle.fault(self.now):
                self.progress_at = self.now
                if self.now > seen_at + _NO_FIX or (self.hurry and self._return_is_clear(fix)):
                    break
                yield f"{why}: holding: {fault}"
                continue
            seen_at = self.now
            if self._may_return(fix):
                return "RTL"
            there = guidance.arrived and math.dist(fix.place, guidance.target) < _NEAR
            if there and math.hypot(*fix.velocity) < _AT_REST:
                if not self._homeward:
                    return ""
                return self.last_resort() if self._settings.returns_home else "LAND"
            if self.now > self.progress_at + _STUCK:
                break
            yield f"{why}: flying round obstacles towards home"
        return self.last_resort()

    def _may_return(self, fix: Fix) -> bool:
        """Unless in a hurry, it also keeps out of no-fly zones and to the way that it claimed."""
        guidance, settings = self._guidance, self._settings
        if not self._bounds.known:
            return False
        if self.hurry:  # a fence on the way would stop it
            unfenced = self._bounds.within_fence(fix.place, self._stop(fix), self._home)
            return unfenced and self._return_is_clear(fix)
        if settings.rally_count is None or not settings.returns_home or not self._homeward:
            return False
        line = [fix.place, self._stop(fix), guidance.target, self._home]
        if self.fleet and not (len(guidance.ahead) <= 1 and self.fleet.is_free([fix.place, *line])):
            return False
        return guidance.in_sight(*line) and self._return_is_clear(fix)

    def _return_is_clear(self, fix: Fix) -> bool:
        """Whether RTL from here hits nothing on the map, wherever it goes."""
        rally, near = self._settings.other_landings, [fix.place, self._stop(fix)]
        if rally is None or not self._clears(0, *([point] for point in rally)):
            return False
        home = fix.home_elevation - (fix.altitude - fix.height)  # above the ground
        cone = self._settings.cone_slope * max(min(math.dist(at, self._home) for at in near), 0.1)
        climb = min(self._settings.return_height or 0, cone) + min(home, 0)
        # A rally point has a height of its own, so no climb is counted on for those.
        level = self._clears(fix.height, near, *([*near, point] for point in rally))
        return level and self._clears(max(fix.height, climb), [*near, self._home])

    def _stop(self, fix: Fix) -> Point:
        return self._guidance.stop_of(fix, _COMMAND_DELAY + 2 * self._vehicle.delay)

    def _clears(self, height: float, *areas: Sequence[Point]) -> bool:
        """Whether this height is above every obstacle in or near the hull of each area."""
        margin = self._bounds.clearance - slack(self._bounds.clearance)
        hulls = np.array([shapely.convex_hull(shapely.multipoints(area)) for area in areas], object)
        top = self._bounds.obstacles.highest(hulls, margin=margin - 1e-3).max(initial=0)
        return bool(not top or top + margin <= height)
