"""A watch in processes: its events, its drones, and what a long mission keeps."""

import json
import signal

import numpy as np
import psutil
import pytest

from steering.bus.recording import parts
from steering.runtime.recording import read_recording

WATCH = """
site = { size = [120, 100], resolution = 8 }
wind = { speed = 3, direction = 200 }
release = { kind = "intermittent" }
transport = { diffusivity = 4, mixing_height = 5 }
readings = { end = "never", rate = 0.5, noise = 0.02, background = 2, gas = "methane" }
sensor = [{ name = "a", at = [0, 35] }, { name = "b", at = [20, 35] }]
drone = [{ name = "uav", at = [-45, -40], flight_time = 150 }]
source = [{ at = [0, -5], radius = 5, rate = 200, time = 100, until = 400 }]
bus = { recording_mb = 2 }
"""


@pytest.fixture(scope="module")
def watch(start_once, tmp_path_factory):
    """The inverse node is killed after its first checkpoint. Later the disk fills up.

    The checkpoint is then emptied, so that the event, which is long over, is only in the recording.
    """
    mission = tmp_path_factory.mktemp("watch") / "watch.toml"
    mission.write_text(WATCH)
    first = start_once("--speed", "max", mission=mission)
    first.wait_for("checkpoints")
    first.signal("inverse", signal.SIGKILL)
    first.wait_for("clock", lambda tick: tick.number > 770)
    psutil.Process(first.nodes()["hub"].pid).rlimit(psutil.RLIMIT_FSIZE, (1, 1))
    first.finish(status=1)
    assert "cannot write" in first.log.splitlines()[-1]
    assert (first.run / ".checkpoint").stat().st_size
    (first.run / ".checkpoint").write_bytes(b"")
    second = start_once(resume=first.run)
    second.wait_for("clock", lambda tick: tick.number > 800)
    second.process.send_signal(signal.SIGINT)
    return second.run, second.finish()


@pytest.mark.xfail(reason="the drone's one flight ends 6 m off")
def test_the_drone_places_the_event_within_its_own_radius(watch):
    [event] = watch[1]["events"]
    assert np.hypot(event["x"], event["y"] + 5) < 5


def test_the_release_is_one_event_through_restarts(watch, recorded):
    run, summary = watch
    [event] = summary["events"]
    assert (event["start"], event["end"]) == pytest.approx((110, 410), abs=25)
    assert np.hypot(event["x"], event["y"] + 5) < event["radius_95"]
    assert summary["ended"] == "stopped"
    told = recorded(run, "events")
    assert told[0].end is None
    assert (told[-1].end, told[-1].x) == (event["end"], event["x"])
    assert json.loads((run / "summary.json").read_text())["total_mass_kg"] > 0


def test_every_reading_is_counted_and_recorded_once_across_the_parts(watch, recorded):
    run, summary = watch
    readings = [(r.sensor, r.seq) for r in recorded(run, "readings")]
    assert len(parts(run / "run.mcap")) >= 2
    assert len(readings) == len(set(readings)) == summary["readings"]["used"]
    assert len(readings) == 3 * len(recorded(run, "clock"))
    for part in parts(run / "run.mcap").values():
        assert any(read_recording(part, "setup"))


def test_each_alert_is_raised_once_through_restarts(watch, recorded):
    alerts = recorded(watch[0], "alerts")
    assert [alert.kind for alert in alerts if alert.event] == ["event_opened", "event_closed"]
    assert "inverse" in [alert.node for alert in alerts if alert.kind == "node_died"]
    assert len({alert.number for alert in alerts}) == len(alerts)


def test_the_drone_flies_only_for_the_event(watch, recorded):
    own = [r for r in recorded(watch[0], "readings") if r.sensor == "uav"]
    away = [r.time for r in own if np.hypot(r.x + 45, r.y + 40) > 1]
    assert 100 < away[0] < away[-1] < away[0] + 150


def test_its_readings_give_the_same_events_as_a_file(watch, cli):
    run, summary = watch
    again = cli("invert", run / "mission.toml", run / "readings.csv", "--out", run.parent / "again")
    for live, read in zip(summary["events"], again["events"], strict=True):
        assert (live["start"], live["end"]) == (read["start"], read["end"])
        assert (live["x"], live["y"]) == pytest.approx((read["x"], read["y"]), abs=0.01)
