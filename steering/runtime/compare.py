"""Policies side by side, on the same random sources."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.stats import binom, binomtest

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.mission.schema import Mission
from steering.planning.policies.base import load_policy
from steering.runtime.recorded_leaks import recorded_missions
from steering.runtime.trials import Outcome, Trial, run_trial
from steering.runtime.workers import build_on_workers, workers

LOCATED_WITHIN = 10.0  # m from the true source that count as found: a judgement
FORMAT = 1
_CURVE_POINTS = 301  # times at which the curves are given: each second of five minutes
_RUNS = 20  # by default: a judgement between the time taken and the width of the intervals


def compare(
    mission: Mission,
    policies: Sequence[str],
    runs: int | None = None,
    *,
    seed: int = 0,
    sources: int = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
    recordings: Path | str | None = None,
) -> dict[str, Any]:
    """Fly each policy `runs` times, and return what `steering compare --json` prints.

    The runs take the leaks in a folder of `recordings` in turn, and by default each once.
    """
    if not policies:
        raise InputError("--policies: name at least one policy")
    if not mission.instruments:
        raise mission.error("there is no [[drone]] or [[sensor]] to fly")
    for policy in policies:
        load_policy(policy)
    worlds = _worlds(mission, recordings)
    runs = runs or (len(worlds) if recordings else _RUNS)
    missions = {p: [_flown_by(p, world) for world in worlds] for p in policies}
    for each in {each.blind(): each for some in missions.values() for each in some}.values():
        ticks = build_on_workers(each, scheduler, progress).ticks
    shown = np.unique(np.linspace(0, len(ticks) - 1, _CURVE_POINTS).round().astype(int))
    table = {}
    with workers(scheduler) as parallel_map:
        for policy, some in missions.items():
            flown = zip(cycle(map(msgspec.json.encode, some)), range(runs))
            outcomes = []
            for outcome in parallel_map(
                run_trial, [Trial(m, seed, run, sources) for m, run in flown]
            ):
                outcomes.append(outcome)
                if len(outcomes) % max(runs // 5, 1) == 0:
                    progress(f"{policy}: {len(outcomes)} of {runs} runs")
            table[policy] = summarise(outcomes, ticks, shown)
    facts = {"format": FORMAT, "runs": runs, "seed": seed, "sources": sources}
    return facts | {"times_s": ticks[shown].tolist(), "policies": table}


def _worlds(mission: Mission, recordings: Path | str | None) -> list[Mission]:
    if recordings:
        return recorded_missions(mission, Path(recordings))
    if mission.truth.recording and not mission.source:
        raise mission.error("to score a truth.recording, give its [[source]], or use --recordings")
    return [mission]


def _flown_by(policy: str, mission: Mission) -> Mission:
    return replace(mission, planner=replace(mission.planner, policy=policy))


def summarise(outcomes: list[Outcome], ticks: Array, shown: Array) -> dict[str, Any]:
    """A run that never locates its source counts with the mission's end as its time."""
    errors, radii, ratios, highest = (np.array(column) for column in zip(*outcomes, strict=True))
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
        "rate_within_2": _fraction(np.abs(np.log2(ratios[np.isfinite(ratios)])) <= 1),
        "highest_reading_error_m": _median(highest),
        "highest_reading_found": _fraction(highest <= LOCATED_WITHIN),
    }
    return {name: value for name, (value, _) in figures.items()} | {
        "intervals_95": {name: interval for name, (_, interval) in figures.items()},
        "error_m_by_time": [_finite(error) for error in np.median(errors[:, shown], axis=0)],
        "found_by_time": staying[:, shown].mean(axis=0).tolist(),
        "each_run": {
            name: [_finite(value) for value in values]
            for name, values in {
                "source_error_m": errors[:, -1],
                "time_to_locate_s": times,
                "radius_95_m": radii[:, -1],
                "rate_ratio": ratios,
                "highest_reading_error_m": highest,
            }.items()
        },
    }


def _median(values: Array) -> tuple[float | None, list[float | None]]:
    """With the interval between order statistics, which assumes nothing of the distribution."""
    if not len(values):
        return None, [None, None]
    if len(values) < 6:  # even their whole range holds the median less than 95 % of the time
        return _finite(np.median(values)), [None, None]
    rank = max(int(binom.ppf(0.025, len(values), 0.5)) - 1, 0)
    return _finite(np.median(values)), [_finite(v) for v in np.sort(values)[[rank, -1 - rank]]]


def _fraction(hits: Array) -> tuple[float | None, list[float | None]]:
    if not len(hits):
        return None, [None, None]
    interval = binomtest(int(hits.sum()), len(hits)).proportion_ci(method="wilson")
    return float(hits.mean()), [float(interval.low), float(interval.high)]


def _finite(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
