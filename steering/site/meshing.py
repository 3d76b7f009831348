"""Quality triangle meshes of the open air."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import sparse

from steering._types import Array, Sparse
from steering.errors import InputError
from steering.site.mesh import MAX_NODES, Mesh
from steering.site.open_air import open_air
from steering.site.streets import describe, plan_streets

_SMALLEST_ANGLE = np.radians(25)  # a judgement: refinement may never end above about 30°
_ROW_SPACING = np.sqrt(3) / 2  # of equilateral triangles with unit edges
FLOW_NODES = 20_000  # beyond these, Navier-Stokes costs more than its detail is worth
MOST_FLOW_NODES = 35_000  # a larger mesh takes its wind from one of about FLOW_NODES


def mesh_site(
    outlines: Sequence[Any], size: tuple[float, float], resolution: float
) -> tuple[Mesh, list[str]]:
    """Mesh a centred box round shapely `outlines`, with edges about `resolution` metres long."""
    nodes = size[0] * size[1] / (_ROW_SPACING * resolution) / resolution
    if nodes > MAX_NODES:
        raise InputError(
            f"a site of {size[0]:g} × {size[1]:g} m at a resolution of {resolution:g} m has about "
            f"{nodes:,.0f} nodes, and the limit is {MAX_NODES:,}: "
            "raise site.resolution or shrink site.size"
        )
    resolution = min(resolution, min(size) / 2)
    air, warnings = open_air(outlines, size, detail=resolution / 4)
    streets = plan_streets(air, resolution, MOST_FLOW_NODES)
    mesh = _triangulate(air, resolution, streets.levels)
    if len(mesh) > MOST_FLOW_NODES:  # it is the wind's own mesh that has to resolve them
        streets = plan_streets(air, flow_resolution(air.area), MOST_FLOW_NODES)
    if len(streets.left):
        finer, advice = resolution / 2, "Shrink site.size round the part that matters"
        affordable = len(mesh) < MOST_FLOW_NODES / 4  # half the spacing is four times the nodes
        if affordable and not len(plan_streets(air, finer, MOST_FLOW_NODES).left):
            advice = f"Set site.resolution = {finer:.2g}"
        warnings.append(f"{describe(streets.left, streets.width)}. {advice}")
    return mesh, warnings


def flow_resolution(area: float) -> float:
    """The resolution that gives this much open air about `FLOW_NODES`."""
    # Equilateral triangles have 1.15 nodes for each square of an edge, and walls add a few.
    return float(np.sqrt(1.25 * area / FLOW_NODES))


def triangulate(air: Any, resolution: float) -> Mesh:
    """Equilateral triangles in the open, and smaller ones in narrow streets."""
    return _triangulate(air, resolution, plan_streets(air, resolution, MOST_FLOW_NODES).levels)


def _triangulate(air: Any, resolution: float, streets: list[Any]) -> Mesh:
    """Lattices, joined to each other and to the polygon's walls by Delaunay refinement."""
    import pythoncdt as cdt

    walls, edges = _walls(air, resolution, streets)
    builder = cdt.Triangulation(
        cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 1e-9
    )
    builder.insert_vertices(np.vstack([walls, _lattice(air, resolution, streets)]))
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
    pairs = np.sort(mesh.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    edges, edge_of = np.unique(pairs, axis=0, return_inverse=True)
    nodes = np.hstack([mesh.triangles, len(mesh) + edge_of.reshape(-1, 3)])
    triangles = nodes[:, [0, 3, 5, 3, 1, 4, 5, 4, 2, 3, 4, 5]].reshape(-1, 3)
    entries = np.full(edges.size, 0.5), edges.ravel(), np.arange(0, edges.size + 1, 2)
    midpoints = sparse.csr_array(entries, shape=(len(edges), len(mesh)))
    prolongation = sparse.vstack([sparse.eye_array(len(mesh)), midpoints], format="csr")
    return Mesh(prolongation @ mesh.points, triangles), prolongation


def _walls(air: Any, resolution: float, streets: list[Any]) -> tuple[Array, Array]:
    """Points along the polygon's rings, and the pairs of them that must be edges."""
    rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(air, 1.1 * resolution)))
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    for level, area in enumerate(streets, 1):
        spacing, middles = resolution / 2**level, (coordinates[1:] + coordinates[:-1]) / 2
        # The factors of the spacing here and in `_lattice` are judgements, to avoid slivers.
        long = np.hypot(*np.diff(coordinates, axis=0).T) > 1.3 * spacing
        beside = shapely.contains_xy(area.buffer(spacing / 2), middles)
        cut = np.flatnonzero(long & beside & (ring[:-1] == ring[1:]))
        coordinates = np.insert(coordinates, cut + 1, middles[cut], axis=0)
        ring = np.insert(ring, cut + 1, ring[cut])
    points, number = np.unique(coordinates, axis=0, return_inverse=True)
    edges = np.column_stack([number[:-1], number[1:]])[ring[:-1] == ring[1:]]
    return points, edges[edges[:, 0] != edges[:, 1]]


def _lattice(air: Any, resolution: float, streets: list[Any]) -> Array:
    """The points of nested triangular lattices that keep clear of the walls."""
    xmin, ymin, xmax, ymax = air.bounds
    columns = max(round((xmax - xmin) / resolution), 1)
    rows = max(round((ymax - ymin) / resolution / _ROW_SPACING), 1)
    finest = 2 ** len(streets)
    step = np.array([(xmax - xmin) / columns / 2, (ymax - ymin) / rows]) / finest
    found = []
    for level, area in enumerate([air, *streets]):
        spacing, halves = resolution / 2**level, 2**level
        room = air.buffer(-0.55 * spacing).intersection(area.buffer(spacing))
        row, column = np.indices((rows * halves + 1, columns * halves + 1)).reshape(2, -1)
        index = np.column_stack([row, 2 * column + row % 2]) * (finest // halves)
        found.append(index[shapely.contains_xy(room, index[:, ::-1] * step + (xmin, ymin))])
    return np.unique(np.vstack(found), axis=0)[:, ::-1] * step + (xmin, ymin)
