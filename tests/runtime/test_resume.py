"""A watch with real instruments whose launcher is killed, and whose clients keep their readings."""

import csv
import json
import os
import signal
import sys
import time
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace

from steering import Reading, Wind

ROOT = Path(__file__).parents[2]
CASE = ROOT / "tests/answers/cases/watch_open"  # 900 s, with a leak from 200 to 400 s
SPEED = 400
REAL = [
    "source=[]",
    "sensor.external=true",
    "anemometer.external=true",
    "readings.end=never",
    "readings.rate=0.02",
]


def table(suffix, record):
    with CASE.with_suffix(suffix).open() as file:
        return msgspec.convert(list(csv.DictReader(file)), list[record], strict=False)


@pytest.fixture(scope="module")
def outage(start_once, tmp_path_factory):
    """The leak comes and goes while the launcher is dead. The service's script resumes it."""
    told = tmp_path_factory.mktemp("alerts") / "told.jsonl"
    on_alert = f"cat >> {told}"
    options = "--speed", str(SPEED), "--on-alert", on_alert, *(f"--set={key}" for key in REAL)
    first = start_once(*options, mission=CASE.with_suffix(".toml"))
    samples = [("wind", wind) for wind in table(".wind.csv", Wind)]
    samples += [("readings", reading) for reading in table(".csv", Reading)]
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
    second.process.send_signal(signal.SIGTERM)
    assert second.process.wait() == 0, second.log
    summary = json.loads((second.run / "summary.json").read_text())
    return second.run, summary, shift, clients, told


def test_no_reading_is_lost_and_the_leak_is_found(outage):
    _, summary, shift, clients, _ = outage
    count = len(table(".csv", Reading))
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
