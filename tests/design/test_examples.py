"""The examples of the five papers, at their small size."""

import json
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(EXAMPLES)
        monkeypatch.setattr(sys, "argv", [name, "--small", "--json"])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000
        return json.loads(capsys.readouterr().out)

    return run


def test_placement(run):
    numbers = run("placement")
    assert numbers["candidates"] == 96
    for goal in numbers["store"], numbers["school"]:
        assert (
            goal["std_all_candidates"] < goal["std_lower_bound"] <= goal["std"] < goal["random_min"]
        )


def test_correlated_noise(run):
    numbers = run("correlated_noise")
    assert numbers["candidates"] == 43
    for case in numbers["length_1"], numbers["length_3"], numbers["length_7.5"]:
        assert case["margin"] >= 0
    assert numbers["length_3"]["d_aware"] < numbers["length_3"]["d_ignorant"]


def test_uncertain_flow(run):
    numbers = run("uncertain_flow")
    assert numbers["fresh_variance"] < numbers["fresh_single_sample_mean"]


def test_adaptive_tomography(run):
    numbers = run("adaptive_tomography")
    for case in numbers["exact"], numbers["noisy"]:
        assert case["monitor"]["std_on_tracer"] < case["no_monitor"]["std_on_tracer"]
        assert case["monitor"]["rays_through_tracer"] > case["no_monitor"]["rays_through_tracer"]


def test_paths(run):
    numbers = run("paths")
    assert numbers["prior_variance"] == pytest.approx(4.93, rel=0.03)
    assert numbers["fourier_3"]["optimal_variance"] < numbers["fourier_3"]["random_min"]
    assert numbers["optimal_variance"] < min(numbers["nominal_variance"], numbers["random_min"])
