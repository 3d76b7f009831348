"""`steering export`: a fence and a flight plan for a ground station."""

from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import JsonOption, MissionArgument, SetOption, emit, progress


def command(
    mission: MissionArgument,
    out: Annotated[Path, typer.Option(help="The folder to write into.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files of these names.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write each drone's fence and route for QGroundControl and Mission Planner.

    The fence keeps a vehicle on the site, and off its obstacles and no-fly zones. The route is the
    drone's [[route]], as `steering design --kind paths` gives it.

    \b
    Examples:
      steering export hil --out fence
      steering design site.toml --kind paths >> site.toml && steering export site.toml
    """
    from steering.links.mavlink.exports.export import describe, export
    from steering.mission.load import load_mission

    result = export(load_mission(mission, overrides or ()), out, force, progress())
    emit(result, describe(result), as_json)
