"""The parts are chosen once, in mission/assemble*.py."""

import ast
from pathlib import Path

import fixed_readings as fixed
import numpy as np
import pytest

import steering
from steering.mission.assemble import assemble, ignored_keys

ROOT = Path(__file__).parents[2]
# The simulated world, users' files and the links to vehicles choose no part of the inference.
FREE = (
    "steering/mission/assemble",
    "steering/simulation/",
    "steering/files/",
    "steering/links/",
    "nodes/mavlink.py",
)
WORDS = "it only chooses words or a picture"
REFUSES = "it only refuses a mission"
WIRING = "it decides what is started, sent, saved or built beforehand"
KEYS = "it defines the mode, or completes the mission's keys, before the parts are chosen"
SITE = "it chooses the kind of site or its flow, which are built before the other parts"
DESIGN = "it makes a mission of its own for a design, which has no tracker"
# Each other place that reads the mode, and why that chooses no number of the inference.
ALLOWED = {
    "mission/schema.py:Mission": KEYS,
    "mission/offline/defaults.py:_check_length": REFUSES,
    "mission/offline/ground.py:site_kind": SITE,
    "mission/offline/flows.py:flow_solver": SITE,
    "mission/offline/twin.py:open_twin": REFUSES,
    "mission/offline/build.py:build_twin": WIRING,
    "mission/offline/build.py:prepared_sectors": WIRING,
    "results/inversion.py:_check": REFUSES,
    "results/inversion.py:_completed": KEYS,
    "results/inversion.py:invert": KEYS,
    "results/pages/live/board.py:Board": WORDS,
    "results/pages/live/dashboard.py:Dashboard": WORDS,
    "results/pages/page.py:_site": WORDS,
    "results/proposals/checks.py:check_learning": REFUSES,
    "results/proposals/exposure.py:Exposure": DESIGN,
    "results/proposals/exposure.py:_in_three_dimensions": DESIGN,
    "runtime/agent.py:Agent": WIRING,
    "runtime/conductor.py:Conductor": WIRING,
    "runtime/debrief.py:debrief": WIRING,
    "runtime/launch.py:launch": WIRING,
    "runtime/recovery.py:Recovery": WIRING,
    "runtime/roster.py:flight_roles": WIRING,
    "runtime/workers.py:_missing_models": WIRING,
    "runtime/workers.py:build_on_workers": WIRING,
    "nodes/inverse.py:_Inverse": WIRING,
}


def reads_of_the_mode(source):
    """Yield the top-level function or class round each read of the mode."""
    for top in ast.parse(source).body:
        for node in ast.walk(top):
            if not isinstance(node, ast.Attribute):
                continue
            owner = ast.unparse(node.value).rpartition(".")[2]
            if (
                node.attr in ("real_air", "stands_watch")
                or (node.attr == "dimensions" and owner != "_variable")  # That is netCDF's.
                or (node.attr == "model" and owner == "wind")
            ):
                yield getattr(top, "name", "")


def test_the_check_sees_each_way_to_read_the_mode():
    source = """
def a(m): return 2 if m.real_air else 1
class B:
    def f(self): return self._twin.mission.transport.dimensions
def c(wind): return wind.model == "readings"
def d(member): return member.model.dimension
E = mission.stands_watch
"""
    assert list(reads_of_the_mode(source)) == ["a", "B", "c", ""]


def test_nothing_but_assemble_reads_the_mode_to_choose_a_number():
    files = [*(ROOT / "steering").rglob("*.py"), *(ROOT / "nodes").glob("*.py")]
    paths = {file.relative_to(ROOT).as_posix(): file for file in files}
    found = {
        f"{path.removeprefix('steering/')}:{name}"
        for path, file in paths.items()
        if not path.startswith(FREE)
        for name in reads_of_the_mode(file.read_text())
    }
    assert found - ALLOWED.keys() == set(), "choose in assemble, or give the reason in ALLOWED"


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("exact", "StatedWind MeshPlumes AsStated Search FieldMap"),
        ("open", "MeasuredWind OpenPlumes InGusts Search SourceMap"),
        ("buildings", "MeasuredWind MeshPlumes InGusts Search SourceMap"),
        ("watch_open", "MeasuredWind OpenPlumes InGusts Watch SourceMap"),
    ],
)
def test_a_mission_gets_its_parts_and_no_warning(name, kinds):
    twin = fixed.scenario(name).blind()
    parts = assemble(twin)
    given = parts.tracker.parts
    chosen = parts.wind, given.plumes, given.assumed.errors, parts.tracker, parts.release_map
    assert [type(part).__name__ for part in chosen] == kinds.split()
    assert ignored_keys(twin.mission) == []


@pytest.mark.parametrize(
    ("name", "setting"),
    [
        ("open", "wind.members=5"),
        ("deep", "transport.diffusivity=3"),
        ("exact", "anemometer=[{name='vane', at=[0, 0]}]"),
        ("watch_open", "readings.correlation=gaussian"),
    ],
)
def test_a_key_that_the_parts_ignore_is_named(name, setting):
    mission = steering.load_mission(fixed.CASES / f"{name}.toml", [setting])
    (warning,) = ignored_keys(mission)
    assert warning.startswith(f"{setting.partition('=')[0]} is ignored")


def test_that_warning_reaches_the_build_and_the_result():
    mission = steering.load_mission(fixed.CASES / "open.toml", ["wind.members=5", "source=[]"])
    said = []
    steering.build(mission, said.append)
    result = steering.invert(mission, fixed.CASES / "open.csv", wind=fixed.CASES / "open.wind.csv")
    for lines in said, result.warnings:
        assert sum("wind.members is ignored" in line for line in lines) == 1


def test_an_uncertain_wind_speed_widens_the_rate_in_real_air():
    def log_width(*overrides):
        estimator = steering.Estimator(fixed.scenario("open", *overrides))
        (source,) = fixed.feed(estimator, fixed.winds("open"), fixed.readings("open")).sources()
        return np.log(source.rate_95[1] / source.rate_95[0])

    # Only the rate over the speed is read, so the speed's log std of 0.47 adds in quadrature.
    expected = np.hypot(log_width(), 2 * 1.96 * 0.47)
    assert log_width("wind.speed_std=1.5") == pytest.approx(expected, rel=0.25)
