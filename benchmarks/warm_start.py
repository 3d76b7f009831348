"""From typing `steering launch` to the first reading on the bus, with the cache filled.

python benchmarks/warm_start.py [MISSION] [RUNS]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from steering.bus.address import live_address
from steering.bus.connection import Connection
from steering.runtime.inspection import follow, node_health
from steering.runtime.topics import TOPICS

STEERING = [sys.executable, "-m", "steering"]


def start_once(mission, run, *options):
    """The seconds until the hub has a reading, and each process's CPU seconds by then."""
    start = time.time()
    command = [*STEERING, "launch", mission, "--out", run, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as launcher:
        while not (address := live_address(run)):
            if launcher.poll() is not None:
                sys.exit(launcher.stderr.read().decode())
            time.sleep(0.05)
        with Connection(address, TOPICS, "benchmark") as bus:
            first = next(follow(bus, "readings", history=True))
            pids = {"launcher": launcher.pid} | {node.name: node.pid for node in node_health(bus)}
        spent = {name: sum(psutil.Process(pid).cpu_times()[:2]) for name, pid in pids.items()}
        launcher.terminate()
        launcher.communicate()
    return first.stamp / 1e9 - start, spent


def main(mission="campus", runs=5):
    subprocess.run([*STEERING, "build", mission], check=True, stdout=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        starts = [start_once(mission, Path(folder, str(run))) for run in range(int(runs))]
    seconds, spent = zip(*starts, strict=True)
    cpu = {name: round(statistics.median(one[name] for one in spent), 2) for name in spent[0]}
    result = {
        "first_reading_s": round(statistics.median(seconds), 2),
        "each_s": [round(one, 2) for one in seconds],
        "cpu_s": cpu | {"all": round(sum(cpu.values()), 2)},
    }
    print(json.dumps(result, indent=2))


if __name__ == "__main__":
    main(*sys.argv[1:])
