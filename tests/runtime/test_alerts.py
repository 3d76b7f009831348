"""Which alerts are raised, and how they reach the user's command."""

import json
import time
from contextlib import suppress

import psutil
import pytest
from msgspec.structs import replace

from steering.records import Event, Fault
from steering.runtime import courier
from steering.runtime.alerts import Alerts
from steering.runtime.lookout import LOW_DISK, Backlog, Lookout, News, Told
from steering.runtime.messages import NodeHealth

OPEN = Event(
    name="1", start=100, end=None, x=3, y=4, z=None, lat=46, lon=7,
    radius_95=9, amount=1, rate_g_s=0.5, rate_95=(0.2, 1),
)  # fmt: skip
CLOSED = replace(OPEN, end=400)
OFF_SITE = replace(OPEN, off_site=True)
WITHDRAWN = replace(CLOSED, withdrawn=True)


@pytest.fixture
def lookout():
    return Lookout(Told(), longest_wait=10)


def kinds(news):
    return [each.kind for each in news]


@pytest.mark.parametrize(
    ("states", "expected"),
    [
        ([OPEN, replace(OPEN, x=5), CLOSED, replace(CLOSED, x=6)], "opened closed"),
        ([CLOSED], "opened closed"),
        ([OPEN, WITHDRAWN], "opened closed"),
        ([WITHDRAWN], ""),
        ([OFF_SITE, OFF_SITE, OPEN, OFF_SITE, OPEN], "opened opened"),
        ([OPEN, CLOSED, OPEN, CLOSED], "opened closed opened closed"),
    ],
)
def test_each_change_of_an_event_is_told_once(lookout, states, expected):
    told = [kind for event in states for kind in kinds(lookout.at_event(event))]
    assert told == [f"event_{word}" for word in expected.split()]


def test_an_alert_gives_a_place_only_if_it_is_trusted(lookout):
    (trusted,) = lookout.at_event(OPEN)
    (doubtful,) = lookout.at_event(replace(OPEN, name="2", trusted=False))
    assert "at [3, 4] within 9 m (lat 46.00000, lon 7.00000), about 0.5 g/s" in trusted.text
    assert doubtful.text == "event 2 began at 100 s, not placed"


def test_a_fault_is_told_when_it_begins_changes_its_kind_and_ends(lookout):
    def look(*faults):
        return [each.text for each in lookout.at_faults({"a": list(faults)} if faults else {})]

    step = Fault("step", 10, None, certain=False)
    past = [replace(step, end=50), Fault("silent", 50, 90)]
    assert look(step) == ["a may have failed at 10 s (step), or may be reading gas"]
    assert look(replace(step, start=12)) == []
    assert look(past[0], Fault("silent", 50, None)) == ["a failed at 50 s (silent)"]
    assert look(*past) == ["a has recovered"]
    assert look(*past) + look() == []
    assert look(*past, Fault("zero", 200, 300)) == ["a failed at 200 s (zero)", "a has recovered"]


def test_a_node_that_falls_behind_or_dies_is_told_once_and_so_is_its_recovery(lookout):
    def look(state, wait=0, restarts=0):
        return kinds(lookout.at_node(NodeHealth("n", "n", 1, state, restarts), wait, False))

    waits = [look("running", wait) for wait in (9, 11, 30, 9, 11, 1)]
    assert waits == [[], ["node_behind"], [], [], [], ["node_recovered"]]
    assert look("restarting") + look("restarting") + look("starting", restarts=1) == ["node_died"]
    assert look("restarting", restarts=1) == ["node_died"]
    assert look("running", restarts=2) == ["node_recovered"]


def test_a_backlog_is_as_old_as_its_oldest_item():
    backlog = Backlog()
    states = [(5, 0, 100), (9, 4, 103), (9, 5, 104), (9, 9, 120), (9, 9, 130)]
    assert [backlog.wait(*state) for state in states] == [0, 3, 1, 0, 0]


def test_a_disk_that_hovers_at_the_limit_is_told_once(lookout):
    told = [len(list(lookout.at_disk(share * LOW_DISK))) for share in (3, 0.9, 1.1, 0.9, 3, 0.9)]
    assert told == [0, 1, 0, 0, 0, 1]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(courier, "_FIRST_RETRY", 0.01)
    return tmp_path


def attend_until(alerts, done):
    while not done():
        alerts.attend()
        time.sleep(0.005)


def delivered(folder):
    path = folder / "got"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def test_the_text_reaches_the_command_as_data_and_the_terminal_as_text(folder):
    said, text = [], "$(touch run) `touch run` \x1b[2J\n"
    with Alerts(folder, "cat >> got", said.append, resumed=False) as alerts:
        alerts.add(News("instrument_failed", text, instrument="a"), 12.5)
        assert alerts.finish() == []
    about = {"event": None, "instrument": "a", "node": None}
    alert = {"number": 1, "time": 12.5, "kind": "instrument_failed", "text": text} | about
    assert delivered(folder) == [alert]
    assert said == ["alert 1: $(touch run) `touch run` ?[2J?"]
    assert not (folder / "run").exists()


def test_a_failure_is_shown_and_tried_again_and_holds_up_no_other_alert(folder):
    said = []
    command = 'read -r a; case $a in *first*) [ -e got ] || exit 7;; esac; echo "$a" >> got'
    with Alerts(folder, command, said.append, resumed=False) as alerts:
        alerts.add(News("disk_low", "first"), 0)
        alerts.add(News("disk_low", "second"), 0)
        attend_until(alerts, lambda: len(delivered(folder)) == 2)
        assert alerts.finish() == []
    assert [alert["text"] for alert in delivered(folder)] == ["second", "first"]
    assert "exited with status 7 for alert 1" in said[2]


def test_a_command_that_hangs_is_not_waited_for_and_is_ended_with_its_children(folder, monkeypatch):
    said = []
    with Alerts(folder, "sleep 600 & echo $! > got; wait", said.append, resumed=False) as alerts:
        alerts.add(News("disk_low", "low"), 0)
        attend_until(alerts, lambda: delivered(folder))
        child = psutil.Process(delivered(folder)[0])
        monkeypatch.setattr(alerts._courier, "_deadline", 0)
        alerts.attend()
    assert "did not end within 30 s" in said[1]
    with suppress(psutil.NoSuchProcess):
        while child.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.005)


def test_what_was_not_delivered_is_named_and_a_resumed_mission_delivers_only_that(folder):
    with Alerts(folder, "grep began >> got", print, resumed=False) as alerts:
        lookout = Lookout(alerts.told, 10)
        for news in lookout.at_event(CLOSED):
            alerts.add(news, 0)
        (warning,) = alerts.finish()
    assert warning.startswith("--on-alert failed for alert 2: event 1 ended")
    with Alerts(folder, "cat >> got", print, resumed=True) as alerts:
        assert list(Lookout(alerts.told, 10).at_event(CLOSED)) == []
        alerts.add(News("mission_resumed", "again"), 0)
        assert alerts.finish() == []
    assert [alert["number"] for alert in delivered(folder)] == [1, 2, 3]


def test_alerts_go_out_although_nothing_can_be_written(folder):
    with Alerts(folder / "gone", "cat >> got", print, resumed=False) as alerts:
        alerts.add(News("disk_low", "full"), 0)
        assert alerts.finish() == []
    assert len(delivered(folder)) == 1
