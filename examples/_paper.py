"""What the five examples of the papers share: options, output and meshes."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from steering.design import Mesh

ORANGE, BLUE, GREY = "#c2410c", "#1d4ed8", "#9ca3af"


def run(main, description):
    """Call `main(small, figure)`, save the figure, and print the numbers that it returns."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--small", action="store_true", help="a coarse version that takes seconds")
    picture = Path(sys.argv[0]).with_suffix(".png").name
    parser.add_argument(
        "--out", type=Path, default=picture, help=f"the figure (default: {picture})"
    )
    options, figure = parser.parse_args(), Figure(layout="constrained")
    with threadpool_limits(1):  # on small matrices, NumPy's and SciPy's threads only compete
        numbers = main(options.small, figure)
    figure.savefig(options.out, dpi=110)
    say(f"wrote {options.out}")
    print(json.dumps(numbers, indent=2) if options.json else "\n".join(_lines(numbers)))


def say(step):
    print(step, file=sys.stderr, flush=True)


def rectangle(width, height, columns, rows, holes=()):
    """A regular mesh of columns × rows squares, without those inside the boxes `holes`."""
    x, y = np.meshgrid(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1))
    points, number = np.column_stack([x.ravel(), y.ravel()]), np.arange(x.size).reshape(x.shape)
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    for box in holes:
        centres = points[triangles].mean(axis=1)
        triangles = triangles[~((centres > box[:2]) & (centres < box[2:])).all(axis=1)]
    used, triangles = np.unique(triangles, return_inverse=True)
    return Mesh(points[used], triangles.reshape(-1, 3))


def linear_elements(mesh):
    """scikit-fem's basis on a mesh, with the same node numbers."""
    import skfem

    cells = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
    return skfem.Basis(cells, skfem.ElementTriP1())


def draw_field(axes, mesh, field, title, colours="Blues", **style):
    axes.set(title=title, aspect="equal", facecolor=GREY)
    axes.margins(0)
    return axes.tripcolor(
        *mesh.points.T, mesh.triangles, field, shading="gouraud", cmap=colours, **style
    )


def draw_histogram(axes, random_values, marks, label):
    """Random designs, with a line for each of `marks`, a dictionary of names and values."""
    everything = np.append(random_values, list(marks.values()))
    wide = everything.max() > 30 * everything.min()
    bins = (np.geomspace if wide else np.linspace)(everything.min(), everything.max(), 50)
    axes.hist(random_values, bins, color=GREY, label=f"{len(random_values):,} random")
    for (name, value), colour in zip(marks.items(), (ORANGE, BLUE, "black"), strict=False):
        axes.axvline(value, color=colour, label=name)
    axes.set(xscale="log" if wide else "linear", xlabel=label)
    axes.margins(y=0.3)
    axes.legend(frameon=False, fontsize="small")


def _lines(numbers, indent=""):
    for key, value in numbers.items():
        if isinstance(value, dict):
            yield f"{indent}{key}"
            yield from _lines(value, indent + "  ")
        else:
            yield f"{indent + key:34}{_text(value)}"


def _text(value):
    if isinstance(value, list):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
