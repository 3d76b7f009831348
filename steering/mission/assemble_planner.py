"""Choose a planner's parts from the mission. Nothing in `steering.planning` reads the mission."""

import hashlib
from dataclasses import replace
from functools import partial

import numpy as np

from steering.dispersion import previews
from steering.dispersion.layer_prior import OPEN_COUNTRY
from steering.dispersion.plane.ensemble import Member, Variant
from steering.inference.unseen import USUAL_LEAK
from steering.mission.assemble import grams_a_second
from steering.mission.assemble_field import field_over, stated_field
from steering.mission.assemble_sensors import assemble_intake
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import number, stated, xy
from steering.mission.offline.defaults import nominal
from steering.mission.offline.members import goal_rows
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.physics.open_plume import CALM
from steering.physics.turning import as_wind
from steering.planning.aircraft import Aircraft
from steering.planning.beliefs import Beliefs, FieldGoal, FittedBeliefs
from steering.planning.planner import Orders, Planner
from steering.planning.policies.base import Goal, Policy, Setting, load_policy
from steering.planning.policies.seek import Seek, SeekGoal
from steering.records import Point
from steering.site.sky import Envelope

# In real air, these names stand for the policy that steers by the sample of sources.
_IN_REAL_AIR = {
    "locate": Seek,
    "adaptive": Seek,
    "c-optimal": SeekGoal,
    "lookahead": SeekGoal,
    "path": SeekGoal,
}
_SORTIE = 600.0  # s that a drone on watch flies, unless it has a flight_time
_GUSTS = 0.7  # the relative error that a user's field policy gives a reading in real air
_NEW_WIND = np.radians(15)  # a field's model is kept until the wind differs by 15°, or by 26 %


def mission_policy(mission: Mission, policy: type[Policy] | None = None) -> type[Policy]:
    """Return the policy that flies the mission: the given class, or else the one that it names."""
    if not mission.drone:
        return load_policy("hold")
    if policy is None and mission.real_air and mission.planner.policy in _IN_REAL_AIR:
        return _IN_REAL_AIR[mission.planner.policy]
    return load_policy(policy or mission.planner.policy, mission.origin)


def assemble_planner(twin: Twin, seed: int = 0, policy: type[Policy] | None = None) -> Planner:
    """`seed` is the mission's. The policy gets another, which says nothing of the noise."""
    mission = twin.mission
    chosen = mission_policy(mission, policy)
    policy_seed = int.from_bytes(hashlib.sha256(f"policy {seed}".encode()).digest()[:4])
    setting = _setting(twin, policy_seed, chosen)
    background = number(nominal(mission).readings.background)
    orders = Orders(
        policy=chosen,
        policy_name=policy.__name__ if policy else mission.planner.policy,
        fleet=[_aircraft(mission, drone) for drone in mission.drone],
        separation=mission.planner.separation,
        on_watch=mission.stands_watch,
        wind=abs(twin.flows.expected) * complex(*setting.downwind),
        wind_profile=twin.flows.profile(mission.wind.height),
        errors=(twin.noise.std, twin.noise.relative, background),
    )
    return Planner(orders, setting, _beliefs(twin) if chosen.uses_field else None)


def _aircraft(mission: Mission, drone: DroneKeys) -> Aircraft:
    routes = {route.drone: np.array(route.points) for route in mission.route}
    return Aircraft(
        name=drone.name,
        home=xy(drone.at),
        speed=drone.speed,
        acceleration=drone.acceleration,
        climb_rate=drone.climb_rate,
        envelope=Envelope(*drone.envelope),
        response_time=drone.response_time,
        flight_time=drone.flight_time or (_SORTIE if mission.stands_watch else None),
        piloted=bool(drone.link),
        route=routes.get(drone.name),
    )


def _setting(twin: Twin, seed: int, policy: type[Policy]) -> Setting:
    mission = twin.mission
    heading = twin.flows.expected or as_wind(1, mission.wind.direction)
    downwind = np.array([heading.real, heading.imag]).round(15)
    if mission.wind.model == "mesh" and twin.wind.mean(axis=0).any():
        downwind = twin.wind.mean(axis=0)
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
        plumes=_preview(twin) if policy.uses_plumes else None,
        sky=twin.ground.sky,
        lane_spacing=mission.planner.lane_spacing,
        goals=[
            Goal(g.box, g.during) for g in mission.goal if mission.planner.goal in (None, g.name)
        ],
        leak_amount=_leak_amount(twin),
        altitudes=sorted({d.envelope[:2] for d in mission.drone}) if twin.ground.sky else (),
    )


def _preview(twin: Twin) -> previews.Preview:
    mission = twin.mission
    kind = mission.release.plume
    if not mission.real_air:
        tables = [(twin.plane.plume_table(member), member.delay) for member in twin.plane.members]
        return previews.Tabulated(tables)
    if twin.ground.grid:
        return previews.SurfaceLayerPlumes(
            kind, twin.ground.grid, mission.site.roughness or OPEN_COUNTRY
        )
    return previews.PlanePlumes(kind, stated(mission.transport.diffusivity))


def _leak_amount(twin: Twin) -> float | None:
    grams = grams_a_second(twin.mission)
    return (twin.mission.release.smallest_g_s or USUAL_LEAK) / grams if grams else None


def _beliefs(twin: Twin) -> Beliefs:
    mission = twin.mission
    names = [goal.name for goal in mission.goal]
    goal_number = names.index(mission.planner.goal) if mission.planner.goal else None
    parts = assemble_intake(twin).take, twin.mesh, FieldGoal(goal_number, mission.planner.goal_size)
    if not mission.real_air:
        return Beliefs(stated_field(twin), *parts)

    wind = twin.flows.expected

    def follow_wind(measured: Point) -> None:
        nonlocal wind
        speed, direction = measured
        now = as_wind(max(speed, CALM) / twin.flows.profile(mission.wind.height), direction)
        if abs(now - wind) > _NEW_WIND * abs(now):
            wind = complex(now)
            twin.flows.look_for_new()

    height = min(drone.envelope[0] for drone in mission.drone)
    member = Member(twin.model_in(lambda: wind, height), Variant(0, 1, 0, 0))
    noise = replace(twin.noise, relative=max(twin.noise.relative, _GUSTS))
    field = field_over(twin, [member], partial(goal_rows, mission), noise, 0.0)
    return FittedBeliefs(follow_wind, field, *parts)
