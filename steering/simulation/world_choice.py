"""Opens the world that a mission asks for. Each kind is imported only then, for a quick start."""

from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.simulation.worlds import World, amount_of, true_winds, world_kind


def open_world(mission: Mission, twin: Twin, seed: int) -> World:
    """`mission` is the whole one, with its sources."""
    match world_kind(mission):
        case "recording":
            from steering.simulation.recorded_world import RecordedWorld

            return RecordedWorld(mission, twin)
        case "turbulent":
            from steering.simulation.turbulent_world import TurbulentWorld

            return TurbulentWorld(mission, twin, seed, true_winds(mission))
    from steering.simulation.plane_world import PlaneWorld

    return PlaneWorld(mission, twin)


def check_world(mission: Mission, twin: Twin) -> None:
    """Refuse before the build what would fail in the flight."""
    true_winds(mission)
    if mission.truth.map_is_wrong and world_kind(mission) != "turbulent":
        raise mission.error(
            'truth.height_error and truth.unmapped need truth.model = "turbulent", '
            "or `steering compare --recordings`"
        )
    if world_kind(mission) == "recording":
        open_world(mission, twin, 0)
    for source in mission.source:
        amount_of(source, mission)


def prepare_world(mission: Mission, twin: Twin) -> None:
    """Solve the wind that it needs."""
    if world_kind(mission) == "plane" and mission.source:
        from steering.simulation.plane_world import true_wind

        true_wind(mission, twin)
