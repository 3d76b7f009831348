"""The rows of the table of accuracy: the jobs behind each, and its Markdown."""

import math
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import steering
from benchmarks.validation import corpus, jobs, store
from benchmarks.validation.cases import cases_on
from benchmarks.validation.sets import DATA, SETS
from benchmarks.validation.store import Run
from benchmarks.validation.tally import COLUMNS, figures, worded
from steering.simulation.intervals import Figure

PAGE = corpus.PROJECT / "docs" / "accuracy.md"
_PLACE = re.compile(r"(?<=<!-- table -->\n).*?(?=<!-- end of the table -->)", re.DOTALL)
_SHOWN = [name for name, column in COLUMNS.items() if column.in_table]
_ASIDES = "unseen", "goal_error", "goal_held"  # only some rows have these


class Flights(NamedTuple):
    """A row of flights. Their numbers share out an hour on two cores."""

    conditions: str
    count: int
    seconds: int = 300
    policy: str = "locate"
    part: str | None = None  # instead of the one that the table is about
    kind: str | None = None  # only the leaks of this kind, among the flights of another row

    @property
    def title(self) -> str:
        words = [" + ".join(f"`{name}`" for name in self.conditions.split(","))]
        if self.seconds != 300:
            words.append(f"{self.seconds} s")
        if self.policy != "locate":
            words.append(f"flown by `{self.policy}`")
        if self.kind:
            words.append(f"{self.kind} leaks")
        if self.part:
            words.append(f"{self.part} air")
        return ", ".join(words)


FLIGHTS = (
    Flights("survey", 72),
    Flights("survey", 16, seconds=900),
    Flights("survey", 8, part="independent"),
    Flights("survey", 12, policy="surge-cast"),
    Flights("survey", 12, policy="lawnmower"),
    Flights("survey", 12, policy="curtain"),
    Flights("survey,pair", 6, seconds=900),
    Flights("survey,untold", 12),
    Flights("survey,high", 8),
    Flights("survey,clean", 12),
    Flights("survey,goal", 10, policy="c-optimal"),
    Flights("survey,goal", 10),
    Flights("survey,goal", 10, policy="lawnmower"),
    Flights("ideal", 48),
    Flights("ideal", 0, kind="raised"),
    Flights("ideal", 8, part="independent"),
    Flights("ideal,pair", 12),
    Flights("ideal,triple", 8),
    Flights("copter", 12),
    Flights("slow", 12),
    Flights("vane", 12),
    Flights("map", 12),
)


class Row(NamedTuple):
    title: str
    jobs: list[jobs.Job]  # all that it could have, in the order in which they are run
    count: int  # of those, how many a whole validation runs
    kind: str | None = None


def rows(out: Path, part: str) -> list[Row]:
    """Return the table's rows, with the jobs that the recordings and ../shared allow."""
    found = []
    for row in FLIGHTS:
        names = corpus.names_in(row.part or part)
        sites = [name for name in names if corpus.recorded_seconds(name) >= row.seconds]
        cases = cases_on(sites, row.conditions, row.seconds, row.policy)
        found.append(Row(row.title, [jobs.flight_job(out, c) for c in cases], row.count, row.kind))
    for name, each in SETS.items():
        members = jobs.set_jobs(out, name) if DATA.is_dir() or not each.measured else []
        found.append(Row(each.title, members, len(members)))
    return found


def schedule(table: Sequence[Row], share: float) -> list[jobs.Job]:
    """Return a share of each row's jobs, so ordered that all rows advance together."""
    progress = {}
    for row in table:
        for number, job in enumerate(islice(row.jobs, math.ceil(share * row.count))):
            progress[job] = number / row.count
    return sorted(progress, key=progress.__getitem__)


def markdown(table: Sequence[Row], part: str) -> str:
    """Return the table of whatever is stored, and beneath it what stands behind it."""
    lines = [
        _line(["Case", "Runs (leaks)", *(COLUMNS[name].title for name in _SHOWN), "Also"]),
        _line(["---"] * (len(_SHOWN) + 3)),
    ]
    missing = []
    everything = []
    for row in table:
        stored = [store.load(job.path) for job in row.jobs if job.path.is_file()]
        runs = [
            run for each in stored for run in each.runs if not row.kind or row.kind in run.kinds
        ]
        failed = sum(job.failure.is_file() for job in row.jobs)
        if runs or failed:
            lines.append(_line([row.title, *_cells(runs, failed)]))
        else:
            missing.append(row.title)
        everything += stored
    flown = {each.case.site for each in everything if each.case}
    sites = corpus.names_in(part)
    commits = sorted({each.commit for each in everything if each.commit})
    notes = {
        f"The {part} sites that were flown": [name for name in sites if name in flown],
        "Not flown": [name for name in sites if name not in flown],
        "Measured at the commits": commits,
        "Not run": missing,
    }
    beneath = [f"- {what}: {'; '.join(items)}." for what, items in notes.items() if items]
    return "\n".join([*lines, "", *beneath, ""])


def write_page(text: str, page: Path = PAGE) -> None:
    rewritten, places = _PLACE.subn(lambda _: text, page.read_text(encoding="utf-8"))
    if places != 1:
        raise steering.InputError(
            f"{page}: it needs one <!-- table --> … <!-- end of the table -->"
        )
    page.write_text(rewritten, encoding="utf-8")


def _cells(runs: list[Run], failed: int) -> list[str]:
    found = figures(runs)
    asides = [
        f"{COLUMNS[name].title}: {_cell(found[name], name, ' ')}"
        for name in _ASIDES
        if found[name].size
    ]
    asides += [run.note for run in runs if run.note]
    if failed:
        asides.append(f"**{failed} more failed**")
    size = f"{len(runs)} ({sum(len(run.leaks) for run in runs)})"
    return [size, *(_cell(found[name], name) for name in _SHOWN), "<br>".join(asides)]


def _cell(figure: Figure, name: str, gap: str = "<br>") -> str:
    if not figure.size:
        return ""
    value, interval = worded(figure, COLUMNS[name].unit)
    value = value.replace(" ", "\N{NO-BREAK SPACE}")
    return f"{value}{gap}({interval})" if interval else value


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"
