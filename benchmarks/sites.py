"""Build real sites cold, from a map, a centre, a size and a wind alone.

python benchmarks/sites.py FOLDER [NAME ...]          the whole build
python benchmarks/sites.py FOLDER [NAME ...] --wind   the wind from all round the compass
python benchmarks/sites.py FOLDER [NAME ...] --routes the planner's questions to the airspace
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomli_w

from steering.mission.load import load_mission
from steering.mission.offline.ground import build_site
from steering.physics.wind import solve_wind

SITES = {  # the file in FOLDER, the latitude and longitude of the centre, and the size
    "vernier": ("plant_vernier.osm.pbf", 46.2145, 6.1030, (600, 700)),
    "quito": ("campus_quito.osm", -0.19976, -78.50586, (680, 380)),
    "lemans": ("oldtown_lemans.osm.pbf", 48.0107, 0.2010, (350, 300)),
    "purdue": ("campus_purdue.geojson", 40.4280, -86.9135, (600, 600)),
    "norway": ("cabins_norway.overpass.json", 58.0560, 7.7285, (750, 750)),
}


def write_mission(name: str, maps: Path, folder: Path) -> Path:
    file, lat, lon, size = SITES[name]
    site = {"map": str(maps.resolve() / file), "center": {"lat": lat, "lon": lon}, "size": size}
    path = folder / f"{name}.toml"
    path.write_text(tomli_w.dumps({"site": site, "wind": {"speed": 4.0, "direction": 225}}))
    return path


def cold_build(mission: Path) -> str:
    """In a process of its own, so that start-up and peak memory are those that a user sees."""
    command = [sys.executable, "-m", "steering", "build", str(mission), "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"the build of {mission.stem} failed")
    info, peak = json.loads(output), usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return (
        f"{info['buildings']} buildings, {info['nodes']} nodes, rank {info['rank']}, "
        f"rom_error {info['rom_error']:.3f}, {time.perf_counter() - start:.0f} s "
        f"({usage.ru_utime + usage.ru_stime:.0f} s CPU), {peak / 1e9:.2f} GB"
    )


def wind_rose(mission: Path) -> str:
    mesh, directions = build_site(load_mission(mission)).mesh, range(0, 360, 30)
    start = time.process_time()
    speeds = np.linalg.norm([solve_wind(mesh, "navier-stokes", 1, d) for d in directions], axis=2)
    seconds = (time.process_time() - start) / len(directions)
    means = np.average(speeds, axis=1, weights=mesh.node_areas)
    return (
        f"{len(mesh)} nodes, mean speed {means.min():.2f} to {means.max():.2f} and highest "
        f"{speeds.max():.1f} times the free wind, {seconds:.1f} s CPU a direction"
    )


def routes(mission: Path) -> str:
    ground = build_site(load_mission(mission))
    places = ground.mesh.grid(np.sqrt(ground.mesh.areas.sum() / 1500))
    start = time.process_time()
    airspace = ground.airspace
    airspace.distances(places[0], places)
    parts = [f"set-up {time.process_time() - start:.2f} s CPU"]
    pairs = np.random.default_rng(0).choice(places[airspace.contains(places)], (300, 2))
    calls = {"route": airspace.route, "distances": lambda at, _: airspace.distances(at, places)}
    for name, call in calls.items():
        stamps = [time.process_time()]
        for pair in pairs:
            call(*pair)
            stamps.append(time.process_time())
        parts.append(f"{name} p99 {1e3 * np.percentile(np.diff(stamps), 99):.1f} ms")
    return ", ".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(SITES))
    parser.add_argument("--wind", dest="measure", action="store_const", const=wind_rose)
    parser.add_argument("--routes", dest="measure", action="store_const", const=routes)
    arguments = parser.parse_args()
    for name in arguments.names:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["STEERING_CACHE"] = str(Path(scratch, "cache"))
            mission = write_mission(name, arguments.folder, Path(scratch))
            print(f"{name}: {(arguments.measure or cold_build)(mission)}", flush=True)


if __name__ == "__main__":
    main()
