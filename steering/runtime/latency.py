"""The latency benchmark: a mission over the real processes, with any number of drones."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering.bus.recording import RECORDING_FILE
from steering.errors import InputError
from steering.mission.keys import xy
from steering.mission.offline.ground import build_site
from steering.mission.schema import Mission
from steering.results.pages.latency_plot import plot_latency
from steering.runtime.launch import Options, Say, launch
from steering.runtime.recording import bodies_by_topic, read_recording
from steering.runtime.stopwatch import timed_instruments
from steering.runtime.timings import percentiles, stages, statistics


def benchmark(
    mission: Mission, drones: int | None, options: Options, say: Say
) -> tuple[Path, dict[str, Any]]:
    """Fly the mission, and add latency.json and latency.png to its run folder."""
    mission = mission if drones is None else with_drones(mission, drones)
    if not (timed := timed_instruments(mission)):
        raise mission.error("there is no [[sensor]] or [[drone]] whose readings could be timed")
    run = launch(mission, options, say)
    folder, topics = run.folder, ("setup", "readings", "latency", "floor", "estimates")
    bodies = bodies_by_topic(read_recording(folder / RECORDING_FILE, *topics))
    timings, floor = bodies["latency"], bodies["floor"]
    readings = sum(reading.sensor in timed for reading in bodies["readings"])
    count, policy = len(mission.drone), mission.planner.policy
    result = {"format": 1, "mission": mission.name, "policy": policy, "drones": count}
    result |= statistics(timings, floor, readings, 1000 * bodies["setup"][0].wall_period)
    ages = [1000 * (e.time - e.fitted_at) for e in bodies["estimates"] if e.fitted_at is not None]
    result |= {"cpu_ms": run.summary["cpu_ms"], "source_age_ms": percentiles(ages)}
    (folder / "latency.json").write_text(json.dumps(result, indent=2) + "\n")
    title = f"{mission.name}: {count} drone{'s' * (count != 1)}, {policy}"
    total, empty = ([timing.total_ms for timing in some] for some in (timings, floor))
    plot_latency(folder / "latency.png", title, total, stages(timings), empty)
    return folder, result


def with_drones(mission: Mission, count: int) -> Mission:
    """The mission with its first `count` drones, and simulated copies of the first if too few."""
    drones = list(mission.drone[:count])
    if len(drones) < count and not drones:
        raise InputError("--drones: the mission needs one [[drone]] to copy")
    taken = {instrument.name for instrument in mission.instruments}
    names = (name for n in range(2, 2000) if (name := f"uav{n}") not in taken)
    for place in _starts(mission, count - len(drones)) if len(drones) < count else []:
        drones.append(replace(drones[0], name=next(names), at=place, link=None, gas=None))
    return replace(mission, drone=tuple(drones))


def _starts(mission: Mission, count: int) -> list[tuple[float, float]]:
    """Free places near the first drone's start, well apart from each other."""
    site = build_site(mission)
    taken = [xy(drone.at) for drone in site.mission.drone]
    free = site.mesh.points[site.airspace.contains(site.mesh.points)]
    free = free[np.argsort(np.hypot(*(free - taken[0]).T), kind="stable")]
    gap = max(2 * mission.planner.separation, 1.0)
    for x, y in free.tolist():
        if np.hypot(*(np.array(taken) - (x, y)).T).min() >= gap:
            taken.append((x, y))
            if len(taken) == len(mission.drone) + count:
                return taken[-count:]
    raise InputError(f"--drones: the site has no room for {count} more, {gap:g} m apart")
