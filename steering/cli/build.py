"""`steering build`"""

from pathlib import Path
from typing import Annotated, Any

import typer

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
    wind_file: Annotated[
        Path | None, typer.Option(metavar="FILE.nc", help="Also write the wind, as CF NetCDF.")
    ] = None,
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

    scenario = build_on_workers(load_mission(mission, overrides or ()), scheduler, progress())
    if wind_file:
        from steering.mission.offline.build import export_wind

        export_wind(scenario.blind(), wind_file)
    emit(scenario.info, _describe(scenario.info), as_json)


def _describe(info: dict[str, Any]) -> str:
    how = f"{'from the cache' if info['cached'] else 'built'} in {info['seconds']:.1f} s"
    if heights := info.get("heights"):
        return (
            f"{info['buildings']} buildings ({heights['height']} with a height, "
            f"{heights['levels']} with storeys, {heights['default']} with neither), "
            f"{info['cells']:,} cells, {how}"
        )
    return (
        f"{info['buildings']} buildings, {info['nodes']:,} nodes, rank {info['rank']:,}, "
        f"error {info['rom_error']:.3f} of the noise, {how}"
    )
