"""Where a piecewise linear field is above a level."""

from typing import Any

import numpy as np
import shapely

from steering._types import Array
from steering.site.mesh import Mesh


def region_above(mesh: Mesh, field: Array, level: float) -> Any:
    """A shapely MultiPolygon, bounded by the level's contour and by walls and the site's edge."""
    excess = field - level
    excess = np.where(excess == 0, 1e-9 * np.abs(excess).max() + 1e-300, excess)
    above = excess > 0

    def crossings(edges: Array) -> Array:
        # From the lower node number, so that both sides of an edge get the very same point.
        a, b = edges.min(axis=1), edges.max(axis=1)
        share = (excess[a] / (excess[a] - excess[b]))[:, None]
        return mesh.points[a] + share * (mesh.points[b] - mesh.points[a])

    crossed = mesh.triangles[above[mesh.triangles].sum(axis=1) % 3 != 0]
    edges = crossed[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    contour = crossings(edges[above[edges].sum(axis=1) == 1]).reshape(-1, 2, 2)  # two a triangle
    rim = mesh.boundary_edges[above[mesh.boundary_edges].any(axis=1)]
    walls, below = mesh.points[rim], ~above[rim]
    walls[below] = crossings(rim[below.any(axis=1)])
    area = shapely.build_area(shapely.multilinestrings(np.concatenate([contour, walls])))
    return shapely.multipolygons(
        [p for p in shapely.get_parts(area) if p.area > 0] or np.empty(0, object)
    )
