"""`steering bench`: benchmarks of a mission on this machine."""

from typing import Annotated, Any

import typer

from steering.cli._bus import FASTEST, ArmOption, table
from steering.cli._common import (
    ForceOption,
    JsonOption,
    MissionArgument,
    OutOption,
    SeedOption,
    SetOption,
    emit,
    number,
    progress,
)

app = typer.Typer(
    help="Measure a mission on this machine.\n\n\b\nExample:\n  steering bench latency campus",
    no_args_is_help=True,
)


@app.command()
def latency(
    mission: MissionArgument,
    drones: Annotated[
        int | None, typer.Option(min=0, max=64, help="Fly this many: copies of the first one.")
    ] = None,
    speed: Annotated[float, number("Mission over wall time.", 1 / FASTEST, FASTEST, "X")] = 1.0,
    arm: ArmOption = False,
    out: OutOption = None,
    force: ForceOption = False,
    seed: SeedOption = 0,
    overrides: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Time the loop from reading to waypoint, over the real processes.

    Ticks keep to a fixed schedule, whether or not the last one has been answered. The floor is an
    empty message over the same hops. The run folder also gets latency.json and latency.png.

    \b
    Examples:
      steering bench latency campus
      steering bench latency leak --drones 16 --speed 5
    """
    from steering.mission.load import load_mission
    from steering.runtime.latency import benchmark
    from steering.runtime.launch import Options

    options = Options(out, force, seed, speed, arm=arm, floor=True)
    folder, result = benchmark(load_mission(mission, overrides or ()), drones, options, progress())
    emit(result, f"{_describe(result)}\nPlot: {folder / 'latency.png'}", as_json)


def _describe(result: dict[str, Any]) -> str:
    rows = {"total": result["latency_ms"], **result["stages"], "floor": result["floor_ms"]}
    rows["sources' age"] = result["source_age_ms"]
    cpu = ", ".join(f"{name} {ms:.1f}" for name, ms in result["cpu_ms"].items())
    cells = [
        [name, *("-" if value is None else f"{value:7.2f}" for value in row.values())]
        for name, row in rows.items()
    ]
    misses = f"{result['deadline_misses']} of {result['readings']} readings"
    return (
        table([["ms", "    p50", "    p99", "    max"], *cells])
        + f"\n{misses} missed the deadline of {result['deadline_ms']:g} ms."
        + f"\nAll CPU time a tick: {sum(result['cpu_ms'].values()):.1f} ms ({cpu})"
    )
