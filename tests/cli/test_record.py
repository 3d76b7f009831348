"""`steering record` writes what `compare --recordings` reads, and refuses what it cannot do."""

import json
import math
import sys

import msgspec
import netCDF4
import numpy as np
import pytest
import shapely
from msgspec.structs import replace

import steering
from steering.cli import main
from steering.runtime.record_sites import record_sites
from steering.runtime.recorded_leaks import recorded_missions
from steering.simulation.les import Leak, Setup, Weather, record, setup_from_mission
from steering.simulation.les.weather import Profile

TINY = ["--cell", "10", "--set", "site.size=[80, 80]", "--set", "readings.end=5", "--leaks", "2"]
FIELD = """
site = { size = [80, 80] }
wind = { speed = 2.0, direction = 270 }
release = { kind = "steady" }
readings = { gas = "propane", start = 0.0, end = 5.0 }
"""


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run the command in this process, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "field.toml").write_text(FIELD)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["steering", "record", *arguments])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return run


def test_compare_finds_the_map_the_mast_and_the_leaks_of_a_recording(run, tmp_path):
    options = "--cell", "12", "--leaks", "3", "--set", "readings.end=4"
    status, output, _ = run("plant", "--out", "air", "--json", *options)
    assert status == 0
    assert json.loads(output)["recordings"][0]["mass_error"] < 1e-4

    plant = steering.load_mission("plant", ["readings.end=4"])
    missions = recorded_missions(plant, tmp_path / "air")
    assert len(missions) == 3
    (source,) = missions[0].source
    assert (*source.at, source.height, source.rate_g_s) == (-50, -40, 1.5, 1)
    assert missions[0].anemometer == plant.anemometer
    index = json.loads((tmp_path / "air/truth.json").read_text())
    setup = msgspec.convert(index["setup"], Setup)
    reread = setup_from_mission(missions[0], 1).skyline()
    assert reread.heights.tolist() == setup.skyline().heights.tolist()
    assert shapely.hausdorff_distance(reread.outlines, setup.skyline().outlines).max() < 0.01
    for mast in index["masts"]:
        winds = np.loadtxt(tmp_path / "air" / mast["file"], delimiter=",", skiprows=1)
        assert winds[:, 0].tolist() == list(range(-120, 5))
        assert np.median(winds[:, 2]) == pytest.approx(240, abs=40)


def test_the_recorded_gas_has_the_mass_and_the_place_of_its_leak(tmp_path):
    setup = Setup(
        size=(90, 60),
        weather=Weather(2, 270, meander_deg=0),
        leaks=(Leak((-20, 10, 8), 2.0),),
        molar_mass=44.1,
        lid=60,
        start=100,
        seconds=6,
        spin_up=0,
        lead=0,
    )
    record(setup, tmp_path, threads=1)
    with netCDF4.Dataset(tmp_path / "leak0.nc") as file:
        assert file["time"][:].tolist() == list(range(100, 107))
        grams = file["concentration"][-1] * 1e-6 * 44.1 / 0.0242 * 27  # a mole fills 24.2 litres
        places = np.meshgrid(*(file[axis][:] for axis in "zyx"), indexing="ij")
    assert grams.sum() == pytest.approx(2.0 * 6, rel=0.03)
    centre = [np.average(place, weights=grams) for place in places]
    assert centre == pytest.approx([8, 10, -20 + 2 * 3], abs=2)


