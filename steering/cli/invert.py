"""`steering invert`"""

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


def command(
    mission: MissionArgument,
    readings: Annotated[
        Path, typer.Argument(metavar="READINGS", help="A table of readings, as text or a workbook.")
    ],
    out: OutOption = None,
    exact: Annotated[bool, typer.Option("--exact", help="Use no reduced model.")] = False,
    wind: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of measured winds.")
    ] = None,
    track: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where the instrument was: a table, .gpx, .bin, .tlog or .ulg."
        ),
    ] = None,
    overrides: SetOption = None,
    as_json: JsonOption = False,
    force: ForceOption = False,
) -> None:
    """Find the release from a file of readings.

    \b
    Examples:
      steering invert campus runs/first/readings.csv --exact
      steering invert site.toml analyser.dat --set columns.value=CH4
      steering invert site.toml flight.csv --wind mast.csv
      steering invert site.toml analyser.csv --track flight.bin
    """
    from steering.mission.load import load_mission, write_mission
    from steering.results.inversion import invert
    from steering.results.pages.folder import describe, write_run
    from steering.results.pages.run_folder import check_run_folder, new_run_folder

    loaded, say = load_mission(mission, overrides or ()), progress()
    files = readings, wind, track
    if out and any(file and file.resolve().parent == out.resolve() for file in files):
        raise InputError(f"{out}: holds the readings, which a run could replace: use another --out")
    check_run_folder(out, force)
    result = invert(loaded, readings, say, exact, wind, track)
    folder = new_run_folder(out, loaded.name, force)
    say(f"writing {folder}")
    write_mission(result.mission, folder)
    write_run(folder, result)
    summary = result.summary()
    emit(summary, f"{describe(summary)}\nReport: {folder / 'report.html'}", as_json)
