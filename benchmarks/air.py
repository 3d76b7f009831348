"""Fly policies through folders of recorded leaks, and pool what `steering compare` finds in each.

python benchmarks/air.py locate,lawnmower FOLDER...

Each folder is a site of 360 × 360 m round 47° N, 9° E, as docs/policies.md describes. The drone
starts on the downwind side of the wind before time 0.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import steering

MISSION = """
site = { size = [360, 360], center = { lat = 47.0, lon = 9.0 } }
wind = { model = "readings" }
transport = { dimensions = 3 }
release = { kind = "steady" }
readings = { start = 0.0, end = 300.0, gas = "methane", noise = 0.03, background = "fit" }
drone = [{ name = "uav", at = [0, 0], speed = 8.0, altitudes = [4.5, 28.0] }]
planner = { clearance = 2.0 }
truth = { background = 2.0 }
"""


def expectations(folder: Path) -> list[str]:
    time, speed, direction = np.loadtxt(folder / "wind.csv", delimiter=",", skiprows=1).T
    mean = (speed * np.exp(1j * np.radians(direction)))[time < 0].mean()
    bearing = round(np.angle(mean, deg=True) % 360, -1)
    downwind = -np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    start = (160 * downwind / np.abs(downwind).max()).round().tolist()
    return [f"wind.speed={abs(mean):.1f}", f"wind.direction={bearing}", f"drone.at={start}"]


def describe(runs: list[dict]) -> str:
    error, time, radius, ratio, highest = (
        np.concatenate([np.array(each[key], float) for each in runs]) for key in runs[0]
    )
    reported = np.isfinite(radius)
    return (
        f"{np.sum(reported & (error <= 10))} of {len(error)} within 10 m, median error "
        f"{np.median(error):.1f} m, time {np.median(time):.0f} s; radius_95 "
        f"{np.nanmedian(radius):.1f} m held {np.sum(error <= radius)} of {reported.sum()}; "
        f"{np.sum(abs(np.log2(ratio)) <= 1)} rates within a factor of 2; highest reading: "
        f"{np.sum(highest <= 10)} within 10 m, median {np.median(highest):.1f} m"
    )


def main(policies: list[str], folders: list[Path]) -> None:
    runs = {policy: [] for policy in policies}
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch, "air.toml")).write_text(MISSION)
        for folder in folders:
            mission = steering.load_mission(path, expectations(folder))
            for policy, found in steering.compare(mission, policies, recordings=folder)[
                "policies"
            ].items():
                runs[policy].append(found["each_run"])
                print(f"{folder.name}, {policy}: {describe(runs[policy][-1:])}", flush=True)
    for policy, each in runs.items():
        print(f"All, {policy}: {describe(each)}")


if __name__ == "__main__":
    main(sys.argv[1].split(","), list(map(Path, sys.argv[2:])))
