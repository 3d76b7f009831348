"""The planner node's logic: it asks a policy, and makes what the policy wants safe to fly."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.errors import SteeringError
from steering.locator.search import SAMPLE
from steering.loop.fusion import Fusion
from steering.loop.records import Estimate, Point, Reading, Waypoint
from steering.loop.traffic import Stretch, keep_apart
from steering.mission.keys import number, xy
from steering.physics.wind import wind_vector
from steering.policies.base import Belief, Drone, Setting, Situation, load_policy
from steering.scenario.twin import Member, Scenario
from steering.site.polyline import lengths

_RESERVED_TICKS = 2.5
_LIKELY, _MOST_BELIEFS = 0.1, 3  # the members that field policies plan for


class Planner:
    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        self._scenario, self._mission = scenario, scenario.mission
        self._keys = {drone.name: drone for drone in self._mission.drone}
        policy = load_policy(self._mission.planner.policy if self._keys else "hold")
        self._setting = _setting(scenario, seed, policy.uses_plumes)
        self._policy = policy(self._setting)
        # A policy that needs the covariance gets its own: it is too large to send every tick.
        self._fusion = Fusion(scenario) if policy.uses_field else None
        self._drones: dict[str, Drone] = {}
        self._times: dict[str, float] = {}
        self._homing: set[str] = set()
        self._planned = False  # since the policy last looked ahead
        self._routes = {route.drone: np.transpose(route.points) for route in self._mission.route}
        self._box_row = lru_cache(maxsize=64)(self._row_of_box)
        self.prepare(self._setting.start)
        self._policy.warm_up(self._beliefs(None))

    def observe(self, readings: Iterable[Reading]) -> None:
        """Take the readings that the estimator was given. They also say where the drones are."""
        self.look_ahead()  # whether or not there was idle time for it, so that results never differ
        readings = list(readings)
        if self._fusion:
            self._fusion.add(readings)
        for reading in readings:
            if reading.sensor in self._keys and self._is_news(reading):
                self._move(reading)

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next plan would otherwise wait for."""
        if self._fusion:
            self._fusion.catch_up()
            if not self._fusion.used:
                self._fusion.warm_up(time)

    def look_ahead(self) -> None:
        """Let the policy do what it can of the next plan before the readings for it come."""
        if self._planned:
            self._planned = False
            self._policy.look_ahead()

    def plan(self, estimate: Estimate) -> list[Waypoint]:
        """A waypoint for each drone that has reported."""
        if not self._drones:
            return []
        self.look_ahead()
        time = max(self._times.values())
        drones = [self._drones[name] for name in self._keys if name in self._drones]
        self._homing |= {drone.name for drone in drones if self._must_return(drone, time)}
        free = [drone for drone in drones if drone.name not in self._homing]
        courses = {d.name: p for d in free if (p := self._on_route(d, time)) is not None}
        free = [drone for drone in free if drone.name not in courses]
        courses |= zip((d.name for d in free), self._courses(estimate, time, free), strict=True)
        drones.sort(key=lambda drone: drone.name not in self._homing)  # they have the right of way
        routes = [self._lead(d, courses.get(d.name, xy(self._keys[d.name].at))) for d in drones]
        if len(drones) > 1 and (separation := self._mission.planner.separation):
            flights = list(map(self._flight, drones, routes))
            routes = keep_apart(flights, separation, self._setting.airspace)
        return [
            Waypoint(d.name, estimate.used, time, _corners(route), d.name in self._homing)
            for d, route in zip(drones, routes, strict=True)
        ]

    def _is_news(self, reading: Reading) -> bool:
        newer = self._times.get(reading.sensor, -np.inf) < reading.time <= self._setting.end + 1e-6
        return newer and abs(reading.x) < 1e9 and abs(reading.y) < 1e9

    def _move(self, reading: Reading) -> None:
        name, place, velocity = reading.sensor, np.array([reading.x, reading.y]), np.zeros(2)
        if name in self._drones:
            velocity = (place - self._drones[name].place) / (reading.time - self._times[name])
        self._drones[name] = Drone(name, place, velocity, self._keys[name].speed)
        self._times[name] = reading.time

    def _must_return(self, drone: Drone, time: float) -> bool:
        keys = self._keys[drone.name]
        if keys.flight_time is None or drone.name in self._homing:
            return drone.name in self._homing
        home = self._setting.airspace.route(drone.place, xy(keys.at))
        turning = 2 * len(home) * keys.speed / keys.acceleration if keys.acceleration else 0
        # One more tick outward has to be flown back too, and other drones may be in the way.
        spare = (3 + len(self._keys)) * self._setting.tick
        needed = lengths(home)[-1] / keys.speed + turning + spare
        return time - self._setting.start + needed >= keys.flight_time

    def _on_route(self, drone: Drone, time: float) -> Array | None:
        """Where its `[[route]]` has the drone next, for as long as that lasts."""
        if drone.name not in self._routes or time >= self._routes[drone.name][0, -1]:
            return None
        times, *axes = self._routes[drone.name]
        braking = np.hypot(*drone.velocity) / (self._keys[drone.name].acceleration or np.inf)
        return np.array([np.interp(time + self._setting.tick + braking, times, a) for a in axes])

    def _courses(self, estimate: Estimate, time: float, drones: list[Drone]) -> list[Array]:
        if not drones:
            return []
        sources = np.array([(source.x, source.y) for source in estimate.sources]).reshape(-1, 2)
        hypotheses = np.frombuffer(estimate.hypotheses, SAMPLE)
        situation = Situation(time, drones, self._beliefs(estimate.peak), hypotheses, sources)
        courses = [np.asarray(course, dtype=float) for course in self._policy.plan(situation)]
        self._planned = True
        valid = (w.size and w.shape[-1:] == (2,) and np.isfinite(w).all() for w in courses)
        if len(courses) != len(drones) or not all(valid):
            name = self._mission.planner.policy
            raise SteeringError(f"policy {name!r} must return a place or a route for each drone")
        return courses

    def _beliefs(self, peak: Point | None) -> list[Belief]:
        if not self._fusion:
            return []
        likely = self._fusion.components(_LIKELY)[:_MOST_BELIEFS]
        total = sum(weight for weight, _, _ in likely)
        return [
            Belief(weight / total, member.model, posterior, member.delay, self._goal(member, peak))
            for weight, member, posterior in likely
        ]

    def _goal(self, member: Member, peak: Point | None) -> Array:
        if self._fusion and (name := self._mission.planner.goal):
            index = [goal.name for goal in self._mission.goal].index(name)
            return self._fusion.goal_rows[member.variant][0][index]
        return self._box_row(member, peak or (0.0, 0.0))

    def _row_of_box(self, member: Member, centre: Point) -> Array:
        half = self._mission.planner.goal_size / 2
        box = centre[0] - half, centre[1] - half, centre[0] + half, centre[1] + half
        return member.model.release_rows(self._scenario.mesh.box_weights(box)[None])[0]

    def _lead(self, drone: Drone, course: ArrayLike) -> Array:
        """The route through the places of a course, round whatever is in the way."""
        airspace, corners = self._setting.airspace, np.vstack([drone.place, course])
        if airspace.clear(corners[:-1], corners[1:]).all():
            return corners
        route = corners[:1]
        for corner in corners[1:]:
            route = np.vstack([route, airspace.route(route[-1], corner)[1:]])
        return route

    def _flight(self, drone: Drone, route: Array) -> Stretch:
        keys, tick = self._keys[drone.name], self._setting.tick
        reach, overrun = _RESERVED_TICKS * tick * keys.speed, 0.0
        if keys.acceleration:
            speed = min(float(np.hypot(*drone.velocity)) + keys.acceleration * tick, keys.speed)
            overrun = speed**2 / (2 * keys.acceleration)
        return Stretch(route, reach + 2 * overrun, overrun)


def _setting(scenario: Scenario, seed: int, uses_plumes: bool) -> Setting:
    mission, members = scenario.mission, scenario.members
    downwind = wind_vector(1.0, mission.wind.direction)
    if mission.wind.model == "mesh" and (mean := scenario.wind.mean(axis=0)).any():
        downwind = mean / np.hypot(*mean)
    return Setting(
        mesh=scenario.mesh,
        airspace=scenario.airspace,
        candidates=scenario.candidates,
        spacing=number(mission.planner.spacing),
        tick=1 / number(mission.readings.rate),
        start=number(mission.readings.start),
        end=number(mission.readings.end),
        noise=scenario.noise,
        downwind=downwind,
        horizon=mission.planner.horizon,
        penalty=mission.planner.penalty,
        seed=seed,
        plumes=[(scenario.plume_table(m), m.delay) for m in members] if uses_plumes else [],
    )


def _corners(route: Array) -> list[Point]:
    moves = np.concatenate([[True], (route[1:] != route[:-1]).any(axis=1)])
    return [(x, y) for x, y in route[moves].tolist()]
