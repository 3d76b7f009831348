"""`steering compare`"""

import json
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
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="Runs of each policy.")] = 20,
    sources: Annotated[
        int, typer.Option(min=0, max=3, help="Random sources in a run. 0 counts false alarms.")
    ] = 1,
    seed: SeedOption = 0,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    force: ForceOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fly policies against the same random sources, and compare them.

    \b
    Example:
      steering compare leak --policies locate,lawnmower --runs 20
    """
    from steering.mission.load import load_mission
    from steering.report.compare_plot import comparison_table, plot_comparison
    from steering.report.run_folder import check_run_folder, new_run_folder
    from steering.runtime.compare import compare

    loaded = load_mission(mission, overrides or ())
    check_run_folder(out, force)
    names = [name.strip() for name in policies.split(",") if name.strip()]
    result = compare(
        loaded, names, runs, seed=seed, sources=sources, scheduler=scheduler, progress=progress()
    )
    folder = new_run_folder(out, f"compare-{loaded.name}", force)
    (folder / "compare.json").write_text(json.dumps(result))
    plot_comparison(result, folder / "compare.png")
    emit(result, f"{comparison_table(result)}\nPlots: {folder / 'compare.png'}", as_json)
