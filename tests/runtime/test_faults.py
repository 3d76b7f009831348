import os
import random
import signal
import threading
from itertools import islice, pairwise
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from steering import SteeringError, load_mission
from steering.mission.offline import cache
from steering.mission.offline.twin import open_twin
from steering.runtime import supervisor
from steering.runtime.conductor import Conductor
from steering.runtime.inspection import follow
from steering.runtime.launch import Options, launch

EVERYONE = ["hub", "recorder", "truth", "inverse", "planner", "mast", "uav"]


@pytest.fixture
def fly_with(monkeypatch, tiny_mission, tmp_path):
    """Launches from this process, with a signal for a node soon after each chosen tick or phase."""
    tick, enter, timers = Conductor.tick, Conductor._enter, []

    def fly(victims, seed, *overrides, speed=None, number=signal.SIGKILL):
        delays = random.Random(seed)

        def strike(conductor, moment):
            while timers:
                timers.pop().join()
            if moment in victims:
                victim = conductor._supervisor.processes[victims[moment]]
                conductor._wait(lambda: victim.state == "running" and victim._popen.poll() is None)
                delay = delays.uniform(0, 0.01) if isinstance(moment, int) else 0
                timers.append(threading.Timer(delay, os.kill, (victim.health.pid, number)))
                timers[0].start()

        monkeypatch.setattr(Conductor, "tick", lambda c, t: (strike(c, t.number), tick(c, t)))
        monkeypatch.setattr(Conductor, "_enter", lambda c, p: (strike(c, p), enter(c, p)))
        before = set(psutil.Process().children())
        try:
            options = Options(tmp_path / "run", seed=3, speed=speed)
            return launch(load_mission(tiny_mission, overrides), options, print)
        finally:
            assert set(psutil.Process().children()) <= before

    return fly


def at_random_ticks(names, seed):
    return dict(zip(random.Random(seed).sample(range(19), len(names)), names, strict=True))


def test_killing_each_process_changes_nothing_in_lockstep(fly_with, assert_flew_as_in_one_process):
    victims = at_random_ticks(EVERYONE, 1) | {"closed": "inverse", "ended": "recorder"}
    run = fly_with(victims, 1, "planner.policy=locate")
    assert run.summary["restarts"] >= len(EVERYONE)
    assert (run.summary["failures"], run.summary["ended"]) == ([], "on time")
    assert_flew_as_in_one_process(run.folder, 3, "planner.policy=locate")


def test_kills_on_a_network_that_drops_delays_repeats_and_reorders(
    fly_with, monkeypatch, assert_flew_as_in_one_process
):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))
    monkeypatch.setattr(supervisor, "HUB_MODULE", "faulty_hub")
    run = fly_with(at_random_ticks(["hub", "inverse", "planner", "uav"], 2), 2)
    assert run.summary["restarts"] >= 4
    assert_flew_as_in_one_process(run.folder, 3)


def test_killing_each_process_in_real_time_loses_no_reading(
    monkeypatch, fly_with, recorded, cli, assert_field_equals_invert
):
    run = fly_with(at_random_ticks(EVERYONE, 4), 4, speed=1.0)
    assert run.summary["restarts"] >= len(EVERYONE) - 1  # the recorder may be the last to go
    assert run.summary["readings"] == {"sent": 42, "used": 42, "rejected": 0}
    assert len(recorded(run.folder, "readings")) == recorded(run.folder, "tally")[-1].used == 42
    assert_field_equals_invert(run.folder)
    monkeypatch.undo()  # The replay runs in this process, and nothing is to be killed in it.
    cli("replay", run.folder, "--out", again := run.folder.parent / "again")
    assert recorded(again, "estimates") == recorded(run.folder, "estimates")


def test_a_node_that_hangs_is_restarted(fly_with, assert_flew_as_in_one_process):
    run = fly_with({5: "mast"}, 0, "bus.timeout=2", number=signal.SIGSTOP)
    assert run.summary["restarts"] >= 1
    assert_flew_as_in_one_process(run.folder, 3)


def test_a_node_that_waits_for_a_slow_flow_is_not_taken_for_hung(start, tiny_mission, deep_keys):
    keys = [*deep_keys, "readings.end=1", "bus.timeout=2", "site.roughness=0.123"]
    keys.append("truth.direction=90")  # from which no flow is solved beforehand
    twin = open_twin(load_mission(tiny_mission, keys))
    entry = cache._entry("flow", [twin.cache._digest, *twin.flows._inputs(3)])
    entry.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(entry.with_suffix(".lock")):  # as if another process were solving it
        mission = start("--speed", "max", *(word for key in keys for word in ("--set", key)))
        mission.wait_for("readings")
        beats = list(islice(follow(mission.connect(), "heartbeats", "inverse"), 8))
        assert not mission.connect().fetch("estimates")
    assert len({beat.body.pid for beat in beats}) == 1
    assert mission.finish()["restarts"] == 0


def test_a_drone_holds_once_its_planner_is_gone_for_good(fly_with, recorded):
    run = fly_with({3: "planner"}, 0, "bus.restarts=0", "bus.stale=0.5", "drone.speed=2")
    assert "planner was killed" in run.summary["failures"][0]
    track = [complex(r.x, r.y) for r in recorded(run.folder, "readings") if r.sensor == "uav"]
    moves = [abs(b - a) for a, b in pairwise(track)]
    last = recorded(run.folder, "waypoints")[-1]
    assert moves[3] == pytest.approx(0.4)  # it flies on while the waypoint is fresh
    assert moves[6:] == [0] * 14
    assert abs(complex(*last.route[-1]) - track[-1]) > 1  # and has not simply arrived


def test_without_its_inverse_node_the_mission_fails_but_keeps_its_readings(fly_with, tmp_path):
    with pytest.raises(SteeringError, match="inverse was killed by signal 9, after 0 restarts"):
        fly_with({5: "inverse"}, 0, "bus.restarts=0")
    assert len((tmp_path / "run/readings.csv").read_text().splitlines()) > 10
