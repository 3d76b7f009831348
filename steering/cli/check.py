"""`steering check`: the checks before a flight."""

from typing import Annotated

import typer

from steering.cli._common import JsonOption, MissionArgument, SetOption, emit, number, progress


def command(
    mission: MissionArgument,
    drone: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Check only this one. Repeatable.")
    ] = None,
    wait: Annotated[float, number("How long to listen, at most.", 1, 3600)] = 60.0,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the linked vehicles against the site, without arming.

    It names each parameter that is wrong, and the value that it needs. It changes none. The status
    is 0 only if all checks pass.

    \b
    Examples:
      steering check hil
      steering check site.toml --drone uav1 --set 'drone.accept=["FENCE_ENABLE"]'
    """
    from steering.links.mavlink.checks.inspection import describe, inspect
    from steering.mission.load import load_mission

    result = inspect(load_mission(mission, overrides or ()), drone or [], wait, progress())
    emit(result, describe(result), as_json)
    if not result["passed"]:
        raise typer.Exit(1)
