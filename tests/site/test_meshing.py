import numpy as np
import pytest
import shapely
from shapely import box
from shapely.affinity import rotate

from steering.errors import InputError
from steering.site.mesh import Mesh
from steering.site.meshing import mesh_site, refine, triangulate


def angles(mesh):
    corners = mesh.points[mesh.triangles] @ [1, 1j]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return np.degrees(np.abs(np.angle(turns)))


def assert_sound(mesh, size):
    """One body of air that meets itself nowhere, open exactly along the box."""
    assert mesh.outline.geom_type == "Polygon"
    assert mesh.outline.area == pytest.approx(mesh.areas.sum())
    assert np.bincount(mesh.boundary_edges[:, 0]).max() == 1
    middles = mesh.points[mesh.boundary_edges].mean(axis=1)
    assert (mesh.is_open == (np.abs(middles) > np.divide(size, 2) - 1e-9).any(axis=1)).all()


def test_resolution_is_the_edge_length_and_clean_walls_stay():
    mesh, warnings = mesh_site([box(-10, -20, 15, 5)], (120, 90), 4)
    edges = np.diff(mesh.points[mesh.triangles], axis=1)
    assert np.median(np.linalg.norm(edges, axis=-1)) == pytest.approx(4, rel=0.03)
    assert (mesh.outline ^ (box(-60, -45, 60, 45) - box(-10, -20, 15, 5))).area < 1e-6
    assert warnings == []


def test_real_sites(real_site):
    buildings, size, *_ = real_site
    mesh, _ = mesh_site(buildings.outlines, size, 6)
    assert_sound(mesh, size)
    assert angles(mesh).min() > 24
    town = buildings.count / (size[0] * size[1]) > 1e-3  # whose streets are all refined
    assert len(mesh) < (5 if town else 1.7) * size[0] * size[1] / 6**2
    assert mesh.areas.sum() == pytest.approx(size[0] * size[1] - buildings.area, rel=0.05)
    solid = shapely.union_all([outline for outline in buildings.outlines if outline.area > 3])
    assert not shapely.contains_xy(solid.buffer(-1), mesh.points).any()


@pytest.mark.parametrize(
    ("outlines", "warning", "closed"),
    [
        ([box(0, 0, 30, 30) - box(10, 10, 20, 20)], "pockets, left out: 1 (100 m²)", (15, 15)),
        ([box(30, 30, 60, 60) - box(40, 40, 60, 60)], "pockets, left out: 1 (100 m²)", (45, 45)),
        ([box(0, 0, 10, 20), box(10.01, 0, 20, 20)], "gaps under 1 m wide", (10.005, 10)),
        ([box(30, 0, 49.9, 20)], "gaps under 1 m wide", (49.95, 10)),
        ([box(0, 0, 30, 0.05)], "thickened: 1", (15, 0.2)),
    ],
)
def test_what_cannot_be_meshed_is_closed_with_a_warning(outlines, warning, closed):
    mesh, [message] = mesh_site(outlines, (100, 100), 4)
    assert warning in message
    assert not mesh.contains(closed)[0]
    assert len(mesh) < 1000
    assert_sound(mesh, (100, 100))


def odd_outline(rng):
    at = rng.uniform(-80, 80, 2)
    cell = np.round(at, -1)
    shapes = [
        shapely.Polygon(at + rng.normal(0, 8, (7, 2))),
        rotate(box(*at, *(at + np.array([30, 10 ** rng.uniform(-3, 0)]))), rng.uniform(0, 180)),
        box(*cell, *(cell + 10 - rng.choice([0, 1e-7, 0.01]))),
        shapely.Point(at).buffer(rng.uniform(0.1, 9), quad_segs=100),
    ]
    return shapes[rng.integers(len(shapes))]


@pytest.mark.parametrize("seed", range(12))
def test_crossed_thin_and_touching_outlines(seed):
    rng = np.random.default_rng(seed)
    mesh, _ = mesh_site([odd_outline(rng) for _ in range(30)], (150, 150), 5)
    assert_sound(mesh, (150, 150))
    assert angles(mesh).min() > 20
    assert len(mesh) < len(mesh_site([], (150, 150), 5)[0]) + 30 * 40  # nodes for each outline


def test_impossible_sites_name_the_keys():
    with pytest.raises(InputError, match=r"raise site\.resolution"):
        mesh_site([], (5000, 5000), 0.1)
    with pytest.raises(InputError, match=r"no open air.*site\.center"):
        mesh_site([box(-60, -60, 60, 60)], (100, 100), 5)


def test_refinement_keeps_the_field():
    mesh, _ = mesh_site([box(0, 0, 10, 10)], (50, 40), 5)
    fine, prolongation = refine(mesh)
    field, places = np.random.default_rng(0).normal(size=len(mesh)), mesh.grid(1.3)
    assert np.allclose(fine.areas, np.repeat(mesh.areas / 4, 4))
    assert np.allclose(
        fine.interpolation(places) @ (prolongation @ field), mesh.interpolation(places) @ field
    )


def test_a_mesh_that_is_no_box_is_open_along_its_hull():
    mesh = triangulate(rotate(box(-40, -30, 40, 30) - box(-5, -5, 5, 5), 20), 5)
    mesh = Mesh(mesh.points, mesh.triangles[:, ::-1])
    distances = np.hypot(*mesh.points[mesh.boundary_edges[:, 0]].T)
    assert (mesh.is_open == (distances > 10)).all()
