"""`steering replay`: run a recording through fresh nodes."""

from pathlib import Path
from typing import Annotated

import typer

from steering.cli._bus import DashboardOption, SpeedOption, parse_speed
from steering.cli._common import ForceOption, JsonOption, OutOption, SetOption, emit, progress


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of an earlier run.")],
    out: OutOption = None,
    force: ForceOption = False,
    speed: SpeedOption = "",
    dashboard: DashboardOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Feed a recording to fresh inverse and planner nodes.

    Their answers are compared with the recorded ones. It runs as fast as it can or, with
    --dashboard, in real time.

    \b
    Examples:
      steering replay runs/first
      steering replay runs/first --dashboard --speed 4
    """
    from steering.runtime.launch import Options
    from steering.runtime.replay import replay

    pace = parse_speed(speed or ("1" if dashboard else "max"))
    options = Options(out, force, speed=pace, dashboard=dashboard)
    done = replay(run, overrides or (), options, progress())
    emit(done.summary, done.describe(), as_json)
