"""`steering build`"""

from steering.cli._common import (
    JsonOption,
    MissionArgument,
    SchedulerOption,
    SetOption,
    emit,
    progress,
)


def command(
    mission: MissionArgument,
    overrides: SetOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Build a mission's mesh, wind and reduced model into the cache.

    \b
    Example:
      steering build campus --set wind.direction=200
    """
    from steering.mission.load import load_mission
    from steering.runtime.workers import build_on_workers

    info = build_on_workers(load_mission(mission, overrides or ()), scheduler, progress()).info
    text = (
        f"{info['buildings']} buildings, {info['nodes']:,} nodes, rank {info['rank']:,}, "
        f"error {info['rom_error']:.3f} of the noise, "
        f"{'from the cache' if info['cached'] else 'built'} in {info['seconds']:.1f} s"
    )
    emit(info, text, as_json)