def test_leaks_of_each_kind_are_where_their_kind_says():
    mission = steering.load_mission("plant")
    setup = setup_from_mission(replace(mission, source=()), leaks=48, seed=3, masts=4)
    skyline = setup.skyline()
    kinds = [leak.kind for leak in setup.leaks]
    assert [kinds.count(kind) for kind in ("ground", "raised", "roof", "wall")] == [16, 16, 8, 8]
    for leak in setup.leaks:
        x, y, z = leak.at
        roof = skyline.top((x, y))[0]
        gap = skyline.above(0).distance(shapely.Point(x, y))
        assert roof < z <= 20
        assert {
            "ground": z <= 2 and gap >= 3,
            "raised": z >= 5 and gap >= 3,
            "roof": roof > 0 and z < roof + 2.6,
            "wall": 0.3 < gap < 0.7,
        }[leak.kind]
    assert setup.masts[0] == (-135, -40, 10)
    assert min(math.dist(setup.masts[0], mast) for mast in setup.masts[1:]) > 50


@pytest.mark.parametrize("length", [-30, 80])
def test_the_heat_gives_the_air_the_missions_obukhov_length(length):
    mission = steering.load_mission("plant", [f"wind.stability={length}"])
    setup = setup_from_mission(mission, leaks=1, masts=1, cell=12)
    friction = Profile(setup, setup.weather.speed).friction_velocity
    kelvin_metres = setup.weather.heat_w_m2 / 1210
    assert -(friction**3) * 293 / (0.4 * 9.81 * kelvin_metres) == pytest.approx(length, rel=0.01)


def test_several_missions_get_a_folder_each_and_force_spares_other_files(run, tmp_path):
    (tmp_path / "other.toml").write_text(FIELD)
    assert run("field.toml", "other.toml", "--out", "air", *TINY)[0] == 0
    assert len(recorded_missions(steering.load_mission("field.toml"), tmp_path / "air")) == 4
    puff = steering.load_mission("field.toml", ['release.kind="instant"'])
    with pytest.raises(steering.InputError, match="steady"):
        recorded_missions(puff, tmp_path / "air")

    (tmp_path / "air/field/notes.txt").write_text("mine")
    again = "field.toml", "--out", "air/field", *TINY, "--leaks", "1", "--masts", "1"
    status, _, errors = run(*again)
    assert (status, "--force" in errors) == (2, True)
    assert run(*again, "--force")[0] == 0
    left = {path.name for path in (tmp_path / "air/field").iterdir()}
    assert left == {"notes.txt", "truth.json", "leak0.nc", "wind.csv", "mean_wind.nc"}

    status, _, errors = run(*again, "--force", "--set", 'truth.wind="air/field/wind.csv"')
    assert (status, "could replace it" in errors) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["field.toml", "--set", "wind.speed=0"], "needs some wind"),
        (["field.toml", "--set", "site.size=[9000, 9000]"], "over the limit"),
        (["field.toml", "--set", "readings.end=1e6"], "at most 14,400 s"),
        (["field.toml", "--set", 'truth.wind="late.csv"'], "no wind between 0 and 5 s"),
        (["field.toml", "field.toml"], "2 missions are named 'field'"),
        (["plant", "--set", "anemometer.at=[900, 0]"], "outside the simulated air"),
    ],
)
def test_what_cannot_be_recorded_is_refused_and_nothing_is_written(run, tmp_path, arguments, cause):
    (tmp_path / "late.csv").write_text("time,wind_speed,wind_from_deg\n900,3,270\n960,3,280\n")
    status, _, errors = run(*arguments, "--out", "air")
    assert status == 2
    assert cause in errors
    assert not (tmp_path / "air").exists()


def test_a_dask_worker_records_what_this_process_would(tmp_path):
    distributed = pytest.importorskip("distributed")
    setup = Setup(
        size=(30, 30), weather=Weather(2, 0), masts=((0, 0, 5),), seconds=3, spin_up=0, lead=0
    )
    setups = {tmp_path / str(seed): replace(setup, seed=seed) for seed in (1, 2)}
    done = []
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        record_sites(setups, cluster.scheduler_address, lambda folder, *_: done.append(folder))
    assert done == list(setups)
    record(setups[tmp_path / "2"], tmp_path / "here", threads=1)
    one, two, here = ((tmp_path / name / "wind.csv").read_text() for name in ("1", "2", "here"))
    assert one != two == here
