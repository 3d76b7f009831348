import json
import shutil
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from steering import InputError, compare, load_mission
from steering.physics.wind import solve_wind
from steering.planning.policies.hold import Hold
from steering.runtime.compare import summarise
from steering.runtime.trials import Outcome, Trial, run_trial
from steering.runtime.workers import build_on_workers


def test_located_means_reported_within_10_m_and_staying_there():
    nan, ticks = np.nan, np.arange(4.0)
    outcomes = [
        Outcome(np.array([5, 20, 9, 2.0]), np.array([30, 30, 9, 3.0])),  # from 2 s, and held
        Outcome(np.array([5, 5, 5, 4.0]), np.array([nan, 9, 9, 3.0])),  # from 1 s, not held
        Outcome(np.array([5, 5, 5, 5.0]), np.full(4, nan)),  # a lucky guess
    ]
    figures = summarise(outcomes, ticks, np.arange(4))
    assert figures["found_by_time"] == pytest.approx([0, 1 / 3, 2 / 3, 2 / 3])
    assert (figures["time_to_locate_s"], figures["source_error_m"]) == (2, 4)
    assert figures["coverage_95"] == 0.5
    assert figures["intervals_95"]["found"] == pytest.approx([0.208, 0.939], abs=1e-3)  # Wilson


def test_steering_pays(build_tiny):
    mission = build_tiny("readings.end=25", leak=True).mission
    figures = compare(mission, ["locate", "hold"], 8)["policies"]
    assert figures["locate"]["found"] >= 7 / 8
    assert figures["hold"]["found"] <= 2 / 8


def test_a_class_is_flown_with_the_faults_that_each_run_draws(build_tiny):
    mission = build_tiny("readings.end=3", "truth.delay=[0, 2]", leak=True).mission
    policies = compare(mission, ["hold"], 2, sources=2, policy=Hold)["policies"]
    assert policies["Hold"] == policies["hold"]
    first, second = (drawn["delay"] for drawn in policies["hold"]["faults"])
    assert 0 < abs(first - second) < 2

    class Local(Hold):
        pass

    with pytest.raises(InputError, match="cannot import Local"):
        compare(mission, policy=Local)


def test_an_empty_region_and_an_unknown_policy_are_refused(build_tiny):
    mission = build_tiny("truth.region=[-35, -5, -25, 5]", leak=True).mission
    with pytest.raises(InputError, match=r"truth\.region holds no open air"):
        run_trial(Trial(msgspec.json.encode(mission), 0, 0, 1))
    with pytest.raises(InputError, match=r"no policy 'locat': there are .*locate"):
        compare(mission, ["locat"], 1)


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        yield cluster.scheduler_address


def test_a_cluster_gives_what_local_processes_give(tiny_mission, scheduler, tmp_path):
    def run(out, *options):
        command = [sys.executable, "-m", "steering", "compare", tiny_mission, "--json"]
        command += ["--policies", "locate,random", "--runs", "3", "--out", out, *options]
        return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)

    local = run(tmp_path / "a")
    assert run(tmp_path / "b", "--scheduler", scheduler) == local
    assert local["policies"]["locate"] != local["policies"]["random"]
    assert json.loads((tmp_path / "a" / "compare.json").read_text()) == local
    assert (tmp_path / "a" / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_a_cluster_answers_for_a_map_as_it_is_now(tiny_mission, scheduler, tmp_path):
    folder = shutil.copytree(tiny_mission.parent, tmp_path / "site")
    keys = ["site.resolution=10", "readings.end=3", "planner.policy=hold"]
    mission = load_mission(folder / tiny_mission.name, keys)
    before = compare(mission, ["hold"], 4, scheduler=scheduler)
    site = json.loads((folder / "tiny.geojson").read_text())
    (folder / "tiny.geojson").write_text(json.dumps(site | {"features": site["features"][:1]}))
    after = compare(mission, ["hold"], 4, scheduler=scheduler)
    assert after != before
    here = run_trial(Trial(msgspec.json.encode(mission), 0, 3, 1))
    errors = after["policies"]["hold"]["each_run"]["source_error_m"]
    assert errors[3] == pytest.approx(here.errors[-1])


def test_a_worker_whose_copy_of_the_map_differs_flies_nothing(build_tiny):
    trial = Trial(msgspec.json.encode(build_tiny().mission), 0, 0, 1, None, "other", "first")
    with pytest.raises(InputError, match="another map"):
        run_trial(trial)


def test_a_cluster_solves_the_winds_of_an_ensemble(build_tiny, scheduler):
    mission = build_tiny(leak=True).mission
    wind = replace(mission.wind, direction=77, direction_std=5, members=3)
    steps = []
    scenario = build_on_workers(replace(mission, wind=wind), scheduler, steps.append)
    assert "solving winds side by side: 3" in steps
    assert not any("solving the wind" in step for step in steps)
    for member in scenario.blind().plane.members:
        here = solve_wind(scenario.mesh, "potential", 4.0, round(77 + member.variant.turn, 6), None)
        assert scenario.blind().flows.turned(member.variant.turn) == pytest.approx(here, abs=1e-9)
