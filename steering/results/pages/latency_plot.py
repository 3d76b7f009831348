"""The picture of a latency benchmark."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

_COLOURS = {"bus": "#0072b2", "inference": "#e69f00", "planning": "#009e73", "bridge": "#cc79a7"}


def plot_latency(
    path: Path, title: str, total: list[float], stages: dict[str, list[float]], floor: list[float]
) -> None:
    """Draw each reading's latency by stage, and the tails of their distributions. All in ms."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    figure.suptitle(title, parse_math=False)
    course, tails = figure.subplots(1, 2)
    parts = {name: values for name, values in stages.items() if name != "bridge"}
    course.stackplot(
        np.arange(len(total)), *parts.values(), colors=[_COLOURS[n] for n in parts], step="mid"
    )
    course.set(xlabel="reading, in order of answer", ylabel="latency (ms)", xmargin=0)

    _draw_tail(tails, total, label="total", color="black", linewidth=2)
    for name, values in stages.items():
        _draw_tail(tails, values, label=name, color=_COLOURS[name])
    _draw_tail(tails, floor, label="floor (empty message)", color="grey", linestyle="--")
    tails.set(xlabel="latency (ms)", ylabel="share that took at least as long")
    tails.set(xscale="log", yscale="log")
    for axis in (tails.xaxis, tails.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_formatter(NullFormatter())
    tails.xaxis.set_major_formatter("{x:g}")
    tails.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
    tails.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=130)


def _draw_tail(axes: Axes, values: list[float], **style: object) -> None:
    if any(value > 0 for value in values):
        share = 1 - np.arange(len(values)) / len(values)
        axes.step(np.sort(values), share, **style)  # type: ignore[arg-type]
