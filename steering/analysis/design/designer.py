"""From a mission and its `[design]` table to a proposal."""

from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from steering._types import Array, Progress, silent
from steering.analysis.design.cases import Case, cases, read_history
from steering.analysis.design.goals import criterion_of, experiment, goal_rows, goals_of
from steering.analysis.design.proposal import Proposal
from steering.analysis.design.sensors import MANY_CANDIDATES, Network, reading_count
from steering.analysis.design.stations import candidates, existing
from steering.design.variation import total_variation
from steering.mission.schema import Mission
from steering.models.reduced import ReducedModel
from steering.readings.batch import Batch
from steering.scenario.twin import Twin, open_twin
from steering.simulation.scenario import Scenario

if TYPE_CHECKING:
    from steering.analysis.design.detectors import Coverage

_FOR_WINDS = ("rate_g_s", "within", "threshold", "heights", "leaks", "meander", "check")
# Up to here the exact model costs less than building a reduced one.
_FEW_READINGS = 2000
_MAX_VARIATION_READINGS = 5000


def propose(mission: Mission, progress: Progress = silent) -> "Proposal | Coverage":
    """Place the sensors, or plan the paths, that the mission's `[design]` table asks for."""
    if mission.design.wind or mission.design.rose:
        from steering.analysis.design.detectors import place_detectors

        return place_detectors(mission, progress)
    _check(mission)
    with threadpool_limits(1):  # on small matrices, NumPy's and SciPy's threads only compete
        return _propose(mission, progress)


def _propose(mission: Mission, progress: Progress) -> Proposal:
    twin, keys = open_twin(mission, progress, reduced=False), mission.design
    for warning in twin.ground.warnings:
        progress(f"warning: {warning}")
    history = read_history(twin, progress)
    ticks, standing = _ticks(twin, history), existing(mission)
    offered = standing.take(np.arange(0)) if keys.kind == "paths" else candidates(twin, progress)
    count = len(offered.places)
    if keys.kind != "paths" and (keys.sensors or 0) > count:
        raise mission.error(f"design: cannot choose {keys.sensors} of {count} candidates")
    if _wants_reduced(twin, count, ticks):
        twin = open_twin(mission, progress)

    ensemble = cases(twin, history)
    named = [goal_rows(case) for case in ensemble]
    sharp = _sharp_estimate(ensemble[0], history, progress)
    experiments = [experiment(c, n, ticks, sharp) for c, n in zip(ensemble, named, strict=True)]
    if all(each.variance == 0 for each in experiments):
        raise mission.error("design: the goal ends before the release, so nothing is to be learned")
    network = Network(ensemble, offered.joined(standing), ticks)
    given = count + np.arange(len(standing.places))
    before = network.after(given)
    if keys.kind == "paths":
        from steering.analysis.design.paths import design_routes

        routes, value, unaided, after = design_routes(before, experiments, ticks, history, progress)
        chosen, bound = offered, None
    else:
        design, unaided = network.choose(experiments, given, progress)
        routes, value, bound = {}, design.value, design.lower_bound
        chosen, after = offered.take(design.chosen), network.after(np.append(design.chosen, given))

    linear = None if history is None else ensemble[0].release(ensemble[0].posterior.mean)
    return Proposal(
        scenario=Scenario(mission.blind(), twin),
        criterion=criterion_of(mission),
        value=float(value),
        value_before=0.0 if criterion_of(mission) == "d" else float(unaided),
        lower_bound=None if bound is None else float(bound),
        stations=chosen,
        routes=routes,
        goals={
            name: {"std": _std(after, named, name), "std_before": _std(before, named, name)}
            for name in named[0]
        },
        release_std=_release_std(after[0]),
        estimate=linear if sharp is None else sharp,
        facts={
            "for_goals": [goal.name for goal in goals_of(mission)],
            "candidates": count,
            "model": "reduced"
            if isinstance(ensemble[0].model, ReducedModel)
            else keys.model or "exact",
            "members": len(ensemble),
        },
    )


