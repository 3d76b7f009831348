"""Site plans: one small works, written in each format."""

import json
import socket
import sqlite3
import sys
import zipfile
from contextlib import closing
from itertools import pairwise

import numpy as np
import pyproj
import pytest
import shapely
from shapely import LineString, Point, box
from shapely.affinity import scale

import steering
from steering.errors import InputError, MissingExtraError
from steering.files.maps import gis
from steering.files.maps.kinds import kind_of
from steering.files.maps.outlines import Drawing
from steering.files.maps.reader import map_extent, read_map
from steering.mission.load import write_mission
from steering.mission.offline.ground import build_site
from steering.site.frame import Frame

pyogrio = pytest.importorskip("pyogrio")

FRAME, SIZE = Frame(40.7, -74.0), (300, 200)
HALL, STORE = box(-60, -20, -20, 10), box(20, 0, 40, 20)
WORKS = [  # layer, shape, height
    ("misc", box(-100, -60, 100, 60), None),
    ("Buildings", HALL, 12.0),
    ("stores", LineString(STORE.exterior.coords), None),
    ("Car_park", box(50, -50, 90, -30), None),
    ("Masts", Point(0, 40), 30.0),
    ("power_lines", LineString([(-140, -70), (140, -70)]), None),
]


def projected(shape, crs):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(
        shape, lambda xy: np.column_stack(to_crs(*FRAME.to_geographic(*xy.T)[::-1]))
    )


def write_layer(path, layer, shape, height, crs):
    blob = np.array([projected(shape, crs).wkb], object)
    heights = [np.array([height], float)]
    keys = {"layer": layer, "geometry_type": shape.geom_type, "crs": f"EPSG:{crs}"}
    pyogrio.raw.write(path, blob, heights, ["HEIGHT"], **keys)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"export/{file.name}")
            archive.writestr(f"__MACOSX/export/._{file.name}", b"\0\5\26\7")
    return path


def shapefiles(folder):
    for layer, *rest in WORKS:
        write_layer(folder / f"{layer}.shp", layer, *rest, 2263)  # in US feet
    return zipped(folder / "works.zip", list(folder.iterdir()))


def geopackage(folder):
    for thing, crs in zip(WORKS, [32618, 3857, 4326] * 2, strict=True):
        write_layer(folder / "works.gpkg", *thing, crs)
    return folder / "works.gpkg"


def kml(folder, extra=""):
    def placemark(layer, shape, height):
        rows = shapely.get_coordinates(projected(shape, 4326))
        body = " ".join(f"{x}, {y},{height or 0}" for x, y in rows)
        body = f"<coordinates>\n{body}\n</coordinates>"
        if (kind := shape.geom_type) == "Polygon":
            body = f"<outerBoundaryIs><LinearRing>{body}</LinearRing></outerBoundaryIs>"
        mode = "<extrude>1</extrude><altitudeMode>relativeToGround</altitudeMode>"
        mark = f"<Placemark><name>Nº 1</name><{kind}>{mode}{body}</{kind}></Placemark>"
        return f"<Folder><name>{layer}</name><Folder><name>2024</name>{mark}</Folder></Folder>"

    body = extra + "".join(placemark(*thing) for thing in WORKS)
    path = folder / "works.kml"
    path.write_text(f'<?xml version="1.0"?>\n<kml><Document>{body}</Document></kml>', "utf-16")
    return path


