"""The planner node's logic: it asks a policy, and makes what the policy wants safe to fly.

Each tick, `observe` learns from the readings where the drones are. Then `plan` takes four steps:

1. Drones that must turn home, or that follow a route of the mission, get that course.
2. The policy gives a course for each of the others.
3. Each course is led round buildings and no-fly zones, and cut short of the other drones.
4. On a site with heights, it is lifted over the roofs.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.dispersion.source_sample import unpack
from steering.errors import InputError, SteeringError
from steering.physics.turning import as_wind
from steering.planning.aircraft import Aircraft
from steering.planning.beliefs import Beliefs
from steering.planning.navigation import Navigator, lead_all
from steering.planning.pace import Pace
from steering.planning.policies.base import Drone, Policy, Setting, Situation
from steering.planning.traffic import Stretch, keep_apart
from steering.records import Corner, Estimate, Limits, Reading, Waypoint
from steering.site.polyline import lengths

_RESERVED_TICKS = 2.5  # of flight, so that a stretch lasts until the plan after next
_AT_HOME = 5.0  # m from its start, which allows for the error of a landing and of a position fix
_FARTHEST = 1e9  # m: a place beyond this is no measurement
_HIGHEST = 1e4  # m: nor is such a height


@dataclass(frozen=True)
class Orders:
    """What the mission asks of the planner, beside the `Setting` that its policy sees."""

    policy: type[Policy]
    policy_name: str  # for messages
    fleet: Sequence[Aircraft]
    separation: float  # m between drones
    on_watch: bool  # the drones stay at home, and fly one sortie for each alarm
    wind: complex  # the free wind, until an estimate has measured it
    wind_profile: float  # an estimate's wind speed over that of the free wind
    errors: tuple[float, float, float]  # noise, relative error and background, until fitted


class Planner:
    """Turns estimates into waypoints. `mission.assemble_planner` makes one for a mission."""

    def __init__(self, orders: Orders, setting: Setting, beliefs: Beliefs | None = None) -> None:
        """`beliefs` is for a policy that steers by the Gaussian field."""
        self._orders = orders
        self._setting = setting
        self._beliefs = beliefs
        self._fleet = {aircraft.name: aircraft for aircraft in orders.fleet}
        self._unfenced = setting
        self._limits: dict[str, Limits] = {}
        self._navigators = self._new_navigators(setting)
        self._paces = {aircraft.name: Pace(aircraft.speed) for aircraft in orders.fleet}
        self._wind = orders.wind  # the free wind, as last measured
        self._route_lengths: dict[str, float] = {}  # of the last waypoints
        self._drones: dict[str, Drone] = {}  # as they last reported
        self._reported_at: dict[str, float] = {}
        self._homing: set[str] = set()
        self._alarm: float | None = None  # on watch, the one that the present sortie answers
        self._took_off_at: dict[str, float] = {}  # since when a renewed flight time counts
        self._owes_look_ahead = False
        self.prepare(setting.start)
        self._policy = self._new_policy(setting.start)

    def observe(self, readings: Iterable[Reading], now: float = np.inf) -> None:
        """Take the readings that the estimator was given. They also say where the drones are.

        One that is dated after the mission's time `now` counts as of now.
        """
        self.look_ahead()  # whether or not there was idle time for it, so that results never differ
        readings = list(readings)
        if self._beliefs:
            self._beliefs.observe(readings)
        for reading in readings:
            dated = replace(reading, time=now) if reading.time > now else reading
            if dated.sensor in self._fleet and self._is_new_position(dated):
                self._move(dated)

    def restrict(self, limits: Limits) -> None:
        """Take a linked vehicle's own limits. The fences of all vehicles hold for every drone."""
        name = limits.drone
        if name not in self._fleet:
            return
        before = self._limits.get(name, Limits(name))
        self._limits[name] = limits
        if before.grounded and not limits.grounded and self._is_at_home(name):
            self._took_off_at[name] = max(self._reported_at.values())  # with a fresh battery
            self._homing.discard(name)
        if (limits.keep_out, limits.ceiling) != (before.keep_out, before.ceiling):
            try:
                setting = self._fenced_setting()
                self._navigators = self._new_navigators(setting)
            except InputError:  # no room is left, and it is for the bridge to refuse the flight
                return
            self._setting = setting
            self._policy.setting = dataclasses.replace(setting, start=self._policy.setting.start)

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next plan would otherwise wait for."""
        if self._beliefs:
            self._beliefs.prepare(time)

    def look_ahead(self) -> None:
        """Let the policy do what it can of the next plan before the readings for it come."""
        if self._owes_look_ahead:
            self._owes_look_ahead = False
            self._policy.look_ahead()

    def plan(self, estimate: Estimate) -> list[Waypoint]:
        """Return a waypoint for each drone that has reported."""
        if not self._drones:
            return []
        self.look_ahead()
        time = max(self._reported_at.values())
        if estimate.wind:
            self._wind = complex(as_wind(*estimate.wind)) / self._orders.wind_profile
        drones = [self._drones[name] for name in self._fleet if name in self._drones]
        if self._orders.on_watch:
            self._answer_alarm(estimate.alarm, time, drones)
        self._homing |= {drone.name for drone in drones if self._must_return(drone, time)}
        courses = self._courses(estimate, time, drones)
        drones.sort(key=lambda drone: drone.name not in self._homing)  # they have the right of way
        routes = self._safe_routes(drones, [courses[drone.name] for drone in drones])
        return [
            Waypoint(drone.name, estimate.used, time, route, drone.name in self._homing)
            for drone, route in zip(drones, routes, strict=True)
        ]

    def _new_policy(self, start: float) -> Policy:
        policy = self._orders.policy(dataclasses.replace(self._setting, start=start))
        policy.warm_up(self._beliefs.given(None) if self._beliefs else [])
        return policy

    def _new_navigators(self, setting: Setting) -> dict[str, Navigator]:
        navigators = {}
        for name, aircraft in self._fleet.items():
            low, high, slope = aircraft.envelope
            high = min(high, self._limits.get(name, Limits(name)).ceiling or high)
            envelope = min(low, high), high, slope
            navigators[name] = Navigator(setting.airspace, setting.sky, envelope)
        return navigators

    def _fenced_setting(self) -> Setting:
        setting = self._unfenced
        zones = [zone for limits in self._limits.values() for zone in limits.keep_out]
        airspace = setting.airspace.without(zones)
        candidates = setting.candidates[airspace.contains(setting.candidates)]
        if not len(candidates):
            candidates = airspace.nearest(setting.candidates[0])[None]
        sky = setting.sky.without(zones) if setting.sky else None
        return dataclasses.replace(setting, airspace=airspace, sky=sky, candidates=candidates)

    def _is_at_home(self, name: str) -> bool:
        drone = self._drones.get(name)
        return drone is not None and math.dist(drone.place, self._fleet[name].home) < _AT_HOME

    def _is_new_position(self, reading: Reading) -> bool:
        last = self._reported_at.get(reading.sensor, -np.inf)
        is_newer = last < reading.time <= self._setting.end + 1e-6
        return is_newer and abs(reading.x) < _FARTHEST and abs(reading.y) < _FARTHEST

    def _move(self, reading: Reading) -> None:
        name = reading.sensor
        aircraft = self._fleet[name]
        pace = self._paces[name]
        place = np.array([reading.x, reading.y])
        velocity = np.zeros(2)
        if name in self._drones:
            duration = reading.time - self._reported_at[name]
            velocity = (place - self._drones[name].place) / duration
            if aircraft.acceleration:  # only a real copter, or a model of one, falls short
                needed = aircraft.speed * duration + aircraft.speed**2 / aircraft.acceleration
                has_room = self._route_lengths.get(name, 0) > needed
                pace.observe(velocity, duration, self._wind, has_room)
        height = altitudes = None
        if self._setting.sky:
            altitudes = self._navigators[name].envelope[:2]
            height = reading.z
            if height is None or not abs(height) < _HIGHEST:
                height = self._navigators[name].start_height(place)
        self._drones[name] = Drone(
            name=name,
            place=place,
            velocity=velocity,
            speed=aircraft.speed,
            height=height,
            altitudes=altitudes,
            value=reading.value,
            acceleration=aircraft.acceleration,
            climb_rate=aircraft.climb_rate,
            response_time=aircraft.response_time,
            cruise=pace.cruise,
            drift=pace.share * self._wind,
        )
        self._reported_at[name] = reading.time

    def _answer_alarm(self, alarm: float | None, time: float, drones: list[Drone]) -> None:
        """On watch, drones fly once for each alarm. Only at home is the flight time renewed."""
        has_changed = alarm != self._alarm
        if alarm is None:
            self._homing = set(self._fleet)
        elif has_changed:
            self._homing = set()
            self._policy = self._new_policy(time)
        for drone in drones:
            aircraft = self._fleet[drone.name]
            at_home = self._is_at_home(drone.name)
            if drone.name not in self._took_off_at or (at_home and has_changed):
                # The time counts from the alarm, so that a restarted planner does not renew it.
                since = time if alarm is None else alarm
                if aircraft.piloted and at_home:
                    since = max(since, time)
                self._took_off_at[drone.name] = since
        self._alarm = alarm

    def _must_return(self, drone: Drone, time: float) -> bool:
        """Whether the drone has only just the flight time left to get home."""
        aircraft = self._fleet[drone.name]
        if aircraft.flight_time is None or drone.name in self._homing:
            return False
        navigator = self._navigators[drone.name]
        way_home = navigator.lead(drone.place, np.array(aircraft.home))
        heights = navigator.lift(way_home, drone.height)[:, 2:]
        cruising = lengths(way_home)[-1] / self._paces[drone.name].into(self._wind)
        climbing = np.abs(np.diff(heights, axis=0)).sum() / aircraft.climb_rate
        turning = 2 * len(way_home) * aircraft.speed / (aircraft.acceleration or np.inf)
        # One more tick outward has to be flown back too, and other drones may be in the way.
        spare = (3 + len(self._fleet)) * self._setting.tick
        flown = time - self._took_off_at.get(drone.name, self._setting.start)
        return flown + cruising + turning + climbing + spare >= aircraft.flight_time

    def _courses(self, estimate: Estimate, time: float, drones: list[Drone]) -> dict[str, Array]:
        """Return, by name, the places that each drone is to pass: k × 2, or k × 3 with heights."""
        courses = {}
        free = []
        for drone in drones:
            aircraft = self._fleet[drone.name]
            if drone.name in self._homing:
                courses[drone.name] = np.array([aircraft.home])
            elif self._limits.get(drone.name, Limits(drone.name)).grounded:
                courses[drone.name] = drone.place[None]  # the others take over its work
            elif aircraft.route is not None and time < aircraft.route[-1, 0]:
                courses[drone.name] = self._next_on_route(drone, aircraft.route, time)[None]
            else:
                free.append(drone)
        if free:
            wanted = self._ask_policy(self._situation(estimate, time, free))
            courses.update(zip((drone.name for drone in free), wanted, strict=True))
        return courses

    def _next_on_route(self, drone: Drone, route: Array, time: float) -> Array:
        """Aim further along the route by the time to brake, or the drone would fall behind."""
        braking = np.hypot(*drone.velocity) / (self._fleet[drone.name].acceleration or np.inf)
        times, *axes = route.T
        return np.array([np.interp(time + self._setting.tick + braking, times, a) for a in axes])

    def _situation(self, estimate: Estimate, time: float, drones: list[Drone]) -> Situation:
        return Situation(
            time=time,
            drones=drones,
            beliefs=self._beliefs.given(estimate) if self._beliefs else [],
            hypotheses=unpack(estimate.hypotheses, estimate.hypotheses_air),
            sources=np.reshape([(source.x, source.y) for source in estimate.sources], (-1, 2)),
            wind=self._wind,
            errors=estimate.errors or self._orders.errors,
        )

    def _ask_policy(self, situation: Situation) -> list[Array]:
        courses = [np.asarray(course, dtype=float) for course in self._policy.plan(situation)]
        self._owes_look_ahead = True
        if len(courses) != len(situation.drones) or not all(map(self._is_course, courses)):
            name = self._orders.policy_name
            raise SteeringError(f"policy {name!r} must return a place or a route for each drone")
        return [np.atleast_2d(course) for course in courses]

    def _is_course(self, course: Array) -> bool:
        """Whether it is one place, or a row for each of several."""
        shapes = [(2,), (3,)] if self._setting.sky else [(2,)]
        has_shape = course.size > 0 and course.ndim <= 2 and course.shape[-1:] in shapes
        return has_shape and bool(np.isfinite(course).all())

    def _safe_routes(self, drones: list[Drone], courses: list[Array]) -> list[list[Corner]]:
        """Earlier drones have the right of way."""
        navigators = [self._navigators[drone.name] for drone in drones]
        routes = lead_all(navigators, np.array([drone.place for drone in drones]), courses)
        if len(drones) > 1 and self._orders.separation:
            stretches = list(map(self._stretch, drones, routes))
            routes = keep_apart(stretches, self._orders.separation, self._setting.airspace)
        for drone, route in zip(drones, routes, strict=True):
            if drone.acceleration:
                self._route_lengths[drone.name] = lengths(route)[-1]
        return list(map(self._corners, drones, routes, courses))

    def _stretch(self, drone: Drone, route: Array) -> Stretch:
        """Return the part of the route that the drone reserves against the others."""
        aircraft = self._fleet[drone.name]
        tick = self._setting.tick
        reach = _RESERVED_TICKS * tick * aircraft.speed
        braking_distance = 0.0
        if aircraft.acceleration:
            speed = float(np.hypot(*drone.velocity)) + aircraft.acceleration * tick
            braking_distance = min(speed, aircraft.speed) ** 2 / (2 * aircraft.acceleration)
        return Stretch(route, reach + 2 * braking_distance, braking_distance)

    def _corners(self, drone: Drone, route: Array, course: Array) -> list[Corner]:
        """Return the route with its heights, and without corners that repeat."""
        wanted_height = float(course[-1, 2]) if course.shape[1] > 2 else None
        route = self._navigators[drone.name].lift(route, drone.height, wanted_height)
        return [tuple(corner) for corner, _ in groupby(route.tolist())]
