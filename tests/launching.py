"""Fixtures that run the commands, and launch missions as processes."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np
import psutil
import pytest
from commands import run_steering

from steering import build, fly, load_mission
from steering.bus.address import live_address
from steering.bus.connection import Connection
from steering.runtime.inspection import follow, node_health
from steering.runtime.recording import read_recording
from steering.runtime.topics import TOPICS

STEERING = [sys.executable, "-m", "steering"]


class Launcher:
    """`steering launch` in a session of its own, which shows what it leaves behind."""

    def __init__(
        self,
        resources,
        folder,
        mission,
        *options,
        endless=False,
        resume=None,
        command=None,
        **popen,
    ):
        """`resume` is a run folder to go on in. `command` replaces the whole command line."""
        self.run, self._log = resume or folder / "run", folder / "log"
        self._resources = resources
        what = ["--resume", resume] if resume else [mission, "--out", self.run]
        longer = ["--set", "readings.end=600"] if endless else []
        command = command or [*STEERING, "launch", *what, "--json", *options, *longer]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, start_new_session=True, **popen
            )
        resources.enter_context(self.process)
        resources.callback(self.kill)

    @property
    def log(self):
        return self._log.read_text()

    def connect(self, name="test"):
        while not (address := live_address(self.run)):
            assert self.process.poll() is None, self.log
            time.sleep(0.02)
        return self._resources.enter_context(Connection(address, TOPICS, name))

    def wait_for(self, topic, wanted=lambda body: True, key=None):
        return next(m.body for m in follow(self.connect(), topic, key, True) if wanted(m.body))

    def nodes(self):
        return {node.name: node for node in node_health(self.connect())}

    def signal(self, node, number):
        os.kill(self.nodes()[node].pid, number)

    def survivors(self):
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self.process.pid and process.status() != "zombie":
                    found.append(process)
        return found

    def kill(self):
        """SIGKILL for the launcher alone. Returns once its nodes have left by themselves."""
        self.process.kill()
        while self.survivors():
            time.sleep(0.05)

    def finish(self, status=0):
        output, _ = self.process.communicate()
        assert self.process.returncode == status, self.log
        assert not self.survivors()
        return json.loads(output) if output else None


def _launchers(tmp_path_factory, tiny_mission):
    with ExitStack() as resources:
        yield lambda *options, mission=tiny_mission, **keys: Launcher(
            resources, tmp_path_factory.mktemp("launch"), mission, *options, **keys
        )


start = pytest.fixture(_launchers, name="start")
start_once = pytest.fixture(_launchers, name="start_once", scope="module")


@pytest.fixture(scope="session")
def cli():
    """Runs a command: its JSON or, with another exit status than 0, its message."""

    def run(*arguments, status=0, as_json=True, **options):
        json_flag = ["--json"] if as_json and not status else []
        if options:  # They are those of `subprocess.run`, and need a process.
            command = [*STEERING, *map(str, arguments), *json_flag]
            done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        else:
            done = run_steering(*arguments, *json_flag)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return json.loads(done.stdout) if json_flag else done.stderr

    return run


@pytest.fixture(scope="session")
def recorded():
    return lambda run, topic: [m.body for m in read_recording(run / "run.mcap", topic)]


@pytest.fixture(scope="session")
def assert_flew_as_in_one_process(tiny_mission, recorded):
    @cache
    def flown(seed, overrides):
        return list(fly(build(load_mission(tiny_mission, overrides)), seed))

    def check(run, seed, *overrides):
        steps = flown(seed, overrides)
        readings = sorted(recorded(run, "readings"), key=lambda r: (r.time, r.sensor))
        assert readings == [reading for step in steps for reading in step.readings]
        assert recorded(run, "estimates") == [step.estimate for step in steps]
        assert recorded(run, "waypoints") == [w for step in steps for w in step.waypoints]

    return check


@pytest.fixture(scope="session")
def assert_field_equals_invert(cli, recorded):
    def check(run):
        """The field that the inverse node published, against `invert` on the run's readings."""
        cli("invert", run / "mission.toml", run / "readings.csv", "--out", run.parent / "inverted")
        shown, expected = (
            np.loadtxt(folder / "field.csv", delimiter=",", skiprows=1, usecols=(2, 3)).T
            for folder in (run, run.parent / "inverted")
        )
        assert shown == pytest.approx(expected, rel=1e-9, abs=1e-12)
        own = recorded(run, "field")[-1]
        errors = np.linalg.norm([own.mean, own.std] - expected, axis=1)
        worst = (errors / np.linalg.norm(expected, axis=1)).max()
        assert worst < 1e-4  # the reduced model works in single precision
        summary = json.loads((run / "summary.json").read_text())
        assert summary["online_difference"] == pytest.approx(worst, abs=1e-9)

    return check
