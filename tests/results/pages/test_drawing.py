import re

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from steering.results.pages import scene
from steering.results.pages.contours import region_above
from steering.results.pages.scales import GAS, Scale, even_scale, ratio_scale, region_scale
from steering.results.pages.sheet import Sheet
from steering.sensors.batch import Batch
from steering.site.meshing import mesh_site

HALL = shapely.box(10, -10, 30, 10)


@pytest.fixture(scope="module")
def mesh():
    return mesh_site([HALL], (120, 100), 2.0)[0]


def lines(sheet, path):
    """An SVG path read back into metres."""
    xmin, _, _, ymax = sheet.mesh.bounds
    numbers = (np.array(re.findall(r"-?\d+", part), dtype=int) for part in path.split("M")[1:])
    corners = (np.cumsum(part.reshape(-1, 2), axis=0) for part in numbers)
    return [part * [sheet.unit, -sheet.unit] + [xmin, ymax] for part in corners]


def test_the_bands_of_a_cone_are_circles(mesh):
    sheet, apex = Sheet(mesh), [-30, 20]
    cone = 25 - np.hypot(*(mesh.points - apex).T)
    wide, narrow, above = sheet.bands(cone, Scale("", [5, 15, 30], [], []))
    for band, radius in ((wide, 20), (narrow, 10)):
        (ring,) = lines(sheet, band)
        assert np.hypot(*(ring - apex).T) == pytest.approx(radius, abs=0.2)
    assert above == ""


def test_a_band_of_noise_stays_small(mesh):
    noise = np.random.default_rng(0).standard_normal(len(mesh))
    assert 100 < len(Sheet(mesh).bands(noise, Scale("", [0.3], [], []))[0]) < 20_000


def test_buildings_and_wind_are_drawn_where_they_are(mesh, scenario):
    sheet = Sheet(mesh)
    site = scene.site(sheet, scenario.mission, np.tile([3.0, -4.0], (len(mesh), 1)), None)
    (hall,) = lines(sheet, site["buildings"])
    assert shapely.Polygon(hall).symmetric_difference(HALL).area < 1
    shaft = lines(sheet, site["arrows"])[0]
    along = shaft[-1] - shaft[0]
    assert along / np.hypot(*along) == pytest.approx([0.6, -0.8], abs=0.01)


def test_the_region_above_a_level_leaves_out_buildings(mesh):
    region = region_above(mesh, mesh.points[:, 0], -5.5)
    assert region.is_valid
    assert region.area == pytest.approx(65.5 * 100 - HALL.area)
    assert region_above(mesh, mesh.points[:, 0], 61).is_empty


def test_the_regions_of_a_gaussian_hold_their_shares(mesh):
    density = np.exp(-((mesh.points - [-25, 0]) ** 2).sum(axis=1) / (2 * 8**2))
    scale = region_scale(density, mesh.node_areas)
    assert scale.labels == ["99 %", "95 %", "80 %", "50 %"]
    assert scale.levels == pytest.approx([0.01, 0.05, 0.2, 0.5], rel=0.1)


@given(st.floats(1e-12, 1e12), st.floats(0, 1e12))
def test_a_scale_has_a_few_rising_levels_each_with_its_own_colour(low, high):
    for scale in (ratio_scale("", GAS, low, high), even_scale("", GAS, high)):
        assert 2 <= len(scale.levels) <= 8
        assert np.all(np.diff(scale.levels) > 0)
        assert len(set(scale.colours)) == len(set(scale.labels)) == len(scale.levels)


def test_thinning_keeps_each_sensors_ends_and_peaks():
    count, random = 200_000, np.random.default_rng(0)
    values, zeros = random.standard_normal(count), np.zeros(count)
    values[[1234, 77_777]] = 50, -50
    batch = Batch(np.arange(count) / 10, np.arange(count) % 2, zeros, zeros, values, ("a", "b"))
    kept = scene.thinned(batch, 1000)
    assert len(kept["a"]) + len(kept["b"]) <= 1004
    assert {0, 1234, count - 2} <= set(kept["a"])
    assert {1, 77_777, count - 1} <= set(kept["b"])


@pytest.mark.parametrize(
    ("times", "x", "kind"),
    [
        (np.arange(60), np.zeros(60), "sensor"),
        (np.arange(60), np.arange(60), "drone"),
        (np.zeros(60), np.arange(60), "samples"),
        (np.arange(60), np.arange(60) % 3, "samples"),
    ],
)
def test_only_a_moving_instrument_gets_a_track(times, x, kind):
    assert scene.kind(Batch(times, np.zeros(60, int), x, x, x, ("a",))) == kind
