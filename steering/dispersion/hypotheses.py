"""The compact sources that the locator weighs: bumps of a few sizes, on grids over the site."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.physics.release import bump
from steering.site.mesh import Mesh

# The numbers in this file are judgements.
# Radius as a share of the prior's length, and the number of places for that radius.
_SIZES = {0.3: 2400, 0.6: 1200, 1.2: 400}
_MARGIN = 0.15  # of the site's width: leaks are taken to be rarer this near its edge
_EDGES_A_RADIUS = 2.2  # a smaller bump falls between the nodes


class Hypotheses(NamedTuple):
    places: Array
    radii: Array
    spacings: Array  # of the grid that each lies on
    log_prior: Array  # every size is as likely as any other, and so is every place
    values: Array = np.empty(0)  # the CSR parts of `shapes`, where they have one
    nodes: Array = np.empty(0)
    starts: Array = np.empty(0)

    @classmethod
    def cover(cls, mesh: Mesh, length: float, shares: Mapping[float, int] = _SIZES) -> Self:
        spacings = np.sqrt(mesh.areas.sum() / np.array(list(shares.values())))
        grids = [mesh.grid(spacing) for spacing in spacings]
        counts = [len(grid) for grid in grids]
        sizes = np.maximum(np.multiply(list(shares), length), smallest_radius(mesh))
        places, radii = np.vstack(grids), np.repeat(sizes, counts)
        log_prior = -np.log(len(counts) * np.repeat(counts, counts))
        shapes = unit_bumps(mesh, places, radii)
        parts = shapes.data, shapes.indices, shapes.indptr
        return cls(places, radii, np.repeat(spacings, counts), log_prior, *parts)

    @classmethod
    def points(cls, mesh: Mesh, radius: float | None = None) -> Self:
        """The smallest sources that the mesh can hold or, for closed forms, those of a radius."""
        found = cls.cover(mesh, 0.0, {0.0: sum(_SIZES.values())})
        return found._replace(radii=np.maximum(radius, found.spacings)) if radius else found

    @classmethod
    def at_nodes(cls, mesh: Mesh, spacing: float, odds: Array) -> Self:
        """A source of one node at each node. Sites have a margin, where leaks are rare."""
        low, high = np.reshape(mesh.bounds, (2, 2))
        inward = (np.minimum(mesh.points - low, high - mesh.points) / (high - low)).min(axis=1)
        chances = odds * mesh.node_areas * np.clip(inward / _MARGIN, 0.1, 1)
        spacings = np.full(len(mesh), spacing)
        return cls(mesh.points, spacings, spacings, np.log(chances / chances.sum()))

    @property
    def sources(self) -> Array:
        """x, y and the logarithm of the radius."""
        return np.column_stack([self.places, np.log(self.radii)])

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
