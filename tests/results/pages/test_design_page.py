"""Sensors for the site's winds, from the mission to the page."""

import json
import tomllib

import numpy as np
import pytest
from commands import run_steering
from msgspec.structs import replace

import steering
from steering._types import silent
from steering.results.pages.design import describe_proposal
from steering.results.proposals.detectors import detections
from steering.results.proposals.exposure import Exposure
from steering.results.proposals.trials import first_alarms, tally

KEYS = [
    "site.resolution=6",
    "wind={model='potential'}",
    "design={sensors=3, spacing=25, threshold=2, within=60, rose=[['W', '2-5', 1]]}",
]


@pytest.fixture(scope="module")
def mission(tiny_mission, deep_keys):
    return lambda *more: steering.load_mission(tiny_mission, [*deep_keys, *KEYS, *more])


@pytest.fixture(scope="module")
def coverage(mission, hostile):
    return steering.propose(replace(mission("design.check=40"), name=hostile))


def test_the_share_holds_in_the_turbulent_world(coverage):
    facts = coverage.summary()["detection"]
    assert 0.25 < facts["share"] < 0.8  # so that the check could miss on either side
    assert facts["check"]["share"] == pytest.approx(facts["share"], abs=0.2)


def test_sensors_stand_downwind_and_beat_the_ring(coverage):
    facts, mesh, first = coverage.facts, coverage.exposure.twin.mesh, coverage.points[0, :2]
    assert coverage.points[:, 0].mean() > 15
    assert facts["share"] > facts["ring_share"]
    upwind, corner = mesh.interpolation([first - [15, 0], [59, 49]]) @ coverage.detected
    assert upwind > 0.8 > 0.2 > corner
    assert coverage.detected.mean() == pytest.approx(facts["share"], abs=0.08)
    shares = [row["share"] for row in facts["curve"]]
    assert shares[0] == 0 < shares[1] < shares[3] == facts["share"] < shares[-1]


def test_the_printed_sensors_can_be_pasted_and_assessed(coverage, mission):
    tables = tomllib.loads(describe_proposal(coverage))["sensor"]
    sensors = ", ".join(
        f"{{name='{s['name']}', at={s['at']}, height={s['height']}}}" for s in tables
    )
    own = mission(f"sensor=[{sensors}]")
    again = steering.propose(replace(own, design=replace(own.design, sensors=None)))
    assert again.facts["share"] == pytest.approx(coverage.facts["share"], abs=0.04)
    assert describe_proposal(again).startswith("# The mission's 3 sensors detect")


def test_gas_must_arrive_in_time_and_pass_the_threshold(mission):
    def share(*keys, sensor=(55, -35, 2)):
        exposure = Exposure(
            mission("design.rose=[['W', 1, 1]]", "design.within=600", *keys), silent
        )
        leaks = exposure.leaks(256, 0)._replace(place=np.tile([-45.0, -35.0], (256, 1)))
        return detections(exposure, np.array([sensor], float), leaks, 0)[0].mean()

    assert share() > 0.7
    assert share("design.meander=0") < share()
    assert share("design.within=90") == 0  # 100 m at 1 m/s
    assert share("design.threshold=500") == 0
    assert share("design.threshold=200", "design.rate_g_s=100") == share()
    assert share(sensor=(-58, 40, 2)) == 0


def test_files_of_leaks_and_of_candidates_with_heights(mission, tmp_path):
    (tmp_path / "leaks.csv").write_text("x,y\n-20,-35\n")
    (tmp_path / "masts.csv").write_text("x,y,height\n10,-35,1.5\n-55,40,\n30,20,3\n")
    files = f"design.leaks='{tmp_path}/leaks.csv'", f"design.candidates='{tmp_path}/masts.csv'"
    found = steering.propose(mission(*files, "design.sensors=1"))
    assert found.points.tolist() == [[10, -35, 1.5]]
    assert found.summary()["candidates"] == 3  # one at two heights, and one in a building
    assert "1 left out: in a building" in found.facts["warnings"][0]
    assert "so few places for leaks" in found.facts["warnings"][-1]


def test_an_alarm_needs_the_mean_of_ten_seconds_along_the_beam():
    class Step:
        def concentration(self, time, points):
            return 10.0 * (time > 20) * (points[:, 0] > 0)

    point, beam = np.ones((1, 2, 3)), np.array([[[-5.0, 0, 2], [5, 0, 2]]])
    networks = [(point, np.array([5.0])), (beam, np.array([5.0])), (beam, np.array([6.0]))]
    times = first_alarms(Step(), networks, 60)
    assert times.tolist() == [26, 30, np.inf]
    assert tally(times)["share_95"] == pytest.approx([0.208, 0.939], abs=1e-3)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("readings={}", "needs a gas"),
        ("design.kind=lasers", "point sensors"),
        ("design.criterion=d", "`criterion` plays no part"),
        ("design.within=10", "is in seconds"),
        ("design.goal=moon", "no .*goal.* is named"),
        ("design.spacing=0.01", "over the limit of 5,000"),
        ("design.sensors=200", "cannot choose 200 of"),
        ("design.rose=[]", "`within` needs the site's winds"),
        ("design.rose=[['up', 3, 1]]", r"design.rose\[0\]: 'up' is not a direction"),
    ],
)
def test_bad_keys_name_the_cause(mission, key, message):
    with pytest.raises(steering.InputError, match=message):
        steering.propose(mission(key))


def test_the_command_designs_for_a_mission_in_the_plane(tiny_mission, tmp_path):
    (tmp_path / "rose.csv").write_text("direction,speed (m/s),frequency\nS,3,1\n")
    keys = "readings.gas=methane", "site.resolution=6", "design.spacing=30"
    options = f"--sensors 2 --rate 2 --within 300 --threshold 4 --out {tmp_path / 'out'} --json"
    arguments = [str(tiny_mission), "--wind", str(tmp_path / "rose.csv"), *options.split()]
    done = run_steering("design", *arguments, *(f"--set={key}" for key in keys))
    assert done.returncode == 0, done.stderr
    facts = json.loads(done.stdout)["detection"]
    assert (facts["rate_g_s"], facts["within"], facts["threshold"]) == (2, 300, 4)
    assert 0 < facts["share_before"] < facts["share"]
    pasted = tiny_mission.with_name("pasted.toml")
    pasted.write_text(tiny_mission.read_text() + (tmp_path / "out/design.toml").read_text())
    assert len(steering.build(steering.load_mission(pasted), reduced=False).mission.sensor) == 3


def test_the_page(coverage, page, tmp_path, hostile):
    steering.write_proposal(tmp_path, coverage)
    page.open((tmp_path / "design.html").as_uri())
    assert page.text("h1") == hostile
    assert f"These 3 sensors detect {100 * coverage.facts['share']:.0f} % of" in page.text(
        "#answer"
    )
    assert page.count("#unseen .map .sensor") == page.count("#ring .map .sensor") == 3
    assert page.count("#unseen .field path") > 2
    assert page.count("#curve .line") == 2
    assert page.count("#rose .plot path") == 64
