"""Sensors for a site's winds: the predicted share against simulations, a ring, and chama.

python benchmarks/detection.py check SHARED [SITE ...]   fresh leaks in the turbulent world
python benchmarks/detection.py chama SHARED [SITE ...]   needs `pip install chama highspy`
python benchmarks/detection.py les SHARED                the recordings in SHARED/air/works
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from steering import load_mission, propose
from steering._types import silent
from steering.design.coverage import cover
from steering.physics.netcdf import Gridded
from steering.results.proposals.detectors import best_ring, detections
from steering.results.proposals.exposure import Exposure

ROSE = Path(__file__).resolve().parents[1] / "examples" / "rose.csv"
WORKS = "air/works/site.geojson", 47.0, 9.0, [360, 360]
SITES = {  # the map, and the question
    "plant": (None, ["threshold=1"]),
    "plant-valves": (None, ["threshold=1", "sensors=4", f"leaks='{ROSE.with_name('valves.csv')}'"]),
    "works": (WORKS, ["threshold=0.3", "sensors=12"]),
    "works-quick": (WORKS, ["threshold=5", "rate_g_s=3", "within=120"]),
    "vernier": (
        ("data/sites/plant_vernier.osm.pbf", 46.2145, 6.103, [600, 700]),
        ["threshold=0.3"],
    ),
}


def mission_for(name, shared, *keys):
    site, question = SITES[name]
    overrides = [f"design.{key}" for key in (f"wind='{ROSE}'", "sensors=8", *question, *keys)]
    if site:
        file, lat, lon, size = site
        place = f"map='{shared / file}', center={{lat={lat}, lon={lon}}}, size={size}"
        overrides += [f"site={{{place}}}", "anemometer=[]", "drone=[]", "source=[]"]
    return load_mission("plant", overrides)


def check(name, shared, leaks):
    facts = propose(mission_for(name, shared, f"check={leaks}", "seed=2")).facts
    return {key: facts[key] for key in ("share", "ring_share", "check")}


def against_chama(name, shared, leaks):
    """Both choose on one table, and are then judged on other leaks too."""
    import chama
    import pandas as pd

    exposure = Exposure(mission_for(name, shared), silent)
    points, count = exposure.candidates, exposure.keys.sensors
    table, _ = detections(exposure, points, exposure.leaks(leaks, 1), 1)
    rows = [[f"leak{n}" for n in np.flatnonzero(row)] for row in table]
    frame = pd.DataFrame({"Sensor": [str(n) for n in range(len(rows))], "Coverage": rows})

    def optimum():
        found = chama.optimize.CoverageFormulation().solve(
            frame, sensor_budget=count, mip_solver_name="appsi_highs"
        )
        return np.array(found["Sensors"], int)

    solvers = {
        "steering": lambda: cover(table, count),
        "chama": optimum,
        "ring": lambda: best_ring(exposure, points, table, count),
    }
    results = {}
    for solver, solve in solvers.items():
        start, chosen = time.process_time(), solve()
        seconds = time.process_time() - start
        fresh, _ = detections(exposure, points[chosen], exposure.leaks(16_384, 2), 2)
        results[solver] = {
            "detected": int(table[chosen].any(axis=0).sum()),
            "share_of_others": round(fresh.any(axis=0).mean(), 3),
            "cpu_s": round(seconds, 2),
        }
    return results


def against_les(name, shared, _):
    """The share of the recorded leaks that random sets of 8 candidates detect, by threshold.

    A recording runs from 120 to 480 s after its leak began, so it lacks the earliest alarms.
    """
    folder, random = shared / "air" / "works", np.random.default_rng(0)
    exposure = Exposure(
        mission_for("works", shared, f"wind='{folder}/wind.csv'", "within=480"), silent
    )
    points, predicted, recorded = exposure.candidates, [], []
    for number, leak in enumerate(json.loads((folder / "truth.json").read_text())["leaks"]):
        leaks = exposure.leaks(32, number)._replace(place=np.tile(leak["at"][:2], (32, 1)))
        predicted.append((leaks, leak["rate_g_s"]))
        gas = Gridded(folder / f"leak{number}.nc", ("concentration",), exposure.twin.frame)
        series = [gas.sample(gas.slice(moment), points) for moment in range(len(gas.t))]
        recorded.append(uniform_filter1d(np.array(series), 10, axis=0).max(axis=0))
    sets, rates = zip(*predicted, strict=True)
    leaks = sets[0]._make(map(np.concatenate, zip(*sets, strict=True)))
    peaks = exposure.model.peaks(np.repeat(points[:, None], 2, axis=1), leaks, 0)
    layouts = random.integers(len(points), size=(500, 8))
    both = {"predicted": peaks * np.repeat(rates, 32), "recorded": np.transpose(recorded)}
    return {
        level: {key: round((v[layouts] >= level).any(axis=1).mean(), 2) for key, v in both.items()}
        for level in (0.1, 0.3, 1, 3)
    }


if __name__ == "__main__":
    tasks = {"check": (check, 150), "chama": (against_chama, 1024), "les": (against_les, 0)}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("shared", type=Path)
    parser.add_argument("sites", nargs="*")
    parser.add_argument("--leaks", type=int)
    options = parser.parse_args()
    task, usual = tasks[options.task]
    for site in options.sites or (["works"] if options.task == "les" else SITES):
        result = task(site, options.shared.resolve(), options.leaks or usual)
        print(site, json.dumps(result), flush=True)
