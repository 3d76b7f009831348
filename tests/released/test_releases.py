"""Each folder here was written by a release. All of it still opens, and its programs still run."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import steering
from steering.results.pages.compare_plot import comparison_table

HERE = Path(__file__).parent
today = SimpleNamespace(**runpy.run_path(str(HERE / "interface.py")))


@pytest.fixture(params=sorted(file.parent.name for file in HERE.glob("*/interface.json")))
def release(request, tmp_path):
    return shutil.copytree(HERE / request.param, tmp_path / "release")


@pytest.fixture
def promised(release):
    return stored(release / "interface.json")


def stored(path):
    return json.loads(path.read_text())


def run(release, *arguments):
    return json.loads(today.steering_command(*arguments, "--out", "new", "--json", cwd=release))


def assert_has_the_keys_of(new, old):
    assert today.json_keys(old) - today.json_keys(new) == set()


def test_every_call_still_fits(promised):
    names = today.python_names()
    assert promised["python"].keys() - names.keys() == set()
    for name, old in promised["python"].items():
        if old is None:
            continue
        new = {parameter: (kind, required) for parameter, kind, required in names[name]}
        in_order = [parameter for parameter, kind, _ in old if kind.startswith("POSITIONAL")]
        assert list(new)[: len(in_order)] == in_order, name
        for parameter, kind, _ in old:
            assert new[parameter][0] in (kind, "POSITIONAL_OR_KEYWORD"), (name, parameter)
        needed = {parameter for parameter, (_, required) in new.items() if required}
        assert needed <= {parameter for parameter, _, required in old if required}, name


@pytest.mark.parametrize("part", ["commands", "mission_keys", "plug_ins"])
def test_no_flag_key_or_plug_in_is_gone(promised, part):
    now = getattr(today, part)()
    for name, old in promised[part].items():
        assert set(old) <= set(now[name]), name


def test_topics_keep_their_delivery_and_fields(promised):
    for name, now in today.topics(list(promised["topics"])).items():
        old = promised["topics"][name]
        assert now | {"fields": [f for f in now["fields"] if f in old["fields"]]} == old, name


def test_every_mission_file_opens(release):
    files = [*release.glob("missions/*.toml"), *release.glob("*/mission.toml")]
    for file in [*files, *release.glob("bundled/*.toml")]:
        assert steering.load_mission(file).site.size


def test_a_recording_replays_to_the_same_field(release):
    new, old = run(release, "replay", "run"), stored(release / "run/summary.json")
    assert_has_the_keys_of(new, old)
    assert new["readings"] == old["readings"]
    assert new["replay"]["estimates"]["recorded"] == 21
    for name, goal in old["goals"].items():
        assert new["goals"][name] == pytest.approx(goal, rel=0.01)
    fields = [
        np.loadtxt(release / f / "field.csv", delimiter=",", skiprows=1) for f in ("new", "run")
    ]
    assert fields[0] == pytest.approx(fields[1], abs=0.01 * fields[1][:, 2].max())


@pytest.mark.parametrize("folder", ["run", "inversion"])
def test_a_run_folder_inverts_to_the_same_source(release, folder):
    new = run(release, "invert", folder, f"{folder}/readings.csv")
    old = stored(release / folder / "summary.json")
    launched = "ended", "failures", "online_difference"
    assert_has_the_keys_of(new, {key: old[key] for key in old.keys() - launched})
    (now,), (then,) = new["sources"], old["sources"]
    assert np.hypot(now["x"] - then["x"], now["y"] - then["y"]) < then["radius_95"]
    assert now["amount"] == pytest.approx(then["amount"], rel=0.25)
    written = {file.name for file in (release / "new").iterdir()} | {"run.mcap"}
    assert written >= {file.name for file in (release / folder).iterdir()}
    for table in (release / folder).glob("*.csv"):
        header = (release / "new" / table.name).read_text().partition("\n")[0]
        assert header.startswith(table.read_text().partition("\n")[0])


def test_a_design_is_made_again_and_its_lines_fly(release):
    new = run(release, "design", "missions/puff.toml", "--sensors", 2)
    old = stored(release / "design/design.json")
    assert_has_the_keys_of(new, old)
    assert new["value"] == pytest.approx(old["value"], rel=0.02)
    with (mission := release / "missions/puff.toml").open("a") as file:
        file.write((release / "design/design.toml").read_text())
    result = steering.simulate(steering.build(steering.load_mission(mission)))
    assert {sensor["name"] for sensor in old["sensors"]} < set(result.readings.names)


def test_a_comparison_is_shown_and_keeps_its_keys(release):
    old = stored(release / "comparison/compare.json")
    assert "locate" in comparison_table(old)
    new = run(release, "compare", "missions/puff.toml", "--policies", "locate,hold", "--runs", 2)
    assert_has_the_keys_of(new, old)


def test_the_latency_benchmark_keeps_its_keys(release):
    new = run(release, "bench", "latency", "missions/puff.toml", "--set", "readings.end=3")
    assert_has_the_keys_of(new, stored(release / "latency/latency.json"))


def test_its_sensor_node_and_policy_still_fly(release, start):
    programs = release / "programs"
    groups = tomllib.loads((programs / "pyproject.toml").read_text())["project"]["entry-points"]
    (installed := programs / "programs-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: programs\nVersion: 1\n")
    lines = [f"[{g}]\n{name} = {to}\n" for g in groups for name, to in groups[g].items()]
    (installed / "entry_points.txt").write_text("".join(lines))
    keys = "--set", "planner.policy=upwind", "--set", 'bus.nodes=["alarm"]'
    launcher = start(*keys, endless=True, env=os.environ | {"PYTHONPATH": str(programs)})
    launcher.connect()
    command = [sys.executable, programs / "plain_sensor.py", launcher.run, "0", "30", "0.02"]
    with subprocess.Popen(command) as sensor:
        launcher.wait_for("user/alarms", lambda alarm: alarm["sensor"] == "plain")
        launcher.wait_for("waypoints", lambda waypoint: len(waypoint.route) > 1)
        launcher.process.terminate()
        assert launcher.finish()["failures"] == []
    assert sensor.returncode == 0
    assert ",plain," in (launcher.run / "readings.csv").read_text()
