"""Maps that keep their heights under other names, or in a model, and what drones make of them."""

import json

import numpy as np
import pytest
from shapely import box

from steering import InputError, load_mission
from steering.files.maps.outlines import Drawing
from steering.files.maps.reader import map_extent, read_map
from steering.mission.keys import LatLon
from steering.mission.offline.ground import build_site
from steering.results.starter import _site
from steering.site.frame import Frame

FRAME, SIZE = Frame(48, 11), (200, 120)


def in_degrees(shape):
    lat, lon = FRAME.to_geographic(*np.array(shape.exterior.coords).T)
    return {"type": "Polygon", "coordinates": [np.c_[lon, lat].tolist()]}


def row_of_halls(folder, *attributes, gap=50):
    """Halls 20 m square from x = -60 eastwards, one for each table of attributes."""
    features = [
        {"properties": own, "geometry": in_degrees(box(gap * n - 60, -10, gap * n - 40, 10))}
        for n, own in enumerate(attributes)
    ]
    path = folder / "site.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def read(path, attribute=None):
    return read_map(path, FRAME, SIZE, Drawing(height_attribute=attribute))


@pytest.mark.parametrize(
    "name", ["AVGHT_M", "H", "MEANHEIGHT", "HEIGHT_ROO", "bld_height", "HGT_AGL", "Gebaeudehoehe"]
)
def test_an_attribute_whose_name_suggests_a_height_is_used_and_named(tmp_path, name):
    found = read(row_of_halls(tmp_path, {name: 31.5, "WEIGHT": 70}, {name: "7", "WEIGHT": 80}))
    assert found.heights == [31.5, 7]
    [warning] = found.warnings
    assert f"{name!r} (7 to 31.5 m)" in warning


def test_of_several_the_highest_counts_and_levels_above_the_sea_do_not(tmp_path):
    hall = {"AVG_HEIGHT": 12, "MAX_HEIGHT": 15, "MIN_HEIGHT": 3, "HEIGHT_MSL": 95, "H_TOP": 512}
    path = row_of_halls(tmp_path, hall)
    found = read(path)
    assert found.heights == [15]
    for word in "AVG_HEIGHT", "MAX_HEIGHT", "site.height_attribute":
        assert word in found.warnings[0]
    assert (read(path, "avg_height").heights, read(path, "AVG_HEIGHT").warnings) == ([12], [])


def test_an_attribute_of_any_other_name_is_offered_and_then_obeyed(tmp_path):
    path = row_of_halls(tmp_path, {"OBJECTID": 4, "DAK": 50}, {"OBJECTID": 5, "DAK": 20})
    found = read(path)
    assert found.heights == [None, None]
    assert "'DAK'" in found.warnings[0]
    assert "OBJECTID" not in found.warnings[0]
    assert read(path, "DAK [ft]").heights == [15.24, 6.1]
    with pytest.raises(InputError, match=r"'ROOF'.*'dak'"):
        read(path, "ROOF")


def test_openstreetmaps_other_heights_are_not_the_buildings(tmp_path):
    tags = {"building": "yes", "@id": "way/1", "maxheight": "4", "roof:height": "3"}
    found = read(row_of_halls(tmp_path, tags))
    assert (found.heights, found.warnings) == ([None], [])


@pytest.mark.parametrize("name", ["fenceline_study", "buildings_inside_fence"])
def test_a_shapefile_keeps_its_heights_whatever_it_is_called(tmp_path, name):
    pyogrio = pytest.importorskip("pyogrio")
    halls = [box(691_000 + x, 5_334_000, 691_020 + x, 5_334_020).wkb for x in (0, 50)]
    path = tmp_path / f"{name}.shp"
    keys = {"geometry_type": "Polygon", "crs": "EPSG:25832"}
    pyogrio.raw.write(path, np.array(halls, object), [np.array([18.0, 5])], ["MAXHT_M"], **keys)
    lat, lon, size = map_extent(path)
    found = read_map(path, Frame(lat, lon), size)
    assert found.heights == [18, 5]
    assert "'MAXHT_M'" in found.warnings[0]


