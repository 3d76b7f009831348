import json

import numpy as np
import pytest
from commands import run_steering
from scipy.special import k0e

FIELD = """
site = { size = [2000, 2000], resolution = 80.0 }
wind = { speed = 3.0, direction = 220 }
release = { kind = "steady" }
transport = { diffusivity = "fit" }
readings = { noise = "fit", background = "fit" }
"""


@pytest.fixture
def invert():
    """Runs the command. Returns its summary or, for an expected failure, its message."""

    def invert(*arguments, status=0):
        done = run_steering("invert", "--json", *arguments)
        assert done.returncode == status, done.stderr
        return done.stderr if status else json.loads(done.stdout)

    return invert


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.parametrize(("options", "tolerance"), [(["--exact"], 1e-6), ([], 0.02)])
def test_the_yard_matches_hippylib(invert, shared, tmp_path, options, tolerance):
    yard = shared / "reference" / "yard"
    summary = invert(yard / "mission.toml", yard / "readings.csv", "--out", tmp_path, *options)
    field, expected = table(tmp_path / "field.csv"), table(yard / "expected.csv")
    for name, column in ("mean", "map"), ("std", "posterior_std"):
        assert np.abs(field[name] - expected[column]).max() < tolerance * expected[column].max()
    goals = json.loads((yard / "expected.json").read_text())
    goals = {
        "released": goals["initial_integral"],
        "exposure": goals["space_time_integral"]["trapezoid"],
    }
    for name, goal in goals.items():
        wanted = {"mean": goal["posterior_mean"], "std": goal["posterior_std"]}
        assert summary["goals"][name] == pytest.approx(wanted, rel=tolerance)
    assert summary["readings"] == {"sent": 663, "used": 663, "rejected": 0}


def test_a_car_in_clean_air_finds_no_source_and_its_run_folder_reads_back(invert, shared, tmp_path):
    mission, log = tmp_path / "car.toml", shared / "field" / "car_picarro_ch4.dat"
    mission.write_text(FIELD)
    first, second = tmp_path / "first", tmp_path / "second"
    assert "--set columns.value=" in invert(mission, log, "--out", first, status=2)
    assert not first.exists()

    summary = invert(mission, log, "--set", "columns.value=CH4", "--out", first)
    assert summary["sources"] == []
    assert summary["columns"]["value"] == "CH4"
    assert summary["readings"]["reasons"] == {"cut off": 1}
    assert summary["fit"]["background"] == pytest.approx(2.0, abs=0.02)

    again = invert(first / "mission.toml", first / "readings.csv", "--out", second)
    assert again["fit"] == summary["fit"]
    assert (first / "field.csv").read_text() == (second / "field.csv").read_text()


def test_the_folder_of_the_readings_is_never_replaced(invert, tiny_mission, tmp_path):
    readings = tmp_path / "readings.csv"
    readings.write_text("time,x,y,value\n2,0,0,1\n")
    invert(tiny_mission, readings, "--out", tmp_path, "--force", status=2)
    assert readings.read_text() == "time,x,y,value\n2,0,0,1\n"


def plume(x, y):
    """Of a point at (-30, 0) in a west wind of 3 m/s, with a diffusivity of 2 m²/s."""
    return 5 * np.exp(0.75 * (x + 30 - (r := np.hypot(x + 30, y)))) * k0e(0.75 * r)


YARD = """
site = { size = [160, 120], resolution = 6.0 }
wind = { model = "uniform", speed = "10.8 km/h", direction = "W" }
release = { kind = "steady" }
transport = { diffusivity = "fit", mixing_height = 5 }
readings = { gas = "propane", noise = "fit" }
"""


def test_a_saturating_analyser_and_its_track_find_the_leak(invert, tmp_path):
    times = np.arange(120)
    x, y = 20.0 * (times // 40) - 15, 60 * np.abs(times % 40 / 20 - 1) - 30
    ppb = 1000 * plume(x, y) + np.random.default_rng(0).normal(0, 5, len(times))
    files = {
        "yard.toml": YARD,
        "track.csv": "t,x,y\n" + "".join(f"{t + 50},{x[t]},{y[t]}\n" for t in times),
        "log.csv": "t,C3H8 [ppb]\n"
        + "".join(f"{t},{'>800' if ppb[t] > 800 else ppb[t]}\n" for t in times),
    }
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    first, second = tmp_path / "first", tmp_path / "second"
    track = "--track", tmp_path / "track.csv", "--set", "columns.track_offset=-50"
    summary = invert(tmp_path / "yard.toml", tmp_path / "log.csv", *track, "--out", first)

    (source,) = summary["sources"]
    assert np.hypot(source["x"] + 30, source["y"]) < 10
    # 5 ppm × 2π × 2 m²/s × 5 m, at 1.83 mg/m³ a ppm. Taken as values, the bounds give less.
    assert source["rate_g_s"] == pytest.approx(0.576, rel=0.06)
    assert summary["forecast"]["threshold"] == 1000
    assert any("heavier than air" in warning for warning in summary["warnings"])
    stale = "--set", "columns.unit=ppb"  # of the log, and not of the run's own file
    again = invert(first / "mission.toml", first / "readings.csv", *stale, "--out", second)
    assert again["sources"] == summary["sources"]
