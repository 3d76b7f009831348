"""What an open live map costs the loop: the same flight with and without one, in turns.

    python benchmarks/live_map.py [ROUNDS]

A thread asks for all that a page would ask for. The browser's own drawing is not included.
"""

import json
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

FLIGHT = "launch leak --json --set readings.end=20 --set readings.rate=10"


def watch(address: str) -> None:
    """Until the mission ends."""
    opener = build_opener(ProxyHandler({}))
    with suppress(OSError):
        while True:
            for path in ("state", "pictures"):
                with opener.open(address + path) as response:
                    response.read()
            time.sleep(0.3)


def latency(dashboard: bool) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "steering", *FLIGHT.split(), "--out", folder]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command + ["--dashboard"] * dashboard, text=True, **pipes) as flight:
            for line in flight.stderr:
                if address := re.search(r"http://\S+", line):
                    threading.Thread(target=watch, args=(address[0],), daemon=True).start()
            return json.load(flight.stdout)["latency_ms"]


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if sys.argv[1:] else 3
    runs = [(latency(False), latency(True)) for _ in range(rounds)]
    for key in ("p50", "p99"):
        without, watched = ([run[side][key] for run in runs] for side in (0, 1))
        ratio = statistics.median(watched) / statistics.median(without)
        print(f"{key} in ms: {without} without, {watched} with: × {ratio:.2f} in the median")
