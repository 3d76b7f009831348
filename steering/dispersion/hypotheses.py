"""The candidate sources that the locator scans: bumps of a few sizes, on grids over the site."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.physics.release import bump
from steering.site.mesh import Mesh


@dataclass(frozen=True)
class HypothesisParameters:
    """How candidate sources are laid out. Each value was chosen by judgement, and not fitted.

    Attributes:
        sizes: Pairs of a radius, as a share of the prior's length, and the number of places.
        margin: The share of the site's width, along each edge, in which leaks are rarer.
        odds_at_edge: The prior density of a leak on the very edge, over that further in.
        edges_per_radius: The least radius, in edges of the mesh. A smaller bump would fall between
            the nodes.
    """

    sizes: tuple[tuple[float, int], ...] = ((0.3, 2400), (0.6, 1200), (1.2, 400))
    margin: float = 0.15
    odds_at_edge: float = 0.1
    edges_per_radius: float = 2.2


PARAMETERS = HypothesisParameters()


class Hypotheses(NamedTuple):
    """A table of n candidate sources. It holds only arrays, so that the cache can store it.

    Attributes:
        places: The centres in metres, (n, 2).
        radii: The radii in metres, (n,).
        spacings: The spacing in metres of the grid on which each lies, (n,).
        log_prior: The logarithm of each one's prior probability, (n,). The probabilities sum to 1.
        values, nodes, starts: The data, column indices and row pointers of the CSR matrix that
            `shapes` returns. They are empty for sources that have no shape on a mesh.
    """

    places: Array
    radii: Array
    spacings: Array
    log_prior: Array
    values: Array = np.empty(0)
    nodes: Array = np.empty(0)
    starts: Array = np.empty(0)

    @classmethod
    def cover(cls, mesh: Mesh, length: float, shares: Mapping[float, int] | None = None) -> Self:
        """Return a grid of bumps for each size, for a prior whose length is `length` metres.

        `shares` maps a radius, as a share of that length, to about how many places it gets. Every
        size is equally likely, and so is every place of one size.
        """
        shares = shares or dict(PARAMETERS.sizes)
        spacings = np.sqrt(mesh.areas.sum() / np.array(list(shares.values())))
        grids = [mesh.grid(spacing) for spacing in spacings]
        counts = [len(grid) for grid in grids]
        sizes = np.maximum(np.multiply(list(shares), length), smallest_radius(mesh))
        places = np.vstack(grids)
        radii = np.repeat(sizes, counts)
        shapes = unit_bumps(mesh, places, radii)
        return cls(
            places=places,
            radii=radii,
            spacings=np.repeat(spacings, counts),
            log_prior=-np.log(len(grids) * np.repeat(counts, counts)),
            values=shapes.data,
            nodes=shapes.indices,
            starts=shapes.indptr,
        )

    @classmethod
    def points(cls, mesh: Mesh, radius: float | None = None) -> Self:
        """Return one grid of the smallest bumps that the mesh can hold.

        A plume in closed form needs no mesh, and may ask for a `radius` in metres instead. That is
        raised to the grid's spacing, so that no gap opens between neighbours.
        """
        count = sum(places for _, places in PARAMETERS.sizes)
        smallest = cls.cover(mesh, 0.0, {0.0: count})
        if not radius:
            return smallest
        return smallest._replace(radii=np.maximum(radius, smallest.spacings))

    @classmethod
    def at_nodes(cls, mesh: Mesh, spacing: float, odds: Array) -> Self:
        """Return a source at each node of a mesh whose nodes are `spacing` metres apart.

        The prior is proportional to `odds`, (nodes,), and to each node's area. It falls towards
        the edge, since a site is drawn with a margin round the places that may leak.
        """
        low, high = np.reshape(mesh.bounds, (2, 2))
        to_edges = np.minimum(mesh.points - low, high - mesh.points)
        inward = (to_edges / (high - low)).min(axis=1)
        taper = np.clip(inward / PARAMETERS.margin, PARAMETERS.odds_at_edge, 1)
        weights = odds * mesh.node_areas * taper
        spacings = np.full(len(mesh), spacing)
        log_prior = np.log(weights / weights.sum())
        return cls(places=mesh.points, radii=spacings, spacings=spacings, log_prior=log_prior)

    @property
    def sources(self) -> Array:
        """The hypotheses as a table of sources, (n, 3): x, y and the logarithm of the radius."""
        return np.column_stack([self.places, np.log(self.radii)])

    def shapes(self, mesh: Mesh) -> Sparse:
        """Return each hypothesis's release at the nodes, (n, nodes), with an integral of 1."""
        return sp.csr_array((self.values, self.nodes, self.starts), (len(self.places), len(mesh)))


def smallest_radius(mesh: Mesh) -> float:
    """Return the radius in metres of the smallest bump that the mesh resolves."""
    return PARAMETERS.edges_per_radius * mesh.edge_length


def unit_bumps(mesh: Mesh, places: Array, radii: Array) -> Sparse:
    """Return bumps at the nodes in 1/m², (bumps, nodes), for `places` (bumps, 2) and `radii`.

    Each has the shape of `physics.release.bump`, is cut off at its radius, and has an integral of
    1. Where a user's mesh is locally coarse, a bump is widened until it reaches a node.
    """
    from scipy.spatial import KDTree  # It is slow to import, and a cached build does not need it.

    tree = KDTree(mesh.points)
    to_nearest_node, _ = tree.query(places)
    radii = np.maximum(radii, 2 * to_nearest_node)
    covered = tree.query_ball_point(places, radii, return_sorted=True)
    nodes = np.concatenate(covered).astype(np.int32)
    rows = np.repeat(np.arange(len(places), dtype=np.int32), [len(each) for each in covered])

    # In units of its own radius, every bump is the same function.
    scaled_nodes = mesh.points[nodes] / radii[rows, None]
    scaled_centres = (places / radii[:, None])[rows]
    values = bump(scaled_nodes, scaled_centres, 1.0)
    integrals = np.bincount(rows, values * mesh.node_areas[nodes])
    values /= integrals[rows]
    return sp.csr_array((values, (rows, nodes)), shape=(len(places), len(mesh)))
