"""A proposal as text, as lines for a mission, as GeoJSON and as a map."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from steering._types import Array
from steering.mission.keys import xy
from steering.results.pages import geojson
from steering.results.pages.run_folder import write_json, write_nodal, writing_into
from steering.results.pages.site_plot import draw_site
from steering.results.proposals.proposal import Proposal
from steering.results.proposals.stations import Stations, existing

if TYPE_CHECKING:
    from steering.results.proposals.detectors import Coverage

_TIGHT = 0.25  # a judgement: a bound farther below the value says little of how good a design is
_NEW, _OLD, _GOAL = "#c2410c", "#111827", "#15803d"
_POINTS_A_LINE = 3  # of a route, which keeps a line within 100 characters


def write_proposal(folder: Path, proposal: "Proposal | Coverage") -> dict[str, Any]:
    """Write design.json, .toml, .geojson, .csv and .png or .html, and return the summary."""
    summary = proposal.summary()
    with writing_into(folder):
        write_json(folder / "design.json", summary, indent=2)
        (folder / "design.toml").write_text(mission_lines(proposal), encoding="utf-8")
        for picture in ("design.png", "design.html"):  # an earlier design may have the other
            (folder / picture).unlink(missing_ok=True)
        if isinstance(proposal, Proposal):
            _write_learning(folder, proposal)
        else:
            _write_coverage(folder, proposal)
    return summary


def describe_proposal(proposal: "Proposal | Coverage") -> str:
    """For people. It is valid TOML, so that all of it can be added to the mission."""
    if isinstance(proposal, Proposal):
        lines = _gains(proposal)
    else:
        from steering.results.pages.coverage import answer

        lines = answer(proposal)
    return "".join(f"# {line}\n" for line in lines) + mission_lines(proposal)


def _gains(proposal: Proposal) -> list[str]:
    """A criterion has no unit that people know, so it is told as a ratio or in bits."""
    named, value, bound = proposal.facts["for_goals"], proposal.value, proposal.lower_bound
    watching = proposal.scenario.mission.design.monitor != "none"
    what = ", ".join(map(_quoted, named)) or ("the plume" if watching else "the whole site")
    lines = [
        f"Goal {_quoted(name)}: std {goal['std']:.4g}, down from {goal['std_before']:.4g}."
        for name, goal in proposal.goals.items()
    ]
    if proposal.criterion == "d":
        lines.insert(0, f"The readings tell {abs(value) / np.log(4):.3g} bits about {what}.")
    elif (proposal.criterion == "a" or len(named) != 1) and proposal.value_before:
        left = 100 * value / proposal.value_before
        lines.insert(0, f"The mean variance of {what} falls to {left:.3g} % of what it was.")
    if bound is not None and value and (gap := (value - bound) / abs(value)) <= _TIGHT:
        lines.append(
            f"No choice of {len(proposal.names)} from the {proposal.facts['candidates']:,} "
            f"candidates is more than {max(np.ceil(100 * gap), 1):.0f} % better."
        )
    return lines


def _write_learning(folder: Path, proposal: Proposal) -> None:
    fields = {"std": proposal.release_std}
    if proposal.estimate is not None:
        fields["estimate"] = proposal.estimate
    write_json(folder / "design.geojson", _features(proposal))
    write_nodal(folder / "design.csv", proposal.scenario.mesh.points, **fields)
    _save_map(folder / "design.png", proposal)


def _write_coverage(folder: Path, coverage: "Coverage") -> None:
    from steering.results.pages.coverage import coverage_page

    twin, (ends, _) = coverage.exposure.twin, coverage.exposure.network(coverage.points)
    names = [*(sensor.name for sensor in twin.mission.sensor), *coverage.names]
    features = [
        (_shape(at[:2], to[:2]), {"kind": "sensor", "name": name, "new": new, "height": at[2]})
        for name, (at, to) in zip(names, ends, strict=True)
        for new in [name in coverage.names]
    ]
    write_json(folder / "design.geojson", geojson.collection(features, twin.frame))
    write_nodal(folder / "design.csv", twin.mesh.points, detected=coverage.detected)
    (folder / "design.html").write_text(coverage_page(coverage), encoding="utf-8")


def mission_lines(proposal: "Proposal | Coverage") -> str:
    """Tables to add at the end of the mission file."""
    if not isinstance(proposal, Proposal):
        return "".join(
            f"\n[[sensor]]\nname = {_quoted(name)}\nat = {[x, y]}\nheight = {round(z, 3)}\n"
            for name, (x, y, z) in zip(proposal.names, proposal.points.tolist(), strict=True)
        )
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


def _shape(at: Array, to: Array) -> Any:
    return shapely.LineString([at, to]) if (at != to).any() else shapely.Point(at)


def _features(proposal: Proposal) -> dict[str, Any]:
    mission, features = proposal.scenario.mission, []
    own = [sensor.name for sensor in mission.sensor], existing(mission), False
    for names, stations, new in (proposal.names, proposal.stations, True), own:
        for name, at, to in zip(names, *stations, strict=True):
            features.append((_shape(at, to), {"kind": "sensor", "name": name, "new": new}))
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
        style = {"color": _NEW, "label": None if number else "route, from the dot", "zorder": 4}
        axes.plot(*points[:, 1:].T, marker="o", markevery=[0], linewidth=2, **style)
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
