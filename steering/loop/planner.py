"""The planner node's logic: it asks a policy, and makes what the policy wants safe to fly."""

import dataclasses
import hashlib
import math
from collections.abc import Iterable
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.errors import SteeringError
from steering.locator.rivals import SAMPLE
from steering.loop.beliefs import Beliefs
from steering.loop.navigation import Navigator, lead_all
from steering.loop.records import Corner, Estimate, Reading, Waypoint
from steering.loop.traffic import Stretch, keep_apart
from steering.mission.keys import number, stated, xy
from steering.models import previews
from steering.physics.turning import as_wind
from steering.policies.base import Drone, Setting, Situation, load_policy
from steering.scenario.defaults import nominal
from steering.scenario.twin import Twin
from steering.site.polyline import lengths

_RESERVED_TICKS = 2.5  # of flight, so that a stretch lasts until the plan after next
_SORTIE = 600.0  # s that a drone on watch flies, unless it has a flight_time
_AT_HOME = 5.0  # m
_SIGHT = 0.25  # of the prior's length


class Planner:
    def __init__(self, twin: Twin, seed: int = 0) -> None:
        """`seed` is the mission's. The policy gets another, which says nothing of the noise."""
        self._twin, self._mission = twin, twin.mission
        self._keys = {drone.name: drone for drone in self._mission.drone}
        self._navigators = {name: Navigator(twin.ground, keys) for name, keys in self._keys.items()}
        policy = load_policy(self._mission.planner.policy if self._keys else "hold")
        own_seed = int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:4])
        self._setting = _setting(twin, own_seed, policy.uses_plumes)
        self._policy = policy(self._setting)
        self._beliefs = Beliefs(twin) if policy.uses_field else None
        self._drones: dict[str, Drone] = {}
        self._times: dict[str, float] = {}
        self._homing: set[str] = set()
        self._alarm: float | None = None  # on watch: that of the present sortie
        self._left: dict[str, float] = {}  # and when each drone set out
        self._planned = False  # since the policy last looked ahead
        self._routes = {route.drone: np.transpose(route.points) for route in self._mission.route}
        self.prepare(self._setting.start)
        self._policy.warm_up(self._beliefs.given(None) if self._beliefs else [])

    def observe(self, readings: Iterable[Reading], now: float = np.inf) -> None:
        """Take the readings that the estimator was given. They also say where the drones are.

        One that is dated after the mission's time `now` counts as of now.
        """
        self.look_ahead()  # whether or not there was idle time for it, so that results never differ
        readings = list(readings)
        if self._beliefs:
            self._beliefs.observe(readings)
        for reading in (reading for reading in readings if reading.sensor in self._keys):
            dated = replace(reading, time=now) if reading.time > now else reading
            if self._is_news(dated):
                self._move(dated)

    def prepare(self, time: float) -> None:
        """Do now, while idle, what the next plan would otherwise wait for."""
        if self._beliefs:
            self._beliefs.prepare(time)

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
        if self._mission.stands_watch:
            self._answer(estimate.alarm, time, drones)
        self._homing |= {drone.name for drone in drones if self._must_return(drone, time)}
        free = [drone for drone in drones if drone.name not in self._homing]
        courses = {d.name: p for d in free if (p := self._on_route(d, time)) is not None}
        free = [drone for drone in free if drone.name not in courses]
        courses |= zip((d.name for d in free), self._courses(estimate, time, free), strict=True)
        drones.sort(key=lambda drone: drone.name not in self._homing)  # they have the right of way
        wanted = [np.atleast_2d(courses.get(d.name, xy(self._keys[d.name].at))) for d in drones]
        navigators = [self._navigators[drone.name] for drone in drones]
        routes = lead_all(navigators, np.array([drone.place for drone in drones]), wanted)
        if len(drones) > 1 and (separation := self._mission.planner.separation):
            routes = keep_apart(
                list(map(self._stretch, drones, routes)), separation, self._setting.airspace
            )
        return [
            Waypoint(
                d.name, estimate.used, time, self._corners(d, route, course), d.name in self._homing
            )
            for d, route, course in zip(drones, routes, wanted, strict=True)
        ]

    def _answer(self, alarm: float | None, time: float, drones: list[Drone]) -> None:
        """On watch, drones fly once for each alarm. Only at home is the flight time renewed."""
        if alarm is None:
            self._homing = set(self._keys)
        elif alarm != self._alarm:
            self._homing = set()
            self._policy = type(self._policy)(dataclasses.replace(self._setting, start=time))
        for drone in drones:
            at_home = math.dist(drone.place, xy(self._keys[drone.name].at)) < _AT_HOME
            if drone.name not in self._left or (at_home and alarm != self._alarm):
                # A restarted planner must not renew it. A real vehicle first waits for its pilot.
                piloted = self._keys[drone.name].link and at_home
                self._left[drone.name] = time if alarm is None or piloted else alarm
        self._alarm = alarm

    def _is_news(self, reading: Reading) -> bool:
        newer = self._times.get(reading.sensor, -np.inf) < reading.time <= self._setting.end + 1e-6
        return newer and abs(reading.x) < 1e9 and abs(reading.y) < 1e9

    def _move(self, reading: Reading) -> None:
        name, place, velocity = reading.sensor, np.array([reading.x, reading.y]), np.zeros(2)
        if name in self._drones:
            velocity = (place - self._drones[name].place) / (reading.time - self._times[name])
        keys, height = self._keys[name], None
        if self._setting.sky:
            known = reading.z is not None and abs(reading.z) < 1e4
            height = reading.z if known else self._navigators[name].start_height(place)
        altitudes = None if height is None else keys.envelope[:2]
        self._drones[name] = Drone(
            name, place, velocity, keys.speed, height, altitudes, reading.value
        )
        self._times[name] = reading.time

    def _must_return(self, drone: Drone, time: float) -> bool:
        keys = self._keys[drone.name]
        limit = keys.flight_time or (_SORTIE if self._mission.stands_watch else None)
        if limit is None or drone.name in self._homing:
            return drone.name in self._homing
        navigator = self._navigators[drone.name]
        home = navigator.lead(drone.place, np.array(xy(keys.at)))
        climbing = (
            np.abs(np.diff(navigator.lift(home, drone.height)[:, 2:], axis=0)).sum()
            / keys.climb_rate
        )
        turning = 2 * len(home) * keys.speed / keys.acceleration if keys.acceleration else 0
        # One more tick outward has to be flown back too, and other drones may be in the way.
        spare = (3 + len(self._keys)) * self._setting.tick
        needed = lengths(home)[-1] / keys.speed + turning + climbing + spare
        return time - self._left.get(drone.name, self._setting.start) + needed >= limit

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
        beliefs = self._beliefs.given(estimate) if self._beliefs else []
        flows, keys = self._twin.flows, self._mission.wind
        wind = abs(flows.expected) * complex(*self._setting.downwind)
        if estimate.wind:
            wind = complex(as_wind(*estimate.wind)) / flows.profile(keys.height)
        noise = self._setting.noise
        errors = estimate.errors or (
            noise.std,
            noise.relative,
            number(nominal(self._mission).readings.background),
        )
        situation = Situation(time, drones, beliefs, hypotheses, sources, wind, errors)
        courses = [np.asarray(course, dtype=float) for course in self._policy.plan(situation)]
        self._planned = True
        shapes = [(2,), (3,)] if self._setting.sky else [(2,)]
        valid = (
            w.size and w.ndim <= 2 and w.shape[-1:] in shapes and np.isfinite(w).all()
            for w in courses
        )
        if len(courses) != len(drones) or not all(valid):
            name = self._mission.planner.policy
            raise SteeringError(f"policy {name!r} must return a place or a route for each drone")
        return courses

    def _corners(self, drone: Drone, route: Array, course: Array) -> list[Corner]:
        wanted = float(course[-1, 2]) if course.shape[1] > 2 else None
        route = self._navigators[drone.name].lift(route, drone.height, wanted)
        return [tuple(corner) for corner, _ in groupby(route.tolist())]

    def _stretch(self, drone: Drone, route: Array) -> Stretch:
        keys, tick = self._keys[drone.name], self._setting.tick
        reach, overrun = _RESERVED_TICKS * tick * keys.speed, 0.0
        if keys.acceleration:
            speed = min(float(np.hypot(*drone.velocity)) + keys.acceleration * tick, keys.speed)
            overrun = speed**2 / (2 * keys.acceleration)
        return Stretch(route, reach + 2 * overrun, overrun)


