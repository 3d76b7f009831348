"""Real instruments beside simulated ones, and a mission that outlives its launcher."""

import time

import pytest

import steering
from steering.mission.assemble_planner import assemble_planner
from steering.records import Reading
from steering.runtime.conductor import Conductor
from steering.runtime.launch import Options, launch


def test_real_readings_replace_simulated_ones_and_a_rebooted_sensor_counts(start, recorded):
    sensors = "sensor=[{name='mast', at=[10, -10]}, {name='real', at=[0, 0], external=true}]"
    launcher = start("--set", sensors, "--set", "source=[]", endless=True)
    launcher.wait_for("tally", lambda tally: tally.used > 3 and tally.simulated == ["mast", "uav"])
    assert "real" not in launcher.nodes()
    for name, sender in (("mast", "mast"), ("real", "van")):  # the first is also a node's name
        bus = launcher.connect(sender)
        for step, seq in enumerate([0, 1, 2, 0, 1]):
            bus.publish("readings", Reading(name, seq, 2 + step / 5, 10, -10, 0.001))
        bus.sync()
    launcher.wait_for("tally", lambda tally: tally.simulated == ["uav"])
    last = bus.fetch("clock")[-1].body.number + 2
    launcher.wait_for("readings", lambda reading: reading.seq == last, key="uav")
    launcher.process.terminate()
    summary, tally = launcher.finish(), recorded(launcher.run, "tally")[-1]
    names = [line.split(",")[1] for line in (launcher.run / "readings.csv").read_text().split()]
    assert (names.count("mast"), names.count("real")) == (5, 5)
    simulated = [r for r in recorded(launcher.run, "readings") if r.simulated]
    assert max(r.seq for r in simulated if r.sensor == "mast") < last
    assert summary["readings"]["sent"] == len(recorded(launcher.run, "readings")) == tally.sent
    assert (summary["readings"]["used"], summary["simulated"]) == (tally.used, ["uav"])
    assert not summary["trusted"]
    assert "uav are simulated clean air" in summary["warnings"][0]
    assert "Simulated: uav" in (launcher.run / "report.html").read_text()


def test_a_reading_is_a_repeat_only_with_the_same_seq_and_time(build_tiny):
    estimator = steering.Estimator(build_tiny("readings.end=4000", leak=True))
    first = [Reading("a", seq, seq, 0, 0, 0.0) for seq in range(1500)]
    rebooted = [Reading("a", seq, 2000 + seq, 0, 0, 0.0) for seq in range(1500)]
    other = Reading("a", 1499, 3499, 0, 0, 0.001)
    taken = [len(estimator.intake.take(some)) for some in (first, rebooted, first, [other])]
    assert taken == [1500, 1500, 0, 0]
    assert (estimator.intake.register.repeats, estimator.rejected.total()) == (1500, 1)


def test_a_reading_from_the_future_does_not_freeze_a_drones_place(build_tiny):
    scenario = build_tiny(leak=True)
    planner, estimator = assemble_planner(scenario.blind()), steering.Estimator(scenario)
    for seq, (when, x) in enumerate([(0, 0), (39, 1), (2, 2), (3, 3)]):
        readings = [Reading("uav", seq, when, x, 40, 0.0)]
        estimator.add(readings)
        planner.observe(readings, now=seq + 1)
        estimator.limit_time(seq + 1)
        (waypoint,) = planner.plan(estimate := estimator.estimate())
    assert (waypoint.route[0], waypoint.time) == ((3, 40), 3)
    assert estimate.time == 3


def test_a_step_of_the_system_clock_moves_the_epoch_and_nothing_else(
    tiny_mission, tmp_path, monkeypatch, recorded
):
    tick, real = Conductor.tick, time.time

    def step(conductor, now):
        if now.number == 5:
            monkeypatch.setattr(time, "time", lambda: real() - 3600)
        tick(conductor, now)

    monkeypatch.setattr(Conductor, "tick", step)
    run = launch(steering.load_mission(tiny_mission), Options(tmp_path / "run", speed=4), print)
    before, *_, after = [status for status in recorded(run.folder, "status") if status.epoch]
    assert (before.epoch - after.epoch, before.origin - after.origin) == pytest.approx(
        (3600, 0), abs=1
    )
    assert run.summary["readings"]["used"] == 42


@pytest.mark.parametrize("journal", ["whole", "zeros"])
def test_a_resumed_mission_has_every_reading(
    start, cli, tiny_mission, journal, assert_flew_as_in_one_process
):
    first = start("--speed", "max", "--seed", "3")
    first.wait_for("readings", lambda reading: reading.seq == 2)
    first.kill()
    assert "--resume" in cli("launch", tiny_mission, "--out", first.run, status=2)
    if journal == "zeros":
        (first.run / ".journal").write_bytes(bytes(9000))
    summary = start(resume=first.run).finish()
    assert summary["readings"] == {"sent": 42, "used": 42, "rejected": 0}
    assert (summary["ended"], summary["resumed"]) == ("on time", 1)
    if journal == "whole":
        assert_flew_as_in_one_process(first.run, 3)
    assert "has ended" in cli("launch", "--resume", first.run, status=2)
