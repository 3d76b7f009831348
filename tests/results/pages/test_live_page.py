import math
from contextlib import ExitStack, closing
from copy import copy
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace

from steering.links.mavlink.control import Control
from steering.results.pages.live.dashboard import Dashboard
from steering.results.pages.live.painter import Painter
from steering.runtime.messages import Health, Latency, NodeHealth, Status, Tally, Tick

ALWAYS = math.inf  # as the time of the hub's last word


@pytest.fixture
def serve(scenario, page):
    """Starts a live map that never finds its mission slow, however slow the test is."""

    def serve(scenario=scenario, port=0, mission_id="first"):
        made = Dashboard(scenario, seed=0, tick=1e6, replay=False, mission_id=mission_id, port=port)
        made.update([("status", Status("flying"))], ALWAYS)
        return stack.enter_context(closing(made))

    with ExitStack() as stack:
        yield serve
        page.open("about:blank")


def fly(dashboard, steps):
    for step in steps:
        messages = [("clock", Tick(0, step.estimate.time)), ("estimates", step.estimate)]
        messages += [("readings", reading) for reading in step.readings]
        dashboard.update(messages + [("waypoints", one) for one in step.waypoints], ALWAYS)


def await_phase(page, phase):
    page.wait(lambda: page.text("#phase") == phase)


def test_it_follows_a_flight_and_asks_nothing_of_anyone_else(page, serve, steps):
    dashboard = serve()
    page.open(dashboard.url)
    page.wait(lambda: page.text(".verdict .word") == "Inconclusive")
    fly(dashboard, steps)
    nodes = [NodeHealth("hub", "hub", 1, "running"), NodeHealth("planner", "planner", 2, "failed")]
    news = [("latency", Latency("uav", seq, 4.0)) for seq in range(3)] + [
        ("health", Health(nodes)),
        ("control", Control("uav", "released", "the pilot took over")),
        ("tally", Tally(44, 42, 2, {"off the site": 2})),
    ]
    dashboard.update(news, ALWAYS)
    page.wait(lambda: "At 0:06" in page.text("#caption") and page.text("#rejected"))
    source = steps[-1].estimate.sources[0]
    assert page.text(".verdict .place") == f"{source.lat:.6f}, {source.lon:.6f}"
    for part in ".field path", ".buildings", ".source", ".track", ".route", ".north", ".scale-bar":
        assert page.count(f"#estimate .map {part}")
    assert (page.count("#series .line"), page.count("#goals .error-bar")) == (2, 2)
    assert page.text("#trouble") == "planner failed"
    assert "the pilot took over" in page.text("#instruments")
    assert "p99 4 ms" in page.text("#latency")
    assert page.text("#rejected") == "Left out: 2 off the site"

    legends = []
    for layer in "std", "chance", "source", "plume":
        page.find(f"label:has([value={layer}])").click()
        legends.append(page.text("#estimate .colour-bar b"))
    assert legends == [
        "Standard deviation", "Chance above 0.025 a.u.", "Region that holds", "Concentration"
    ]  # fmt: skip
    assert page.requests() == {dashboard.url + path for path in ("", "state", "pictures")}


def test_the_truth_shows_only_while_it_is_switched_on(page, serve, steps):
    def truth():
        parts = "#estimate .true-source", "#truth .field path"
        return page.text("#truth"), *map(page.count, parts)

    dashboard = serve()
    fly(dashboard, steps)
    page.open(dashboard.url)
    page.wait(lambda: page.count("#estimate .field path"))
    assert not any(truth())
    page.find("#show-truth").click()
    assert all(truth())
    page.find("#show-truth").click()
    assert not any(truth())


def test_it_is_marked_when_stale_and_comes_back_by_itself(page, serve, steps):
    first = serve()
    fly(first, steps[:5])
    page.open(first.url)
    await_phase(page, "Live")
    first.update([], heard=-100.0)
    page.wait(lambda: "STALE DATA: no word from the mission" in page.text("#banner"))
    assert page.each("main", "getComputedStyle(e).filter") == ["grayscale(1)"]
    first.update([], ALWAYS)
    await_phase(page, "Live")

    page.run("window.sameDocument = true")
    first.close()
    page.wait(lambda: "STALE DATA: no connection" in page.text("#banner"))
    assert page.count("#estimate .map .track") == 1
    restarted = serve(port=urlsplit(first.url).port)
    fly(restarted, steps)
    page.wait(lambda: "At 0:06" in page.text("#caption") and not page.text("#banner"))
    assert page.run("return window.sameDocument")

    restarted.update([("status", Status("ended"))], ALWAYS)
    await_phase(page, "Ended")
    restarted.close()
    page.wait(lambda: page.run("return feed.lost"))
    assert "has ended" in page.text("#banner")
    serve(port=urlsplit(first.url).port, mission_id="second")
    page.wait(lambda: not page.run("return window.sameDocument"))
    await_phase(page, "Live")


def test_names_stay_text_and_a_real_mission_has_no_truth(page, serve, scenario, steps, hostile):
    real, mission = copy(scenario), scenario.mission.blind()
    goals, drones = ((replace(one[0], name=hostile),) for one in (mission.goal, mission.drone))
    keys = replace(mission.readings, unit=hostile)
    real.mission = replace(mission, name=hostile, goal=goals, drone=drones, readings=keys)
    twin = copy(scenario.blind())
    twin.mission, real.blind = real.mission, lambda: twin
    dashboard, estimate = serve(real), steps[-1].estimate
    news = [
        ("readings", replace(steps[0].readings[1], sensor=hostile)),
        ("estimates", replace(estimate, goals={hostile: estimate.goals["yard"]})),
        ("health", Health([NodeHealth(hostile, hostile, 1, "failed", note=hostile)])),
        ("control", Control(hostile, "waiting", hostile)),
        ("tally", Tally(1, 0, 1, {hostile: 1})),
    ]
    dashboard.update(news, ALWAYS)
    page.open(dashboard.url)
    page.wait(lambda: page.count(".colour-bar"))
    for where in "h1", "#nodes", "#goals", "#instruments", "#rejected", "#answer", ".colour-bar":
        assert hostile in page.text(where)
    assert (page.count("img"), page.count("script"), page.text("#truth-switch")) == (0, 2, "")
    assert page.requests() == {dashboard.url + path for path in ("", "state", "pictures")}


def test_nothing_is_painted_unwatched_and_a_painter_that_fails_is_told(
    page, serve, steps, monkeypatch
):
    calls = []

    def fail(_, news, winds, now):
        calls.append(len(news))
        raise MemoryError("out of memory")

    monkeypatch.setattr(Painter, "paint", fail)
    dashboard = serve()
    fly(dashboard, steps)
    assert not dashboard.watched
    page.open(dashboard.url)
    page.wait(lambda: "the plume cannot be drawn: out of memory" in page.text("#banner"))
    assert calls == [42]
    assert page.count("#estimate .map .source") == 1


def test_the_chart_marks_the_threshold_that_the_map_is_drawn_for(page, serve, steps, monkeypatch):
    monkeypatch.setattr("steering.results.pages.live.painter.threshold", lambda estimator: 1e6)
    dashboard = serve()
    fly(dashboard, steps)
    page.open(dashboard.url)
    page.wait(lambda: "At 0:06" in page.text("#caption"))
    assert page.count("#series .limit") == 0  # it is far above every reading
