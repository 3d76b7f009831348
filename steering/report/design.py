"""A proposal as text, as lines for a mission, as GeoJSON and as a map."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.analysis.design.proposal import Proposal
from steering.analysis.design.stations import Stations, existing
from steering.errors import SteeringError
from steering.mission.keys import xy
from steering.report import geojson
from steering.report.run_folder import write_nodal
from steering.report.site_plot import draw_site

_NEW, _OLD, _GOAL = "#c2410c", "#111827", "#15803d"
_POINTS_A_LINE = 3


def write_proposal(folder: Path, proposal: Proposal) -> dict[str, Any]:
    """Write design.json, .toml, .geojson, .csv and .png into a folder, and return the summary."""
    summary, fields = proposal.summary(), {"std": proposal.release_std}
    if proposal.estimate is not None:
        fields["estimate"] = proposal.estimate
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "design.json").write_text(json.dumps(summary, indent=2) + "\n")
        (folder / "design.toml").write_text(mission_lines(proposal), encoding="utf-8")
        (folder / "design.geojson").write_text(json.dumps(_features(proposal)) + "\n")
        write_nodal(folder / "design.csv", proposal.scenario.mesh.points, **fields)
        _save_map(folder / "design.png", proposal)
    except OSError as error:
        where = error.filename or folder
        raise SteeringError(f"{where}: cannot be written: {error.strerror}") from None
    return summary


def describe_proposal(proposal: Proposal) -> str:
    """For people. It is valid TOML, so that all of it can be added to the mission."""
    facts, bound = proposal.facts, proposal.lower_bound
    watching = proposal.scenario.mission.design.monitor != "none"
    everywhere = "the plume" if watching else "the whole site"
    goals = ", ".join(map(_quoted, facts["for_goals"])) or everywhere
    lines = [
        f"Criterion {proposal.criterion} for {goals}: "
        f"{proposal.value:.4g}, down from {proposal.value_before:.4g}."
    ]
    if bound is not None:
        lines.append(
            f"No choice of {len(proposal.names)} from the {facts['candidates']:,} candidates "
            f"is below {bound:.4g}."
        )
    lines += [
        f"Goal {_quoted(name)}: std {goal['std']:.4g}, down from {goal['std_before']:.4g}."
        for name, goal in proposal.goals.items()
    ]
    return "".join(f"# {line}\n" for line in lines) + mission_lines(proposal)


def mission_lines(proposal: Proposal) -> str:
    """Tables to add at the end of the mission file."""
    mesh, lines = proposal.scenario.mesh, []

    def place(exact: Array) -> str:
        rounded = exact.round(7) + 0.0
        return str((rounded if mesh.contains(rounded)[0] else exact).tolist())

    for name, at, to in zip(proposal.names, *proposal.stations, strict=True):
        lines += ["", "[[sensor]]", f"name = {_quoted(name)}", f"at = {place(at)}"]
        lines += [f"to = {place(to)}"] if (at != to).any() else []
    for name, points in proposal.routes.items():
        texts = [f"[{time:.9g}, {x:.2f}, {y:.2f}]," for time, x, y in points]
        lines += ["", "[[route]]", f"drone = {_quoted(name)}", "points = [  # time, x, y"]
        for first in range(0, len(texts), _POINTS_A_LINE):
            lines.append("    " + " ".join(texts[first : first + _POINTS_A_LINE]))
        lines.append("]")
    return "\n".join([*lines, ""])


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")


def _features(proposal: Proposal) -> dict[str, Any]:
    mission, features = proposal.scenario.mission, []
    own = [sensor.name for sensor in mission.sensor], existing(mission), False
    for names, stations, new in (proposal.names, proposal.stations, True), own:
        for name, at, to in zip(names, *stations, strict=True):
            shape = shapely.LineString([at, to]) if (at != to).any() else shapely.Point(at)
            features.append((shape, {"kind": "sensor", "name": name, "new": new}))
    for name, points in proposal.routes.items():
        facts = {"kind": "route", "name": name, "times": points[:, 0].tolist()}
        features.append((shapely.LineString(points[:, 1:]), facts))
    for goal in mission.goal:
        facts = {"kind": "goal", "name": goal.name} | proposal.goals[goal.name]
        features.append((shapely.box(*goal.box), facts))
    return geojson.collection(features, proposal.scenario.frame)


def _save_map(path: Path, proposal: Proposal) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    twin, mesh = proposal.scenario.blind(), proposal.scenario.mesh
    learned = 100 * (1 - proposal.release_std / np.sqrt(twin.prior_variance))
    panels = [("Fall in the release's std, % of the prior's", learned, "Blues")]
    if proposal.estimate is not None:
        panels.insert(0, ("The release, from earlier readings", proposal.estimate, "Purples"))
    width, height = np.ptp(mesh.points, axis=0)
    size = 8 * len(panels), 1.2 + 6.3 * min(max(height / width, 0.4), 1.4)
    figure = Figure(figsize=size, layout="constrained")
    for number, (title, field, colours) in enumerate(panels, 1):
        axes: Any = figure.add_subplot(1, len(panels), number, title=title)
        levels = np.linspace(0, max(field.max(), 1e-30), 21)
        shades = colormaps[colours](np.linspace(0, 0.7, len(levels) - 1))
        values = np.maximum(field, 0)
        shown = axes.tricontourf(*mesh.points.T, mesh.triangles, values, levels, colors=shades)
        figure.colorbar(shown, shrink=0.7, ticks=MaxNLocator(6))
        _draw_design(axes, proposal)
        draw_site(axes, mesh, skyline=twin.ground.roofs)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 3})


def _draw_design(axes: Any, proposal: Proposal) -> None:
    from matplotlib.patches import Circle, Rectangle

    mission = proposal.scenario.mission
    for number, goal in enumerate(mission.goal):
        xmin, ymin, xmax, ymax = goal.box
        style: Any = {"fill": False, "color": _GOAL, "linewidth": 1.8, "zorder": 3}
        style["label"] = None if number else "goal"
        axes.add_patch(Rectangle((xmin, ymin), xmax - xmin, ymax - ymin, **style))
        _label(axes, goal.name, ((xmin + xmax) / 2, ymax), _GOAL)
    for number, disc in enumerate(mission.design.obscured if proposal.routes else ()):
        style = {"fill": False, "hatch": "////", "label": None if number else "obscured"}
        axes.add_patch(Circle(xy(disc.at), disc.radius, color=_OLD, **style))
    _draw_stations(axes, existing(mission), "s", _OLD, "existing sensor")
    _draw_stations(axes, proposal.stations, "o", _NEW, "new sensor")
    for name, place in zip(proposal.names, np.mean(proposal.stations, axis=0), strict=True):
        _label(axes, name.lstrip("abcdefghijklmnopqrstuvwxyz"), place, _NEW)
    for number, (name, points) in enumerate(proposal.routes.items()):
        style = {
            "marker": "o",
            "markevery": [0],
            "label": None if number else "route, from the dot",
        }
        axes.plot(*points[:, 1:].T, color=_NEW, linewidth=2, zorder=4, **style)
        _label(axes, name, points[0, 1:], _NEW)


def _draw_stations(axes: Any, stations: Stations, marker: str, colour: str, label: str) -> None:
    if len(stations.places):
        axes.plot(*np.moveaxis(np.array(stations), 2, 0), color=colour, zorder=4)
        axes.plot(
            *stations.places.T, marker, color=colour, mec="white", ms=8, zorder=5, label=label
        )


def _label(axes: Any, text: str, place: Any, colour: str) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
    style = {"textcoords": "offset points", "ha": "center", "parse_math": False, "zorder": 4.5}
    axes.annotate(text, place, (0, 7), color=colour, bbox=box, **style)
