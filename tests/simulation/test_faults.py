import json

import numpy as np
import pytest
import shapely

import steering
from steering.mission.load import write_mission
from steering.mission.offline.ground import build_site
from steering.simulation.grading import true_leaks
from steering.simulation.scenario import open_scenario
from steering.simulation.truth import Truth
from steering.simulation.world_choice import check_world
from steering.simulation.wrong_maps import misdrawn_map

QUIET = "truth={background=0, noise=1e-9}"


class _World:
    """Gas that is a known function of the time and the place, in a wind that veers."""

    def __init__(self, gas):
        self._gas = gas

    def concentration(self, time, points):
        return np.full(len(points), self._gas(time, *points[0]))

    def wind(self, time, point):
        return 3j * np.exp(-1j * np.radians(time))  # from 180° + the time


@pytest.fixture
def load(tiny_mission, deep_keys):
    return lambda *keys: steering.load_mission(tiny_mission, [*deep_keys, QUIET, *keys])


@pytest.fixture
def truth_of(load):
    def make(*keys, gas=lambda time, x, y, z: time, seed=0):
        truth = Truth(open_scenario(load(*keys)), seed)
        truth.world = _World(gas)
        return truth

    return make


def _series(truth, times, sensor="uav"):
    return np.array([truth.sample(sensor, float(time), 0.0, 0.0, 5.0) for time in times])


def _bearings(truth, ticks):
    return {w.time: w.from_deg for tick in ticks for w in truth.winds(tick) if w.time >= 0}


def test_a_tube_delays_the_gas(truth_of):
    times = np.arange(10)
    read = _series(truth_of("truth.delay=2.5"), times)
    assert read == pytest.approx(np.maximum(times - 2.5, 0), abs=1e-6)


def test_the_true_response_time_replaces_the_stated_one(truth_of):
    times = np.arange(20)
    read = _series(truth_of("drone.response_time=1", "truth.response_time=4"), times)
    assert read == pytest.approx(times - 4 * (1 - np.exp(-times / 4)), abs=1e-6)  # to a ramp


def test_gps_error_moves_only_drones_slowly_and_by_its_std(truth_of):
    truth = truth_of("truth.gps_error=2", gas=lambda time, x, y, z: x)
    assert _series(truth, range(0, 20_000, 11)).std() == pytest.approx(2, rel=0.05)
    assert np.abs(np.diff(_series(truth, range(100)))).max() < 0.3
    assert _series(truth, range(5), "fixed") == pytest.approx(0, abs=1e-6)


def test_a_range_is_drawn_by_the_seed_whatever_else_is_wrong(truth_of):
    def offset(seed, *keys):
        return _bearings(truth_of("truth.vane_offset=[5, 20]", *keys, seed=seed), [1])[1] - 181

    offsets = [offset(seed) for seed in range(6)]
    assert len(set(offsets)) == 6
    assert 5 <= min(offsets) < max(offsets) <= 20
    assert offset(3, "truth.delay=[1, 2]") == offsets[3]


@pytest.mark.parametrize(
    ("kind", "gas", "vane"),
    [
        ("'stuck'", [0, 1, 2, 2, 4, 5], {1: 181, 2: 182, 3: 182, 4: 184}),
        ("'dropout'", [0, 1, 0, 0, 4, 5], {1: 181, 4: 184}),
        ("'drift', per_hour=3600", [0, 1, 2, 4, 6, 7], {1: 181, 2: 182, 3: 184, 4: 186}),
    ],
)
def test_an_instrument_fails_for_a_time(truth_of, kind, gas, vane):
    fault = f"kind={kind}, start=2, duration=2"
    truth = truth_of(f"truth.fault=[{{instrument='uav', {fault}}}, {{instrument='vane', {fault}}}]")
    assert _series(truth, range(6)) == pytest.approx(gas, abs=1e-6)
    assert _series(truth, range(6), "another") == pytest.approx(range(6), abs=1e-6)
    assert _bearings(truth, range(1, 5)) == pytest.approx(vane)


def test_the_turbulent_world_differs_from_the_map_but_the_twin_does_not(load):
    on_roof = "source=[{at=[-30, 0], height=11.5}]"
    exact = Truth(open_scenario(load(on_roof)))
    wrong = Truth(open_scenario(load(on_roof, "truth.height_error=0.4", "truth.unmapped=4")))
    mapped = exact.skyline.heights
    assert wrong.twin.mission == exact.twin.mission
    ratios = mapped / wrong.skyline.heights[: len(mapped)]
    assert 0.01 < np.abs(ratios - 1).max() <= 0.4
    outlines = wrong.skyline.outlines
    assert len(outlines) == len(mapped) + 4
    assert shapely.union_all(outlines).area == pytest.approx(shapely.area(outlines).sum())
    assert true_leaks(wrong)[0].z == pytest.approx(wrong.skyline.top([-30, 0])[0] + 1.5)
    inside = np.array([*outlines[-1].centroid.coords[0], 1.0])
    assert wrong.world.wind(-60, inside) != exact.world.wind(-60, inside)


def test_a_misdrawn_map_keeps_the_outlines_and_loses_the_smallest(load):
    real = build_site(load()).skyline
    path = misdrawn_map(load("truth.height_error=0.4", "truth.unmapped=1"), seed=0)
    drawn = build_site(load(f"site.map={path}")).skyline
    areas = np.sort(shapely.area(real.outlines))
    assert np.sort(shapely.area(drawn.outlines)) == pytest.approx(areas[1:], rel=1e-3)
    heights = [f["properties"]["height"] for f in json.loads(path.read_text())["features"]]
    assert all(6 <= height <= 14 and height != 10 for height in heights)


def test_a_run_folders_mission_keeps_its_faults(load, tmp_path):
    fault = "truth.fault=[{instrument='uav', kind='stuck', start=[1, 9]}]"
    mission = load(fault, "truth.delay=[1, 2]", "truth.recording=['a.nc', 'b.nc']")
    assert steering.load_mission(write_mission(mission, tmp_path)).truth == mission.truth


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("truth.delay=[3, 1]", r"`delay` is a number, or a range"),
        ("truth.delay=-1", r"truth\.delay"),
        ("truth.vane_offset=[1, 2, 3]", r"truth\.vane_offset"),
        ("truth.fault=[{instrument='x', kind='stuck'}]", "no instrument is named 'x'"),
        ("truth.fault=[{instrument='uav', kind='drift'}]", "needs `per_hour`"),
    ],
)
def test_a_bad_fault_is_refused(load, key, message):
    with pytest.raises(steering.InputError, match=message):
        load(key)


def test_a_wrong_map_is_refused_in_a_world_that_cannot_have_one(load):
    mission = load("truth.recording=gas.nc", "truth.unmapped=1")
    with pytest.raises(steering.InputError, match="compare --recordings"):
        check_world(mission, open_scenario(mission).blind())
