"""From a mission and its `[design]` table to a proposal."""

from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from steering._types import Array, Progress, silent
from steering.design.variation import total_variation
from steering.dispersion.plane.reduced import ReducedModel
from steering.mission.offline.twin import Twin, open_twin
from steering.mission.schema import Mission
from steering.results.proposals.cases import Case, cases, read_history
from steering.results.proposals.checks import check_enough, check_learning
from steering.results.proposals.goals import criterion_of, experiment, goal_rows, goals_of
from steering.results.proposals.proposal import Proposal
from steering.results.proposals.sensors import MANY_CANDIDATES, Network, reading_count
from steering.results.proposals.stations import candidates, existing
from steering.sensors.batch import Batch
from steering.simulation.scenario import Scenario

if TYPE_CHECKING:
    from steering.results.proposals.detectors import Coverage

_FEW_READINGS = 2000  # up to here the exact model costs less than building a reduced one
_MAX_VARIATION_READINGS = 5000  # total variation solves a dense system with a row for each


def propose(mission: Mission, progress: Progress = silent) -> "Proposal | Coverage":
    """Place the sensors, or plan the paths, that the mission's `[design]` table asks for."""
    if mission.design.wind or mission.design.rose:
        from steering.results.proposals.detectors import place_detectors

        return place_detectors(mission, progress)
    check_learning(mission)
    with threadpool_limits(1):  # on small matrices, NumPy's and SciPy's threads only compete
        return _propose(mission, progress)


def _propose(mission: Mission, progress: Progress) -> Proposal:
    twin, keys = open_twin(mission, progress, reduced=False), mission.design
    for warning in twin.ground.warnings:
        progress(f"warning: {warning}")
    history = read_history(twin, progress)
    ticks, standing = _ticks(twin, history), existing(mission)
    offered = standing.take(np.arange(0))
    if keys.kind != "paths":
        offered = candidates(twin, progress)
        check_enough(mission, len(offered.places))
    count = len(offered.places)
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
        from steering.results.proposals.paths import design_routes

        routes, value, unaided, after = design_routes(before, experiments, ticks, history, progress)
        chosen, bound = offered, None
    else:
        design, unaided = network.choose(experiments, given, progress)
        routes, value, bound = {}, design.value, design.lower_bound
        chosen, after = offered.take(design.chosen), network.after(np.append(design.chosen, given))

    reduced = isinstance(ensemble[0].model, ReducedModel)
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
            "model": "reduced" if reduced else keys.model or "exact",
            "members": len(ensemble),
        },
    )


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
