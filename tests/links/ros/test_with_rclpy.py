"""Against real rclpy, which only ever runs in namespaces that have nothing but loopback."""

import json
import math
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
# Fast DDS also talks through /dev/shm. With its own process ids, all ends when the shell does.
UNSHARE = [
    "unshare",
    "--map-root-user",
    "--net",
    "--mount",
    "--pid",
    "--mount-proc",
    "--kill-child",
]
PREPARE = "ip link set lo up; mount -t tmpfs none /dev/shm"


@pytest.fixture
def isolated(tmp_path):
    """Runs a shell script in which $ROS is a Python with rclpy, and $PYTHON that of the tests."""
    python = Path(sys.executable if find_spec("rclpy") else f"{sys.prefix}/ros/bin/python")
    if not python.exists():
        pytest.skip("rclpy is not installed: `make test` puts it into .venv/ros")
    if not shutil.which("unshare") or subprocess.call([*UNSHARE, "sh", "-ec", PREPARE]):
        pytest.skip("no network namespace can be made here: it takes `unshare` and `ip`")
    names = {"ROS": python, "PYTHON": sys.executable, "ROOT": ROOT, "ROS_HOME": tmp_path}

    def run(script):
        done = subprocess.run(
            [*UNSHARE, "sh", "-ec", f"{PREPARE}\n{script}"],
            cwd=tmp_path,
            env=os.environ | {name: str(value) for name, value in names.items()},
            capture_output=True,
            text=True,
            timeout=200,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr
        return json.loads(done.stdout)

    return run


def test_a_robot_is_steered_to_its_leak(isolated, recorded, tmp_path):
    summary = isolated("""
        "$ROS" "$ROOT/examples/ros_robot.py" --speed 8 >&2 &
        "$ROS" -m steering launch "$ROOT/examples/ros_robot.toml" --speed 8 --out run --json
    """)
    leak, source, run = (-20, -15), summary["sources"][0], tmp_path / "run"
    assert math.dist((source["x"], source["y"]), leak) < 5
    distances = [math.dist((r.x, r.y), leak) for r in recorded(run, "readings")]
    assert distances[0] > 50
    assert min(distances) < 10
    assert recorded(run, "wind")[-1].from_deg == pytest.approx(233.13, abs=0.01)
    kinds = {role.kind for role in recorded(run, "setup")[0].roles}
    assert kinds == {"ros", "inverse", "planner", "recorder"}
    assert (summary["restarts"], summary["failures"]) == (0, [])


REMOTE = """
site = { size = [100, 100], resolution = 10, center = { lat = 46.0, lon = 7.0 } }
wind.model = "uniform"
prior.length = 50
release.kind = "steady"
readings = { end = 600, rate = 4 }
planner.policy = "lawnmower"
drone = [{ name = "uav-1", at = [0, 0] }]
sensor = [{ name = "fence", at = [30, 40] }]
bus.remote = ["ros"]

[ros]
at = [5, 0]
instrument = [
  { name = "uav-1", position = "/uav/fix", gas = { topic = "/uav/gas", field = "temperature" } },
  { name = "fence", gas = { topic = "/fence", field = "values[1]" } },
]
"""


def test_from_another_environment_it_says_what_it_lacks_and_makes_up_no_place(isolated, tmp_path):
    (tmp_path / "remote.toml").write_text(REMOTE)
    seen = isolated("""
        "$PYTHON" -m steering launch remote.toml --out run >&2 &
        launcher=$!
        until [ -e run/bus.json ]; do kill -0 $launcher; sleep 0.1; done
        "$ROS" -m steering node run ros --run run >&2 &
        node=$!
        "$ROS" "$ROOT/tests/links/ros/probe.py" run
        kill $launcher; wait $launcher; wait $node
    """)
    assert "/uav/fix: nobody publishes it (there is /uav/fixes)" in seen["notes"][0]
    assert "/fence: no field `values[1]`" in seen["notes"][1]
    assert seen["notes"][2] == "waiting for /uav/fix: its `status` says that it has no fix"
    north = 11.115  # 0.0001° of latitude at 46°
    assert seen["readings"]["uav-1"] == pytest.approx([0, north, 0.25], abs=0.01)
    assert seen["readings"]["fence"] == [30, 40, 0.5]
    assert seen["path"][0] == pytest.approx([-5, north], abs=0.01)
    assert seen["goal"] == seen["path"][1]
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert "/uav/gas: /uav/fix gave no position for it" in json.dumps(summary["readings"])

    trusted, untrusted = ({m["ns"]: m for m in found} for found in seen["markers"].values())
    assert [found[0]["action"] for found in seen["markers"].values()] == [3, 3]  # DELETEALL
    assert (trusted["place"]["at"], trusted["place"]["frame"]) == ([9, 18, 3], "world")
    assert (trusted["radius_95"]["width"], trusted["place"]["red"]) == (8, True)
    assert (untrusted["label"]["text"], untrusted["place"]["red"]) == ("not trusted", False)
    assert "radius_95" not in untrusted
