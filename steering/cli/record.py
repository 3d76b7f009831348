"""`steering record`"""

import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from steering.cli._common import (
    ForceOption,
    JsonOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    emit,
    number,
)
from steering.errors import InputError


def command(
    missions: Annotated[
        list[str],
        typer.Argument(metavar="MISSION", help="Mission files, or bundled missions' names."),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Several missions each get a folder in it.")
    ],
    leaks: Annotated[
        int, typer.Option(min=1, max=200, help="The mission's own sources, then random ones.")
    ] = 24,
    masts: Annotated[
        int, typer.Option(min=1, max=100, help="Its anemometers, then more up to this number.")
    ] = 3,
    heat: Annotated[
        float | None,
        number("From the ground, in place of wind.stability: 250 at noon.", -100, 600, "W/M2"),
    ] = None,
    meander: Annotated[
        float, number("The standard deviation of the wind's slow swing.", 0, 45, "DEGREES")
    ] = 12.0,
    inflow: Annotated[
        bool, typer.Option("--inflow", help="The site stands alone, not among copies of itself.")
    ] = False,
    cell: Annotated[float, number("The side of a cell.", 0.25, 50, "METRES")] = 3.0,
    seed: SeedOption = 0,
    scheduler: SchedulerOption = None,
    force: ForceOption = False,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Record leaks in a site's turbulent air, for `compare --recordings`.

    \b
    Examples:
      steering record plant --leaks 24 --out air
      steering record north.toml south.toml --heat 250 --out sunny
    """
    from rich.console import Console
    from rich.progress import Progress

    from steering.mission.load import load_mission
    from steering.results.pages.run_folder import check_run_folder
    from steering.runtime.record_sites import record_sites
    from steering.simulation.les import Setup, setup_from_mission

    loaded = [load_mission(mission, overrides or ()) for mission in missions]
    folders = _folders(out, [mission.name for mission in loaded])
    setups: dict[Path, Setup] = {}
    for folder, mission in zip(folders, loaded, strict=True):
        for path in filter(None, (mission.site.map, mission.truth.wind)):
            if Path(path).resolve().parent == folder.resolve():
                raise InputError(f"{path}: a recording could replace it: choose another --out")
        check_run_folder(folder, force)
        setups[folder] = setup_from_mission(
            mission,
            leaks,
            seed + len(setups),
            heat_w_m2=heat,
            meander_deg=meander,
            masts=masts,
            sides="inflow" if inflow else "periodic",
            cell=cell,
        )
    with Progress(console=Console(stderr=True)) as bar:
        tasks = {folder: bar.add_task(_plain(folder.resolve().name)) for folder in folders}

        def show(folder: Path, done: int, total: int) -> None:
            bar.update(tasks[folder], completed=done, total=total)

        results = record_sites(setups, scheduler, show)
    emit({"format": 1, "recordings": results}, "\n".join(map(_line, results)), as_json)


def _folders(out: Path, names: list[str]) -> list[Path]:
    if len(names) == 1:
        return [out]
    if (out / "truth.json").exists():  # `compare` would read that one, and none beneath it
        raise InputError(f"{out}: holds the recording of one site: choose another --out")
    name, count = Counter(map(_plain, names)).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} missions are named {name!r}: give each a `name` of its own")
    return [out / _plain(name) for name in names]


def _plain(name: str) -> str:
    """Return a name that is safe as a folder's, and holds none of the progress bar's markup."""
    return re.sub(r"[^\w-]+", "-", name)


def _line(result: dict[str, Any]) -> str:
    cells = " × ".join(map(str, result["cells"]))
    return (
        f"{result['folder']}: {result['seconds']} s on {cells} cells, leaks {result['leaks']}, "
        f"masts {result['masts']}, {result['bytes'] / 1e6:.1f} MB\n"
        f"Simulated {result['simulated_s']} s in {result['took_s']:.0f} s. "
        f"The gas is conserved to {result['mass_error']:.0e} of its mass."
    )
