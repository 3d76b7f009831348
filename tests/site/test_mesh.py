import numpy as np
import pytest
import shapely

from steering.site.meshing import mesh_site

HOUSE = shapely.box(0, 0, 10, 10)


@pytest.fixture(scope="module")
def mesh():
    return mesh_site([HOUSE], (60, 40), 3)[0]


def test_interpolation_is_exact_for_planes_and_zero_off_the_mesh(mesh):
    places = np.random.default_rng(0).uniform(-35, 35, (2000, 2))
    inside = shapely.contains_xy(shapely.box(-30, -20, 30, 20) - HOUSE, places)
    values = mesh.interpolation(places) @ (1 + mesh.points @ [2, -3])
    assert (mesh.contains(places) == inside).all()
    assert np.allclose(values, inside * (1 + places @ [2, -3]))


def test_walls_are_inside_and_non_numbers_are_not(mesh):
    assert mesh.contains(mesh.points).all()
    assert not mesh.contains([(np.nan, 0)]).any()


def test_box_weights_integrate_over_the_open_part_of_a_box(mesh):
    box = (-7.3, -4.1, 6.2, 33.0)
    air = shapely.box(*box) & mesh.outline
    assert mesh.box_weights(box).sum() == pytest.approx(13.5 * 24.1 - 62)
    assert mesh.box_weights(box) @ mesh.points[:, 0] == pytest.approx(air.area * air.centroid.x)


def test_nearest_free_place_keeps_its_margin(mesh):
    assert mesh.nearest_free((2, 5)) == pytest.approx((-1, 5))
    assert mesh.nearest_free((99, 5)) == pytest.approx((29, 5))
