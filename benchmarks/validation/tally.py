"""The figures of a set of runs, and their wording."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.validation.store import Run
from steering.simulation import grading
from steering.simulation.intervals import Figure, median, share

_JUMP = 2.0  # the factor by which a radius may change without counting as a jump
_JUMP_WITHIN = 10.0  # s


class Column(NamedTuple):
    title: str
    unit: str = "%"
    in_table: bool = True


COLUMNS = {
    "leaks_found": Column("Within 10 m"),
    "leak_error_m": Column("Median error", "m"),
    "leak_radius_m": Column("Median radius", "m"),
    "time_to_find_s": Column("Time to find", "s"),
    "held": Column("Radius holds"),
    "held_in_flight": Column("Holds in flight"),
    "trusted_but_outside": Column("Trusted, outside"),
    "trusted_but_outside_in_flight": Column("Trusted, outside in flight"),
    "right_but_not_trusted": Column("Inside, not trusted"),
    "height_within_4_m": Column("Height within 4 m"),
    "rate_ratio": Column("Median rate", "×"),
    "rates_within_1_5": Column("Rate within 1.5×"),
    "rates_within_2": Column("Rate within 2×"),
    "false_source": Column("False source"),
    "false_all_clear": Column("False all-clear"),
    "leaks_reported": Column("Reported", in_table=False),
    "false_source_in_flight": Column("Trusted false source in flight", in_table=False),
    "height_held": Column("z_95 holds", in_table=False),
    "rate_held": Column("rate_95 holds", in_table=False),
    "radius_jumps": Column("Radius doubles within 10 s", in_table=False),
    "final_fit_jumps": Column("Final fit doubles or halves the radius", in_table=False),
    "unseen": Column("Median unseen share", in_table=False),
    "goal_error": Column("Goal's median error", in_table=False),
    "goal_held": Column("Goal's interval holds", in_table=False),
}


def figures(runs: Sequence[Run]) -> dict[str, Figure]:
    flown = [run for run in runs if run.in_flight and run.leaks]
    verdicts = [run.summary["verdict"] for run in runs if run.leaks and "verdict" in run.summary]
    goals = [
        (run.summary["goals"][name], true)
        for run in runs
        for name, true in run.true_goals.items()
        if name in run.summary.get("goals", {})
    ]
    return grading.figures([run.grade for run in runs]) | {
        "false_all_clear": share([verdict == "clear" for verdict in verdicts]),
        "radius_jumps": share([_radius_jumps(run) for run in flown]),
        "final_fit_jumps": share([_final_fit_jumps(run) for run in flown]),
        "unseen": median([r.summary["unseen"]["share"] for r in runs if r.summary.get("unseen")]),
        "goal_error": median([abs(goal["mean"] / true - 1) for goal, true in goals if true]),
        "goal_held": share([abs(g["mean"] - true) <= 1.96 * g["std"] for g, true in goals]),
    }


def worded(figure: Figure, unit: str) -> tuple[str, str]:
    """Return a figure, and its interval or "". A median of mostly missed leaks is infinite."""

    def number(value: float | None) -> str:
        if value is None:
            return "∞"
        if unit == "%":
            return f"{100 * value:.0f}"
        return f"{value:.2f}" if unit == "×" else f"{value:.{int(value < 9.95)}f}"

    interval = "" if figure.low is None else f"{number(figure.low)}–{number(figure.high)}"
    return f"{number(figure.value)} {unit}", interval


def line(run: Run) -> str:
    """Return one run on a line."""
    grade = run.grade
    parts = []
    for number, mark in enumerate(grade.marks):
        words = run.kinds[number : number + 1]
        if mark.source:
            words.append(f"error {mark.error:5.1f} radius {mark.source.radius_95:5.1f}")
            words.append("" if mark.held else "OUTSIDE")
        else:
            words.append("MISSED")
        if mark.height_error is not None:
            words.append(f"z {mark.source.z:.1f}/{mark.leak.z:.1f}")
        if mark.rate_ratio:
            words.append(f"rate ×{mark.rate_ratio:.2f}")
        if grade.times_to_find and math.isfinite(grade.times_to_find[number]):
            words.append(f"found at {grade.times_to_find[number]:.0f} s")
        parts.append(" ".join(filter(None, words)))
    parts.append("trusted" if run.final.trusted else "not trusted")
    parts.append(run.summary.get("verdict"))
    if grade.held_in_flight is not None:
        parts.append(f"held {grade.held_in_flight:.0%} in flight")
    if grade.false_sources:
        parts.append(f"{grade.false_sources} FALSE")
    for name, true in run.true_goals.items():
        if goal := run.summary.get("goals", {}).get(name):
            parts.append(f"goal {goal['mean']:.3g} ± {goal['std']:.2g} of {true:.3g}")
    return f"{run.name:12} " + " | ".join(filter(None, [*parts, run.note]))


def tally(runs: Sequence[Run]) -> str:
    """Return each figure on a line, with its 95 % interval and the size of its sample."""
    found = figures(runs)
    lines = [f"{len(runs)} runs, {sum(len(run.leaks) for run in runs)} leaks"]
    for name, column in COLUMNS.items():
        if found[name].size:
            value, interval = worded(found[name], column.unit)
            lines.append(f"  {column.title:40}{value:>8}  {interval:12}n = {found[name].size}")
    return "\n".join(lines)


def _radius_jumps(run: Run) -> bool:
    """Return whether the radius of the first leak's source ever grew abruptly."""
    marks = [(answer.time, grading.marks(run.leaks, answer)[0]) for answer in run.in_flight]
    radii = [(time, mark.source.radius_95) for time, mark in marks if mark.source]
    return any(
        0 < later - time <= _JUMP_WITHIN and grown > _JUMP * radius
        for time, radius in radii
        for later, grown in radii
    )


def _final_fit_jumps(run: Run) -> bool:
    last = grading.marks(run.leaks, run.in_flight[-1])[0].source
    final = grading.marks(run.leaks, run.final)[0].source
    if last is None or final is None:
        return last is not final
    return not 1 / _JUMP <= final.radius_95 / last.radius_95 <= _JUMP
