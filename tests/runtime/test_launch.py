import json
import os
import resource
import signal
import tomllib
from pathlib import Path

import jsonschema
import pytest
from mcap.reader import make_reader

from steering import build, load_mission, simulate
from steering.site.frame import Frame

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def pair(start_once):
    """Two missions that ran side by side, one in lockstep and one in real time."""
    launchers = start_once("--speed", "max", "--seed", "3"), start_once()
    return [(launcher.run, launcher.finish()) for launcher in launchers]


def assert_describes(schema, value):
    """Every field has one of the plain types that Lichtblick reads."""
    assert schema["type"] in ("object", "array", "number", "integer", "string", "boolean")
    assert schema.get("items", {}).get("type") != "array"
    for key, item in value.items() if isinstance(value, dict) else ():
        assert_describes(schema["properties"].get(key) or schema["additionalProperties"], item)
    for item in value if isinstance(value, list) and "$ref" not in schema else ():
        assert_describes(schema["items"], item)


def test_both_missions_write_a_whole_run_folder(pair):
    for run, summary in pair:
        assert summary == json.loads((run / "summary.json").read_text())
        assert summary["readings"] == {"sent": 42, "used": 42, "rejected": 0}
        assert (summary["restarts"], summary["ended"]) == (0, "on time")
        assert 0 < summary["latency_ms"]["p50"] <= summary["latency_ms"]["max"]
        files = {path.name for path in run.iterdir()}
        assert files >= {"mission.toml", "report.html", "run.mcap", "tracks.geojson", "field.csv"}
        assert not files & {".journal", "bus.json", ".alerts"}


def test_lockstep_equals_the_flight_in_one_process(
    pair, tiny_mission, assert_flew_as_in_one_process
):
    run, summary = pair[0]
    assert_flew_as_in_one_process(run, 3)
    alone = simulate(build(load_mission(tiny_mission)), 3).summary()
    assert summary["sources"][0] == pytest.approx(alone["sources"][0], rel=1e-9)
    assert summary["goals"]["gate"] == pytest.approx(alone["goals"]["gate"], rel=1e-9)


def test_in_real_time_no_tick_comes_early(pair, recorded):
    with (pair[1][0] / "run.mcap").open("rb") as file:
        ticks = [message for *_, message in make_reader(file).iter_messages(["clock"])]
    epoch = recorded(pair[1][0], "status")[-1].epoch
    assert len(ticks) == 21
    assert all(t.log_time / 1e9 > epoch + json.loads(t.data)["time"] - 0.05 for t in ticks)


def test_the_recording_is_indexed_json_with_foxglove_positions(pair, recorded):
    with (pair[0][0] / "run.mcap").open("rb") as file:
        reader, found = make_reader(file, validate_crcs=True), {}
        for schema, channel, message in reader.iter_messages():
            assert (schema.encoding, channel.message_encoding) == ("jsonschema", "json")
            body = json.loads(message.data)
            described = json.loads(schema.data)
            assert_describes(described, body)
            if (channel.topic, schema.name) not in found or channel.topic == "estimates":
                jsonschema.validate(body, described)
            found.setdefault((channel.topic, schema.name), []).append(body)
        assert reader.get_summary().statistics.message_count == sum(map(len, found.values()))
    track = [(r.x, r.y) for r in recorded(pair[0][0], "readings") if r.sensor == "uav"]
    poses = [pose["pose"]["position"] for pose in found["drones/uav/pose", "foxglove.PoseInFrame"]]
    assert [(pose["x"], pose["y"]) for pose in poses] == track
    fix = found["drones/uav/fix", "foxglove.LocationFix"][-1]
    place = Frame(46.0, 7.0).to_local(fix["latitude"], fix["longitude"])
    assert place == pytest.approx(track[-1], abs=1e-3)


def test_replay_reproduces_a_lockstep_run(pair, cli, recorded, tmp_path):
    run, summary = pair[0]
    again = cli("replay", run, "--out", tmp_path / "again")
    assert again["sources"] == summary["sources"]
    assert again["warnings"] == summary["warnings"]
    for topic in ("estimates", "waypoints"):
        assert recorded(tmp_path / "again", topic) == recorded(run, topic)
        assert again["replay"][topic] == {"recorded": 21, "reproduced": 21}


def test_replay_with_another_prior_says_that_the_answers_differ(pair, cli, tmp_path):
    again = cli("replay", pair[0][0], "--out", tmp_path / "again", "--set", "prior.length=40")
    assert again["replay"]["estimates"] == {"recorded": 21, "reproduced": 0}


