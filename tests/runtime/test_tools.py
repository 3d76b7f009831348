"""The commands that look into a running mission, and guests that join one."""

import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

from steering import Reading

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def live(start_once):
    launcher = start_once(endless=True)
    launcher.wait_for("waypoints")
    return launcher


def test_node_list_shows_every_process(live, cli):
    nodes = cli("node", "list", cwd=live.run.parent)["nodes"]  # found without --run
    kinds = {node["name"]: node["kind"] for node in nodes}
    assert kinds == {name: name for name in ("hub", "truth", "inverse", "planner", "recorder")} | {
        "mast": "sensor",
        "uav": "sensor",
    }
    assert {node["pid"] for node in nodes} == {p.pid for p in live.survivors()} - {live.process.pid}
    assert {node["state"] for node in nodes} <= {"running", "silent"}


def test_topics_are_listed_echoed_and_timed(live, cli):
    cli("topic", "pub", "/user/note", '{"text": "hello"}', "--run", live.run)
    topics = {row["name"]: row for row in cli("topic", "list", "--run", live.run)["topics"]}
    assert (topics["readings"]["delivery"], topics["waypoints"]["delivery"]) == ("every", "latest")
    assert "user/note" in topics
    echoed = cli("topic", "echo", "readings", "--only=uav", "--history", "-n3", "--run", live.run)
    assert [(m["sensor"], m["seq"]) for m in echoed["messages"]] == [("uav", n) for n in range(3)]
    assert cli("topic", "echo", "status", "--once", "--run", live.run)["messages"][0]["epoch"]
    rate = cli("topic", "hz", "clock", "-n3", "--seconds=60", "--run", live.run)
    assert rate["messages"] == 3
    assert 1 <= rate["hz"] * rate["longest_gap_s"] + 1e-9 <= 2 + 2e-9
    assert cli("topic", "info", "readings")["fields"]["value"] == "float"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["topic", "echo", "reading"], "no topic is named 'reading'"),
        (["topic", "pub", "readings", '{"sensor": "van"}'], "missing required field `seq`"),
        (["topic", "pub", "readings", "{sensor"], "not JSON"),
        (["topic", "pub", "clock", '{"number": 9, "time": 9}'], "the mission's own nodes"),
        (["node", "run", "planner"], "bus.remote"),
    ],
)
def test_a_tool_says_what_is_wrong(live, cli, arguments, message):
    assert message in cli(*arguments, "--run", live.run, status=2)


def test_a_running_mission_is_not_replaced_even_by_force(live, cli, tiny_mission):
    assert "is running" in cli("launch", tiny_mission, "--out", live.run, "--force", status=2)


def test_without_a_mission_the_tools_say_so(cli, tmp_path):
    assert "no mission is running" in cli("node", "list", "--run", tmp_path, status=2)
    assert "run.mcap" in cli("replay", tmp_path, status=2)


def test_guests_and_bad_readings_join_a_mission_that_ctrl_c_ends(
    start, cli, recorded, assert_field_equals_invert
):
    launcher = start(endless=True)
    bus = launcher.connect("van")
    launcher.wait_for("readings")
    commands = [
        [EXAMPLES / "plain_sensor.py", launcher.run, "0", "30", "0.02"],
        ["-m", "steering", "node", "run", EXAMPLES / "alarm_node.py", "--run", launcher.run],
    ]
    guests = [subprocess.Popen([sys.executable, *command]) for command in commands]
    try:
        good = [Reading("van", seq, 2 + seq / 10, 0, -5, 0.01) for seq in range(5)]
        bad = [replace(good[0], seq=5, x=-30), replace(good[0], seq=6, value=math.nan)]
        for reading in [*bad, *reversed(good), *good]:  # late, out of order, and repeated
            bus.publish("readings", reading)
        bus.sync()
        one = {"sensor": "hand", "seq": 0, "time": 2, "x": 0, "y": 0, "value": 0}
        cli("topic", "pub", "readings", json.dumps(one), "--run", launcher.run)
        launcher.wait_for("user/alarms", lambda alarm: alarm["sensor"] == "plain")
        assert launcher.nodes()["alarm_node"].state == "running"
        os.killpg(launcher.process.pid, signal.SIGINT)
        summary = launcher.finish()
        assert [guest.wait() for guest in guests] == [0, 0]
    finally:
        for guest in guests:
            guest.kill()
            guest.wait()
    assert (summary["ended"], summary["restarts"]) == ("interrupted", 0)
    reasons = summary["readings"]["reasons"]
    assert (reasons["inside a building"], reasons["not a finite number"]) == (1, 1)
    assert "dropped a reading: inside a building" in launcher.log
    names = [line.split(",")[1] for line in (launcher.run / "readings.csv").read_text().split()]
    assert (names.count("van"), names.count("hand"), "plain" in names) == (5, 1, True)
    assert recorded(launcher.run, "tally")[-1].used == summary["readings"]["used"]
    assert_field_equals_invert(launcher.run)
