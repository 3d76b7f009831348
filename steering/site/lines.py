"""Means along straight lines, which is what an open-path laser reads."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.site.mesh import Mesh


def line_weights(mesh: Mesh, starts: ArrayLike, ends: ArrayLike) -> Sparse:
    """The matrix from nodal values to their exact mean along each line.

    What lies off the mesh counts as 0, so a row sums to the share of its line in the open air.
    """
    starts, ends = np.reshape(starts, (-1, 2)), np.reshape(ends, (-1, 2))
    edges = mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2).T.copy()
    rows = []
    for start, end in zip(starts, ends, strict=True):
        cuts = _cuts(mesh.points - start, edges, end - start)
        middles = start + np.outer(cuts[:-1] + cuts[1:], end - start) / 2
        rows.append(sp.csr_array(np.diff(cuts)[None]) @ mesh.interpolation(middles))
    return sp.vstack(rows, "csr") if rows else sp.csr_array((0, len(mesh)))


def _cuts(points: Array, edges: Array, line: Array) -> Array:
    """The fractions of a line from the origin between which a field on the mesh is linear."""
    side = points @ [-line[1], line[0]]
    signs = np.sign(side).astype(np.int8)
    a, b = edges[:, signs[edges[0]] != signs[edges[1]]]
    crossings = points[a] + (side[a] / (side[a] - side[b]))[:, None] * (points[b] - points[a])
    return np.unique(np.append(np.clip(crossings @ line / (line @ line), 0, 1), [0, 1]))
