"""A triangle mesh of the open air, and piecewise linear fields on it."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array, Box, Sparse

MAX_NODES = 1_000_000  # over a hundred times those of a default mesh

_EDGE_TOLERANCE = 1e-9  # barycentric: a place on a wall counts as inside


class Mesh:
    """Nodes `points` (n × 2, in metres) and `triangles` (m × 3 node numbers)."""

    def __init__(self, points: ArrayLike, triangles: ArrayLike) -> None:
        self.points: Array = np.asarray(points, dtype=float)
        self.triangles: Array = np.asarray(triangles, dtype=np.intp)

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def bounds(self) -> Box:
        (xmin, ymin), (xmax, ymax) = self.points.min(axis=0), self.points.max(axis=0)
        return float(xmin), float(ymin), float(xmax), float(ymax)

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle."""
        return np.abs(np.linalg.det(self._edge_vectors)) / 2

    @cached_property
    def width(self) -> float:
        """The side of a square of the same area."""
        return float(np.sqrt(self.areas.sum()))

    @cached_property
    def edge_length(self) -> float:
        """The typical distance between nodes."""
        return float(np.sqrt(self.areas.sum() / len(self)))

    @cached_property
    def node_areas(self) -> Array:
        """The integral of each node's hat function: `node_areas @ field` integrates a field."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3), len(self))

    @cached_property
    def gradients(self) -> Array:
        """The gradients of the three hat functions on each triangle (m × 3 × 2)."""
        last_two = np.linalg.inv(self._edge_vectors).transpose(0, 2, 1)
        return np.concatenate([-last_two.sum(axis=1, keepdims=True), last_two], axis=1)

    @cached_property
    def boundary_edges(self) -> Array:
        """Node pairs along walls and the site's edge, each with the air on its left."""
        clockwise = np.linalg.det(self._edge_vectors) < 0
        triangles = np.where(clockwise[:, None], self.triangles[:, ::-1], self.triangles)
        edges = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        keys = edges.min(axis=1) * len(self) + edges.max(axis=1)
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        return edges[first[count == 1]]

    @cached_property
    def is_open(self) -> Array:
        """For each boundary edge, whether it is the site's edge, where air passes, or a wall.

        The site's edge is the bounding box or, for a mesh of another shape, the convex hull.
        """
        import shapely

        ends = self.points[self.boundary_edges]
        tolerance = 1e-6 * np.ptp(self.points, axis=0).max()
        sides = np.abs(np.tile(ends, 2) - self.bounds) < tolerance
        on_box = sides.all(axis=1).any(axis=1)
        hull = shapely.multipoints(ends[:, 0]).convex_hull.exterior
        on_hull = shapely.dwithin(hull, shapely.points(ends.mean(axis=1)), tolerance)
        lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
        # A box with buildings on its edge has much of its hull on the box. 0.4 is a judgement.
        return on_box if lengths @ on_box > 0.4 * (lengths @ on_hull) else on_hull

    @cached_property
    def outline(self) -> Any:
        """The open air as a shapely polygon, with buildings as holes."""
        import shapely

        rings = shapely.multilinestrings(self.points[self.boundary_edges])
        return shapely.simplify(shapely.build_area(rings), 1e-9)

    def locate(self, places: ArrayLike) -> tuple[Array, Array]:
        """Each place's triangle and its three weights; -1 and zeros off the mesh."""
        places = np.asarray(places, dtype=float).reshape(-1, 2)
        # A tick's readings are located twice in a row: to check them, and to use them.
        if len(places) > 64:
            return self._locate(places)
        triangle, weights = self._locate_again(places.tobytes())
        return triangle.copy(), weights.copy()

    @cached_property
    def _locate_again(self) -> Callable[[bytes], tuple[Array, Array]]:
        return lru_cache(1)(lambda key: self._locate(np.frombuffer(key).reshape(-1, 2)))

    def _locate(self, places: Array) -> tuple[Array, Array]:
        triangle, weights = np.full(len(places), -1), np.zeros((len(places), 3))
        starts, members = self._buckets
        bucket = self._bucket_of(np.nan_to_num(places)) @ [self._bucket_counts[1], 1]
        place, offset = expand(starts[bucket + 1] - starts[bucket])
        near = members[starts[bucket[place]] + offset]
        trial = self._barycentric(near, places[place])
        hit = trial.min(axis=1) >= -_EDGE_TOLERANCE
        triangle[place[hit]], weights[place[hit]] = near[hit], trial[hit]
        return triangle, weights

    def _barycentric(self, triangles: Array, places: Array) -> Array:
        """The values of each triangle's three hat functions at its place."""
        relative = places - self.points[self.triangles[triangles, 0]]
        weights = np.einsum("qij,qj->qi", self.gradients[triangles], relative)
        weights[:, 0] += 1
        return weights

    def contains(self, places: ArrayLike) -> Array:
        """Whether each place is in the open air."""
        return self.locate(places)[0] >= 0

    def interpolation(self, places: ArrayLike) -> Sparse:
        """The matrix from nodal values to values at the places. Rows off the mesh are zero."""
        from scipy.sparse import csr_array

        triangle, weights = self.locate(places)
        rows = np.arange(0, weights.size + 1, 3)
        entries = weights.ravel(), self.triangles[triangle].ravel(), rows
        return csr_array(entries, shape=(len(triangle), len(self)))

    def box_weights(self, box: Box) -> Array:
        """Weights whose product with a field is its exact integral over the box."""
        left, bottom, right, top = self._extents
        overlap = (right > box[0]) & (top > box[1]) & (left < box[2]) & (bottom < box[3])
        met = np.flatnonzero(overlap)
        extents = self._extents[:, met].T
        cut = ((extents[:, :2] < box[:2]) | (extents[:, 2:] > box[2:])).any(axis=1)
        shares = np.outer(self.areas[met], np.full(3, 1 / 3))
        shares[cut] = self._clipped_shares(met[cut], box)
        return np.bincount(self.triangles[met].ravel(), shares.ravel(), len(self)).astype(float)

    def grid(self, spacing: float) -> Array:
        """The points of a square grid, centred on the site, that are in the open air."""
        low, high = np.reshape(self.bounds, (2, 2))
        counts = np.maximum(((high - low) / spacing).astype(int), 1)
        axes = [(np.arange(count) - (count - 1) / 2) * spacing for count in counts]
        places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2) + (low + high) / 2
        return places[self.contains(places)]

    def nearest_free(self, place: ArrayLike, margin: float = 1.0) -> tuple[float, float]:
        """The nearest place in the open air that is `margin` away from every wall."""
        import shapely

        free = self.outline.buffer(-margin)
        line = shapely.shortest_line(self.outline if free.is_empty else free, shapely.points(place))
        return line.coords[0]

    @cached_property
    def _extents(self) -> Array:
        """The triangles' bounding boxes, as four rows."""
        corners = self.points[self.triangles]
        return np.vstack([corners.min(axis=1).T, corners.max(axis=1).T]).copy(order="C")

    def _clipped_shares(self, cut: Array, box: Box) -> Array:
        """A linear function's integral over a polygon is its area times the centroid's value."""
        import shapely

        corners = self.points[self.triangles[cut]]
        pieces = shapely.clip_by_rect(shapely.polygons(corners), *box)
        area, centroids = shapely.area(pieces), corners[:, 0].copy()
        centroids[area > 0] = shapely.get_coordinates(shapely.centroid(pieces[area > 0]))
        return area[:, None] * self._barycentric(cut, centroids)

    @cached_property
    def _edge_vectors(self) -> Array:
        corners = self.points[self.triangles]
        return corners[:, 1:] - corners[:, :1]

    @cached_property
    def _bucket_size(self) -> float:
        xmin, ymin, xmax, ymax = self.bounds
        return float(np.sqrt((xmax - xmin) * (ymax - ymin) / len(self.triangles)))

    @cached_property
    def _bucket_counts(self) -> Array:
        return (np.ptp(self.points, axis=0) / self._bucket_size).astype(int) + 1

    def _bucket_of(self, places: Array) -> Array:
        cells = (places - self.bounds[:2]) / self._bucket_size
        return np.minimum(np.maximum(cells, 0), self._bucket_counts - 1).astype(np.intp)

    @cached_property
    def _buckets(self) -> tuple[Array, Array]:
        """For each square of a grid, the triangles whose bounding box meets it, as CSR."""
        corners = self.points[self.triangles]
        low, high = self._bucket_of(corners.min(axis=1)), self._bucket_of(corners.max(axis=1))
        extent = high - low + 1
        triangle, offset = expand(extent.prod(axis=1))
        cells = low[triangle] + np.column_stack(np.divmod(offset, extent[triangle, 1]))
        bucket = cells @ [self._bucket_counts[1], 1]
        order = np.argsort(bucket, kind="stable")
        return np.searchsorted(bucket[order], np.arange(self._bucket_counts.prod() + 1)), triangle[
            order
        ]


def expand(counts: Array) -> tuple[Array, Array]:
    """The pairs (i, j) for every j < counts[i]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
