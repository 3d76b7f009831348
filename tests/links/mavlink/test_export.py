"""Fences and plans for ground stations, read back by pymavlink and by `invert`."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
import shapely
from pymavlink import mavwp

import steering
from steering.errors import InputError
from steering.links.mavlink.exports.export import export
from steering.links.mavlink.model.areas import Area
from steering.results.inversion import invert
from steering.simulation.truth import Truth
from steering.site.frame import Frame

FRAME = Frame(46, 7)
HALL, STORE = shapely.box(-40, -10, -20, 15), shapely.box(20, 10, 40, 25)
ZONE = shapely.box(30, -35, 40, -25)
# It waits at its second point, and its last leg is drawn through the hall.
POINTS = [[0, 0, 0], [5, 0, -20], [9, 0, -20], [15, -9, 0], [35, -50, 0]]
ROUTE = f"route=[{{drone='uav', points={POINTS}}}]"
KEYS = ["no_fly=[{box=[30, -35, 40, -25]}]", "drone.at=[0, 0]", "drone.speed=8", ROUTE]


def exported(file, folder, *keys, force=False):
    return export(steering.load_mission(file, [*KEYS, *keys]), folder, force, lambda text: None)


def rows(path):
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    return loader.wpoints


def way(items):
    return np.array([(*FRAME.to_local(i.x, i.y), i.z) for i in items[1:] if i.command == 16])


@pytest.fixture(scope="module")
def folder(tiny_mission, tmp_path_factory):
    exported(tiny_mission, folder := tmp_path_factory.mktemp("export"))
    return folder


def test_the_fence_keeps_off_the_edge_the_buildings_and_the_zones(folder):
    polygons = json.loads((folder / "uav.plan").read_text())["geoFence"]["polygons"]
    rings = [shapely.LinearRing([FRAME.to_local(*at) for at in p["polygon"]]) for p in polygons]
    assert [p["inclusion"] for p in polygons] == [True, False, False, False]
    assert not any(ring.is_ccw for ring in rings)
    inside = shapely.Polygon(rings[0], rings[1:])
    for shape in HALL, STORE, ZONE, shapely.box(-60, -50, 60, 50).exterior:
        assert inside.distance(shape) == pytest.approx(2.5, abs=0.6)
    assert inside.contains(shapely.LineString(way(rows(folder / "uav.waypoints"))[:, :2]))
    corners = [(p["inclusion"], len(p["polygon"]), *at) for p in polygons for at in p["polygon"]]
    listed = rows(folder / "uav.fence.waypoints")
    assert [(r.command == 5001, r.param1, r.x, r.y) for r in listed] == corners


def test_the_bridge_flies_within_the_exported_fence(folder, field):
    polygons = json.loads((folder / "uav.plan").read_text())["geoFence"]["polygons"]
    areas = [
        Area(p["inclusion"], tuple(complex(*FRAME.to_local(*at)) for at in p["polygon"]))
        for p in polygons
    ]
    f = field(home=(0, 0), design={"areas": areas, "parameters": [("FENCE_ENABLE", 1)]}).airborne()
    f.fly_to((-50, 0))
    assert f.model.firmware.breaches == 0


def test_the_plan_takes_off_keeps_the_routes_times_goes_round_and_lands(folder):
    items = rows(folder / "uav.waypoints")
    assert [item.command for item in (*items[:2], items[-1])] == [16, 22, 21]
    assert [item.param2 for item in items if item.command == 178][:2] == [8, 4]
    assert [item.param1 for item in items if item.command == 16][:3] == [0, 0, 4]
    flown = way(items)
    assert flown[[0, 1, -1]] == pytest.approx(
        np.array([[0, 0, 20], [0, -20, 20], [0, 0, 20]]), abs=0.02
    )
    assert flown[:, 0].min() == pytest.approx(-50, abs=0.02)
    assert shapely.LineString(flown[:, :2]).distance(HALL) > 4.95


def test_both_files_hold_the_same_plan(folder):
    plan = json.loads((folder / "uav.plan").read_text())["mission"]["items"]
    listed = rows(folder / "uav.waypoints")[1:]
    assert [(i["command"], *i["params"][4:]) for i in plan] == [
        (r.command, r.x, r.y, r.z) for r in listed
    ]


def test_in_three_dimensions_it_passes_a_roof_with_the_clearance(tiny_mission, deep_keys, tmp_path):
    mission = steering.load_mission(tiny_mission, [*deep_keys, *KEYS])
    export(mission, tmp_path, False, lambda text: None)
    flown = way(rows(tmp_path / "uav.waypoints"))
    over = [(a, b) for a, b in pairwise(flown) if shapely.LineString([a, b]).distance(HALL) < 4.9]
    assert over
    assert np.array(over)[..., 2].min() == 15
    assert flown[:, 2].min() == 4


@pytest.mark.parametrize(
    ("key", "words"),
    [("drone.at=[-17, 0]", "within 5 m of an obstacle"), ("drone.speed=8", "exists")],
)
def test_it_refuses_a_start_by_a_wall_and_replaces_no_file(tiny_mission, folder, key, words):
    with pytest.raises(InputError, match=words):
        exported(tiny_mission, folder, key)


def test_a_name_cannot_lead_out_of_the_folder(tiny_mission, tmp_path):
    exported(tiny_mission, tmp_path / "out", "route=[]", "drone.name='../x'")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_a_flown_plan_and_an_analysers_log_locate_the_leak(tiny_mission, tmp_path):
    """The vehicle flies the file's legs at the file's speeds, and only its track has the places."""
    points = [[0, 0, -5], [10, -12, -18], [16, 14, -18], [22, 14, 0], [28, -12, 0]]
    keys = ["drone.at=[0, -5]", f"route=[{{drone='uav', points={points}}}]", "sensor=[]", "goal=[]"]
    keys += ["release.kind=steady", "readings.end=40", "source=[{at=[3, -30], rate=20}]"]
    mission = steering.load_mission(tiny_mission, keys)
    export(mission, tmp_path, False, lambda text: None)
    log = []
    for item in rows(tmp_path / "uav.waypoints")[1:]:
        if item.command == 178:
            speed = item.param2
        elif item.command == 16:
            place = FRAME.to_local(item.x, item.y)
            time = log[-1][0] + math.dist(place, log[-1][1:]) / speed if log else 0
            log.append((time, *place))
    times = np.arange(2, 28, 0.5)
    places = np.column_stack(
        [np.interp(times, np.array(log)[:, 0], a) for a in np.array(log).T[1:]]
    )
    scenario = steering.build(mission)
    values = scenario.mesh.interpolation(places) @ Truth(scenario).concentration(10)
    track, analyser = tmp_path / "track.csv", tmp_path / "analyser.csv"
    columns = np.column_stack([times, *FRAME.to_geographic(*places.T)])
    np.savetxt(track, columns, "%.8f", ",", header="time,lat,lon", comments="")
    np.savetxt(analyser, np.c_[times, values], "%.6f", ",", header="time,value", comments="")
    source = invert(mission, analyser, lambda text: None, False, None, track).sources[0]
    assert math.dist((source.x, source.y), (3, -30)) < 10
