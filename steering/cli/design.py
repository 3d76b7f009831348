"""`steering design`"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import (
    ForceOption,
    JsonOption,
    MissionArgument,
    OutOption,
    SetOption,
    emit,
    progress,
)

_Criterion = StrEnum("_Criterion", "c a d")
_Kind = StrEnum("_Kind", "points lasers paths")


def command(
    mission: MissionArgument,
    sensors: Annotated[
        int | None, typer.Option(metavar="N", help="How many sensors to add to the mission's.")
    ] = None,
    candidates: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Places to choose from. Default: a grid.")
    ] = None,
    goal: Annotated[
        str | None, typer.Option(metavar="NAME", help="The mission's goal to design for.")
    ] = None,
    criterion: Annotated[
        _Criterion | None,
        typer.Option(
            case_sensitive=False,
            help="c: the variance of the goal. a: the mean variance over its region, or over the "
            "site. d: the log determinant there.",
        ),
    ] = None,
    kind: Annotated[_Kind | None, typer.Option(help="What to design. Default: points.")] = None,
    history: Annotated[
        Path | None, typer.Option(metavar="READINGS", help="Earlier readings to build on.")
    ] = None,
    out: OutOption = None,
    force: ForceOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Place fixed sensors or plan paths, before the flight.

    Each option overrides its key in the mission's [design] table, which has more.

    \b
    Examples:
      steering design campus --sensors 5 --goal store
      steering design campus --sensors 3 --kind lasers --criterion d --goal school
      steering design campus --kind paths --set design.curve=fourier
    """
    from msgspec.structs import replace

    from steering.analysis.design.designer import propose
    from steering.errors import InputError
    from steering.mission.design_keys import MAX_SENSORS
    from steering.mission.load import load_mission
    from steering.report.design import describe_proposal, write_proposal
    from steering.report.run_folder import check_run_folder, new_run_folder

    if sensors is not None and not 1 <= sensors <= MAX_SENSORS:
        raise InputError(f"--sensors {sensors}: give a number from 1 to {MAX_SENSORS}")
    loaded, say = load_mission(mission, overrides or ()), progress()
    words = {"goal": goal, "criterion": criterion, "kind": kind}
    files = {"candidates": candidates, "history": history}
    flags = {key: str(value) for key, value in (words | files).items() if value is not None}
    keys = replace(loaded.design, sensors=sensors or loaded.design.sensors, **flags)
    if keys.kind == "paths" and (sensors or candidates):
        raise InputError("--sensors and --candidates are for fixed sensors, not for paths")
    if out and any(
        file and file.resolve() == (out / "design.csv").resolve() for file in files.values()
    ):
        raise InputError(f"{out}: holds an input that the design would replace: use another --out")
    check_run_folder(out, force)
    proposal = propose(replace(loaded, design=keys), say)
    folder = new_run_folder(out, f"design-{loaded.name}") if out is None else out
    summary = write_proposal(folder, proposal)
    say(f"wrote {folder / 'design.png'}, with the lines to paste in design.toml")
    emit(summary | {"folder": str(folder)}, describe_proposal(proposal).rstrip(), as_json)
