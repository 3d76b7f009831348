"""Time `steering design` for 8 of about 1,500 candidates on the built campus.

python benchmarks/placement.py [REPEATS]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import time

from steering import build, load_mission, propose

SPACING = "design.spacing=7.9"


def timed(work, repeats):
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, round(statistics.median(seconds), 2)


def measure(goal, repeats, folder):
    mission = load_mission("campus", [SPACING, "design.sensors=8", f"design.goal={goal}"])
    build(mission)
    found, choosing = timed(lambda: propose(mission), repeats)
    command = [sys.executable, "-m", "steering", "design", "campus", "--sensors", "8"]
    command += ["--goal", goal, "--set", SPACING, "--out", folder, "--force"]
    _, whole = timed(lambda: subprocess.run(command, check=True, capture_output=True), repeats)
    return {
        "candidates": found.facts["candidates"],
        "propose_s": choosing,
        "command_s": whole,
        "value_over_bound": round(found.value / found.lower_bound, 3),
    }


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if sys.argv[1:] else 3
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps({g: measure(g, repeats, folder) for g in ("store", "school")}, indent=2))
