"""Each folder here was written by a release. All of it still opens, and its programs still run."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import steering
from steering.results.pages.compare_plot import comparison_table
from steering.runtime.recording import bodies_by_topic, losses, read_recording
from steering.runtime.topics import TOPICS

HERE = Path(__file__).parent
today = SimpleNamespace(**runpy.run_path(str(HERE / "interface.py")))


def in_each_release(pattern):
    """Run a test for each stored file or folder of this name. Older releases lack some."""
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}-{path.name}"
    )


def all_stored(pattern):
    """Return this JSON file of every release, for a command that need run only once for all."""
    documents = [stored(path) for path in sorted(HERE.glob(f"*/{pattern}"))]
    assert documents
    return documents


@pytest.fixture(params=sorted(HERE.glob("*/interface.json")), ids=lambda path: path.parent.name)
def promised(request):
    return stored(request.param)


def stored(path):
    return json.loads(path.read_text())


def run(out, *arguments):
    return json.loads(today.command_in_process(*arguments, "--out", out, "--json"))


def assert_has_the_keys_of(new, old):
    assert today.json_keys(old) - today.json_keys(new) == set()


def assert_has_the_columns_of(new_folder, old_folder):
    for table in old_folder.glob("*.csv"):
        header = (new_folder / table.name).read_text().partition("\n")[0]
        assert header.startswith(table.read_text().partition("\n")[0])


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


def distance(new, old):
    return np.hypot(new["x"] - old["x"], new["y"] - old["y"])


def test_every_mission_file_opens():
    patterns = "*/missions/*.toml", "*/*/mission.toml", "*/bundled/*.toml"
    for file in (file for pattern in patterns for file in HERE.glob(pattern)):
        assert steering.load_mission(file).site.size


@pytest.mark.parametrize("path", sorted(HERE.glob("*/*/run.mcap")), ids=lambda p: p.parent.name)
def test_every_recording_opens_whole(path):
    bodies = bodies_by_topic(read_recording(path, *TOPICS))
    summary = stored(path.with_name("summary.json"))
    assert losses(path) == []
    assert len(bodies["readings"]) == summary["readings"]["sent"]
    newest = {event.name: (event.start, event.end) for event in bodies["events"]}
    assert newest == {e["name"]: (e["start"], e["end"]) for e in summary.get("events", [])}


@in_each_release("run")
def test_a_recording_replays_to_the_same_field(path, tmp_path):
    new, old = run(tmp_path, "replay", path), stored(path / "summary.json")
    assert_has_the_keys_of(new, old)
    assert new["readings"] == old["readings"]
    assert new["replay"]["estimates"]["recorded"] == 21
    assert not [warning for warning in new["warnings"] if "damaged" in warning]
    for name, goal in old["goals"].items():
        assert new["goals"][name] == pytest.approx(goal, rel=0.01)
    fields = [np.loadtxt(f / "field.csv", delimiter=",", skiprows=1) for f in (tmp_path, path)]
    assert fields[0] == pytest.approx(fields[1], abs=0.01 * fields[1][:, 2].max())


def invert_again(folder, out):
    """Return the new source and the stored one, having checked the summary and the files."""
    new, old = run(out, "invert", folder, folder / "readings.csv"), stored(folder / "summary.json")
    launched = "ended", "failures", "online_difference"
    assert_has_the_keys_of(new, {key: old[key] for key in old.keys() - launched})
    written = {file.name for file in out.iterdir()} | {"run.mcap"}
    assert written >= {file.name for file in folder.iterdir()}
    assert_has_the_columns_of(out, folder)
    (now,), (then,) = new["sources"], old["sources"]
    return now, then


@pytest.mark.parametrize("name", ["run", "inversion"])
@in_each_release("interface.json")
def test_a_run_folder_inverts_to_the_same_source(path, name, tmp_path):
    now, then = invert_again(path.with_name(name), tmp_path)
    assert distance(now, then) < then["radius_95"]
    assert now["amount"] == pytest.approx(then["amount"], rel=0.25)


@in_each_release("flight-3d")
def test_a_flight_in_three_dimensions_inverts_to_a_source_within_its_bounds(path, tmp_path):
    now, then = invert_again(path, tmp_path)
    assert distance(now, then) < then["radius_95"]
    assert then["rate_95"][0] < now["rate_g_s"] < then["rate_95"][1]


def resume(archive, folder, start):
    """Return the summaries of a killed run that is resumed today, and that its release resumed."""
    with tarfile.open(archive) as killed:
        killed.extractall(folder, filter="data")
    name = archive.name.removesuffix(".tar.xz")
    new = start(resume=folder / name).finish()
    old = stored(archive.with_name(name.replace("killed", "resumed")) / "summary.json")
    assert_has_the_keys_of(new, old)
    assert (new["readings"], new["resumed"], new["failures"]) == (old["readings"], 1, [])
    return new, old


@in_each_release("killed-watch.tar.xz")
def test_a_killed_watch_resumes_with_its_events(path, tmp_path, start, recorded):
    """Only the checkpoint still has the first event's readings, and the second event is open."""
    new, old = resume(path, tmp_path, start)
    for now, then, true in zip(new["events"], old["events"], old["truth"]["sources"], strict=True):
        assert [now[key] for key in ("name", "start", "end")] == [
            then[key] for key in ("name", "start", "end")
        ]
        assert distance(now, then) < then["radius_95"] or distance(now, true) < true["error_m"]
    alerts = recorded(tmp_path / "killed-watch", "alerts")
    assert [(alert.kind, alert.event) for alert in alerts if alert.event] == [("event_opened", "2")]
    assert_has_the_columns_of(tmp_path / "killed-watch", path.with_name("resumed-watch"))


