import json

import numpy as np
import osmium
import pyproj
import pytest
import shapely

from steering.errors import InputError
from steering.files.maps import osm
from steering.files.maps import reader as maps
from steering.files.maps.reader import map_extent, read_map
from steering.site.frame import Frame

FRAME, SIZE = Frame(48.08, 11.64), (200, 200)


def ring(*corners):
    """Local corners as a closed list of [lon, lat]."""
    return [list(FRAME.to_geographic(*corner))[::-1] for corner in (*corners, corners[0])]


def square(x, y, side):
    return ring((x, y), (x + side, y), (x + side, y + side), (x, y + side))


def feature(*rings, kind="Polygon", **tags):
    return {"type": "Feature", "properties": tags, "geometry": {"type": kind, "coordinates": rings}}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


@pytest.fixture
def read(tmp_path):
    def read(content, frame=FRAME, encoding="utf-8"):
        path = tmp_path / "carte é"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_map(path, frame, SIZE)

    return read


# A house, a tank, a lawn, and a block with a courtyard whose outer ring comes in two halves.
BLOCK = square(20, 20, 40)
WAYS = {
    1: (square(-50, -50, 20), {"building": "yes", "name": "Café"}),
    2: (square(-50, 20, 10), {"man_made": "storage_tank"}),
    3: (square(0, -60, 30), {"landuse": "grass"}),
    4: (BLOCK[:3], {}),
    5: (BLOCK[:1:-1], {}),
    6: (square(30, 30, 10), {}),
}
MEMBERS = [(4, "outer"), (5, "outer"), (6, "inner")]
RELATION = {"type": "multipolygon", "building": "yes"}
NODES = {at: n for n, at in enumerate({tuple(at) for line, _ in WAYS.values() for at in line}, 1)}


def overpass(geom):
    def shape(line):
        if geom:
            return {"geometry": [{"lon": lon, "lat": lat} for lon, lat in line]}
        return {"nodes": [NODES[tuple(at)] for at in line]}

    members = [
        {"type": "way", "ref": ref, "role": role} | (shape(WAYS[ref][0]) if geom else {})
        for ref, role in MEMBERS
    ]
    elements = [{"type": "relation", "id": 1, "tags": RELATION, "members": members}]
    elements += [
        {"type": "way", "id": n, "tags": tags} | shape(line)
        for n, (line, tags) in WAYS.items()
        if tags or not geom
    ]
    if not geom:
        elements.append({"type": "way", "id": 1} | shape(WAYS[1][0]))  # again, from `out skel`
        elements += [{"type": "node", "id": n, "lon": a[0], "lat": a[1]} for a, n in NODES.items()]
    return json.dumps({"elements": elements}, ensure_ascii=False)


def written_by_osmium(path):
    with osmium.SimpleWriter(str(path)) as writer:
        for at, n in NODES.items():
            writer.add_node(osmium.osm.mutable.Node(id=n, location=at))
        for n, (line, tags) in WAYS.items():
            nodes = [NODES[tuple(at)] for at in line]
            writer.add_way(osmium.osm.mutable.Way(id=n, nodes=nodes, tags=tags))
        members = [("w", ref, role) for ref, role in MEMBERS]
        writer.add_relation(osmium.osm.mutable.Relation(id=1, members=members, tags=RELATION))
    return path.read_bytes()


def geojson(project=lambda line: line, **members):
    ways = [feature(project(line), **tags) for line, tags in WAYS.values() if tags]
    return collection(*ways, feature(project(BLOCK), project(WAYS[6][0]), **RELATION), **members)


def gauss_krueger():
    transformer = pyproj.Transformer.from_crs(4326, 31468, always_xy=True)
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::31468"}}
    return geojson(lambda line: [transformer.transform(*at) for at in line], crs=crs)


