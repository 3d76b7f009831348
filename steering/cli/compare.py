"""`steering compare`"""

import json
from pathlib import Path
from typing import Annotated

import typer

from steering.cli._common import (
    ForceOption,
    JsonOption,
    MissionArgument,
    OutOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    emit,
    progress,
)


def command(
    mission: MissionArgument,
    policies: Annotated[
        str, typer.Option(metavar="A,B", help="The policies.")
    ] = "locate,lawnmower",
    runs: Annotated[
        int | None,
        typer.Option(
            min=1, max=100_000, help="Runs of each policy: 20, or one for each recording."
        ),
    ] = None,
    sources: Annotated[
        int, typer.Option(min=0, max=3, help="Random sources in a run. 0 counts false alarms.")
    ] = 1,
    recordings: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Fly through recorded leaks instead.")
    ] = None,
    seed: SeedOption = 0,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    force: ForceOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly policies against the same random sources, and compare them.

    \b
    Examples:
      steering compare plant --policies locate,lawnmower,surge-cast --runs 20
      steering compare site.toml --recordings cfd/
    """
    from steering.mission.load import load_mission
    from steering.results.pages.compare_plot import comparison_table, plot_comparison
    from steering.results.pages.run_folder import check_run_folder, new_run_folder
    from steering.runtime.compare import compare

    loaded = load_mission(mission, overrides or ())
    check_run_folder(out, force)
    names = [name.strip() for name in policies.split(",") if name.strip()]
    result = compare(
        loaded,
        names,
        runs,
        seed=seed,
        sources=sources,
        scheduler=scheduler,
        progress=progress(),
        recordings=recordings,
    )
    folder = new_run_folder(out, f"compare-{loaded.name}", force)
    (folder / "compare.json").write_text(json.dumps(result))
    plot_comparison(result, folder / "compare.png")
    emit(result, f"{comparison_table(result)}\nPlots: {folder / 'compare.png'}", as_json)
