"""Policies side by side, on the same random sources."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.stats import binom, binomtest

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.mission.schema import Mission
from steering.policies.base import load_policy
from steering.runtime.trials import Outcome, Trial, run_trial
from steering.runtime.workers import build_on_workers, workers

LOCATED_WITHIN = 10.0  # m
FORMAT = 1
_CURVE_POINTS = 301


def compare(
    mission: Mission,
    policies: Sequence[str],
    runs: int,
    *,
    seed: int = 0,
    sources: int = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Fly each policy `runs` times, and return what `steering compare --json` prints."""
    if not policies:
        raise InputError("--policies: name at least one policy")
    if not mission.instruments:
        raise mission.error("there is no [[drone]] or [[sensor]] to fly")
    for policy in policies:
        load_policy(policy)
    missions = {p: replace(mission, planner=replace(mission.planner, policy=p)) for p in policies}
    for each in missions.values():
        ticks = build_on_workers(each, scheduler, progress).ticks
    shown = np.unique(np.linspace(0, len(ticks) - 1, _CURVE_POINTS).round().astype(int))
    table = {}
    with workers(scheduler) as parallel_map:
        for policy, each in missions.items():
            trials = [Trial(msgspec.json.encode(each), seed, run, sources) for run in range(runs)]
            outcomes = []
            for outcome in parallel_map(run_trial, trials):
                outcomes.append(outcome)
                if len(outcomes) % max(runs // 5, 1) == 0:
                    progress(f"{policy}: {len(outcomes)} of {runs} runs")
            table[policy] = summarise(outcomes, ticks, shown)
    facts = {"format": FORMAT, "runs": runs, "seed": seed, "sources": sources}
    return facts | {"times_s": ticks[shown].tolist(), "policies": table}


def summarise(outcomes: list[Outcome], ticks: Array, shown: Array) -> dict[str, Any]:
    """A run that never locates its source counts with the mission's end as its time."""
    errors, radii = (np.array(column) for column in zip(*outcomes, strict=True))
    located = (errors <= LOCATED_WITHIN) & ~np.isnan(radii)
    staying = np.logical_and.accumulate(located[:, ::-1], axis=1)[:, ::-1]
    times = np.where(staying[:, -1], ticks[staying.argmax(axis=1)], ticks[-1])
    reported = ~np.isnan(radii[:, -1])
    figures = {
        "source_error_m": _median(errors[:, -1]),
        "time_to_locate_s": _median(times),
        "radius_95_m": _median(radii[reported, -1]),
        "found": _fraction(staying[:, -1]),
        "coverage_95": _fraction(errors[reported, -1] <= radii[reported, -1]),
        "reported": _fraction(reported),
    }
    return {name: value for name, (value, _) in figures.items()} | {
        "intervals_95": {name: interval for name, (_, interval) in figures.items()},
        "error_m_by_time": [_finite(error) for error in np.median(errors[:, shown], axis=0)],
        "found_by_time": staying[:, shown].mean(axis=0).tolist(),
    }


def _median(values: Array) -> tuple[float | None, list[float | None]]:
    """With the interval between order statistics, which assumes nothing of the distribution."""
    if not len(values):
        return None, [None, None]
    rank = max(int(binom.ppf(0.025, len(values), 0.5)) - 1, 0)
    return _finite(np.median(values)), [_finite(v) for v in np.sort(values)[[rank, -1 - rank]]]


def _fraction(hits: Array) -> tuple[float | None, list[float | None]]:
    if not len(hits):
        return None, [None, None]
    interval = binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
    return float(hits.mean()), [float(interval.low), float(interval.high)]


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
