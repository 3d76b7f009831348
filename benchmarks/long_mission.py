"""Latency and memory in the first and last tenth of a mission that is ten times its usual length.

python benchmarks/long_mission.py [MISSION] [SPEED] [SECTION.KEY=VALUE ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from steering import build, load_mission
from steering.bus.address import live_address
from steering.bus.connection import Connection
from steering.bus.recording import RECORDING_FILE
from steering.runtime.inspection import follow, node_health
from steering.runtime.recording import read_recording
from steering.runtime.timings import percentiles
from steering.runtime.topics import TOPICS


def megabytes(pid):
    """Resident memory, less the pages of libraries and of the cache, which processes share."""
    memory = psutil.Process(pid).memory_info()
    return round((memory.rss - getattr(memory, "shared", 0)) / 1e6, 1)


def watch(launcher, run, ticks):
    """Each process's memory at those ticks."""
    while not (address := live_address(run)):
        if launcher.poll() is not None:
            sys.exit(launcher.returncode)
        time.sleep(0.1)
    memory = {}
    with Connection(address, TOPICS, "benchmark") as bus:
        for tick in follow(bus, "clock", history=True):
            if tick.body.number in ticks:
                pids = {"launcher": launcher.pid} | {n.name: n.pid for n in node_health(bus)}
                for name, pid in pids.items():
                    memory.setdefault(name, []).append(megabytes(pid))
    return memory


def main(name="campus", speed="1", *overrides):
    usual = build(load_mission(name, overrides))
    start, end, tenth = usual.ticks[0], usual.ticks[-1], len(usual.ticks) - 1
    keys = [f"--set={key}" for key in (*overrides, f"readings.end={start + 10 * (end - start)}")]
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "run")
        command = [sys.executable, "-m", "steering", "launch", name, "--speed", speed, *keys]
        with subprocess.Popen([*command, "--out", run], stdout=sys.stderr) as launcher:
            memory = watch(launcher, run, {tenth, 5 * tenth, int(9.5 * tenth)})
        timings = [message.body for message in read_recording(run / RECORDING_FILE, "latency")]
    tenths = [[t.total_ms for t in timings if t.seq // tenth == part] for part in range(10)]
    result = {
        "first_tenth_ms": percentiles(tenths[0]),
        "last_tenth_ms": percentiles(tenths[-1]),
        "p50_of_each_tenth_ms": [percentiles(values)["p50"] for values in tenths],
        "megabytes_at_10_50_95_percent": memory,
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