@in_each_release("killed-search.tar.xz")
def test_a_killed_search_resumes_with_its_field(path, tmp_path, start):
    new, old = resume(path, tmp_path, start)
    assert new["online_difference"] < 1e-4  # the resumed node's field, against one from the start
    assert new["goals"]["yard"] == pytest.approx(old["goals"]["yard"], rel=0.01)


def test_a_design_is_made_again_and_its_lines_fly(tmp_path):
    new = run(tmp_path / "design", "design", HERE / "missions/puff.toml", "--sensors", 2)
    for folder in HERE.glob("*/design"):
        old = stored(folder / "design.json")
        assert_has_the_keys_of(new, old)
        assert new["value"] == pytest.approx(old["value"], rel=0.02)
        missions = shutil.copytree(folder.with_name("missions"), tmp_path / folder.parent.name)
        with (missions / "puff.toml").open("a") as file:
            file.write((folder / "design.toml").read_text())
        result = steering.simulate(steering.build(steering.load_mission(missions / "puff.toml")))
        assert {sensor["name"] for sensor in old["sensors"]} < set(result.readings.names)


@in_each_release("design-rose")
def test_a_design_for_a_wind_rose_is_made_again_and_its_lines_load(path, tmp_path):
    missions = shutil.copytree(path.with_name("missions"), tmp_path / "missions")
    options = "--sensors", 2, "--wind", missions / "rose.csv"
    new = run(tmp_path / "design", "design", missions / "deep.toml", *options)
    old = stored(path / "design.json")
    assert_has_the_keys_of(new, old)
    assert new["detection"]["share"] == pytest.approx(old["detection"]["share"], abs=0.1)
    with (missions / "deep.toml").open("a") as file:
        file.write((path / "design.toml").read_text())
    sensors = steering.load_mission(missions / "deep.toml").sensor
    assert [(*s.at, s.height) for s in sensors] == [
        (s["x"], s["y"], s["z"]) for s in old["sensors"]
    ]


def test_a_comparison_is_shown_and_keeps_its_keys(tmp_path):
    options = "--policies", "locate,hold", "--runs", 2
    new = run(tmp_path, "compare", HERE / "missions/puff.toml", *options)
    for old in all_stored("comparison/compare.json"):
        assert "locate" in comparison_table(old)
        assert_has_the_keys_of(new, old)


def test_the_latency_benchmark_keeps_its_keys(tmp_path):
    new = run(tmp_path, "bench", "latency", HERE / "missions/puff.toml", "--set", "readings.end=3")
    for old in all_stored("latency/latency.json"):
        assert_has_the_keys_of(new, old)


def _distinct_programs():
    """One folder for each different set of programs: releases often share theirs."""
    folders = sorted(HERE.glob("*/programs"))
    contents = {tuple(f.read_text() for f in sorted(p.glob("*.*"))): p for p in folders}
    return list(contents.values())


@pytest.mark.parametrize("path", _distinct_programs(), ids=lambda path: path.parent.name)
def test_its_sensor_node_and_policy_still_fly(path, tmp_path, start):
    programs = shutil.copytree(path, tmp_path / "programs")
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
