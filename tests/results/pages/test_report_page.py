from collections import Counter
from dataclasses import replace

import meshio
import numpy as np
import pytest
from msgspec.structs import replace as with_keys

import steering
from steering.results.conclusion import conclude
from steering.results.pages import geojson
from steering.results.pages.page import report_page
from steering.sensors.batch import Batch

CENTRE = "(({x, y, width, height}) => [x + width / 2, y + height / 2])(e.getBoundingClientRect())"


@pytest.fixture
def show(page, tmp_path):
    """Opens a result's report, checks what must hold of any, and returns its size in bytes."""

    def show(result):
        path = tmp_path / "report.html"
        path.write_text(report_page(result, result.summary()), encoding="utf-8")
        page.open(path.as_uri())
        assert page.each("figure", "!!e.querySelector('svg')") == [True] * page.count("figure")
        drawn = page.run("return document.querySelector('main').innerHTML")
        assert not [word for word in ("NaN", "undefined", "Infinity", "null") if word in drawn]
        assert page.requests() == {path.as_uri()}
        return path.stat().st_size

    return show


def figures(page):
    return set(page.each("figure", "e.id"))


def test_a_flight_has_the_answer_and_every_figure(page, show, result):
    troubles = {"rejected": Counter({"off the site": 3}), "warnings": ["mind the gap"]}
    assert show(replace(result, latencies_ms=[3.0, 4.0, 9.0], **troubles)) < 400_000
    source = result.sources[0]
    assert page.text(".verdict .place") == f"{source.lat:.6f}, {source.lon:.6f}"
    assert "mind the gap" in page.text("#answer .warning")
    assert "3 off the site" in page.text(".facts")
    assert figures(page) == {
        *("estimate", "truth", "probability", "tracks", "forecast", "chance", "release", "unseen"),
        *("true-release", "std", "goals", "series", "fit", "wind", "latency"),
    }
    for part in (".scale-bar", ".north", ".colour-bar"):
        assert page.count(part) == page.count(".map") == 11
    assert page.count("#goals .error-bar .true-source") == 2


def test_marks_fields_and_the_scale_bar_agree_with_the_site(page, show, result):
    show(result)
    (ground,) = page.each("#truth .ground", "e.getBoundingClientRect().toJSON()")
    scale = ground["width"] / 120

    def place(selector):
        x, y = page.each(selector, CENTRE)[-1]
        return (x - ground["x"]) / scale - 60, 50 - (y - ground["y"]) / scale

    assert place("#truth .map .true-source") == pytest.approx((5, -25), abs=0.3)
    assert place("#truth .map .sensor") == pytest.approx((10, -10), abs=0.3)
    peak = result.mesh.points[result.history[-1].truth.argmax()]
    assert place("#truth .field path") == pytest.approx(peak, abs=5)
    (length,) = page.each("#truth .scale-bar .halo", "e.getBBox().width")
    assert page.text("#truth .scale-bar text") == f"{length / scale:.0f} m"


def test_the_flight_can_be_scrubbed_and_played(page, show, result):
    def moment():
        return page.each("#estimate .map .track, #estimate .field path", "e.getAttribute('d')")

    show(result)
    last = moment()
    assert page.text("#time") == "6.0 s"
    page.find("#scrub").send_keys("\ue011")  # Home
    assert page.text("#time") == "2.0 s"
    assert not set(moment()) & set(last)
    page.find("#play").click()
    page.wait(lambda: page.text("#time") != "2.0 s")
    page.find("#scrub").send_keys("\ue010")  # End
    assert (page.text("#play"), moment()) == ("Play", last)


def test_maps_side_by_side_zoom_and_pan_together(page, show, result):
    from selenium.webdriver import ActionChains

    def width():
        return page.each("#truth .ground", "e.getBoundingClientRect().width")[0]

    show(result)
    before = width()
    page.find("#estimate [title='Zoom in']").click()
    assert width() == pytest.approx(1.6 * before, rel=0.01)
    (x, _), drag = page.each("#truth .map .sensor", CENTRE)[0], ActionChains(page.driver, 0)
    drag.drag_and_drop_by_offset(page.find("#estimate .map"), 30, 0).perform()
    assert page.each("#truth .map .sensor", CENTRE)[0][0] == pytest.approx(x + 30, abs=1)


