import numpy as np
import pytest
import shapely
from scipy.sparse.csgraph import shortest_path
from shapely import box
from shapely.affinity import rotate

from steering.errors import InputError
from steering.site.airspace import Airspace
from steering.site.meshing import mesh_site

FIELD = box(-50, -50, 50, 50)


def length(route):
    return np.hypot(*np.diff(route, axis=0).T).sum()


def brute_force(region, places):
    """All shortest distances between places, over straight legs between any two vertices."""
    nodes = np.vstack([places, shapely.get_coordinates(region)])
    legs = shapely.linestrings(np.stack(np.broadcast_arrays(nodes[:, None], nodes), axis=2))
    loose = region.buffer(1e-7, join_style="mitre")
    shapely.prepare(loose)
    weights = np.where(shapely.covers(loose, legs), shapely.length(legs), 0)
    return shortest_path(weights, indices=range(len(places)))[:, : len(places)]


@pytest.mark.parametrize("seed", range(4))
def test_routes_and_distances_are_the_shortest(seed):
    rng = np.random.default_rng(seed)
    corners, sides = rng.uniform(-55, 40, (16, 2)), rng.uniform(3, 30, (16, 2))
    blocks = [
        rotate(box(*at, *(at + side)), seed * side[0])
        for at, side in zip(corners, sides, strict=True)
    ]
    airspace = Airspace(FIELD - shapely.union_all(blocks[2:]), no_fly=blocks[:2])
    places = rng.uniform(-50, 50, (300, 2))
    places = places[airspace.contains(places)][:100]
    places[:5] = shapely.get_coordinates(airspace.region)[:15:3]
    expected = brute_force(airspace.region, places)
    for start, row in zip(places[:12], expected, strict=False):
        assert airspace.distances(start, places) == pytest.approx(row, abs=0.03)
        assert airspace.distances(start, places[:9]) == pytest.approx(row[:9], abs=0.03)
        for end, distance in zip(places[:20], row, strict=False):
            route = airspace.route(start, end)
            assert airspace.clear(route[:-1], route[1:]).all()
            assert np.array_equal(route[-1], end) == np.isfinite(distance)
            assert np.isinf(distance) or length(route) == pytest.approx(distance, abs=0.03)


def test_routes_on_real_sites_never_touch_a_building(real_site):
    buildings, size, *_ = real_site
    mesh, _ = mesh_site(buildings.outlines, size, 6)
    airspace, rng = Airspace(mesh.outline), np.random.default_rng(0)
    air = mesh.outline.buffer(1e-6)
    walls = mesh.points[mesh.boundary_edges[:, 0]]
    for start, end in zip(rng.choice(walls, 30), rng.choice(mesh.points, 30), strict=True):
        route = airspace.route(start, end)
        assert air.covers(shapely.linestrings(route))
        assert airspace.contains(route[-1])[0]


def test_clearance_holds_round_buildings_and_zones():
    house, zone = box(-10, -10, 0, 10), [(10, -20), (20, 0), (10, 20)]
    route = Airspace(FIELD - house, [zone], clearance=2).route((-30, 0), (30, 0))
    line = shapely.linestrings(route)
    assert line.distance(house) >= 2
    assert 2 <= line.distance(shapely.Polygon(zone)) < 3.1


def test_straight_legs():
    airspace = Airspace(FIELD - box(0, 0, 10, 10))
    ends = [(-5, 5), (-5, 40), (20, 5), (-0.5, 5), (-60, 5)]
    assert airspace.clear((-5, 5), ends).tolist() == [True, True, False, False, False]


def test_a_goal_out_of_reach_gives_the_nearest_place_in_reach():
    airspace = Airspace(FIELD - box(-30, 0, -20, 10), no_fly=[(10, -60, 20, 60)])
    assert airspace.route((0, 0), (40, 30))[-1] == pytest.approx((9, 30), abs=0.01)
    assert airspace.route((0, 0), (-28, 5))[-1] == pytest.approx((-31, 5), abs=0.01)
    assert airspace.nearest((-28, 5)) == pytest.approx((-31, 5), abs=0.01)
    assert airspace.distances((0, 0), [(40, 30), (-28, 5), (3, 4)]).tolist() == [np.inf, np.inf, 5]


def test_the_way_out_of_a_no_fly_zone_goes_round_a_building():
    """The zone's nearest edge lies just behind the yard's back wall."""
    yard = box(-10, -10, 10, 10) - box(-8, -10, 8, 8)
    airspace = Airspace(FIELD - yard, no_fly=[(-40, -40, 40, 11)])
    route = airspace.route((0, 5), (0, 30))
    assert not shapely.linestrings(route).intersects(yard)
    assert route[[0, -1]].tolist() == [[0, 5], [0, 30]]
    assert airspace.distances((0, 5), [(0, 30)])[0] == pytest.approx(length(route))


def test_a_fix_inside_a_building_leaves_by_the_nearest_wall():
    route = Airspace(FIELD - box(0, 0, 10, 10)).route((1, 5), (-20, 5))
    assert np.allclose(route, [(1, 5), (-1, 5), (-20, 5)], atol=0.01)


def test_no_room_to_fly_is_refused():
    with pytest.raises(InputError, match="no room"):
        Airspace(FIELD, no_fly=[FIELD])