def polyline(layer, shape, *more):
    corners = [
        (code, v)
        for row in shapely.get_coordinates(shape)
        for code, v in zip((10, 20), row, strict=True)
    ]
    return [(0, "LWPOLYLINE"), (8, layer), (90, len(corners) // 2), *more, *corners]


def write_dxf(path, entities, code=6, blocks=()):
    sections = {"HEADER": [(9, "$INSUNITS"), (70, code)], "BLOCKS": blocks, "ENTITIES": entities}
    pairs = [
        pair
        for name, content in sections.items()
        for pair in [(0, "SECTION"), (2, name), *content, (0, "ENDSEC")]
    ]
    text = "".join(f"{key:>3}\r\n{value}\r\n" for key, value in [*pairs, (0, "EOF")])
    path.write_bytes(text.encode("cp1252"))
    return path


def drawing(folder, code=4, k=1000):
    """With the store as four lines, the mast as a block, a hatch, lettering and a title sheet."""

    def big(shape):
        return scale(shape, k, k, origin=(0, 0))

    things = [WORKS[0], WORKS[3], WORKS[5]]
    entities = [pair for layer, shape, _ in things for pair in polyline(layer, big(shape))]
    entities += polyline("Gebäude", big(HALL), (39, 12 * k))
    corners = shapely.get_coordinates(big(STORE))
    for (x, y), (u, v) in pairwise(corners):
        entities += [(0, "LINE"), (8, "A-BLDG"), (10, x), (20, y), (11, u + 1e-4), (21, v)]
    entities += [(0, "HATCH"), (8, "0"), (70, 1), (91, 1), (92, 2), (72, 0), (73, 1), (93, 5)]
    entities += [*polyline("", big(HALL))[3:], (97, 0)]
    entities += [(0, "INSERT"), (8, "0"), (2, "MAST"), (10, 0), (20, 40 * k)]
    entities += [(0, "TEXT"), (8, "Masts"), (10, 0), (20, 0), (40, k), (1, "Mast <30 m>")]
    entities += [(0, "DIMENSION"), (8, "A-BLDG"), (2, "*D1"), (10, 0), (20, 0)]
    entities += polyline("0", big(box(60, 20, 80, 40)), (67, 1))
    blocks = [(0, "BLOCK"), (2, "MAST"), (0, "POINT"), (8, "0"), (39, 30 * k), (10, 0), (20, 0)]
    blocks += [(0, "ENDBLK"), (0, "BLOCK"), (2, "*D1")]
    blocks += [*polyline("0", big(box(0, 0, 5, 5))), (0, "ENDBLK")]
    return write_dxf(folder / "works.dxf", entities, code, blocks)


def geojson(folder, things=WORKS, crs=None):
    features = [
        {
            "properties": {"Layer": layer, "height": height},
            "geometry": (projected(shape, crs) if crs else shape).__geo_interface__,
        }
        for layer, shape, height in things
    ]
    (folder / "works.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return folder / "works.geojson"


FORMATS = {
    "zipped shapefiles": shapefiles,
    "geopackage": geopackage,
    "kml": kml,
    "kmz": lambda folder: zipped(folder / "works.kmz", [kml(folder)]),
    "dxf in mm": drawing,
    "dxf in feet": lambda folder: drawing(folder, 2, 1 / 0.3048),
    "dxf in metres that says mm": lambda folder: drawing(folder, 4, 1),
    "dxf in mm that says nothing": lambda folder: drawing(folder, 0),
    "geojson": lambda folder: geojson(folder, crs=4326),
    "geojson in metres": geojson,
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_works(tmp_path, name):
    found = read_map(FORMATS[name](tmp_path).rename(tmp_path / "plan é"), FRAME, SIZE)
    assert found.count == 2
    assert (shapely.union_all(found.outlines) ^ (HALL | STORE)).area < 1
    assert dict(zip(np.round(shapely.area(found.outlines), -1), found.heights, strict=True)) == {
        1200: 12,
        400: None,
    }
    hazards = {hazard.name: hazard for hazard in found.hazards}
    assert {name: one.height for name, one in hazards.items()} == {"masts": 30, "power lines": 70}
    assert hazards["masts"].outline.centroid.distance(Point(0, 40)) < 0.1
    said = "\n".join(found.warnings)
    assert "site boundaries" in said
    assert "Car_park" in said
    assert ("by a guess" in said) == ("says" in name)


@pytest.mark.parametrize(
    ("things", "areas"),
    [
        ([("", box(0, 0, 90, 50), None), ("", box(9, 9, 29, 29), None)], [400]),  # a plot
        ([("", box(0, 0, 90, 50), 2), ("", box(9, 9, 29, 29), 8)], [400]),  # a fence
        ([("", box(0, 0, 90, 50), 8), ("", box(9, 9, 29, 29), 30)], [400, 4500]),  # a podium
        ([("BLDG", box(0, 0, 90, 50), None), ("BLDG", box(9, 9, 29, 29), None)], [4500]),  # a room
        ([("", box(0, 0, 20, 20), None), ("", box(0.3, 0.3, 19.7, 19.7), None)], [400]),  # walls
        ([("", box(0, 0, 20, 20), None), ("chimney", box(5, 5, 9, 9), None)], [16, 400]),
        ([("BLDG", shape, None) for _, shape, _ in WORKS[:3]], [400, 1200]),
        ([("", HALL, None), *[("wire", LineString([(0, 90), (5e4, 90)]), None)] * 2], [1200]),
        ([("Fence", box(50, 0, 90, 50), None), ("", HALL, None)], [1200]),
        ([("", LineString([(0, 0), (20, 0), (20, 20), (0, 20), (0, 0.0001)]), None)], [400]),
        ([("", LineString([(0, 0), (20, 0), (20, 20), (0, 20)]), None), ("", HALL, None)], [1200]),
    ],
)
def test_what_is_a_building(tmp_path, things, areas):
    found = read_map(geojson(tmp_path, things, 4326), FRAME, SIZE)
    assert sorted(shapely.area(found.outlines)) == pytest.approx(areas, abs=0.5)


@pytest.mark.parametrize(
    ("tags", "kind"),
    [
        ({"name": "Water treatment"}, {}),
        ({"layer": "Mill Road depot"}, {}),
        ({"name": "Car park", "layer": "buildings"}, {"building": "yes"}),
        ({"name": "Flare stack 2 north", "layer": "buildings"}, {"man_made": "chimney"}),
        ({"layer": "A-BLDG-TEXT"}, {"plan": "ground"}),
        ({"layer": "Building boundary"}, {"building": "yes"}),
        ({"type": "OverheadLine"}, {"power": "line"}),
    ],
)
def test_words(tags, kind):
    assert kind_of(tags) == kind


def mission(folder, file, keys=""):
    (folder / "m.toml").write_text(f'[site]\nmap = "{file.name}"\nresolution = 10\n{keys}')
    return steering.load_mission(folder / "m.toml")


@pytest.mark.parametrize(
    ("keys", "origin"),
    [("", (-10, 0)), ("plan_origin = [20, 5]", (20, 5)), ("center = {lat = 1, lon = 2}", (0, 0))],
)
def test_the_origin_of_a_plan_in_metres(tmp_path, keys, origin):
    ground = build_site(mission(tmp_path, geojson(tmp_path), keys))
    assert ground.mission.site.plan_origin == origin
    assert (ground.frame is None) == ("center" not in keys)
    corner = shapely.total_bounds(ground.skyline.outlines)[:2]
    assert corner + origin == pytest.approx((-60, -20), abs=1e-3)
    assert any("the plan's [{}, {}] m".format(*origin) in text for text in ground.warnings)


def test_a_grid_without_its_projection_is_not_put_at_a_guessed_place(tmp_path):
    path, centre = geojson(tmp_path, crs=32618), "center = {lat = 40.7, lon = -74}\n"
    with pytest.raises(InputError, match="Name the projection"):
        build_site(mission(tmp_path, path, centre + "size = [300, 200]"))
    ground = build_site(mission(tmp_path, path, centre + 'coordinates = "EPSG:32618"'))
    assert (ground.skyline.above(0) ^ (HALL | STORE)).area < 1


def test_small_symbols_do_not_change_a_drawings_unit(tmp_path):
    symbols = [
        pair for x in range(99) for pair in polyline("0", box(900 * x, 0, 900 * x + 400, 400))
    ]
    path = write_dxf(tmp_path / "a.dxf", symbols + polyline("0", box(0, 5e3, 3e4, 2.5e4)), 4)
    assert read_map(path, None, SIZE).area == pytest.approx(600)


def test_a_drawing_in_degrees_is_read_as_the_mission_says(tmp_path):
    path = write_dxf(tmp_path / "a.dxf", polyline("0", projected(HALL, 4326)))
    assert read_map(path, FRAME, SIZE, Drawing("EPSG:4326")).area == pytest.approx(HALL.area)


def test_drawings_in_different_units_are_not_read_as_one(tmp_path):
    hall = write_dxf(tmp_path / "a.dxf", polyline("0", HALL))
    store = write_dxf(tmp_path / "b.dxf", polyline("0", scale(STORE, 1e3, 1e3, origin=(0, 0))), 4)
    with pytest.raises(InputError, match="different units"):
        read_map(zipped(tmp_path / "a.zip", [hall, store]), FRAME, SIZE)


def test_a_thickness_may_have_an_exponent(tmp_path):
    path = write_dxf(tmp_path / "a.dxf", polyline("0", HALL, (39, "1.2E+01")))
    assert read_map(path, FRAME, SIZE).heights == [12]


@pytest.mark.parametrize(
    ("key", "value", "height"),
    [("height_m", 20, 20), ("height_ft", 50, 15.24), ("height", "n/a", 12), ("floors", 2, 12)],
)
def test_a_stated_height_counts_before_a_drawn_one(tmp_path, key, value, height):
    path, data = kml(tmp_path), f'<Data name="{key}"><value>{value}</value></Data>'
    hall = "Buildings</name><Folder><name>2024</name><Placemark>"
    text = path.read_text("utf-16").replace(hall, f"{hall}<ExtendedData>{data}</ExtendedData>")
    path.write_text(text, "utf-16")
    assert read_map(path, FRAME, SIZE).heights[0] == pytest.approx(height)


def test_an_attribute_named_plan_says_nothing_of_a_shape(tmp_path):
    path = geojson(tmp_path)
    path.write_text(path.read_text().replace('"Layer"', '"Plan": "A-101", "Layer"'))
    found = read_map(path, FRAME, SIZE)
    assert (found.count, len(found.hazards)) == (2, 2)


def test_layers_choose_the_buildings(tmp_path):
    path = geojson(tmp_path)
    found = read_map(path, FRAME, SIZE, Drawing(layers=("car_park",)))
    assert (found.area, len(found.hazards)) == (pytest.approx(800), 2)
    with pytest.raises(InputError, match=r"'Huts'.*'Buildings'"):
        read_map(path, FRAME, SIZE, Drawing(layers=("Huts",)))


def test_a_shapefile_is_copied_and_cached_with_its_sidecars(tmp_path):
    path, run = tmp_path / "chimneys.v2.shp", tmp_path / "run"
    run.mkdir()
    for height in (12.0, 20.0):  # only the .dbf changes
        write_layer(path, "chimneys", HALL, height, 32618)
        assert build_site(mission(tmp_path, path)).skyline.heights == [height]
    write_mission(mission(tmp_path, path), run)
    for file in tmp_path.glob("chimneys.*"):
        file.unlink()
    copied = steering.load_mission(run)
    write_mission(copied, run)
    [hazard] = read_map(copied.site.map, FRAME, SIZE).hazards
    assert hazard.height == 20
    assert (hazard.outline ^ HALL).area < 1


def test_nothing_that_a_plan_points_to_is_opened(tmp_path):
    (tmp_path / "other").mkdir()
    other = geojson(tmp_path / "other", [("secret", box(60, 20, 80, 40), None)], 4326)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.kml"
        link = f"<NetworkLink><Link><href>{url}</href></Link></NetworkLink>"
        found = read_map(kml(tmp_path, f"{link}<styleUrl>{url}#a</styleUrl>"), FRAME, SIZE)
        with pytest.raises(BlockingIOError):
            server.accept()
    assert "links to other files are not read, left out: 1" in found.warnings
    layer = f'<OGRVRTLayer name="works"><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>'
    vrt = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    (tmp_path / "a.shp").write_text(vrt)
    for path in tmp_path / "a.shp", zipped(tmp_path / "a.zip", [tmp_path / "a.shp"]):
        with pytest.raises(InputError, match=r"not OpenStreetMap|not the plan"):
            map_extent(path)
    marked = write_dxf(tmp_path / "a.dxf", polyline(vrt, HALL))
    assert read_map(marked, FRAME, SIZE).area == pytest.approx(HALL.area)
    with closing(sqlite3.connect(package := geopackage(tmp_path))) as database:
        database.execute("CREATE VIEW more AS SELECT * FROM Car_park")
    assert "views" in read_map(package, FRAME, SIZE).warnings[0]


@pytest.mark.parametrize("name", ["zipped shapefiles", "geopackage", "kml", "dxf in mm"])
def test_a_cut_off_plan_is_refused(tmp_path, name):
    path = FORMATS[name](tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 4 * 2])
    with pytest.raises(InputError, match=r"works.*damaged"):
        map_extent(path)


@pytest.mark.parametrize("ending", [".shp", ".shx", ".dbf"])
def test_a_cut_off_part_of_a_shapefile_is_refused(tmp_path, ending):
    write_layer(path := tmp_path / "a.shp", "a", HALL, 5.0, 32618)
    part = path.with_suffix(ending)
    part.write_bytes(part.read_bytes()[:-8])
    with pytest.raises(InputError, match="damaged"):
        map_extent(path)


def test_limits(tmp_path, monkeypatch):
    grid = [(0, "INSERT"), (8, "0"), (2, "A"), (70, 30_000), (71, 30_000)]
    block = [(0, "BLOCK"), (2, "A"), *polyline("0", HALL), (0, "ENDBLK")]
    with pytest.raises(InputError, match="more than 300,000 shapes"):
        map_extent(write_dxf(tmp_path / "a.dxf", grid, blocks=block))
    monkeypatch.setattr(gis, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacks to over"):
        map_extent(zipped(tmp_path / "a.zip", [kml(tmp_path, " " * 10_000)]))


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio.errors", None)
    with pytest.raises(MissingExtraError, match="`gis` extra"):
        map_extent(kml(tmp_path))