def test_names_stay_text(page, show, result, hostile):
    mission, goal = result.mission, result.mission.goal[0]
    keys = with_keys(mission.readings, unit=hostile)
    mission = with_keys(mission, name=hostile, readings=keys, goal=(with_keys(goal, name=hostile),))
    texts = {"rejected": Counter([hostile]), "warnings": [hostile]}
    readings = replace(result.readings, names=(hostile, "__proto__"))
    goals = {hostile: result.goals[goal.name]}
    show(replace(result, mission=mission, readings=readings, goals=goals, **texts))
    assert (page.count("img"), page.count("script")) == (0, 2)
    assert page.driver.title == f"{hostile}: report"
    for where in ("h1", ".warning", ".facts", "#goals th", ".colour-bar", ".verdict"):
        assert hostile in page.text(where)


def test_no_reading(page, show, scenario):
    show(conclude(scenario, []))
    assert page.text(".verdict .word") == "Inconclusive"
    assert "no reading" in page.text(".warning")
    assert not figures(page) & {"estimate", "series", "fit"}


def test_a_users_round_mesh_far_from_the_origin_with_a_laser_and_nothing_else(
    page, show, result, tmp_path
):
    from scipy.spatial import Delaunay

    rings = [r * np.exp(2j * np.pi * np.arange(r + 1) / (r + 1)) for r in range(0, 51, 5)]
    spots = np.concatenate(rings) + 500_000 + 5_000_000j
    points = np.column_stack([spots.real, spots.imag, 0 * spots.real])
    cells = [("triangle", Delaunay(points[:, :2] - points[0, :2]).simplices)]
    wind = {"wind": np.tile([3.0, 0.0, 0.0], (len(points), 1))}
    meshio.write(tmp_path / "disc.vtu", meshio.Mesh(points, cells, point_data=wind))
    (tmp_path / "disc.toml").write_text(
        'site.mesh = "disc.vtu"\nwind.model = "mesh"\nrelease.kind = "steady"\n'
        "readings = { start = 0, end = 5, rate = 1 }\n"
        '[[sensor]]\nname = "laser"\nat = [500020, 4999980]\nto = [500020, 5000020]\n'
    )
    bare = steering.simulate(steering.build(steering.load_mission(str(tmp_path / "disc.toml"))))
    show(bare)
    assert page.text(".verdict .word") == "Inconclusive"
    assert page.text("#wind .wind") == "Wind 3 m/s from W (270°)"
    assert page.count("#tracks .map .beam") == 1
    assert not figures(page) & {"truth", "true-release", "goals", "latency"}
    assert "building" not in page.text("#wind .keys")
    assert geojson.tracks(bare)["features"][0]["properties"]["kind"] == "beam"


def test_a_million_readings_of_16_drones_and_185_samplers(page, show, result):
    count, random = 1_000_000, np.random.default_rng(0)
    sensor, time = np.arange(count) % 201, np.linspace(2, 6, count)
    turn = sensor + time * (sensor < 16)
    values = random.lognormal(-4, 1, count)
    names = tuple(f"unit {number}" for number in range(201))
    batch = Batch(time, sensor, 45 * np.cos(turn), 45 * np.sin(turn), values, names)
    mission = with_keys(result.mission, drone=(), sensor=())
    assert show(replace(result, mission=mission, readings=batch, fitted=values)) < 1_000_000
    assert len(set(page.each("#tracks .map .track", "e.getAttribute('stroke')"))) == 16
    assert page.count("#tracks .map .sensor") == 185
    assert "185 sensors" in page.text("#series .keys")


def test_a_fit_of_samples_taken_at_one_time(page, show, result):
    batch = replace(result.readings, time=0 * result.readings.time)
    keys = with_keys(result.mission.readings, noise="fit", background="fit")
    mission = with_keys(result.mission, readings=keys, drone=(), sensor=())
    fit = {"noise": {"mean": 0.005, "std": 0.001}, "background": 0.0, "backgrounds": {"mast": 0.01}}
    fitted = np.where(np.arange(len(batch)) % 2, result.fitted, np.nan)
    without = {"history": [], "score": None, "forecast": None, "extra": {"fit": fit}}
    show(replace(result, mission=mission, readings=batch, fitted=fitted, **without))
    assert not figures(page) & {"estimate", "forecast", "series"}
    assert (page.count("#tracks .map .samples"), page.count("#tracks .map .track")) == (1, 0)
    assert page.each("#fit .points", "e.getAttribute('d').split('M').length - 1") == [21]
