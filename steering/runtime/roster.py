"""Which processes a mission needs."""

from importlib.metadata import entry_points

from steering.errors import InputError
from steering.mission.schema import Mission
from steering.runtime.messages import Role

# With more simulated sensors, or drones, one process runs them all, to spare memory and cores.
_OWN_PROCESS = 16, 4
_RESERVED = {
    "hub", "launcher", "recorder", "truth", "inverse", "planner", "dashboard", "sensors", "drones",
}  # fmt: skip


def flight_roles(mission: Mission, dashboard: bool) -> list[Role]:
    roles = replay_roles(mission, dashboard)
    if _needs_truth(mission):
        roles.insert(0, Role("truth", "truth"))
    if mission.wind.model == "readings" and (mission.site.map or mission.site.mesh):
        roles.append(Role("wind-solver", "wind-solver"))
    roles += [Role(kind, kind) for kind in _extra_kinds(mission)]
    roles += _instrument_roles(mission)
    _check(roles, mission)
    return roles


def replay_roles(mission: Mission, dashboard: bool) -> list[Role]:
    wanted = {"inverse": True, "planner": mission.drone, "recorder": True, "dashboard": dashboard}
    return [Role(kind, kind) for kind, needed in wanted.items() if needed]


def entry_point(kind: str) -> str:
    """The `module:function` of a kind of node."""
    found = entry_points(group="steering.nodes")
    if kind not in found.names:
        raise InputError(
            f"no node of kind {kind!r} is installed: there are {', '.join(sorted(found.names))}"
        )
    return f"{found[kind].module}:{found[kind].attr}"


def _extra_kinds(mission: Mission) -> tuple[str, ...]:
    kinds = mission.bus.nodes
    return (*kinds, "ros") if mission.ros and "ros" not in kinds else kinds


def _fed_from_outside(mission: Mission) -> set[str]:
    """The real gas instruments that have no node of their own."""
    fed = mission.ros.instrument if mission.ros else ()
    return {s.name for s in mission.sensor if s.external} | {k.name for k in fed if k.gas}


def _needs_truth(mission: Mission) -> bool:
    """Among real gas sensors alone, no wind is made up, unless `truth.wind` asks for it."""
    real = _fed_from_outside(mission) | {d.name for d in mission.drone if d.link and d.gas}
    return any(keys.name not in real for keys in mission.instruments) or bool(mission.truth.wind)


def _instrument_roles(mission: Mission) -> list[Role]:
    def role(kind: str, instrument: str, suffix: str = "") -> Role:
        taken = instrument in _RESERVED or instrument in _extra_kinds(mission)
        return Role(f"{kind}-{instrument}" if taken else instrument + suffix, kind, (instrument,))

    outside = _fed_from_outside(mission)
    sensors = tuple(sensor.name for sensor in mission.sensor if sensor.name not in outside)
    drones = [drone for drone in mission.drone if drone.name not in outside]
    simulated = tuple(drone.name for drone in drones if not drone.link)
    roles = []
    for shared, names, most in zip(
        ("sensors", "drones"), (sensors, simulated), _OWN_PROCESS, strict=True
    ):
        together = len(names) > most and not set(names) & set(mission.bus.remote)
        roles += [Role(shared, "sensor", names)] if together else [role("sensor", n) for n in names]
    for drone in (drone for drone in drones if drone.link):
        roles.append(role("mavlink", drone.name))
        if str(drone.link).startswith("model:"):
            roles.append(role("vehicle", drone.name, "-vehicle"))
    roles += [role("anemometer", mast.name) for mast in mission.anemometer if mast.line]
    return roles


def _check(roles: list[Role], mission: Mission) -> None:
    names = [role.name for role in roles]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two nodes would be named {name!r}: rename one")
    for name in mission.bus.remote:
        if name not in names or name == "recorder":
            movable = ", ".join(name for name in names if name != "recorder")
            raise InputError(f"bus.remote: {name!r} is not one of {movable}")
