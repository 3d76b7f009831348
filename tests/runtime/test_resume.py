"""A watch with real instruments whose launcher is killed, and whose clients keep their readings."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import fixed_readings as fixed
import msgspec
import pytest
from msgspec.structs import replace

from steering import Estimator
from steering.runtime.rebuild import feed

ROOT = Path(__file__).parents[2]
CASE = "watch_open"  # 900 s, with a leak from 200 to 400 s
SPEED = 400
REAL = [
    "source=[]",
    "sensor.external=true",
    "anemometer.external=true",
    "readings.end=never",
    "readings.rate=0.02",
]


def is_blind(estimate, since):
    """Whether all seven instruments have fallen silent since that time."""
    lasting = [f for own in estimate.faults.values() for f in own if f.end is None]
    return sum(fault.start > since for fault in lasting) == 7


@pytest.fixture(scope="module")
def outage(start_once, tmp_path_factory):
    """The leak comes and goes while the launcher is dead. The service's script resumes it."""
    told = tmp_path_factory.mktemp("alerts") / "told.jsonl"
    on_alert = f"cat >> {told}"
    options = "--speed", str(SPEED), "--on-alert", on_alert, *(f"--set={key}" for key in REAL)
    first = start_once(*options, mission=fixed.CASES / f"{CASE}.toml")
    samples = [("wind", wind) for wind in fixed.winds(CASE)]
    samples += [("readings", reading) for reading in fixed.readings(CASE)]
    clients = {name: first.connect(name) for name in {sample.sensor for _, sample in samples}}
    epoch = first.wait_for("status", lambda status: status.epoch).epoch
    first.wait_for("clock")
    for client in clients.values():  # so that each session is under way
        client.publish("user/hello", {})
        client.sync()
    first.kill()

    # The readings begin so long after the last tick that a watch would take them for the future's.
    shift = 100 * round(SPEED * (time.time() - epoch) / 100) + 700
    for topic, sample in samples:
        clients[sample.sensor].publish(topic, replace(sample, time=sample.time + shift))
    time.sleep(max(0, epoch + (shift + 900) / SPEED - time.time()))

    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    script = ["sh", ROOT / "examples/keep_watch.sh", "unused.toml", first.run, on_alert]
    second = start_once(resume=first.run, command=script, env=os.environ | {"PATH": path})
    while any(client.unconfirmed for client in clients.values()):
        assert second.process.poll() is None, second.log
        for client in clients.values():
            client.receive(0.005)
    second.wait_for("alerts", lambda alert: alert.kind == "event_opened")
    second.wait_for("estimates", lambda estimate: is_blind(estimate, shift + 850))
    second.process.send_signal(signal.SIGTERM)
    assert second.process.wait() == 0, second.log
    summary = json.loads((second.run / "summary.json").read_text())
    return second.run, summary, shift, clients, told


def test_no_reading_is_lost_and_the_leak_is_found(outage):
    _, summary, shift, clients, _ = outage
    count = len(fixed.readings(CASE))
    assert summary["readings"] == {"sent": count, "used": count, "rejected": 0}
    assert not any(client.missions_passed or client.refused for client in clients.values())
    (event,) = summary["events"]
    assert (event["start"] - shift, event["end"] - shift) == pytest.approx((210, 410), abs=20)
    assert abs(complex(event["x"] - 5, event["y"] + 25)) < event["radius_95"]


def test_the_command_gets_each_alert_of_the_topic_once(outage, recorded):
    run, *_, told = outage
    alerts = [json.loads(line) for line in told.read_text().splitlines()]
    assert alerts == msgspec.to_builtins(recorded(run, "alerts"))
    assert [alert["number"] for alert in alerts] == list(range(1, len(alerts) + 1))
    news = [a["kind"] for a in alerts if a["kind"].startswith(("event", "mission"))]
    assert news == ["mission_resumed", "event_opened", "event_closed"]
    assert not (run / "bus.json").exists()  # so the script would begin a new watch


def test_sensors_that_all_fall_silent_are_told_of(outage, recorded):
    run, _, _, clients, _ = outage
    newest = {alert.instrument: alert for alert in recorded(run, "alerts") if alert.instrument}
    assert newest.keys() == clients.keys()
    assert all(a.kind == "instrument_failed" and "silent" in a.text for a in newest.values())


def test_a_backlog_with_more_winds_than_are_remembered_is_fitted_in_its_own_winds():
    winds = [
        replace(wind, seq=100 * wind.seq + n, time=wind.time - n / 10)
        for wind in fixed.winds(CASE)
        for n in range(100)
    ]
    fed, unbounded = Estimator(fixed.scenario(CASE)), Estimator(fixed.scenario(CASE), bounded=False)
    feed(fed, winds, fixed.readings(CASE))
    fixed.feed(unbounded, sorted(winds, key=lambda wind: wind.time), fixed.readings(CASE))
    (event,), (expected,) = fed.events(), unbounded.events()
    assert (event.start, event.end, event.trusted) == (expected.start, expected.end, True)
    assert (event.x, event.y) == pytest.approx((expected.x, expected.y), abs=0.5)
