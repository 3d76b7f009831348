"""`steering launch`: fly a mission."""

from typing import Annotated

import typer

from steering.cli._bus import DashboardOption, SpeedOption, parse_speed
from steering.cli._common import (
    ForceOption,
    JsonOption,
    MissionArgument,
    OutOption,
    SeedOption,
    SetOption,
    emit,
    progress,
)


def command(
    mission: MissionArgument,
    out: OutOption = None,
    force: ForceOption = False,
    seed: SeedOption = 0,
    speed: SpeedOption = "1",
    dashboard: DashboardOption = False,
    arm: Annotated[bool, typer.Option("--arm", help="Let linked drones arm and take off.")] = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly a mission, after building it if need be.

    Ctrl-C ends it early, and still writes the run folder.

    \b
    Examples:
      steering launch campus --dashboard
      steering launch plant.toml --speed max --seed 3 --out runs/third
    """
    from steering.mission.load import load_mission
    from steering.runtime.launch import Options, launch

    say = progress()
    options = Options(out, force, seed, parse_speed(speed), dashboard, arm)
    run = launch(load_mission(mission, overrides or ()), options, say)
    emit(run.summary, run.describe(), as_json)
