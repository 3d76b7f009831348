"""What a design is to learn, as the goal of an experiment for each case."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from steering._types import Array, Box, Sparse
from steering.design.criteria import Name
from steering.design.experiment import Experiment
from steering.design.monitoring import monitor
from steering.mission.keys import Interval
from steering.mission.offline.twin import Twin
from steering.mission.schema import GoalKeys, Mission
from steering.results.proposals.cases import Case
from steering.site.mesh import Mesh

_CELLS_A_LENGTH = 4  # of the prior's, which is too smooth for smaller cells to differ
# Each cell in each slice of time costs an adjoint sweep. These counts are judgements.
_MOST_CELLS = 60  # of a goal's region, over all slices
_MOST_MONITORED = 192  # the cells with the largest monitor are kept
_SLICES = 3


def criterion_of(mission: Mission) -> Name:
    keys = mission.design
    return keys.criterion or ("c" if mission.goal and keys.monitor == "none" else "a")


def goals_of(mission: Mission) -> Sequence[GoalKeys]:
    """The named goal or, with none named, all of them for the criterion c."""
    criterion = criterion_of(mission)
    name = mission.design.goal or (mission.planner.goal if criterion == "c" else None)
    named = [goal for goal in mission.goal if goal.name == name]
    if name and not named:
        known = ", ".join(repr(goal.name) for goal in mission.goal) or "none"
        raise mission.error(f"design: no [[goal]] is named {name!r}: there are {known}")
    if criterion == "c" and not mission.goal:
        raise mission.error('design: the criterion "c" needs a [[goal]]: add one, or use a or d')
    return named or (mission.goal if criterion == "c" else ())


def goal_rows(case: Case) -> dict[str, tuple[Array, float]]:
    """For each goal of the mission, its row and the variance that the model drops."""
    found = {}
    for goal in case.twin.mission.goal:
        weights = sp.csr_array(case.twin.mesh.box_weights(goal.box)[None])
        (row,), (dropped,) = case.integrals(weights, goal.during)
        found[goal.name] = row, float(dropped @ dropped)
    return found


def experiment(
    case: Case, named: dict[str, tuple[Array, float]], ticks: Array, estimate: Array | None
) -> Experiment:
    """With the case's dynamics for its forward map. A monitor watches the nodal `estimate`."""
    mission = case.twin.mission
    criterion, goals = criterion_of(mission), goals_of(mission)
    goal: Any
    missed = None
    if criterion == "c":
        goal, dropped = map(np.array, zip(*(named[g.name] for g in goals), strict=True))
        if len(goals) > 1:  # their units differ, so each counts as a share of its prior variance
            scales = len(goals) * (np.square(goal).sum(axis=1) + dropped) + 1e-300
            goal, dropped = goal / np.sqrt(scales)[:, None], dropped / scales
        variance = np.vdot(goal, goal) + dropped.sum()
    elif goals or mission.design.monitor != "none":
        span = ticks[0], max(ticks[-1], ticks[0] + case.model.step)
        box, during = (goals[0].box, goals[0].during) if goals else (case.model.mesh.bounds, span)
        goal, missed = _region(case, box, during, estimate)
        variance = np.vdot(goal, goal) + np.vdot(missed, missed)
    else:
        goal, variance = _whole_release(case) if criterion == "a" else (None, None)
    return Experiment(
        case.dynamics,
        goal,
        posterior=case.posterior,
        variance=variance,
        missed=missed if criterion == "d" else None,
        probability=float(np.exp(case.log_weight)),
    )


def _whole_release(case: Case) -> tuple[LinearOperator, float]:
    areas = case.model.mesh.node_areas
    shares = areas / areas.sum()

    def apply(z: Array) -> Array:
        return np.sqrt(shares)[:, None] * case.release(np.reshape(z, (len(z), -1)))

    shape = len(shares), case.dynamics.dimension
    goal = LinearOperator(shape, apply, matmat=apply, dtype=float)
    return goal, float(shares @ case.twin.prior_variance)


def _region(
    case: Case, box: Box, during: Interval | None, estimate: Array | None
) -> tuple[Array, Array]:
    """Means over cells of a box and slices of time, weighted so that variances sum to a mean."""
    twin, kind = case.twin, case.twin.mission.design.monitor
    slices: list[Interval | None] = [during]
    if during and case.model.kind != "steady":
        slices = list(pairwise(np.linspace(*during, _SLICES + 1).tolist()))
    size = _cell_size(twin, box, np.inf if kind != "none" else _MOST_CELLS / len(slices))
    cells, areas = _cells(twin.mesh, box, size)
    shares = np.tile(areas, (len(slices), 1))
    if kind != "none":
        shares *= monitor([cells @ _field(case, estimate, each) for each in slices], kind)
        shares.ravel()[np.argsort(-shares, axis=None, kind="stable")[_MOST_MONITORED:]] = 0
    parts = []
    for share, each in zip(shares / shares.sum(), slices, strict=True):
        if share.any():
            scale = np.sqrt(share[share > 0]) / (each[1] - each[0] if each else 1)
            parts.append(case.integrals(sp.diags_array(scale) @ cells[share > 0], each))
    rows, dropped = map(np.concatenate, zip(*parts, strict=True))
    return rows, dropped


def _field(case: Case, estimate: Array | None, during: Interval | None) -> Array:
    """The estimated release or concentration, where it is above 0."""
    mean, nodes = case.posterior.mean, sp.eye_array(len(case.model.mesh), format="csr")
    if not during:
        return np.maximum(case.release(mean) if estimate is None else estimate, 0)
    if estimate is None:
        return np.maximum(case.dynamics.predict(mean, [np.mean(during)], nodes)[0], 0)
    return np.maximum(case.carried(estimate, float(np.mean(during))), 0)


def _cell_size(twin: Twin, box: Box, most: float) -> float:
    low, high = np.reshape(twin.mesh.bounds, (2, 2))
    area = np.prod(np.minimum(box[2:], high) - np.maximum(box[:2], low))
    return max(twin.prior.length / _CELLS_A_LENGTH, float(np.sqrt(area / most)))


def _cells(mesh: Mesh, box: Box, size: float) -> tuple[Sparse, Array]:
    """The weights of the mean over each cell of a box, and the cells' areas."""
    weights = mesh.box_weights(box)
    nodes = np.flatnonzero(weights > 0)
    low, high = np.maximum(box[:2], mesh.bounds[:2]), np.minimum(box[2:], mesh.bounds[2:])
    counts = np.maximum((high - low) // size, 1)
    squares = np.clip((mesh.points[nodes] - low) / (high - low) * counts // 1, 0, counts - 1)
    cell = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
    areas = np.bincount(cell, weights[nodes])
    entries = weights[nodes] / areas[cell], (cell, nodes)
    return sp.csr_array(entries, shape=(len(areas), len(mesh))), areas
