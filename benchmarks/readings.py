"""Time and memory of `steering invert` on long files, in the forms that people save.

python benchmarks/readings.py [--rows N] [FORM ...]

Each form runs at a quarter of the rows and at all of them: linear growth is a ratio of 4 or less.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from steering import load_mission
from steering.files.tables.reader import read_readings
from steering.physics.open_plume import Breeze, open_plume
from steering.site.frame import Frame

MISSION = """
site = { size = [200, 160], center = { lat = 46.0, lon = 7.0 } }
wind = { model = "readings" }
release = { kind = "steady" }
transport = { diffusivity = "fit" }
readings = { noise = "fit", background = "fit" }
"""
STATED = ["wind.model=uniform", "transport.diffusivity=2", "readings.noise=0.05"]
FORMS = {  # the separator, the decimal mark, whether with clock times and degrees, and the keys
    "plain": (",", ".", False, []),
    "european": (";", ",", True, []),
    "iso": (",", ".", True, []),
    "stated": (",", ".", False, [*STATED, "readings.background=2"]),
}


def write(path: Path, form: str, rows: int) -> None:
    separator, mark, geographic, keys = FORMS[form]
    random, (second, sensor) = np.random.default_rng(0), np.divmod(np.arange(rows), 8)
    x, y = 60 * np.cos(sensor * np.pi / 4), 40 * np.sin(sensor * np.pi / 4)
    direction = np.full(rows, 270.0) if keys else (second / 7 + 30 * np.sin(second / 50)) % 360
    air = Breeze(np.full(rows, 4.0), np.radians(direction), 0.0, 2.0)
    values = 2 + 200 * open_plume("steady", x - 20, y + 10, second, 1.0, air)
    columns = {"time": second.astype(str), "sensor": sensor.astype(str)}
    numbers = {"x": x, "y": y}
    if geographic:
        stamps = (np.datetime64("2024-05-14T00:00:00") + second).astype(str).tolist()
        european = [f"{s[8:10]}.{s[5:7]}.{s[:4]} {s[11:]}" for s in stamps]
        columns["time"] = european if mark == "," else stamps
        numbers = dict(zip(("lat", "lon"), Frame(46, 7).to_geographic(x, y), strict=True))
    numbers |= {"value": values + random.normal(0, 0.05, rows), "wind_from": direction}
    for name, column in (numbers | {"wind_speed": air.speed}).items():
        columns[name] = [f"{number:.6f}".replace(".", mark) for number in column.tolist()]
    lines = map(separator.join, [columns, *zip(*columns.values(), strict=True)])
    path.write_text("\n".join(lines) + "\n")


def measure(folder: Path, form: str, rows: int) -> np.ndarray:
    """CPU seconds of the reader and of the whole command, and the command's peak memory in MB."""
    mission, readings, keys = folder / "mission.toml", folder / "readings.csv", FORMS[form][3]
    mission.write_text(MISSION)
    subprocess.run(
        [sys.executable, __file__, form, f"--rows={rows}", f"--write={readings}"], check=True
    )
    command = [sys.executable, "-m", "steering", "invert", mission, readings, "--force"]
    command += [f"--out={folder / 'run'}", *(f"--set={key}" for key in keys)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"steering invert failed on {form}")
    start = time.process_time()
    read_readings(readings, load_mission(mission, keys), Frame(46, 7))
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return np.array([time.process_time() - start, usage.ru_utime + usage.ru_stime, peak])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--write", type=Path, help="only write the first form to this file")
    given = parser.parse_args()
    if given.write:  # in a process of its own, since a child starts with its parent's peak memory
        return write(given.write, given.forms[0], given.rows)
    for form in given.forms or FORMS:
        with tempfile.TemporaryDirectory() as scratch:
            part, whole = (measure(Path(scratch), form, given.rows // n) for n in (4, 1))
        figures = zip(["reader, s", "invert, s", "invert, MB"], whole, whole / part, strict=True)
        print(
            f"{form:9}",
            *(f"{name} {value:6.1f} (× {ratio:.1f})  " for name, value, ratio in figures),
        )
    return None


if __name__ == "__main__":
    main()
