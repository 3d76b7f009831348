"""The table and the plots of a comparison of policies."""

from pathlib import Path
from typing import Any

_COLUMNS = {
    "found": ("found", "{:.0%}"),
    "time_to_locate_s": ("time to locate, s", "{:.3g}"),
    "source_error_m": ("error, m", "{:.3g}"),
    "radius_95_m": ("radius_95, m", "{:.3g}"),
    "coverage_95": ("holds the source", "{:.0%}"),
    "reported": ("reports one", "{:.0%}"),
    "rate_within_2": ("rate within a factor of 2", "{:.0%}"),
    "leaks_found": ("of all leaks, found", "{:.0%}"),
    "height_within_4_m": ("height within 4 m", "{:.0%}"),
    "false_source": ("a false source", "{:.0%}"),
    "trusted_but_outside": ("trusted, but outside the radius", "{:.0%}"),
    "right_but_not_trusted": ("inside it, but not trusted", "{:.0%}"),
    "held_in_flight": ("in flight: holds the source", "{:.0%}"),
    "trusted_but_outside_in_flight": ("in flight: trusted, but outside", "{:.0%}"),
    "false_source_in_flight": ("in flight: a false source", "{:.0%}"),
    "highest_reading_found": ("highest reading: found", "{:.0%}"),
    "highest_reading_error_m": ("highest reading: error, m", "{:.3g}"),
}


def comparison_table(comparison: dict[str, Any]) -> str:
    policies = comparison["policies"]
    rows = [["", *policies]]
    for key, (title, form) in _COLUMNS.items():
        if any(key in figures for figures in policies.values()):  # an older file has fewer
            rows.append([title, *(_cell(figures, key, form) for figures in policies.values())])
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    lines = ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    note = f"Medians and shares of {comparison['runs']} runs, with 95 % confidence intervals."
    return "\n".join([*lines, note])


def plot_comparison(comparison: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter, ScalarFormatter

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    error, found = figure.subplots(1, 2, sharex=True)
    for policy, figures in comparison["policies"].items():
        error.plot(comparison["times_s"], [e or float("nan") for e in figures["error_m_by_time"]])
        found.step(comparison["times_s"], figures["found_by_time"], where="post", label=policy)
    error.set(title="Median distance from the true source", ylabel="m")
    if comparison["sources"]:
        error.set_yscale("log")
        error.yaxis.set_major_formatter(ScalarFormatter())
    found.set(title="Located: within 10 m and staying there", ylim=(-0.02, 1.02))
    found.yaxis.set_major_formatter(PercentFormatter(1))
    found.legend(title=f"{comparison['runs']} runs each", frameon=False)
    for axes in (error, found):
        axes.set_xlabel("time, s")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)


def _cell(figures: dict[str, Any], key: str, form: str) -> str:
    if (value := figures.get(key)) is None:
        return "-"
    if None in (interval := figures["intervals_95"][key]):
        return form.format(value)
    return "{} ({} to {})".format(*map(form.format, (value, *interval)))
