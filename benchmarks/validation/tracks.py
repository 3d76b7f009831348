"""A picture of the flights that went worst."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from benchmarks.validation.cases import mission_of
from benchmarks.validation.store import Stored
from steering.mission.offline.ground import build_site

_ACROSS = 5  # panels
_GAS = 0.2  # ppm above the background, from which a reading is drawn


def badness(flight: Stored) -> float:
    """Return the largest error of a flight. A false source counts as a missed leak."""
    grade = flight.runs[0].grade
    return math.inf if grade.false_sources else max((m.error for m in grade.marks), default=0)


def draw_worst(flights: list[Stored], count: int, path: Path) -> None:
    worst = sorted(flights, key=badness, reverse=True)[:count]
    columns = min(len(worst), _ACROSS)
    rows = math.ceil(len(worst) / columns)
    figure = Figure(figsize=(4.2 * columns + 1, 4.4 * rows + 0.4), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes, flight in zip(panels, worst, strict=False):
        track = _draw(axes, flight)
    for axes in panels[len(worst) :]:
        axes.set_visible(False)
    figure.colorbar(track, ax=panels, label="the drone's height, m", shrink=0.6)
    figure.supxlabel(
        "square: start   orange: gas   star: leak   red: answer\n"
        "arrow: the mast's mean wind   numbers: heights on the mission's map",
        fontsize=9,
    )
    figure.savefig(path, dpi=85)


def _draw(axes: Axes, flight: Stored) -> LineCollection:
    mission = mission_of(flight.case)
    run = flight.runs[0]
    skyline = build_site(mission).skyline
    for outline, height in zip(skyline.outlines, skyline.heights, strict=True):
        axes.fill(*outline.exterior.xy, color="0.85")
        axes.text(*outline.centroid.coords[0], f"{height:.0f}", size=6, ha="center", va="center")
    x, y, z, value = np.array([(r.x, r.y, r.z, r.value) for r in flight.readings]).T
    places = np.column_stack([x, y])
    track = LineCollection(np.stack([places[:-1], places[1:]], axis=1), array=z[1:], clim=(0, 30))
    axes.add_collection(track)
    gas = value - mission.truth.background
    hit = gas > _GAS
    axes.scatter(x[hit], y[hit], 8 * np.log(1 + gas[hit] / _GAS), "orange", alpha=0.4, zorder=1.5)
    axes.plot(x[0], y[0], "ks")
    for goal in mission.goal:
        west, south, east, north = goal.box
        axes.fill([west, east, east, west], [south, south, north, north], fill=False, ls=":")
    for leak in run.leaks:
        axes.plot(leak.x, leak.y, "k*", markersize=11, zorder=4)
    for source in run.final.sources:
        axes.plot(source.x, source.y, "r+", zorder=5)
        axes.add_patch(
            Circle((source.x, source.y), source.radius_95, fill=False, color="r", zorder=5)
        )
    bearing = np.angle(sum(w.speed * np.exp(1j * np.radians(w.from_deg)) for w in flight.winds))
    axes.arrow(*mission.anemometer[0].at, -25 * np.sin(bearing), -25 * np.cos(bearing), width=1.5)
    east, north = np.array(mission.site.size) / 2
    errors = ", ".join(f"{m.error:.0f} m off" if m.source else "missed" for m in run.grade.marks)
    trust = "trusted" if run.final.trusted else "not trusted"
    axes.set(xlim=(-east, east), ylim=(-north, north), aspect="equal")
    axes.set_title(f"{' '.join([run.name, *run.kinds]).strip()}: {errors}, {trust}", size=9)
    return track
