"""`steering launch`: fly a mission."""

from pathlib import Path
from typing import Annotated

import typer

from steering.cli._bus import ArmOption, DashboardOption, SpeedOption, parse_speed
from steering.cli._common import (
    ForceOption,
    JsonOption,
    OutOption,
    SeedOption,
    SetOption,
    emit,
    progress,
)
from steering.errors import InputError


def command(
    mission: Annotated[
        str | None,
        typer.Argument(metavar="MISSION", help="A mission file, or a bundled mission's name."),
    ] = None,
    out: OutOption = None,
    force: ForceOption = False,
    seed: SeedOption = 0,
    speed: SpeedOption = "1",
    dashboard: DashboardOption = False,
    arm: ArmOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    resume: Annotated[
        Path | None,
        typer.Option(metavar="RUN", help="Go on with a mission that was killed or has failed."),
    ] = None,
    on_alert: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="Run this shell command for each alert, with the alert as JSON on its input.",
        ),
    ] = None,
) -> None:
    """Fly a mission, after building it if need be.

    Ctrl-C ends it early, and still writes the run folder.

    \b
    Examples:
      steering launch campus --dashboard
      steering launch plant.toml --speed max --seed 3 --out runs/third
      steering launch --resume runs/third
      steering launch watch.toml --on-alert 'cat >> alerts.jsonl'
    """
    from steering.mission.load import load_mission
    from steering.runtime import launch

    if on_alert is not None and not on_alert.strip():
        raise InputError("--on-alert: the command is empty, so nobody would be told")
    if resume:
        if mission or out or force or seed or speed != "1" or overrides:
            raise InputError(
                "--resume goes on as the mission began: "
                "it takes only --dashboard, --on-alert and --json"
            )
        if arm:
            raise InputError("--resume never arms: have a pilot take off and hand over")
        run = launch.resume(resume, dashboard, progress(), on_alert)
    elif mission:
        options = launch.Options(
            out, force, seed, parse_speed(speed), dashboard, arm, on_alert=on_alert
        )
        run = launch.launch(load_mission(mission, overrides or ()), options, progress())
    else:
        raise InputError("name a MISSION, such as campus, or give --resume RUN")
    emit(run.summary, run.describe(), as_json)
