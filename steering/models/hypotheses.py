"""The compact sources that the locator weighs: bumps of a few sizes, on grids over the site."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.physics.release import bump
from steering.site.mesh import Mesh

# Radius as a share of the prior's length, and the number of places for that radius.
_SIZES = {0.3: 2400, 0.6: 1200, 1.2: 400}
_EDGES_A_RADIUS = 2.2  # a smaller bump falls between the nodes


class Hypotheses(NamedTuple):
    places: Array
    radii: Array
    spacings: Array  # of the grid that each lies on
    log_prior: Array  # every size is as likely as any other, and so is every place
    values: Array  # the CSR parts of `shapes`
    nodes: Array
    starts: Array

    @classmethod
    def cover(cls, mesh: Mesh, length: float) -> Self:
        spacings = np.sqrt(mesh.areas.sum() / np.array(list(_SIZES.values())))
        grids = [mesh.grid(spacing) for spacing in spacings]
        counts = [len(grid) for grid in grids]
        sizes = np.maximum(np.multiply(list(_SIZES), length), smallest_radius(mesh))
        places, radii = np.vstack(grids), np.repeat(sizes, counts)
        log_prior = -np.log(len(counts) * np.repeat(counts, counts))
        shapes = unit_bumps(mesh, places, radii)
        parts = shapes.data, shapes.indices, shapes.indptr
        return cls(places, radii, np.repeat(spacings, counts), log_prior, *parts)

    def shapes(self, mesh: Mesh) -> Sparse:
        """A row of nodal values for each hypothesis, whose integral is 1."""
        return sp.csr_array((self.values, self.nodes, self.starts), (len(self.places), len(mesh)))


def smallest_radius(mesh: Mesh) -> float:
    return _EDGES_A_RADIUS * mesh.edge_length


def unit_bumps(mesh: Mesh, places: Array, radii: Array) -> Sparse:
    """A row of nodal values for each bump, cut off at its radius and scaled to integral 1."""
    from scipy.spatial import KDTree

    tree = KDTree(mesh.points)
    radii = np.maximum(radii, 2 * tree.query(places)[0])  # where a user's mesh is locally coarse
    near = tree.query_ball_point(places, radii, return_sorted=True)
    nodes = np.concatenate(near).astype(np.int32)
    rows = np.repeat(np.arange(len(places), dtype=np.int32), [len(n) for n in near])
    values = bump(mesh.points[nodes] / radii[rows, None], (places / radii[:, None])[rows], 1.0)
    values /= np.bincount(rows, values * mesh.node_areas[nodes])[rows]
    return sp.csr_array((values, (rows, nodes)), shape=(len(places), len(mesh)))
