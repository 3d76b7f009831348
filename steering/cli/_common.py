"""The arguments and the output that commands share."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

MissionArgument = Annotated[
    str, typer.Argument(metavar="MISSION", help="A mission file, or a bundled mission's name.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key. Repeatable."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[
    Path | None, typer.Option(help="The folder to write. Default: a new one under runs/.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an earlier run in --out.")]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on, instead of local processes."),
]
SeedOption = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="Seeds all that is random.")]


def number(text: str, low: float, high: float = 1e6, unit: str = "SECONDS") -> Any:
    """An option for a number within limits."""

    def check(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:  # click's own range lets NaN through
            raise typer.BadParameter(f"{value:g} is not between {low:g} and {high:g}")
        return value

    return typer.Option(help=text, metavar=unit, callback=check)


def progress() -> Callable[[str], None]:
    """A function that prints each step of long work to standard error, with the time so far."""
    start = time.monotonic()

    def show(step: str) -> None:
        print(f"[{time.monotonic() - start:5.1f} s] {step}", file=sys.stderr, flush=True)

    return show


def emit(result: dict[str, Any], text: str, as_json: bool) -> None:
    """Print a command's result, for programs or for people."""
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else text)
