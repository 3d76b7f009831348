"""python -m benchmarks.validation"""

import os
import sys
from collections.abc import Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Annotated, Literal

import typer

import steering
from benchmarks.validation import corpus, flights, jobs, store, table
from benchmarks.validation.cases import CONDITIONS, cases_on
from benchmarks.validation.sets import DATA, SETS
from benchmarks.validation.tally import line, tally
from benchmarks.validation.tracks import draw_worst
from steering.physics.stepper import core_count

CORES = core_count()
RESULTS = corpus.PROJECT / "build" / "validation"
Out = Annotated[Path, typer.Option(help="The folder of stored results.", show_default=False)]
Overrides = Annotated[list[str] | None, typer.Option("--set", help="A mission key: KEY=VALUE.")]
Processes = Annotated[int, typer.Option("--processes", "-j", min=1)]
Again = Annotated[bool, typer.Option("--again", help="Also what this code has already stored.")]
Part = Annotated[Literal["reporting", "tuning"], typer.Option(help="Of the corpus.")]
Write = Annotated[bool, typer.Option(help="Write the table into docs/accuracy.md.")]
Paths = Annotated[list[Path], typer.Argument(help="Stored flights, or folders.", exists=True)]

app = typer.Typer(
    help="Measure how right steering is. STEERING_CORPUS names the folder of the recordings.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _listed(meanings: dict[str, str]) -> str:
    return "\b\n" + "\n".join(f"{name:18}{meaning}" for name, meaning in meanings.items())


@app.command("all")
def run_all(
    part: Part = "reporting",
    share: Annotated[float, typer.Option(min=0, help="Of each row's runs.")] = 1.0,
    rows: Annotated[str, typer.Option(help="Only the rows whose titles hold this text.")] = "",
    record: Annotated[bool, typer.Option(help="First record the sites that are lacking.")] = True,
    write: Write = True,
    processes: Processes = CORES,
    out: Out = RESULTS,
) -> None:
    """Record a part of the corpus, run every row of the table, and write the table."""
    if record:
        record_sites([part])
    chosen = [row for row in table.rows(out, part) if rows in row.title]
    wanted = table.schedule(chosen, share)
    failed = 0
    for number, stored in enumerate(jobs.run(wanted, processes)):
        failed += stored is None
        for run in stored.runs if stored else ():
            kind = wanted[number].path.parent.name
            print(f"{number + 1}/{len(wanted)} {kind} {line(run)}", file=sys.stderr)
    write_table(part, write, out)
    if failed:
        raise steering.SteeringError(f"{failed} of {len(wanted)} failed")


@app.command("table")
def write_table(part: Part = "reporting", write: Write = True, out: Out = RESULTS) -> None:
    """Print the table of whatever results are stored, and write it into docs/accuracy.md."""
    rows = table.rows(out, part)
    if not any(job.path.is_file() for row in rows for job in row.jobs):
        raise steering.InputError(f"{out}: holds no result for the table")
    text = table.markdown(rows, part)
    print(text)
    if write:
        table.write_page(text)


@app.command("record")
def record_sites(sites: Annotated[list[str], typer.Argument(help="Sites or parts.")]) -> None:
    """Record those sites that are not yet in the corpus's folder."""
    names = corpus.names_in(*sites)
    for site in corpus.SITES:
        if site.name not in names or corpus.recorded_seconds(site.name):
            continue
        if corpus.can_record(site):
            corpus.record(site)
        else:
            print(f"{site.name} is left out: it needs the map {site.map}", file=sys.stderr)


@app.command(epilog=_listed({name: each.meaning for name, each in CONDITIONS.items()}))
def fly(
    conditions: Annotated[str, typer.Argument(help="Names from below, joined by commas.")],
    sites: Annotated[
        str, typer.Option(help="Sites or parts (tuning, reporting, independent), with commas.")
    ] = "tuning",
    leaks: Annotated[str, typer.Option(help="Their numbers on each site, such as 0,3,4.")] = "",
    count: Annotated[int | None, typer.Option(min=1, help="Only the first flights.")] = None,
    seconds: int = 300,
    policy: str = "locate",
    overrides: Overrides = None,
    processes: Processes = 1,
    out: Out = RESULTS,
    again: Again = False,
) -> None:
    """Fly through recorded leaks, and store each flight."""
    details = conditions, seconds, policy, tuple(overrides or ())
    cases = cases_on(_recorded(sites, seconds), *details, leaks=_numbers(leaks))
    _run([jobs.flight_job(out, case) for case in islice(cases, count)], processes, again)


@app.command()
def judge(
    paths: Paths,
    moments: Annotated[str, typer.Option(help="Seconds into the flight.")] = "60,120,180,240,300",
    final: Annotated[bool, typer.Option(help="End with a finished run's slower fit.")] = True,
    overrides: Overrides = None,
    processes: Processes = 1,
    out: Out = RESULTS,
    again: Again = False,
) -> None:
    """Fit the readings of stored flights again, without flying."""
    keys = tuple(overrides or ())
    times = _numbers(moments)
    if not (times or final):
        raise steering.InputError("--no-final needs --moments")
    wanted = []
    for path in store.files_in(paths):
        flight = store.load(path)
        variant = (*keys, moments, str(final), flight.code)
        kept = store.path_of(out, f"judged-{path.parent.name}", path.stem, variant)
        wanted.append(jobs.Job(kept, partial(flights.judge, flight, times, keys, final)))
    _run(wanted, processes, again)


@app.command("set", epilog=_listed({name: each.title for name, each in SETS.items()}))
def run_set(
    names: Annotated[list[str], typer.Argument(help="From below.")],
    only: Annotated[str, typer.Option(help="Members, such as the runs 5,21.")] = "",
    overrides: Overrides = None,
    processes: Processes = 1,
    out: Out = RESULTS,
    again: Again = False,
) -> None:
    """Run measured sets and simulated campaigns."""
    for name in names:
        if name not in SETS:
            raise steering.InputError(f"no set {name!r}: there are {', '.join(SETS)}")
        if SETS[name].measured and not DATA.is_dir():
            raise steering.InputError(f"{name} needs {DATA}")
    for name in names:
        wanted = jobs.set_jobs(out, name, tuple(overrides or ()))
        _run([j for j in wanted if not only or j.path.stem in only.split(",")], processes, again)


@app.command()
def show(paths: Paths) -> None:
    """Print stored results again, and their tally."""
    runs = [run for path in store.files_in(paths) for run in store.load(path).runs]
    print(*map(line, runs), tally(runs), sep="\n")


@app.command()
def tracks(
    paths: Paths,
    worst: Annotated[int, typer.Option(min=1, max=40)] = 10,
    picture: Path = RESULTS / "worst.png",
) -> None:
    """Draw the tracks of the worst flights."""
    flown = [stored for stored in map(store.load, store.files_in(paths)) if stored.case]
    if not flown:
        raise steering.InputError("none of these is a flight through a recording")
    picture.parent.mkdir(parents=True, exist_ok=True)
    draw_worst(flown, worst, picture)
    print(picture)


def _numbers(text: str) -> list[int]:
    words = text.split(",") if text else []
    if not all(word.isdecimal() for word in words):
        raise steering.InputError(f"{text!r} is not whole numbers joined by commas")
    return [int(word) for word in words]


def _recorded(text: str, seconds: int) -> list[str]:
    """Return those of the sites that can be flown, and say which cannot."""
    names = corpus.names_in(*text.split(","))
    usable = [name for name in names if corpus.recorded_seconds(name) >= seconds]
    if lacking := [name for name in names if name not in usable]:
        print(f"Left out, with no recording of {seconds} s: {', '.join(lacking)}")
    return usable


def _run(wanted: Sequence[jobs.Job], processes: int, again: bool) -> None:
    if not wanted:
        raise steering.InputError("there is nothing to run")
    done = []
    for stored in filter(None, jobs.run(wanted, processes, again)):
        done.append(stored)
        print(*map(line, stored.runs), sep="\n", flush=True)
    print(tally([run for stored in done for run in stored.runs]))
    cpu = sum(stored.cpu_s for stored in done)
    print(f"{cpu:.0f} s of CPU. Stored in {os.path.relpath(wanted[0].path.parent)}")
    if len(done) < len(wanted):
        raise steering.SteeringError(f"{len(wanted) - len(done)} of {len(wanted)} failed")


if __name__ == "__main__":
    try:
        app(prog_name="python -m benchmarks.validation")
    except steering.SteeringError as error:
        sys.exit(f"error: {error}")
