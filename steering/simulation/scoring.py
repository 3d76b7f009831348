"""The truth of a simulated mission, to set beside its result."""

import math
from typing import NamedTuple

import numpy as np

from steering._types import Array, Box
from steering.dispersion.hypotheses import smallest_radius, unit_bumps
from steering.mission.keys import number, xy
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission, SourceKeys
from steering.mission.units import grams_per_cubic_metre
from steering.simulation.plane_world import PlaneWorld
from steering.simulation.truth import Truth
from steering.simulation.worlds import amount_of, comparable_amount, height_of, world_kind
from steering.site.skyline import Skyline

_STEP_IN_GUSTS = 3.0  # s between the moments of a goal's time: about what a gust takes to pass
_MOST_STEPS = 300


class Score(NamedTuple):
    """Amounts are in the estimate's unit. Where the true one cannot be put in that, it is None."""

    release: Array  # at the nodes
    sources: list[dict[str, float | None]]  # x, y, amount and, where they are known, z and rate_g_s
    goals: dict[str, float]  # those that are known


def score(mission: Mission, twin: Twin, truth: Truth | None) -> Score:
    """Without the `truth` that was flown through, goals over time are left out."""
    if truth and isinstance(truth.world, PlaneWorld):
        mesh = truth.world.mesh
        shapes = np.array([truth.world.shape(source) for source in mission.source])
        amounts = (shapes @ mesh.node_areas).tolist()
    else:
        mesh, places = twin.mesh, np.array([xy(source.at) for source in mission.source])
        bumps = unit_bumps(mesh, places, np.full(len(places), smallest_radius(mesh))).toarray()
        amounts = [comparable_amount(source, mission) for source in mission.source]
        shapes = bumps * np.array([[amount or 0.0] for amount in amounts])
    release, goals = shapes.sum(axis=0), {}
    for goal in mission.goal:
        if goal.during and truth:
            goals[goal.name] = exposure(truth, goal.box, *goal.during)
        elif not goal.during and None not in amounts:
            goals[goal.name] = float(mesh.box_weights(goal.box) @ release)
    real = truth.skyline if truth else twin.ground.skyline
    pairs = zip(mission.source, amounts, strict=True)
    sources = [source_facts(source, amount, mission, twin, real) for source, amount in pairs]
    return Score(release[: len(twin.mesh)], sources, goals)


def source_facts(
    source: SourceKeys, amount: float | None, mission: Mission, twin: Twin, real: Skyline
) -> dict[str, float | None]:
    (x, y), keys = xy(source.at), mission.readings
    facts = {"x": x, "y": y, "amount": amount}
    if world_kind(mission) != "plane":
        density = grams_per_cubic_metre(keys.unit or "", keys.molar_mass, keys.gas)
        rate = None if mission.release.kind == "instant" else amount_of(source, mission)
        facts["z"] = height_of(source, twin.ground.skyline, real)
        facts["rate_g_s"] = rate and density and rate * density
    if mission.stands_watch:
        facts |= {"start": source.time, "end": source.until}
    return facts


def exposure(truth: Truth, box: Box, start: float, end: float) -> float:
    """The concentration, integrated over a box and a time."""
    world, mission = truth.world, truth.mission
    if isinstance(world, PlaneWorld):
        steady, step = mission.release.plume == "steady", number(mission.transport.step)
        times = np.linspace(start, end, 1 + (1 if steady else max(round((end - start) / step), 1)))
        weights = world.mesh.box_weights(box)
        totals = [weights @ world.at_nodes(time) for time in times]
    else:
        steps = min(math.ceil((end - start) / _STEP_IN_GUSTS), _MOST_STEPS)
        times = np.linspace(start, end, 1 + steps)
        weights = truth.twin.mesh.box_weights(box)
        points, weights = truth.map_points[weights != 0], weights[weights != 0]
        totals = [weights @ world.concentration(time, points) for time in times]
    return float(np.trapezoid(totals, times))