def test_no_drone_flies_over_a_height_that_is_a_guess(tmp_path):
    row_of_halls(tmp_path, {"height": 8}, {"building:levels": 1}, {})
    (tmp_path / "m.toml").write_text("""
        site = { map = "site.geojson", center = { lat = 48, lon = 11 }, size = [200, 120] }
        transport = { dimensions = 3 }
        release = { kind = "steady" }
        drone = [{ name = "uav", at = [0, 40], altitudes = [4, 40] }]
    """)
    site = build_site(load_mission(tmp_path / "m.toml", ["site.resolution=5"]))
    middles = np.array([[-50, 0], [0, 0], [50, 0]])
    assert site.skyline.top(middles).tolist() == [8, 3, 9]
    assert site.sky.at(40).contains(middles).tolist() == [True, False, False]
    assert any("never over" in warning and warning.endswith("2") for warning in site.warnings)
    keys = ["site.resolution=5", "site.tallest_building=14"]
    vouched = build_site(load_mission(tmp_path / "m.toml", keys))
    assert vouched.obstacles.top(middles).tolist() == [8, 14, 14]


def test_init_takes_the_part_of_a_map_that_it_is_given(tmp_path):
    path = row_of_halls(tmp_path, {}, {}, {}, gap=400)
    centre = LatLon(lat=48.0, lon=11.0)
    site = _site(path, centre, (300, 100), print)
    assert (site.center, site.size) == (centre, (300, 100))
    site = _site(path, None, (100, 80), print)
    assert site.size == (100, 80)
    assert read_map(path, Frame(site.center.lat, site.center.lon), site.size).count == 1


def prism(vertices, x, low, high):
    """A solid 10 m square, whose corners are added to `vertices`, in cm."""
    first = len(vertices)
    square = (x, 0), (x + 10, 0), (x + 10, 10), (x, 10)
    vertices += [[100 * e, 100 * n, 100 * z] for z in (low, high) for e, n in square]
    faces = [[3, 2, 1, 0], [4, 5, 6, 7]] + [
        [n, (n + 1) % 4, (n + 1) % 4 + 4, n + 4] for n in range(4)
    ]
    shell = [[[first + corner for corner in face]] for face in faces]
    return [{"type": "Solid", "lod": "1.2", "boundaries": [shell]}]


def test_cityjson_gives_footprints_with_the_heights_of_their_models(tmp_path):
    vertices = []
    flat = prism(vertices, 80, 0, 0)[0]["boundaries"][0][:1]
    part = {"type": "BuildingPart", "parents": ["works"]}
    objects = {
        "works": {"type": "Building", "children": ["hall", "tower"]},
        "hall": part | {"geometry": prism(vertices, 0, 30, 37)},
        "tower": part | {"geometry": prism(vertices, 5, 37, 55)},
        "shed": {
            "type": "Building",
            "attributes": {"measuredHeight": 4.5},
            "geometry": [{"type": "MultiSurface", "lod": "0", "boundaries": flat}],
        },
        "lane": {"type": "Road", "geometry": prism(vertices, 40, 30, 30)},
    }
    model = {
        "type": "CityJSON",
        "transform": {"scale": [0.01] * 3, "translate": [155_000, 463_000, 0]},
        "metadata": {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/7415"},
        "CityObjects": objects,
        "vertices": vertices,
    }
    (path := tmp_path / "works.city.json").write_text(json.dumps(model))
    found = read_map(path, Frame(52.15517, 5.38721), SIZE)  # the Dutch grid's origin
    assert found.heights == [7, 25, 4.5]
    assert found.area == pytest.approx(250, rel=1e-3)
    assert "Road 1" in found.warnings[-1]
    path.write_text(json.dumps(model | {"vertices": vertices[:9]}))
    with pytest.raises(InputError, match="damaged CityJSON"):
        read(path)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"PAR1\x15\x04\0\0", "GeoParquet.*ogr2ogr"),
        (b"fgb\x03fgb\x00", "FlatGeobuf.*ogr2ogr"),
        (b'<?xml version="1.0"?>\n<core:CityModel xmlns:core="x"/>', "CityGML.*CityJSON"),
        (b"%PDF-1.7", "a picture"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_its_cure(tmp_path, content, advice):
    (path := tmp_path / "site.dat").write_bytes(content)
    with pytest.raises(InputError, match=advice):
        read(path)
