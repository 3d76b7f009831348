import gc
import json
from types import FunctionType, ModuleType

import netCDF4
import numpy as np
import pytest
from msgspec.structs import replace

import steering
from steering.mission.assemble_planner import assemble_planner
from steering.mission.schema import SourceKeys
from steering.runtime.recorded_leaks import recorded_missions
from steering.simulation.scenario import open_scenario
from steering.simulation.scoring import score
from steering.simulation.truth import Truth


def _record(path, times=(0, 30, 60), unit="ppm", order=("time", "z", "y", "x")):
    """A field that is linear in every axis."""
    axes = {
        "time": times,
        "z": [1, 9, 25],
        "y": np.linspace(50, -50, 6),
        "x": np.linspace(-60, 60, 5),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        grid = dict(zip(order, np.meshgrid(*(axes[n] for n in order), indexing="ij"), strict=True))
        gas = file.createVariable("concentration", "f4", order)
        gas[:], gas.units = (
            20 + grid["time"] / 10 + grid["z"] / 5 + (grid["x"] - grid["y"]) / 10,
            unit,
        )
    return f"truth.recording={path}"


@pytest.mark.parametrize(
    ("unit", "scale", "order"), [("ppm", 1, "time z y x"), ("ppb", 1e-3, "time x y z")]
)
def test_a_recording_is_read_between_its_cells_and_times(build_deep, tmp_path, unit, scale, order):
    scenario = build_deep(_record(tmp_path / "gas.nc", unit=unit, order=order.split()))
    value = Truth(scenario).world.concentration(12.0, np.array([[7.0, -3, 5]]))
    assert value == pytest.approx(scale * (20 + 1.2 + 1 + 1), rel=1e-5)


def test_a_recording_that_is_too_short_or_no_netcdf_is_refused(build_deep, tmp_path):
    with pytest.raises(steering.InputError, match="runs from 0 to 20 s"):
        build_deep(_record(tmp_path / "gas.nc", times=(0, 20)))
    (tmp_path / "text.nc").write_text("time,x")
    with pytest.raises(steering.InputError, match=r"text\.nc"):
        build_deep(f"truth.recording={tmp_path / 'text.nc'}")


def test_recorded_leaks_add_up_under_a_map_that_is_wrong(build_deep, tmp_path):
    for number in range(3):
        _record(tmp_path / f"leak{number}.nc")
    leaks = [{"at": [x, 0, 10.5]} for x in (-30, 5, 10)]  # the first is on a roof
    (tmp_path / "truth.json").write_text(json.dumps({"leaks": leaks}))
    right = build_deep().mission
    mission = replace(right, truth=replace(right.truth, height_error=0.5))
    [pair] = recorded_missions(mission, tmp_path, together=2)
    truth = Truth(open_scenario(pair))
    assert [source.at for source in pair.source] == [(-30, 0), (5, 0)]
    assert truth.world.concentration(0.0, np.array([[0.0, 0, 5]])) == pytest.approx(2 * 21)
    assert 10 not in truth.twin.ground.skyline.heights


def test_policies_are_compared_over_a_folder_of_recordings(build_deep, tmp_path):
    for number in range(2):
        _record(tmp_path / f"leak{number}.nc")
    leaks = [{"at": [5, y, 1], "rate_g_s": 1} for y in (45, 35)]
    (tmp_path / "truth.json").write_text(json.dumps({"leaks": leaks}))
    mission = build_deep("readings.end=3").mission
    found = steering.compare(mission, ["hold"], recordings=tmp_path)
    assert found["policies"]["hold"]["each_run"]["highest_reading_error_m"] == pytest.approx(
        [0, 10]
    )


def test_the_turbulent_world_carries_its_rate_downwind_in_gusts(build_deep):
    truth = Truth(build_deep("site={size=[120, 100], resolution=4}", "readings.end=240"))
    x, z = np.meshgrid(np.arange(-55.0, 60, 3), np.arange(0.75, 24, 1.5))
    curtain = np.column_stack([x.ravel(), np.full(x.size, 20.0), z.ravel()])
    gas = np.array([truth.world.concentration(time, curtain) for time in range(0, 240, 2)])
    flux = gas.mean(axis=0) @ (3 * (curtain[:, 2] / 10) ** 0.22) * 3 * 1.5 * 16.04 / 24.05e3
    assert flux == pytest.approx(1, rel=0.3)
    assert gas[:, gas.mean(axis=0).argmax()].std() > 0.5 * gas.mean(axis=0).max()


@pytest.mark.parametrize("deep", [False, True])
def test_nothing_that_infers_or_steers_can_reach_a_true_source(build_tiny, build_deep, deep):
    def reaches_a_source(root):
        seen, waiting = set(), [root]
        while waiting:
            if isinstance(item := waiting.pop(), SourceKeys):
                return True
            if id(item) not in seen and not isinstance(item, type | ModuleType):
                seen.add(id(item))
                closure = isinstance(item, FunctionType)
                waiting += (item.__closure__ or ()) if closure else gc.get_referents(item)
        return False

    scenario = (build_deep if deep else build_tiny)()
    assert reaches_a_source(scenario)
    assert not reaches_a_source([steering.Estimator(scenario), assemble_planner(scenario.blind())])


def _open(mission, *keys):
    return open_scenario(steering.load_mission(mission, keys))


def _score(scenario):
    return score(scenario.mission, scenario.blind(), None)


def test_ppb_become_ppm_whatever_the_gas(tiny_mission, tmp_path):
    scenario = _open(tiny_mission, _record(tmp_path / "gas.nc", unit="ppb"), "readings.unit=ppm")
    value = Truth(scenario).world.concentration(0.0, np.array([[0.0, 0, 5]]))
    assert value == pytest.approx(0.021)


def test_a_leak_in_gusts_is_scored_in_the_unit_of_a_plane_estimate(tiny_mission):
    keys = ["release.kind=steady", "truth.model=turbulent", "readings.gas=methane"]
    keys += ["source=[{at=[5, -25], rate_g_s=2}]"]
    found = _score(_open(tiny_mission, *keys, "transport.mixing_height=10"))
    ppm_m2_s = 2 / 16.04 * 24.055e3 / 10
    assert found.sources[0]["amount"] == pytest.approx(ppm_m2_s, rel=1e-3)
    assert found.goals["yard"] == pytest.approx(ppm_m2_s, rel=0.01)
    assert found.sources[0]["rate_g_s"] == pytest.approx(2)

    found = _score(_open(tiny_mission, *keys))  # the plane then has no depth
    assert (found.sources[0]["amount"], found.goals) == (None, {})
    assert found.sources[0]["rate_g_s"] == pytest.approx(2)


def test_a_watch_is_scored_against_the_rate_that_was_simulated(tiny_mission):
    scenario = _open(tiny_mission, "release.kind=intermittent")
    simulated = Truth(scenario).world.shape(scenario.mission.source[0]) @ scenario.mesh.node_areas
    assert _score(scenario).sources[0]["amount"] == pytest.approx(simulated)


def test_a_map_of_the_turbulent_world_is_what_a_sensor_reads_at_each_node(tiny_mission, deep_keys):
    scenario = _open(tiny_mission, *deep_keys, "site.resolution=1.5", "source.at=[-25, -30]")
    truth, places = Truth(scenario), scenario.mesh.points
    points = np.column_stack([places, scenario.blind().ground.usual_heights(places)])
    read = np.concatenate([truth.world.concentration(5.0, p) for p in np.array_split(points, 50)])
    assert read[points[:, 2] > 5].max() > 1e-3 * read.max()  # gas lies over a roof too
    assert truth.concentration(5.0) == pytest.approx(read, rel=1e-4, abs=1e-6 * read.max())


@pytest.mark.parametrize("ahead", [12, 100])
def test_a_late_probe_reads_what_it_would_have_read_on_time(build_deep, ahead):
    scenario = build_deep("site={size=[120, 100], resolution=4}", "readings.end=240")
    punctual, hurried = Truth(scenario).world, Truth(scenario).world
    line = np.column_stack([np.arange(-50.0, 50), np.zeros(100), np.full(100, 3.0)])
    hurried.prepare(ahead)
    for time in 10, 13:
        expected = punctual.concentration(time, line)
        assert expected.any()
        assert (hurried.concentration(time, line) == expected).all()
