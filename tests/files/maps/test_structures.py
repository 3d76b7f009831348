"""What a drone must avoid although the gas does not."""

import json

import numpy as np
import osmium
import pytest
import shapely

import steering
from steering.files.maps.outlines import Outline
from steering.mission.offline.ground import build_site
from steering.site.frame import Frame

FRAME = Frame(52.0, 5.0)


def ring(x, y, half):
    return shapely.get_coordinates(shapely.box(x - half, y - half, x + half, y + half)).tolist()


THINGS = {
    "hall": (ring(-80, 60, 12), {"building": "yes", "height": "9"}),
    "cooling tower": (ring(0, 0, 15), {"man_made": "cooling_tower", "height": "100"}),
    "chimney": (ring(45, 3, 3), {"man_made": "chimney", "height": "120"}),
    "slim building": (ring(70, 0, 0.5), {"building": "yes", "height": "40"}),
    "water tower": (ring(-40, 0, 4), {"man_made": "water_tower"}),
    "mast": ([(20, 40)], {"man_made": "mast"}),
    "pylon": ([(60, 55)], {"power": "tower"}),
    "line": ([(-9000, -62), (0, -60), (9000, -62)], {"power": "line"}),
    "lamp": ([(-20, 50)], {"highway": "street_lamp"}),
    "cable": ([(-100, 30), (100, 30)], {"power": "cable"}),
}
SHAPES = {
    name: shapely.convex_hull(shapely.multipoints(places)) for name, (places, _) in THINGS.items()
}


def write_map(folder, kind):
    things = [([FRAME.to_geographic(*p)[::-1] for p in places], t) for places, t in THINGS.values()]
    path = folder / f"map.{kind}"
    if kind == "geojson":
        shapes = {1: shapely.Point, 5: shapely.Polygon}
        features = [
            {
                "properties": tags,
                "geometry": shapes.get(len(at), shapely.LineString)(at).__geo_interface__,
            }
            for at, tags in things
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path
    nodes = {at: tags if len(line) == 1 else {} for line, tags in things for at in line}
    numbers = {at: number for number, at in enumerate(nodes, 1)}
    with osmium.SimpleWriter(str(path)) as writer:
        for at, tags in nodes.items():
            writer.add_node(osmium.osm.mutable.Node(id=numbers[at], location=at, tags=tags))
        for n, (line, tags) in enumerate((thing for thing in things if len(thing[0]) > 1), 1):
            writer.add_way(
                osmium.osm.mutable.Way(id=n, nodes=[numbers[a] for a in line], tags=tags)
            )
    return path


@pytest.fixture
def mission(tmp_path):
    def load(kind, *overrides):
        (tmp_path / "m.toml").write_text(
            f'site = {{ map = "{write_map(tmp_path, kind).name}", center = {{ lat = 52, lon = 5 }},'
            ' size = [220, 160], resolution = 6 }\nrelease.kind = "steady"\nreadings.end = 30\n'
            'wind.model = "potential"\ndrone = [{ name = "u", at = [100, 0] }]\n'
            "source = [{ at = [-70, 0] }]\n"
        )
        return steering.load_mission(tmp_path / "m.toml", overrides)

    return load


@pytest.mark.parametrize("kind", ["osm", "osm.pbf", "geojson"])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_airspace_keeps_clear_of_all_that_is_as_high_as_the_drone(mission, kind, dimensions):
    ground = build_site(mission(kind, f"transport.dimensions={dimensions}", "planner.clearance=3"))
    passed = {
        name for name, shape in SHAPES.items() if ground.airspace.region.distance(shape) < 2.9
    }
    assert passed == {"lamp", "cable"} | ({"hall"} if dimensions == 3 else set())
    assert "power lines 1" in " ".join(ground.warnings)
    assert ground.buildings == 3  # of the structures, only the cooling tower stops the wind


def test_a_crane_that_is_mapped_by_its_base_keeps_the_reach_of_its_jib():
    base = np.array([FRAME.to_geographic(*corner)[::-1] for corner in ring(0, 0, 2)])
    footprint = Outline("crane", {"man_made": "crane"}, [base], solid=False).footprint(FRAME)
    assert footprint.bounds == pytest.approx((-32, -32, 32, 32), abs=0.01)


def test_a_low_drone_also_avoids_lamps(mission):
    ground = build_site(mission("osm", "drone.altitude=8"))
    assert ground.airspace.region.distance(SHAPES["lamp"]) > 1


def test_a_flight_to_a_source_behind_them_touches_none(mission):
    steps = list(steering.fly(steering.build(mission("osm"))))
    routes = [shapely.LineString(w.route) for s in steps for w in s.waypoints if len(w.route) > 1]
    assert min(step.readings[0].x for step in steps) < -45
    for name in SHAPES.keys() - {"lamp", "cable"}:
        assert np.min(shapely.distance(routes, SHAPES[name])) > 0.9, name
