"""From typing `steering launch` with an empty cache to the first reading, on a recorded leak.

python benchmarks/cold_start.py FOLDER      as for air.py

The first launch also compiles every kernel, as after an install. The second finds them compiled.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from air import MISSION, expectations
from warm_start import start_once


def main(folder):
    *at, height = json.loads((folder / "truth.json").read_text())["mast"]
    files = {"site.map": "site.geojson", "truth.wind": "wind.csv", "truth.recording": "leak0.nc"}
    keys = [*expectations(folder), *(f"{key}={folder / name}" for key, name in files.items())]
    with tempfile.TemporaryDirectory() as scratch:
        mission = Path(scratch, "air.toml")
        mission.write_text(f'{MISSION}anemometer = [{{ name = "mast", {at = }, {height = } }}]')
        os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
        for name in "compiling", "compiled":
            os.environ["STEERING_CACHE"] = f"{scratch}/{name}-cache"
            seconds, cpu = start_once(mission, Path(scratch, name), *(f"--set={k}" for k in keys))
            each = ", ".join(f"{node} {spent:.1f}" for node, spent in cpu.items())
            print(f"{name}: {seconds:.1f} s; {sum(cpu.values()):.1f} s of CPU ({each})")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
