import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest

from steering import InputError, build, load_mission
from steering.mission.offline import cache
from steering.mission.offline.ensemble import variants
from steering.mission.offline.ground import with_site_defaults
from steering.mission.offline.twin import open_twin


def test_moving_what_stands_on_the_site_rebuilds_nothing(build_tiny):
    build_tiny()
    moved = build_tiny("sensor.at=[0, 0]", "drone.at=[0, 30]", "source.at=[-5, -30]")
    assert moved.info["cached"]
    assert isinstance(moved.model.arrays.basis.base, np.memmap)


def test_the_cache_follows_the_content_of_a_map(tiny_mission, tmp_path):
    def buildings(text):
        (tmp_path / "map.geojson").write_text(text)
        overrides = [f"site.map={tmp_path / 'map.geojson'}"]
        return build(load_mission(tiny_mission, overrides), reduced=False).info["buildings"]

    text = tiny_mission.with_suffix(".geojson").read_text()
    assert buildings(text) == 2
    assert buildings(text.replace('"building": "yes"', '"building": "no"', 1)) == 1


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("STEERING_CACHE", str(tmp_path))
    return tmp_path


def test_two_builds_at_once_make_an_entry_once(empty_cache):
    made, together = [], threading.Barrier(4)

    def make():
        made.append(1)
        return {"x": np.arange(1e6)}

    def get(_):
        together.wait()
        return cache.Cache().get("test", [1], make)["x"].sum()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(get, range(4))) == {np.arange(1e6).sum()}
    assert len(made) == 1


def test_a_damaged_entry_is_made_anew(empty_cache):
    store = cache.Cache()
    store.get("test", [1], lambda: {"x": np.arange(1000)})
    (cache.entries()[0] / "x.npy").write_bytes(b"\x93NUMPY")
    assert store.get("test", [1], lambda: {"x": np.arange(1000)})["x"][-1] == 999
    assert store.misses == 2


def test_clearing_spares_what_is_not_ours(empty_cache):
    cache.Cache().get("test", [1], lambda: {"x": np.ones(1)})
    (empty_cache / "my-notes").mkdir()
    cache.clear()
    assert [path.name for path in empty_cache.iterdir()] == ["my-notes"]


def test_a_build_past_the_memory_is_refused_before_the_wind(tiny_mission, monkeypatch):
    monkeypatch.setattr("steering.mission.offline.budget._memory", lambda: 3.1e8)
    steps = []
    with pytest.raises(InputError, match=r"GB of memory.*site\.resolution, prior\.length"):
        build(load_mission(tiny_mission, ["wind.direction=33"]), steps.append)
    assert not any("wind" in step for step in steps)


def test_a_site_and_a_wind_are_enough(tmp_path):
    (tmp_path / "m.toml").write_text("[site]\nsize = [60, 40]\nresolution = 3\n[wind]\nspeed = 2")
    info = build(load_mission(tmp_path / "m.toml")).info
    assert info["buildings"] == 0
    assert 0 < info["rank"] <= info["nodes"]
    assert info["rom_error"] < 0.1


@pytest.mark.parametrize(("at", "where"), [([-30, 0], "inside a building"), ([90, 0], "off the")])
def test_a_misplaced_sensor_is_told_the_nearest_free_place(build_tiny, at, where):
    with pytest.raises(InputError, match=f"sensor 'mast' .* is {where}") as error:
        build_tiny(f"sensor.at={at}")
    free = re.search(r"free place is (\[.*\])", str(error.value))[1]
    place = build_tiny(f"sensor.at={free}").mission.sensor[0].at
    assert np.hypot(*np.subtract(place, at)) < (12 if at[0] < 0 else 32)


