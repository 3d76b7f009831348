"""Instruments' names: in other scripts, and with characters that a program would obey."""

import csv
import subprocess
import sys

import numpy as np
import pytest

from steering.files.tables.winds import read_winds
from steering.results.pages.run_folder import write_readings
from steering.sensors.batch import Batch

NAMES = [
    ("cp1251", "Юг"), ("cp1251", "Пост 1"), ("gbk", "北门"), ("gbk", "A区"), ("cp932", "北"),
    ("cp932", "東側"), ("cp949", "남문"),
]  # fmt: skip


@pytest.mark.parametrize(("page", "name"), NAMES)
def test_a_name_in_another_code_page_is_a_warning_and_a_key_mends_it(load, page, name):
    content = f"t,sensor,x,y,value\n0,{name},1,2,3\n".encode(page)
    [warning] = load(content).warnings
    assert page in warning
    assert "columns.encoding" in warning
    file = load(content, f"columns.encoding={page}")
    assert (file.batch.names, file.warnings) == ((name,), [])


@pytest.mark.parametrize("page", ["cp1252", "utf-8"])
@pytest.mark.parametrize("name", ["Süd", "Öl", "Estação", "Cuve à gaz", "Größe – 2", "N°3"])
def test_a_western_name_is_no_warning(load, page, name):
    file = load(f"t,sensor,x,y,value\n0,{name},1,2,3\n".encode(page))
    assert (file.batch.names, file.warnings) == ((name,), [])


@pytest.mark.parametrize("page", ["cp1251", "utf-8"])
def test_the_code_page_reaches_a_file_of_winds_that_needs_it(write, mission, page):
    path = write("mast.csv", "t,station,ws,wd\n0,Мачта,3,90\n".encode(page))
    assert len(read_winds(path, mission()).warnings) == (page != "utf-8")
    assert read_winds(path, mission("columns.encoding=cp1251")).sensor == ["Мачта"]


def test_no_name_splits_a_row_or_begins_a_formula(load, tmp_path):
    names = "a\r=1+1", "\r\n@b", " =c", "d\x1b[2J", "e\u2028+f"
    count = np.arange(len(names))
    write_readings(
        path := tmp_path / "readings.csv", Batch(count, count, count, count, count, names)
    )
    lines = path.read_bytes().decode().splitlines()
    cells = [row[1] for row in csv.reader(lines[1:])]
    assert cells == ["a =1+1", "'  @b", "' =c", "d [2J", "e +f"]
    known = 'sensor=[{name = "a\\r=1+1", at = [0, 0]}]'
    assert load(path.read_bytes(), known).batch.names == ("=c", "@b", "a\r=1+1", "d [2J", "e +f")


def test_no_escape_code_reaches_the_terminal(tmp_path):
    name = "gone\x1b]0;title\x07\x9b2J\r.toml"
    command = [sys.executable, "-m", "steering", "build", name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert rb"gone\u001b]0;title\u0007\u009b2J\u000d.toml" in done.stderr
