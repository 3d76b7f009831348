"""The commands, code and mission files in the docs work, and their links lead somewhere."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import msgspec
import pytest
from msgspec import inspect

from steering import Mission

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def _pages_with(*languages):
    pages = [page for page in PAGES if any(_blocks(page, language) for language in languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def _run(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True) as process:
        try:
            assert process.wait() == 0
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@_pages_with("sh", "python")
def test_commands_and_code_run(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    _run(["bash", "-euc", "\n".join(_blocks(page, "sh"))], tmp_path)
    (tmp_path / "page.py").write_text("\n".join(_blocks(page, "python")))
    _run([sys.executable, "page.py"], tmp_path)


@_pages_with("toml")
def test_mission_files_are_valid(page):
    for block in _blocks(page, "toml"):
        tables = tomllib.loads(block)
        if "project" not in tables:
            msgspec.convert({"site": {"size": [100, 100]}} | tables, Mission)


def test_every_mission_key_is_documented():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", _all_text()))))
    assert set(_keys(inspect.type_info(Mission))) - words <= {"origin"}  # no file has that one


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def _all_text():
    return "\n".join(page.read_text() for page in PAGES)


def _keys(kind):
    for field in getattr(kind, "fields", ()):
        yield field.encode_name
        yield from _keys(field.type)
    for inner in (*getattr(kind, "types", ()), *filter(None, [getattr(kind, "item_type", None)])):
        yield from _keys(inner)