def _setting(twin: Twin, seed: int, uses_plumes: bool) -> Setting:
    mission, heading = twin.mission, twin.flows.expected or as_wind(1, twin.mission.wind.direction)
    downwind = np.array([heading.real, heading.imag]).round(15)
    if mission.wind.model == "mesh" and (mean := twin.wind.mean(axis=0)).any():
        downwind = mean
    return Setting(
        mesh=twin.mesh,
        airspace=twin.ground.airspace,
        candidates=twin.candidates,
        spacing=number(mission.planner.spacing),
        tick=1 / number(mission.readings.rate),
        start=number(mission.readings.start),
        end=mission.readings.last,
        noise=twin.noise,
        downwind=downwind / np.hypot(*downwind),
        horizon=mission.planner.horizon,
        penalty=mission.planner.penalty,
        seed=seed,
        plumes=_preview(twin) if uses_plumes else None,
        sky=twin.ground.sky,
        lane_spacing=mission.planner.lane_spacing,
    )


def _preview(twin: Twin) -> previews.Preview:
    mission, kind = twin.mission, twin.mission.release.plume
    if not mission.real_air:
        return previews.Tabulated(
            [(twin.plane.plume_table(m), m.delay) for m in twin.plane.members]
        )
    if grid := twin.ground.grid:
        preview = previews.in_depth(kind, lambda places: grid.surface[grid.column(places)] + 1.5)
    else:
        preview = previews.in_the_plane(kind, stated(mission.transport.diffusivity))
    return (
        preview
        if kind == "instant"
        else previews.near_sighted(preview, _SIGHT * twin.prior.length, twin.mesh.width)
    )
