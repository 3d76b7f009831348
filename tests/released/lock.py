"""Store what a release offers and writes: `make lock RELEASE=COMMIT` runs this on that commit.

python lock.py CHECKOUT FOLDER, with the checkout installed.
"""

import fcntl
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import interface
from interface import steering_command

HERE = Path(__file__).parent
# What makes each stored folder. Paths are relative to the release's folder.
RUNS = {
    "run": "launch missions/puff.toml --speed max --seed 1",
    "inversion": "invert missions/fence.toml missions/fence.csv",
    "design": "design missions/puff.toml --sensors 2",
    "comparison": "compare missions/puff.toml --policies locate,hold --runs 2",
    "latency": "bench latency missions/puff.toml --set readings.end=3",
    "flight-3d": "launch missions/deep.toml --speed max --seed 1",
    "design-rose": "design missions/deep.toml --sensors 2 --wind missions/rose.csv",
}
# The tick after which each mission's launcher is killed. A checkpoint is saved every 250 ticks.
KILLED = {"watch": 770, "search": 270}
_PICTURES = "*.png", "*.html"  # these are for people, and no program reads them


def lock(checkout, folder):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name, "release")
        os.environ["STEERING_CACHE"] = str(Path(name, "cache"))
        shutil.copytree(HERE / "missions", scratch / "missions")
        shutil.copytree(checkout / "launch", scratch / "bundled", ignore=_ignoring("*.py"))
        for out, arguments in RUNS.items():
            steering_command(*arguments.split(), "--out", out, cwd=scratch)
        for mission, tick in KILLED.items():
            _kill_and_resume(scratch, mission, tick)
        _keep_only(scratch / "latency", "latency.json")
        shutil.copytree(scratch, folder, ignore=_ignoring(*_PICTURES))
    (folder / "programs").mkdir()
    for file in "plain_sensor.py", "upwind_policy.py", "alarm_node.py", "pyproject.toml":
        shutil.copy(checkout / "examples" / file, folder / "programs")
    (folder / "interface.json").write_text(_one_entry_a_line(_interface(checkout)))


def _kill_and_resume(scratch, mission, tick):
    """Store the folder that a killed launcher leaves, and the run that the release makes of it."""
    run = scratch / f"resumed-{mission}"
    launch = "launch", f"missions/{mission}.toml", "--speed", "max", "--out", run.name
    with subprocess.Popen([*interface.STEERING, *launch], cwd=scratch) as launcher:
        while not (run / "bus.json").exists():
            assert launcher.poll() is None
            time.sleep(0.1)
        steering_command("topic", "echo", "clock", "--history", "--count", tick, "--run", run)
        launcher.kill()
    descriptor = os.open(run, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)  # each node holds the folder until it has left
    os.close(descriptor)
    assert (run / ".checkpoint").exists()
    with tarfile.open(scratch / f"killed-{mission}.tar.xz", "w:xz") as archive:
        archive.add(run, f"killed-{mission}", filter=_without_owner)
    steering_command("launch", "--resume", run.name, cwd=scratch)
    if mission != "watch":  # one whole resumed run is enough
        _keep_only(run, "summary.json")


def _without_owner(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def _keep_only(folder, name):
    for file in folder.iterdir():
        if file.name != name:
            file.unlink()


def _interface(checkout):
    protocol = (checkout / "docs/protocol.md").read_text().partition("## Topics")[2]
    topics = re.findall(r"(?m)^\| `(\w+)` \| (?:every|latest) ", protocol)
    return {
        "python": _documented(interface.python_names(), checkout),
        "commands": interface.commands(),
        "mission_keys": interface.mission_keys(),
        "topics": interface.topics(topics),
        "plug_ins": interface.plug_ins(),
    }


def _documented(names, checkout):
    """A class's members are public only where the manual or an example has them."""
    pages = [*(checkout / "docs").glob("*.md"), *(checkout / "examples").glob("*.py")]
    anywhere = set(re.findall(r"\w+", " ".join(map(_code_in, pages))))
    rows = re.findall(r"(?m)^\| `(\w+)` \| ([^[\n]*)$", (checkout / "docs/python.md").read_text())
    # A class that only steering makes has a row of its own, which lists all that is public of it.
    listed = {
        f"steering.{name}": re.findall(r"\w+", " ".join(row.split("`")[1::2])) for name, row in rows
    }
    return {
        name: None if name in listed else parameters
        for name, parameters in names.items()
        for owner, _, member in [name.rpartition(".")]
        if owner in ("steering", "steering.design") or member in listed.get(owner, anywhere)
    }


def _code_in(page):
    text = page.read_text()
    return text if page.suffix == ".py" else " ".join(re.findall(r"(?s)```.*?```|`.*?`", text))


def _ignoring(*patterns):
    return shutil.ignore_patterns("__pycache__", *patterns)


def _one_entry_a_line(parts):
    def lines(part):
        return ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())

    return "{\n" + ",\n".join(f'"{k}": {{\n{lines(v)}\n}}' for k, v in parts.items()) + "\n}\n"


if __name__ == "__main__":
    lock(*map(Path, sys.argv[1:]))
