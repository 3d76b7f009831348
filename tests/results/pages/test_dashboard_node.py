"""The live map as users start it: a process of a launched or replayed mission."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil

from steering.bus.address import find_address
from steering.bus.connection import Connection
from steering.runtime.inspection import node_health
from steering.runtime.topics import TOPICS


@contextmanager
def at_a_terminal(*arguments):
    """Runs a command with --dashboard, gives the address that it prints, and ends with Ctrl-C."""
    ours, theirs = os.openpty()
    command = [sys.executable, "-m", "steering", *map(str, arguments), "--dashboard"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        try:
            said = ""
            while not (address := re.search(r"http://\S+/", said)):
                said += os.read(ours, 4096).decode(errors="replace")
            yield address[0]
            process.send_signal(signal.SIGINT)
            process.wait(120)
        finally:
            process.kill()
            os.close(ours)


def test_a_launch_a_restart_and_a_replay(page, scenario, tiny_mission, tmp_path):
    def flying():
        return page.text("#phase") == "Live" and "reads" in page.text("#instruments")

    run, slowly = tmp_path / "run", ("--speed", "0.01")
    with at_a_terminal("launch", tiny_mission, "--out", run, *slowly) as address:
        page.open(address)
        page.wait(lambda: flying() and page.count(".colour-bar") and page.text("#latency"))
        assert page.text("#replay") == ""
        with Connection(find_address(run), TOPICS, "test") as bus:
            (pid,) = (node.pid for node in node_health(bus) if node.name == "dashboard")
        if sys.platform == "linux":  # where each thread has its own priority
            started = [thread.id for thread in psutil.Process(pid).threads() if thread.id != pid]
            assert sum(priority(thread) >= 10 for thread in started) >= 2  # painter and server
        os.kill(pid, signal.SIGKILL)
        page.wait(lambda: "dashboard: 1 restart" in page.text("#nodes") and flying())
        page.open("about:blank")
    with at_a_terminal("replay", run, "--out", tmp_path / "again", *slowly) as address:
        page.open(address)
        page.wait(lambda: "reads" in page.text("#instruments") and page.count(".colour-bar"))
        assert page.text("#replay") == "Replay"
        assert page.text("#phase") != "Live"
        page.open("about:blank")


def priority(thread):
    try:
        return os.getpriority(os.PRIO_PROCESS, thread)
    except ProcessLookupError:  # it served one request
        return 0