def test_a_folder_in_use_is_refused_before_anything_is_built(cli, tiny_mission, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    env = os.environ | {"STEERING_CACHE": str(tmp_path / "cache")}
    assert "--force" in cli("launch", tiny_mission, "--out", tmp_path, status=2, env=env)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_failed_build_leaves_no_process_and_no_folder(start):
    launcher = start("--set", "sensor.at=[-30, 0]")
    launcher.finish(status=2)
    assert "Traceback" not in launcher.log
    assert not launcher.run.exists()


def test_nodes_exit_when_the_launcher_is_killed_and_the_recording_is_whole(start, recorded, cli):
    launcher = start(endless=True)
    launcher.wait_for("readings", lambda reading: reading.seq == 3)
    seen = [message.body for message in launcher.connect().fetch("readings")]
    launcher.kill()
    launcher.finish(status=-signal.SIGKILL)
    assert recorded(launcher.run, "readings")[: len(seen)] == seen
    assert "no mission is running" in cli("node", "list", "--run", launcher.run, status=2)
    torn = (launcher.run / "run.mcap").read_bytes()[:-100]
    (launcher.run / "run.mcap").write_bytes(torn)
    again = cli("replay", launcher.run, "--out", launcher.run.parent / "again")
    assert again["readings"]["used"] >= len(seen)
    assert again["ended"] == "killed"


def test_a_full_disk_ends_the_mission_with_a_clear_message(pair, start, recorded):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    launcher = start("--speed", "max", preexec_fn=limit_files)  # `pair` has filled the cache
    launcher.finish(status=1)
    assert "Traceback" not in launcher.log
    assert "cannot write" in (last := launcher.log.splitlines()[-1])
    assert str(launcher.run) in last
    assert recorded(launcher.run, "readings")


def test_a_users_node_and_policy_plug_in_through_entry_points(start, tmp_path):
    groups = tomllib.loads((EXAMPLES / "pyproject.toml").read_text())["project"]["entry-points"]
    (installed := tmp_path / "examples-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: examples\nVersion: 1\n")
    lines = [f"[{g}]\n{name} = {to}\n" for g in groups for name, to in groups[g].items()]
    (installed / "entry_points.txt").write_text("".join(lines))
    launcher = start(
        *("--speed", "max", "--set", "planner.policy=upwind", "--set", 'bus.nodes=["alarm"]'),
        env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{EXAMPLES}"},
    )
    assert launcher.finish()["failures"] == []
    with (launcher.run / "run.mcap").open("rb") as file:
        bodies = {"readings": [], "user/alarms": [], "waypoints": []}
        for _, channel, message in make_reader(file).iter_messages(list(bodies)):
            bodies[channel.topic].append(json.loads(message.data))
    high = [
        {"sensor": r["sensor"], "time": r["time"]} for r in bodies["readings"] if r["value"] > 0.01
    ]
    assert bodies["user/alarms"]
    assert bodies["user/alarms"] == high[: len(bodies["user/alarms"])]
    assert bodies["waypoints"][0]["route"][-1] == pytest.approx([-10, -30])  # 2 s into the wind


def test_a_node_elsewhere_joins_with_a_listed_key(
    start, cli, tmp_path, assert_flew_as_in_one_process
):
    for name in ("base", "van"):
        cli("keys", name, "--out", tmp_path)
    keys = [
        f"bus.key={tmp_path}/base.key_secret",
        f"bus.allow={tmp_path}",
        'bus.remote=["planner"]',
    ]
    launcher = start("--speed", "max", "--seed", "3", *(f"--set={key}" for key in keys))
    endpoint = launcher.connect().address.endpoint
    launcher.wait_for("health")
    assert launcher.nodes()["planner"].pid is None
    keys = "--key", tmp_path / "van.key_secret", "--hub-key", tmp_path / "base.key"
    cli("node", "run", "planner", "--connect", endpoint, *keys, as_json=False)
    launcher.finish()
    assert_flew_as_in_one_process(launcher.run, 3)


def test_the_benchmark_times_every_reading_of_every_drone(cli, tiny_mission, tmp_path, recorded):
    arguments = "--drones", 3, "--out", tmp_path / "run", "--set", "planner.policy=locate"
    result = cli("bench", "latency", tiny_mission, *arguments)
    assert result == json.loads((tmp_path / "run/latency.json").read_text())
    assert (result["drones"], result["readings"], result["deadline_ms"]) == (3, 63, 200)
    assert set(result["stages"]) == {"bus", "inference", "planning"}
    timings = recorded(tmp_path / "run", "latency")
    assert result["deadline_misses"] == 63 - sum(t.total_ms <= 200 for t in timings)
    assert result["latency_ms"]["max"] == pytest.approx(max(t.total_ms for t in timings), abs=1e-3)
    assert {timing.sensor for timing in timings} == {"uav", "uav2", "uav3"}
    assert result["floor_ms"]["p50"] > 0
    assert (tmp_path / "run/latency.png").read_bytes().startswith(b"\x89PNG")


def test_a_launch_in_a_measured_wind_equals_the_flight_in_one_process(
    cli, tiny_mission, deep_keys, tmp_path, assert_flew_as_in_one_process
):
    keys, run = (*deep_keys, "readings.end=12"), tmp_path / "run"
    options = [word for key in keys for word in ("--set", key)]
    cli("launch", tiny_mission, "--speed", "max", "--out", run, *options)
    assert_flew_as_in_one_process(run, 0, *keys)
    assert "z" in (run / "readings.csv").read_text().splitlines()[0].split(",")
    assert len((run / "wind.csv").read_text().splitlines()) == 1 + 120 + 13
