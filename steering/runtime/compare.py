"""Policies side by side, on the same random sources."""

import sys
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import msgspec
import numpy as np
from msgspec.structs import replace

from steering._types import Array, Progress, silent
from steering.errors import InputError
from steering.mission.schema import Mission
from steering.planning.policies.base import Policy, load_policy
from steering.runtime.recorded_leaks import recorded_missions
from steering.runtime.trials import Outcome, Trial, run_trial
from steering.runtime.workers import build_on_workers, site_fingerprint, workers
from steering.simulation.grading import FOUND_WITHIN, figures
from steering.simulation.intervals import finite, median, share

FORMAT = 1
_CURVE_POINTS = 301  # times at which the curves are given: each second of five minutes
_RUNS = 20  # by default: a judgement between the time taken and the width of the intervals
_OF_ALL_SOURCES = (
    "leaks_found",
    "height_within_4_m",
    "false_source",
    "false_source_in_flight",
    "held_in_flight",
    "trusted_but_outside",
    "trusted_but_outside_in_flight",
    "right_but_not_trusted",
)


class _Entrant(NamedTuple):
    missions: list[Mission]
    policy: type[Policy] | None = None  # instead of the one that they name


def compare(
    mission: Mission,
    policies: Sequence[str] = (),
    runs: int | None = None,
    *,
    seed: int = 0,
    sources: int = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
    recordings: Path | str | None = None,
    policy: type[Policy] | None = None,
) -> dict[str, Any]:
    """Fly each policy `runs` times, and return what `steering compare --json` prints.

    The runs take the leaks in a folder of `recordings` in turn, and by default each once.
    A class given as `policy` flies beside those that are named, and is listed by its own name.
    """
    if not policies and not policy:
        raise InputError("--policies: name at least one policy")
    if not mission.instruments:
        raise mission.error("there is no [[drone]] or [[sensor]] to fly")
    for name in policies:
        load_policy(name)
    worlds = _worlds(mission, recordings, sources, seed)
    runs = runs or (len(worlds) if recordings else _RUNS)
    entrants = {name: _Entrant([_flown_by(name, world) for world in worlds]) for name in policies}
    if policy:
        _check_importable(policy)
        entrants[policy.__name__] = _Entrant(worlds, policy)
    distinct = {each.blind(): each for entrant in entrants.values() for each in entrant.missions}
    fingerprints = {}
    for blind, each in distinct.items():
        scenario = build_on_workers(each, scheduler, progress)
        ticks = scenario.ticks
        fingerprints[blind] = site_fingerprint(scenario.blind())
    comparison = uuid4().hex
    shown = np.unique(np.linspace(0, len(ticks) - 1, _CURVE_POINTS).round().astype(int))
    table = {}
    with workers(scheduler) as parallel_map:
        for name, entrant in entrants.items():
            jobs = [(msgspec.json.encode(m), fingerprints[m.blind()]) for m in entrant.missions]
            trials = [
                Trial(encoded, seed, run, sources, entrant.policy, fingerprint, comparison)
                for (encoded, fingerprint), run in zip(cycle(jobs), range(runs))
            ]
            outcomes = []
            for outcome in parallel_map(run_trial, trials):
                outcomes.append(outcome)
                if len(outcomes) % max(runs // 5, 1) == 0:
                    progress(f"{name}: {len(outcomes)} of {runs} runs")
            table[name] = summarise(outcomes, ticks, shown)
    facts = {"format": FORMAT, "runs": runs, "seed": seed, "sources": sources}
    return facts | {"times_s": ticks[shown].tolist(), "policies": table}


def _worlds(
    mission: Mission, recordings: Path | str | None, sources: int, seed: int
) -> list[Mission]:
    if recordings:
        return recorded_missions(mission, Path(recordings), sources, seed)
    if mission.truth.recording and not mission.source:
        raise mission.error("to score a truth.recording, give its [[source]], or use --recordings")
    return [mission]


def _flown_by(policy: str, mission: Mission) -> Mission:
    return replace(mission, planner=replace(mission.planner, policy=policy))


def _check_importable(policy: type[Policy]) -> None:
    """The workers are other processes, which find a class by its module and name."""
    module = sys.modules.get(policy.__module__)
    if "<locals>" in policy.__qualname__ or not getattr(module, "__file__", None):
        raise InputError(
            f"compare flies in other processes, which cannot import {policy.__name__}: "
            "define it at the top level of a Python file"
        )


def summarise(outcomes: list[Outcome], ticks: Array, shown: Array) -> dict[str, Any]:
    """A run that never locates its source counts with the mission's end as its time."""
    errors = np.array([outcome.errors for outcome in outcomes])
    radii = np.array([outcome.radii for outcome in outcomes])
    ratios = np.array([outcome.rate_ratio for outcome in outcomes])
    highest = np.array([outcome.highest_error for outcome in outcomes])
    located = (errors <= FOUND_WITHIN) & ~np.isnan(radii)
    staying = np.logical_and.accumulate(located[:, ::-1], axis=1)[:, ::-1]
    times = np.where(staying[:, -1], ticks[staying.argmax(axis=1)], ticks[-1])
    reported = ~np.isnan(radii[:, -1])
    found = {
        "source_error_m": median(errors[:, -1]),
        "time_to_locate_s": median(times),
        "radius_95_m": median(radii[reported, -1]),
        "found": share(staying[:, -1]),
        "coverage_95": share(errors[reported, -1] <= radii[reported, -1]),
        "reported": share(reported),
        "rate_within_2": share(np.abs(np.log2(ratios[np.isfinite(ratios)])) <= 1),
        "highest_reading_error_m": median(highest),
        "highest_reading_found": share(highest <= FOUND_WITHIN),
    }
    graded = figures([outcome.grade for outcome in outcomes if outcome.grade])
    found |= {name: graded[name] for name in _OF_ALL_SOURCES}
    each_run = {
        "source_error_m": errors[:, -1],
        "time_to_locate_s": times,
        "radius_95_m": radii[:, -1],
        "rate_ratio": ratios,
        "highest_reading_error_m": highest,
    }
    return {name: figure.value for name, figure in found.items()} | {
        "intervals_95": {name: [figure.low, figure.high] for name, figure in found.items()},
        "error_m_by_time": [finite(error) for error in np.median(errors[:, shown], axis=0)],
        "found_by_time": staying[:, shown].mean(axis=0).tolist(),
        "each_run": {name: list(map(finite, values)) for name, values in each_run.items()},
        "faults": [outcome.faults or {} for outcome in outcomes],
    }
