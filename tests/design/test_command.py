import json

import pytest
from commands import run_steering


def design(*arguments, folder):
    return run_steering("design", *arguments, cwd=folder)


def test_it_prints_json_and_writes_the_files(tiny_mission, tmp_path):
    rows = (
        "X;Y\r\n0;-30\r\n0;-30\r\n-30;0\r\n0,5;-12\r\n50;40\r\n"  # a double, and one in a building
    )
    (tmp_path / "masts.csv").write_text(rows, encoding="utf-8-sig")
    options = "--sensors", 2, "--candidates", "masts.csv", "--goal", "yard", "--criterion", "c"
    done = design(tiny_mission, *options, "--json", folder=tmp_path)
    result = json.loads(done.stdout)
    assert [(s["x"], s["y"]) for s in result["sensors"]] == [(0, -30), (0.5, -12)]
    assert (
        result["lower_bound"]
        <= result["value"]
        == pytest.approx(result["goals"]["yard"]["std"] ** 2)
    )
    assert result["candidates"] == 3
    assert "1 left out: in a building" in done.stderr
    suffixes = {path.suffix for path in (tmp_path / result["folder"]).iterdir()}
    assert suffixes == {".csv", ".geojson", ".json", ".png", ".toml"}


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--sensors", 0], "from 1 to 200"), (["--sensors", 1, "--candidates", "no.csv"], "no.csv")],
)
def test_bad_input_is_one_message(tiny_mission, tmp_path, options, message):
    done = design(tiny_mission, *options, folder=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in done.stderr
    assert "Traceback" not in done.stderr
