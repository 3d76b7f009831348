"""The loop's latency on `campus` beside hIPPYlib's time for one update, on the same machine.

python benchmarks/peer.py SCRIPT [PYTHON]

SCRIPT is hippylib_reference.py of the reference data, and PYTHON an interpreter with FEniCS and
hIPPYlib (default /usr/bin/python3). hIPPYlib is under the GPL, so it stays in its own process.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

REFINE = 1.58  # gives the script's site as many nodes as the campus has


def main():
    script, python = (*sys.argv[1:], "/usr/bin/python3")[:2]
    with tempfile.TemporaryDirectory() as folder:
        timing = [python, script, "yard", folder, "--timing", "--refine", str(REFINE)]
        subprocess.run(timing, check=True, stdout=sys.stderr)
        peer = json.loads(next(Path(folder).glob("timing_*.json")).read_text())
        bench = ["bench", "latency", "campus", "--json", "--out", f"{folder}/run"]
        ours = json.loads(subprocess.check_output([sys.executable, "-m", "steering", *bench]))
    seconds, p99 = peer["map_from_previous_map"]["median"], ours["latency_ms"]["p99"]
    print(f"hIPPYlib, {peer['nodes']:,} nodes: {seconds:.1f} s from one estimate to the next")
    print(f"steering: {p99:.1f} ms at p99 from reading to waypoint")
    print(f"ratio: {1e3 * seconds / p99:.0f}")


if __name__ == "__main__":
    main()
