"""Each node's CPU time and memory in the second and the last hour of a mission in lockstep.

Eight sensors and a drone read once a second. On watch, a leak runs for 15 minutes of each hour.
Near the end the inverse node is killed, to time its restart.

python benchmarks/long_mission.py [KIND] [HOURS]
"""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import tomli_w

from steering.bus.address import live_address
from steering.bus.connection import Connection
from steering.runtime.inspection import follow, node_health
from steering.runtime.topics import TOPICS

HOUR = 3600


def mission(kind, hours):
    ring = [(60 * math.cos(n * math.pi / 4), 60 * math.sin(n * math.pi / 4)) for n in range(8)]
    leak = {"at": [-10, 5], "radius": 8} | ({} if kind == "instant" else {"rate": 200})
    spells = [leak | {"time": HOUR * n + 600, "until": HOUR * n + 1500} for n in range(hours)]
    return {
        "site": {"size": [200, 160], "resolution": 6},
        "wind": {"speed": 3, "direction": 265},
        "release": {"kind": kind},
        "transport": {"diffusivity": 4, "mixing_height": 5},
        "readings": {"start": 0, "end": HOUR * hours + 100, "rate": 1, "noise": 0.02}
        | {"background": 2, "gas": "methane"},
        "sensor": [{"name": f"s{n}", "at": at} for n, at in enumerate(ring)],
        "drone": [{"name": "uav", "at": [-80, -60]}],
        "source": spells if kind == "intermittent" else [leak],
    }


def usage(pid):
    """CPU seconds, and megabytes less the pages of libraries and the cache, which are shared."""
    process = psutil.Process(pid)
    memory = process.memory_info()
    return sum(process.cpu_times()[:2]), (memory.rss - getattr(memory, "shared", 0)) / 1e6


def watch(launcher, run, hours):
    while not (address := live_address(run)):
        if launcher.poll() is not None:
            sys.exit(launcher.returncode)
        time.sleep(0.1)
    used, slowest, last = {}, 0.0, None
    with Connection(address, TOPICS, "benchmark") as bus:
        for tick in follow(bus, "clock", history=True):
            slowest, last = max(slowest, tick.stamp - last) if last else 0.0, last and tick.stamp
            if tick.body.number % HOUR == 0:
                pids = {"launcher": launcher.pid} | {n.name: n.pid for n in node_health(bus)}
                for name, pid in pids.items():
                    used.setdefault(name, []).append(usage(pid))
            if tick.body.number == HOUR * hours:
                os.kill(pids["inverse"], signal.SIGKILL)
                last = tick.stamp
    return used, slowest / 1e9


def main(kind="intermittent", hours="8"):
    with tempfile.TemporaryDirectory() as folder:
        path, run = Path(folder, "long.toml"), Path(folder, "run")
        path.write_text(tomli_w.dumps(mission(kind, int(hours))))
        command = [sys.executable, "-m", "steering", "launch", path, "--speed", "max", "--out", run]
        with subprocess.Popen(command, stdout=sys.stderr) as launcher:
            used, restart = watch(launcher, run, int(hours))
            ended = time.monotonic()
        writing = time.monotonic() - ended
        megabytes = sum(part.stat().st_size for part in run.glob("*.mcap")) / 1e6
    nodes = {
        name: {
            "tick_ms": [round(1000 * (u[n][0] - u[n - 1][0]) / HOUR, 2) for n in (2, -1)],
            "megabytes": [round(u[n][1]) for n in (2, -1)],
        }
        for name, u in used.items()
    }
    totals = {"restart_s": restart, "writing_s": writing, "recording_mb": megabytes}
    print(json.dumps({"second_and_last_hour": nodes} | totals))


if __name__ == "__main__":
    main(*sys.argv[1:])
