"""The statistics of the loop's latency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steering.runtime.messages import Latency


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


def statistics(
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
