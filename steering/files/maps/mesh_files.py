"""A user's own mesh and wind, in any format that meshio reads."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from steering._types import Array
from steering.errors import InputError
from steering.site.mesh import MAX_NODES, Mesh

_MAX_BYTES = 500_000_000  # room for MAX_NODES, also as text
_TRIANGLES_OF = {  # the corners of each triangle that a cell is cut into
    "triangle": [0, 1, 2],
    "quad": [0, 1, 2, 0, 2, 3],
    "triangle6": [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5],
}


def read_mesh(path: Path | str) -> tuple[Mesh, Array | None]:
    """The mesh, and its point data "wind" (n × 2) if it has any.

    Nodes keep their order. Cells without area, repeated cells and unused nodes are dropped.
    """
    path = Path(path)
    content = _read(path)
    points = np.asarray(content.points, dtype=float)
    triangles = _triangles(path, content.cells, len(points))
    used = np.unique(triangles)
    _check_points(path, points, used)
    triangles = _without_degenerate(points[:, :2], triangles)
    if not len(triangles):
        raise InputError(f"{path}: its triangles have no area in the x-y plane")
    used, triangles = np.unique(triangles, return_inverse=True)
    mesh = Mesh(points[used, :2], triangles.reshape(-1, 3))
    _check_joined(path, mesh)
    return mesh, _wind(path, content.point_data, used)


def _read(path: Path) -> Any:
    import meshio

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {_MAX_BYTES / 1e6:g} MB")
    chatter = io.StringIO()  # meshio prints its complaints, and exits when it gives up
    try:
        with contextlib.redirect_stdout(chatter), contextlib.redirect_stderr(chatter):
            return meshio.read(path)
    except ImportError as error:
        raise InputError(f"{path}: this format needs a package: pip install {error.name}") from None
    except (Exception, SystemExit) as error:  # each of its readers fails in its own way
        cause = "" if isinstance(error, SystemExit) or not str(error) else f": {error}"
        raise InputError(f"{path}: not a mesh that meshio can read{cause}") from None


def _triangles(path: Path, blocks: Any, nodes: int) -> Array:
    """The triangles of all blocks. Points and lines only mark boundaries, and are passed over."""
    surfaces = [block for block in blocks if block.dim >= 2 and len(block.data)]
    if other := sorted({block.type for block in surfaces} - set(_TRIANGLES_OF)):
        raise InputError(
            f"{path}: has cells of type {', '.join(other)}. Export a horizontal slice as triangles"
        )
    if not surfaces:
        raise InputError(f"{path}: holds no triangles")
    if nodes > MAX_NODES:
        raise InputError(f"{path}: has {nodes:,} nodes, and the limit is {MAX_NODES:,}")
    cut = [block.data[:, _TRIANGLES_OF[block.type]].reshape(-1, 3) for block in surfaces]
    triangles = np.vstack(cut).astype(np.intp)
    if triangles.min() < 0 or triangles.max() >= nodes:
        raise InputError(f"{path}: a cell refers to a node that is not among its {nodes}")
    return triangles


def _check_points(path: Path, points: Array, used: Array) -> None:
    _check_finite(path, "a coordinate", points, used)
    extent = np.ptp(points[used], axis=0)
    if len(extent) > 2 and extent[2] > 0.5 * extent[:2].min():
        raise InputError(f"{path}: is not flat in z. The mesh lies in x (east) and y (north)")


def _check_finite(path: Path, what: str, values: Array, used: Array) -> None:
    bad = used[~np.isfinite(values[used]).all(axis=1)]
    if len(bad):
        raise InputError(f"{path}: node {bad[0]}: {what} is not a number")


def _without_degenerate(points: Array, triangles: Array) -> Array:
    first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1]
    triangles = triangles[np.sort(first)]
    sides = points[triangles[:, 1:]] - points[triangles[:, :1]]
    return triangles[np.abs(np.linalg.det(sides)) > 1e-12 * (sides**2).sum(axis=(1, 2))]


def _check_joined(path: Path, mesh: Mesh) -> None:
    """Blocks that do not share their nodes would have an unseen wall between them."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = mesh.triangles[:, :2].ravel(), mesh.triangles[:, 1:].ravel()
    links = coo_array((np.ones(len(ends[0])), ends), shape=(len(mesh), len(mesh)))
    pieces = connected_components(links, directed=False)[0]
    if pieces > 1 and len(np.unique(mesh.points, axis=0)) < len(mesh):
        raise InputError(
            f"{path}: falls into {pieces} pieces that touch but share no nodes. "
            "Merge coincident points (in ParaView: Clean to Grid)"
        )


def _wind(path: Path, point_data: dict[str, Any], used: Array) -> Array | None:
    name = next((name for name in point_data if name.lower() == "wind"), None)
    if name is None:
        return None
    wind = np.asarray(point_data[name], dtype=float)
    if wind.ndim != 2 or wind.shape[1] not in (2, 3):
        raise InputError(f'{path}: point data "{name}" needs 2 or 3 components for each node')
    _check_finite(path, "the wind", wind[:, :2], used)
    return wind[used, :2]