def _check(mission: Mission) -> None:
    keys, kind = mission.design, mission.release.plume
    paths, varied = keys.kind == "paths", keys.history or keys.profile or keys.process_noise
    goals_of(mission)
    stray = [key for key in _FOR_WINDS if getattr(keys, key) != getattr(type(keys)(), key)]
    faults = {
        f"`{''.join(stray[:1])}` needs the site's winds: give --wind FILE, or design.rose": stray,
        "say how many sensors to place: --sensors N, or design.sensors": not (
            paths or keys.sensors
        ),
        "paths need a [[drone]]": paths and not mission.drone,
        'several drones cannot share one `end`: use "start", or leave it out': (
            paths and len(mission.drone) > 1 and keys.end not in (None, "start")
        ),
        "a path with an `end` needs a `degree` of 2 or more": keys.end and keys.degree < 2,
        '`profile` needs release.kind = "continuous"': keys.profile and kind != "continuous",
        "a steady release has no `process_noise`": keys.process_noise and kind == "steady",
        "a steady release has no reduced `model`": keys.model == "reduced" and kind == "steady",
        "three dimensions have no reduced `model`": (
            keys.model == "reduced" and mission.transport.dimensions == 3
        ),
        "a `monitor` or `total_variation` needs earlier readings: give --history": (
            (keys.monitor != "none" or keys.total_variation) and not keys.history
        ),
        'a `monitor` weighs the criterion "a"': (
            keys.monitor != "none" and criterion_of(mission) != "a"
        ),
        "`total_variation` takes no `process_noise`": keys.total_variation and keys.process_noise,
        'the "composite" model takes no paths, `history`, `profile` or `process_noise`': (
            keys.model == "composite" and (paths or varied)
        ),
    }
    for cause in (cause for cause, found in faults.items() if found):
        raise mission.error(f"design: {cause}")


def _ticks(twin: Twin, history: Batch | None) -> Array:
    """When the new instruments read."""
    mission, ticks = twin.mission, twin.ticks
    keys = mission.design
    first, last = keys.during or (-np.inf, np.inf)
    if history is not None:
        first = max(first, history.time.max() + 1e-5)
    ticks = ticks[(ticks >= first - 1e-6) & (ticks <= last + 1e-6)]
    if len(ticks) < 1 + (keys.kind == "paths"):
        raise mission.error(
            f"design: no time is left to read in: the readings end at {twin.ticks[-1]:g} s. "
            "Raise readings.end past design.history, and keep design.during within it"
        )
    return ticks


def _wants_reduced(twin: Twin, count: int, ticks: Array) -> bool:
    mission = twin.mission
    if mission.design.model:
        return mission.design.model == "reduced"
    if mission.design.kind == "paths":
        return True
    if criterion_of(mission) == "c":
        return count > MANY_CANDIDATES
    return count * reading_count(mission, len(ticks), count) > _FEW_READINGS


def _sharp_estimate(case: Case, history: Batch | None, progress: Progress) -> Array | None:
    """The release by total variation, at a strength where 1 is about as firm as the prior."""
    twin = case.twin
    if history is None or not (strength := twin.mission.design.total_variation):
        return None
    if len(history) > _MAX_VARIATION_READINGS:
        raise twin.mission.error(
            f"design.total_variation takes at most {_MAX_VARIATION_READINGS:,} readings"
        )
    progress("reconstructing the release by total variation")
    full = case.model.full if isinstance(case.model, ReducedModel) else case.model
    parts = list(case.observe(history, full))
    rows, values = np.vstack([p.features for p in parts]), np.hstack([p.values for p in parts])
    std, length = twin.prior.std, twin.prior.length
    return total_variation(twin.mesh, rows, values, strength / (std * length), 0.1 * std / length)


def _std(ensemble: list[Case], named: list[dict[str, tuple[Array, float]]], name: str) -> float:
    """The root of the mean variance over the cases."""
    variances = [
        case.posterior.variance(rows[name][0]) + rows[name][1]
        for case, rows in zip(ensemble, named, strict=True)
    ]
    return float(np.sqrt(np.exp([case.log_weight for case in ensemble]) @ variances))


def _release_std(case: Case) -> Array:
    learned = np.square(case.release(case.posterior.learned().T)).sum(axis=1)
    return np.sqrt(np.maximum(case.twin.prior_variance - learned, 0))
