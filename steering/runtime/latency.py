"""The statistics of the loop's latency, and the mission that measures it for N drones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering.bus.messages import Latency
from steering.errors import InputError
from steering.mission.build import build_site
from steering.mission.keys import xy
from steering.mission.schema import Mission


def percentiles(values: Sequence[float]) -> dict[str, float | None]:
    if not values:
        return dict.fromkeys(("p50", "p99", "max"))
    p50, p99, worst = np.percentile(values, [50, 99, 100]).round(3).tolist()
    return {"p50": p50, "p99": p99, "max": worst}


def stages(timings: list[Latency]) -> dict[str, list[float]]:
    """Each timing's parts in milliseconds. The bus is what the numerics leave of the total."""
    parts = {
        "bus": [t.total_ms - t.inference_ms - t.planning_ms for t in timings],
        "inference": [t.inference_ms for t in timings],
        "planning": [t.planning_ms for t in timings],
    }
    bridge = [t.bridge_ms for t in timings if t.bridge_ms is not None]
    return parts | ({"bridge": bridge} if bridge else {})


def benchmark(
    timings: list[Latency], floor: list[Latency], readings: int, deadline_ms: float
) -> dict[str, Any]:
    """Of `readings` timed ones, each that got no answer by the deadline is a miss."""
    return {
        "latency_ms": percentiles([t.total_ms for t in timings]),
        "stages": {name: percentiles(values) for name, values in stages(timings).items()},
        "floor_ms": percentiles([t.total_ms for t in floor]),
        "deadline_ms": deadline_ms,
        "deadline_misses": readings - sum(t.total_ms <= deadline_ms for t in timings),
        "readings": readings,
    }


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