FORMATS = {
    "pbf": lambda folder: written_by_osmium(folder / "map.osm.pbf"),
    "xml": lambda folder: written_by_osmium(folder / "map.osm").decode(),
    "out geom": lambda _: overpass(geom=True),
    "out body": lambda _: overpass(geom=False),
    "geojson": lambda _: geojson(),
    "projected": lambda _: gauss_krueger(),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_buildings(read, tmp_path, name):
    buildings = read(FORMATS[name](tmp_path))
    block = shapely.box(20, 20, 60, 60) - shapely.box(30, 30, 40, 40)
    expected = shapely.box(-50, -50, -30, -30) | shapely.box(-50, 20, -40, 30) | block
    assert (shapely.union_all(buildings.outlines) ^ expected).area < 2
    assert (buildings.count, buildings.area) == (3, pytest.approx(2000, abs=1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["xml", "out geom"])
def test_encodings(read, tmp_path, name, encoding):
    text = "\n" + FORMATS[name](tmp_path)
    assert read(text.replace("\n", "\r\n"), encoding=encoding) == read(text)


def test_real_maps_give_their_known_count_and_area(real_site):
    buildings, _, count, area = real_site
    assert (buildings.count, buildings.area) == (count, pytest.approx(area, abs=1))
    assert all(outline.is_valid for outline in buildings.outlines)


def test_centres_alone_are_refused(shared):
    with pytest.raises(InputError, match=r"centres_only.*out geom"):
        map_extent(shared / "sites" / "centres_only.overpass.json")


def test_josm_drawings_have_negative_ids_and_deleted_ways(read):
    corners = enumerate(square(0, 0, 10)[:4], 1)
    nodes = "".join(f"<node id='-{n}' lon='{lon}' lat='{lat}'/>" for n, (lon, lat) in corners)
    body = "".join(f"<nd ref='-{n}'/>" for n in (1, 2, 3, 4, 1)) + "<tag k='building' v='yes'/>"
    ways = f"<way id='-5'>{body}</way><way id='-6' action='delete'>{body}</way>"
    assert read(f"<osm>{nodes}{ways}</osm>").count == 1


TEN = square(0, 0, 10)


@pytest.mark.parametrize(
    ("odd", "warning", "area"),
    [
        (feature(ring((0, 0), (10, 10), (10, 0), (0, 10))), "cross themselves", 50),
        (feature(TEN[:4]), "unclosed", 100),
        (feature([*TEN[:2], None, *TEN[3:]]), "missing", 50),
        (feature([*TEN[:2], [0, 0], *TEN[2:]]), "stray", 100),
        (feature(ring((0, 0), (5, 0))), "without a usable outline", 0),
        (feature([["a", "b"], [1]]), "without a usable outline", 0),
        (feature(TEN, kind="polygone"), "without a usable outline", 0),
        ("no feature", "without a usable outline", 0),
        (feature(TEN, building="roof"), "roofs", 0),
        (feature(TEN, building="yes", location="underground"), "underground", 0),
        (feature(TEN, building="no"), "not buildings", 0),
        (feature(square(95, 0, 10)), "cut by the edge", 100),
        (feature(square(-150, -150, 300)), "site boundaries", 0),
        (feature(square(-150, -150, 300), building="yes"), "round the whole site", 0),
    ],
)
def test_one_odd_building_gets_a_counted_warning(read, odd, warning, area):
    buildings = read(collection(feature(square(-50, -50, 20), building="yes"), odd))
    [message] = buildings.warnings
    assert warning in message
    assert ": 1" in message
    assert shapely.area(buildings.outlines).sum() == pytest.approx(400 + area)


def test_an_island_in_a_courtyard_is_kept(read):
    parts = [square(0, 0, 50), square(10, 10, 30)], [square(20, 20, 10)]
    assert read(collection(feature(*parts, kind="MultiPolygon"))).area == pytest.approx(1700)


def test_an_empty_box_says_where_the_buildings_are(read):
    buildings = read(geojson(), Frame(48.1, 11.64))
    assert buildings.count == 0
    assert "nearest is at lat 48.080" in buildings.warnings[-1]


def test_a_swapped_centre_is_refused(read):
    with pytest.raises(InputError, match="look swapped"):
        read(geojson(), Frame(11.64, 48.08))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n1,2", "not a map"),
        ('{"name": 1}', "not a map"),
        ("[" * 100_000, "not a map"),
        (geojson()[:-20], "cut-off JSON.*line 1"),
        ("<osm><node", "cut-off XML.*line 1"),
        ("<gpx/>", "<gpx>"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]><osm/>', "entities"),
        (b"\x1f\x8b\x08", "Unpack"),
        (b"\0\0\0\x0d\x0a\x09OSMHeader\x18\x7f", "cut-off PBF"),
        (collection(feature(11.64, 48.08, kind="Point", building="yes")), "out geom"),
        (collection(feature([[7e5, 5e6]] * 4)), "Name the projection"),
        (collection(feature([[35.6, 139.7]] * 4)), "looks swapped"),
        (geojson(crs={"properties": {"name": "EPSG:0"}}), "unknown `crs`"),
    ],
    ids=lambda value: value[:16],
)
def test_what_is_no_map_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=f"carte é.*{cause}"):
        read(content)


def test_too_many_buildings_are_refused(read, monkeypatch):
    monkeypatch.setattr(maps, "MAX_OUTLINES", 2)
    with pytest.raises(InputError, match="more than 2 buildings"):
        read(geojson())


def test_a_pbf_past_the_limit_is_not_cut_short(read, tmp_path, monkeypatch):
    """The parts of a relation are ways too, so there can be more ways than buildings."""
    monkeypatch.setattr(osm, "MAX_OUTLINES", 3)
    with pytest.raises(InputError, match="more than 3"):
        read(FORMATS["pbf"](tmp_path))


@pytest.mark.parametrize("name", ["pbf", "xml"])
def test_a_relation_may_be_a_structure(read, tmp_path, monkeypatch, name):
    monkeypatch.delitem(RELATION, "building")
    monkeypatch.setitem(RELATION, "building:part", "yes")
    [hazard] = read(FORMATS[name](tmp_path)).hazards
    assert hazard.outline.area == pytest.approx(1500, abs=1)


def test_a_turbine_that_reaches_over_the_whole_site_is_kept(tmp_path):
    turbine = feature(*TEN[0], kind="Point", **{"generator:source": "wind"})
    round_the_site = feature(square(-150, -150, 300), man_made="bridge")
    (path := tmp_path / "map.geojson").write_text(collection(turbine, round_the_site))
    [hazard] = read_map(path, FRAME, (150, 150)).hazards
    assert (hazard.name, hazard.outline.area) == ("wind turbines", 150**2)


def test_extent_holds_all_buildings_or_the_densest_part(tmp_path):
    path = tmp_path / "map.geojson"
    path.write_text(collection(*(feature(square(x, 0, 18)) for x in (0, 40, 80, 2000))))
    lat, lon, size = map_extent(path)
    assert np.allclose(FRAME.to_local(lat, lon), (1009, 9), atol=0.2)
    assert read_map(path, Frame(lat, lon), size).area == pytest.approx(4 * 18**2)
    lat, lon, size = map_extent(path, longest=500)
    assert np.allclose(FRAME.to_local(lat, lon), (49, 9), atol=0.2)
    assert size == (150, 70)
