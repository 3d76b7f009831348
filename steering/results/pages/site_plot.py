"""A site on matplotlib axes: buildings, wind and a scale in metres."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.site.mesh import Mesh
from steering.site.skyline import Skyline

_BUILDING, _WALL, _STREAM, _MARK = "#c9ccd1", "#6b7280", "#5b8db8", "#c2410c"


def draw_site(
    axes: Any,
    mesh: Mesh,
    wind: Array | None = None,
    skyline: Skyline | None = None,
    filled: bool = False,
) -> None:
    """Draw the buildings (z-order 2) and the streamlines of a nodal `wind` (1.5) over any field.

    With a `skyline`, fields go on over the roofs, so buildings are only outlined, unless `filled`.
    """
    import shapely
    from shapely.plotting import patch_from_polygon

    solid = skyline.above(0) if skyline else shapely.box(*mesh.bounds).difference(mesh.outline)
    for building in shapely.get_parts(shapely.orient_polygons(solid)):
        if building.area > 0:
            style = {"facecolor": _BUILDING, "edgecolor": _WALL, "linewidth": 0.6, "zorder": 2}
            axes.add_patch(patch_from_polygon(building, fill=filled or not skyline, **style))
    if wind is not None and np.any(wind):
        _draw_streamlines(axes, mesh, wind)
    xmin, ymin, xmax, ymax = mesh.bounds
    axes.set(xlim=(xmin, xmax), ylim=(ymin, ymax), aspect="equal")
    axes.set(xlabel="x, east (m)", ylabel="y, north (m)")


def _draw_streamlines(axes: Any, mesh: Mesh, wind: Array) -> None:
    """Thicker where the wind is faster."""
    xmin, ymin, xmax, ymax = mesh.bounds
    x, y = np.linspace(xmin, xmax, 200), np.linspace(ymin, ymax, 200)
    places = np.stack(np.meshgrid(x, y), axis=-1)
    u, v = (mesh.interpolation(places) @ wind).T.reshape(2, len(y), len(x))
    speed = np.hypot(u, v)
    width = 0.2 + 0.8 * speed / np.hypot(*wind.T).max()
    u = np.ma.masked_where(speed == 0, u)
    axes.streamplot(x, y, u, v, color=_STREAM, linewidth=width, arrowsize=0.6, zorder=1.5)


def save_site_picture(
    path: Path, mesh: Mesh, wind: Array, skyline: Skyline, places: Mapping[str, Any]
) -> None:
    """A picture of the site with named places, and a grid from which to read coordinates."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 9), layout="constrained")
    axes = figure.add_subplot()
    draw_site(axes, mesh, wind, skyline, filled=True)
    axes.locator_params(nbins=14, steps=[1, 2, 5, 10])
    axes.grid(color="black", alpha=0.15, linewidth=0.5)
    axes.set_axisbelow(False)
    label = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    for name, place in places.items():
        axes.plot(*place, "o", color=_MARK, markeredgecolor="white", zorder=4)
        axes.annotate(name, place, (0, 8), textcoords="offset points", ha="center", bbox=label)
    figure.savefig(path, dpi=130, bbox_inches="tight")
