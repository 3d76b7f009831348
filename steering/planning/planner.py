"""The planner node's logic: it asks a policy, and makes what the policy wants safe to fly."""

import dataclasses
import hashlib
import math
from collections.abc import Iterable
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.dispersion import previews
from steering.errors import SteeringError
from steering.mission.keys import number, stated, xy
from steering.mission.offline.defaults import nominal
from steering.mission.offline.twin import Twin
from steering.physics.turning import as_wind
from steering.planning.beliefs import Beliefs
from steering.planning.navigation import Navigator, lead_all
from steering.planning.policies.base import Drone, Policy, Setting, Situation, load_policy
from steering.planning.traffic import Stretch, keep_apart
from steering.records import Corner, Estimate, Reading, Waypoint
from steering.site.polyline import lengths

_RESERVED_TICKS = 2.5  # of flight, so that a stretch lasts until the plan after next
# These are judgements.
_SORTIE = 600.0  # s that a drone on watch flies, unless it has a flight_time
_AT_HOME = 5.0  # m from its start, which allows for the error of a landing and of a position fix
_SIGHT = 0.25  # of the prior's length, within which gusts still tell a source's place
_LEAK_HEIGHT = 1.5  # m above the ground or roof, at which a possible source is previewed
_FARTHEST, _HIGHEST = 1e9, 1e4  # m: a place or a height beyond these is no measurement


class Planner:
    def __init__(self, twin: Twin, seed: int = 0) -> None:
        """`seed` is the mission's. The policy gets another, which says nothing of the noise."""
        self._twin, self._mission = twin, twin.mission
        self._keys = {drone.name: drone for drone in self._mission.drone}
        self._navigators = {name: Navigator(twin.ground, keys) for name, keys in self._keys.items()}
        policy = load_policy(self._mission.planner.policy if self._keys else "hold")
        own_seed = int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:4])
        self._setting = _setting(twin, own_seed, policy.uses_plumes)
        self._beliefs = Beliefs(twin) if policy.uses_field else None
        # Until an estimate has them as measured and as fitted.
        self._wind = abs(twin.flows.expected) * complex(*self._setting.downwind)
        background = number(nominal(self._mission).readings.background)
        self._errors = twin.noise.std, twin.noise.relative, background
        self._drones: dict[str, Drone] = {}
        self._times: dict[str, float] = {}  # of each drone's newest reading
        self._homing: set[str] = set()
        self._alarm: float | None = None  # on watch: that of the present sortie
        self._left: dict[str, float] = {}  # and from when each drone's flight time counts
        self._planned = False  # since the policy last looked ahead
        self._routes = {route.drone: np.transpose(route.points) for route in self._mission.route}
        self.prepare(self._setting.start)
        self._begin(policy, self._setting)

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
        corners = map(self._corners, drones, routes, wanted)
        return [
            Waypoint(drone.name, estimate.used, time, route, drone.name in self._homing)
            for drone, route in zip(drones, corners, strict=True)
        ]

    def _begin(self, policy: type[Policy], setting: Setting) -> None:
        self._policy: Policy = policy(setting)
        self._policy.warm_up(self._beliefs.given(None) if self._beliefs else [])

    def _answer(self, alarm: float | None, time: float, drones: list[Drone]) -> None:
        """On watch, drones fly once for each alarm. Only at home is the flight time renewed."""
        if alarm is None:
            self._homing = set(self._keys)
        elif alarm != self._alarm:
            self._homing = set()
            self._begin(type(self._policy), dataclasses.replace(self._setting, start=time))
        for drone in drones:
            at_home = math.dist(drone.place, xy(self._keys[drone.name].at)) < _AT_HOME
            if drone.name not in self._left or (at_home and alarm != self._alarm):
                # It counts from the alarm, so that a restarted planner does not renew it. A real
                # vehicle at home may be switched on only later.
                since = time if alarm is None else alarm
                piloted = self._keys[drone.name].link and at_home
                self._left[drone.name] = max(since, time) if piloted else since
        self._alarm = alarm

    def _is_news(self, reading: Reading) -> bool:
        newer = self._times.get(reading.sensor, -np.inf) < reading.time <= self._setting.end + 1e-6
        return newer and abs(reading.x) < _FARTHEST and abs(reading.y) < _FARTHEST

    def _move(self, reading: Reading) -> None:
        name, place, velocity = reading.sensor, np.array([reading.x, reading.y]), np.zeros(2)
        if name in self._drones:
            velocity = (place - self._drones[name].place) / (reading.time - self._times[name])
        keys, height = self._keys[name], None
        if self._setting.sky:
            known = reading.z is not None and abs(reading.z) < _HIGHEST
            height = reading.z if known else self._navigators[name].start_height(place)
        altitudes = None if height is None else keys.envelope[:2]
        drone = Drone(name, place, velocity, keys.speed, height, altitudes, reading.value)
        self._drones[name], self._times[name] = drone, reading.time

    def _must_return(self, drone: Drone, time: float) -> bool:
        keys = self._keys[drone.name]
        limit = keys.flight_time or (_SORTIE if self._mission.stands_watch else None)
        if limit is None or drone.name in self._homing:
            return drone.name in self._homing
        navigator = self._navigators[drone.name]
        home = navigator.lead(drone.place, np.array(xy(keys.at)))
        heights = navigator.lift(home, drone.height)[:, 2:]
        climbing = np.abs(np.diff(heights, axis=0)).sum() / keys.climb_rate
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
        hypotheses = np.frombuffer(estimate.hypotheses, previews.SAMPLE)
        beliefs = self._beliefs.given(estimate) if self._beliefs else []
        wind, errors = self._wind, estimate.errors or self._errors
        if estimate.wind:
            profile = self._twin.flows.profile(self._mission.wind.height)
            wind = complex(as_wind(*estimate.wind)) / profile
        situation = Situation(time, drones, beliefs, hypotheses, sources, wind, errors)
        courses = [np.asarray(course, dtype=float) for course in self._policy.plan(situation)]
        self._planned = True
        if len(courses) != len(drones) or not all(map(self._is_course, courses)):
            name = self._mission.planner.policy
            raise SteeringError(f"policy {name!r} must return a place or a route for each drone")
        return courses

    def _is_course(self, course: Array) -> bool:
        """Whether it is a place, or a row for each of several."""
        shapes = [(2,), (3,)] if self._setting.sky else [(2,)]
        shaped = course.size > 0 and course.ndim <= 2 and course.shape[-1:] in shapes
        return shaped and bool(np.isfinite(course).all())

    def _corners(self, drone: Drone, route: Array, course: Array) -> list[Corner]:
        """The route with its heights, and without corners that repeat."""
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
        tables = [(twin.plane.plume_table(member), member.delay) for member in twin.plane.members]
        return previews.Tabulated(tables)
    if grid := twin.ground.grid:
        preview = previews.in_depth(kind, lambda at: grid.surface[grid.column(at)] + _LEAK_HEIGHT)
    else:
        preview = previews.in_the_plane(kind, stated(mission.transport.diffusivity))
    if kind == "instant":
        return preview
    return previews.near_sighted(preview, _SIGHT * twin.prior.length, twin.mesh.width)
