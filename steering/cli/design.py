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
from steering.errors import InputError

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
    wind: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A wind rose, or measured winds: place sensors to detect leaks in all of them.",
        ),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="G/S", help="Of the leaks to detect. Default: 1.")
    ] = None,
    within: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time to detect in. Default: 600.")
    ] = None,
    threshold: Annotated[
        float | None,
        typer.Option(
            metavar="LEVEL",
            help="The alarm level above the background, in the readings' unit. Default: 10 times "
            "their noise.",
        ),
    ] = None,
    check: Annotated[
        int | None,
        typer.Option(metavar="LEAKS", help="Check the share detected on so many simulated leaks."),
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
      steering design plant --sensors 8 --wind rose.csv --threshold 1 --check 200
      steering design campus --sensors 5 --goal store
      steering design campus --sensors 3 --kind lasers --criterion d --goal school
      steering design campus --kind paths --set design.curve=fourier
    """
    from msgspec.structs import replace

    from steering.mission.design_keys import MAX_SENSORS
    from steering.mission.load import load_mission
    from steering.results.pages.design import describe_proposal, write_proposal
    from steering.results.pages.run_folder import check_run_folder, new_run_folder
    from steering.results.proposals.designer import propose

    if sensors is not None and not 1 <= sensors <= MAX_SENSORS:
        raise InputError(f"--sensors {sensors}: give a number from 1 to {MAX_SENSORS}")
    numbers = {"rate_g_s": rate, "within": within, "threshold": threshold, "check": check}
    stated = [f"design.{key}={value}" for key, value in numbers.items() if value is not None]
    loaded, say = load_mission(mission, [*(overrides or ()), *stated]), progress()
    words = {"goal": goal, "criterion": criterion, "kind": kind}
    files = {"candidates": candidates, "history": history, "wind": wind}
    flags = {key: str(value) for key, value in (words | files).items() if value is not None}
    keys = replace(loaded.design, sensors=sensors or loaded.design.sensors, **flags)
    if keys.kind == "paths" and (sensors or candidates):
        raise InputError("--sensors and --candidates are for fixed sensors, not for paths")
    inputs = [Path(file).resolve() for key in keys.paths if (file := getattr(keys, key))]
    if out and (out / "design.csv").resolve() in inputs:
        raise InputError(f"{out}: holds an input that the design would replace: use another --out")
    check_run_folder(out, force)
    proposal = propose(replace(loaded, design=keys), say)
    folder = new_run_folder(out, f"design-{loaded.name}") if out is None else out
    summary = write_proposal(folder, proposal)
    picture = "design.html" if "detection" in summary else "design.png"
    say(f"wrote {folder / picture}, with the lines to paste in design.toml")
    emit(summary | {"folder": str(folder)}, describe_proposal(proposal).rstrip(), as_json)