def test_the_ensemble_has_the_spread_asked_for(tiny_mission):
    spread = ["wind.direction_std=10", "wind.speed_std=1"]
    turn, gain, _, log_prior = np.transpose(variants(load_mission(tiny_mission, spread)))
    weights = np.exp(log_prior)
    assert weights.sum() == pytest.approx(1)
    assert np.sqrt(weights @ turn**2) == pytest.approx(10, rel=0.05)
    assert 4 * np.sqrt(weights @ (gain - weights @ gain) ** 2) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("unit", "in_one_ppm"), [("ppm", 1), ("ppmv", 1), ("PPB", 1000), ("mg/m3", 16.04 / 24.055)]
)
def test_a_noise_that_is_to_be_fitted_starts_the_same_in_any_unit(tiny_mission, unit, in_one_ppm):
    keys = ["readings.gas=methane", f"readings.unit='{unit}'", "readings.noise=fit"]
    twin = open_twin(load_mission(tiny_mission, keys))
    assert twin.noise.std == pytest.approx(0.03 * in_one_ppm, rel=1e-3)
    assert twin.prior.std == pytest.approx(0.6 * in_one_ppm, rel=1e-3)


def test_a_measured_wind_blows_where_a_calm_was_expected(tiny_mission):
    keys = ["site={size=[60, 40], resolution=5}", "wind={model='readings', speed=0}"]
    twin = open_twin(load_mission(tiny_mission, keys))
    assert twin.flows.at_nodes(3 + 1j) == pytest.approx(np.tile([3, 1], (len(twin.mesh), 1)))
    assert not twin.wind.any()


def mission_with_a_wind_file(folder, heights):
    """The wind is from the west, and it grows to the north of 46.001° N."""
    axes = {"z": heights, "lat": [45.99, 46.001, 46.01], "lon": [6.99, 7.01]}
    with netCDF4.Dataset(folder / "wind.nc", "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", name)
            axis[:], axis.units = values, "m" if name == "z" else "degrees"
        for name in "uvw":
            speeds = np.reshape([1, 1, 30], (1, 3, 1)) * (name == "u")
            file.createVariable(name, "f4", tuple(axes))[:] = np.tile(speeds, (len(heights), 1, 2))
    (folder / "m.toml").write_text(
        'site = { size = [200, 200], resolution = 20 }\nwind.file = "wind.nc"\n'
        "transport.dimensions = 3"
    )
    return folder / "m.toml"


def test_a_wind_file_of_one_height_is_refused(tmp_path):
    mission = load_mission(mission_with_a_wind_file(tmp_path, [10]), ["site.center={lat=46,lon=7}"])
    with pytest.raises(InputError, match="several heights"):
        build(mission)


@pytest.mark.parametrize(("side", "cell"), [(360, 3), (1200, 5), (2000, 5), (4000, 10)])
def test_default_cells_resolve_streets_up_to_two_kilometres(tiny_mission, side, cell):
    keys = [f"site={{size=[{side}, {side}]}}", "transport={dimensions=3}", "prior={}"]
    assert with_site_defaults(load_mission(tiny_mission, keys)).site.resolution == cell


def test_a_wind_file_in_degrees_is_read_again_when_the_site_moves(tmp_path):
    path = mission_with_a_wind_file(tmp_path, [1, 100])

    def north_over_south(lat):
        twin = open_twin(load_mission(path, [f"site.center={{lat={lat}, lon=7}}"]))
        east = twin.flows.at_centres(twin.flows.expected)[0].mean(axis=(0, 2))
        return east[-1] / east[0]

    assert north_over_south(46.0) == pytest.approx(1, abs=0.05)
    assert north_over_south(46.002) > 2


def test_a_build_past_a_limit_on_the_address_space_is_refused(tiny_mission):
    """The limit is what `ulimit -v` sets. It leaves room for the wind, and not for a reduction."""
    program = f"""
import resource, psutil, steering
from steering.mission.offline import budget
from steering.mission.offline.ground import build_site
site = build_site(steering.load_mission({str(tiny_mission)!r}))
assert budget.check_memory(site.mission, site.mesh, 0)
limit = psutil.Process().memory_info().vms + 30_000_000
resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
budget.check_memory(site.mission, site.mesh, 0)
budget.check_memory(site.mission, site.mesh, 700)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert re.search(r"rank near 700 need about .* GB of memory.*ulimit -v", result.stderr)
