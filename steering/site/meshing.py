"""Quality triangle meshes of the open air."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steering._types import Array, Sparse
from steering.errors import InputError
from steering.site.mesh import MAX_NODES, Mesh

_SMALLEST_ANGLE = np.radians(25)
_ROW_SPACING = np.sqrt(3) / 2  # of equilateral triangles with unit edges


def mesh_site(
    outlines: Sequence[Any], size: tuple[float, float], resolution: float
) -> tuple[Mesh, list[str]]:
    """Mesh a centred box round shapely `outlines`, with edges about `resolution` metres long."""
    from steering.site.open_air import open_air

    nodes = size[0] * size[1] / (_ROW_SPACING * resolution) / resolution
    if nodes > MAX_NODES:
        raise InputError(
            f"a site of {size[0]:g} × {size[1]:g} m at a resolution of {resolution:g} m has about "
            f"{nodes:,.0f} nodes, and the limit is {MAX_NODES:,}: "
            "raise site.resolution or shrink site.size"
        )
    resolution = min(resolution, min(size) / 2)
    air, warnings = open_air(outlines, size, detail=resolution / 4)
    return triangulate(air, resolution), warnings


def triangulate(air: Any, resolution: float) -> Mesh:
    """Equilateral triangles in the open, joined to a polygon's walls by Delaunay refinement."""
    import pythoncdt as cdt

    walls, edges = _walls(air, resolution)
    builder = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-9
    )
    builder.insert_vertices(np.vstack([walls, _lattice(air, resolution)]))
    builder.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
    solid = builder.collect_outer_triangles_and_holes()
    criterion = cdt.RefinementCriterion.SMALLEST_ANGLE
    builder.refine_triangles(10 * len(walls), criterion, _SMALLEST_ANGLE, solid, resolution / 100)
    builder.finalize_triangulation(solid)
    vertices = builder.vertices_array()
    used, triangles = np.unique(builder.triangles_array()["vertices"], return_inverse=True)
    return Mesh(np.column_stack([vertices["x"], vertices["y"]])[used], triangles.reshape(-1, 3))


def refine(mesh: Mesh) -> tuple[Mesh, Sparse]:
    """Each triangle cut in four, and the matrix that carries a field over. Old nodes come first."""
    from scipy import sparse

    pairs = np.sort(mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    edges, edge_of = np.unique(pairs, axis=0, return_inverse=True)
    nodes = np.hstack([mesh.triangles, len(mesh) + edge_of.reshape(-1, 3)])
    triangles = nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    entries = np.full(edges.size, 0.5), edges.ravel(), np.arange(0, edges.size + 1, 2)
    midpoints = sparse.csr_array(entries, shape=(len(edges), len(mesh)))
    prolongation = sparse.vstack([sparse.eye_array(len(mesh)), midpoints], format="csr")
    return Mesh(prolongation @ mesh.points, triangles), prolongation


def _walls(air: Any, resolution: float) -> tuple[Array, Array]:
    """Points along the polygon's rings, and the pairs of them that must be edges."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(air, 1.1 * resolution)))
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    points, number = np.unique(coordinates, axis=0, return_inverse=True)
    edges = np.column_stack([number[:-1], number[1:]])[ring[:-1] == ring[1:]]
    return points, edges[edges[:, 0] != edges[:, 1]]


def _lattice(air: Any, resolution: float) -> Array:
    """The points of a triangular lattice that keep clear of the walls."""
    import shapely

    xmin, ymin, xmax, ymax = air.bounds
    columns = max(round((xmax - xmin) / resolution), 1)
    rows = max(round((ymax - ymin) / resolution / _ROW_SPACING), 1)
    x, y = np.meshgrid(np.linspace(xmin, xmax, columns + 1), np.linspace(ymin, ymax, rows + 1))
    x[1::2] += (xmax - xmin) / columns / 2
    inside = shapely.contains_xy(air.buffer(-0.55 * resolution), x, y)
    return np.column_stack([x[inside], y[inside]])
