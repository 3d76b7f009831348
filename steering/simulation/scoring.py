"""The truth of a simulated mission, to set beside its result."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.mission.keys import number, xy
from steering.mission.schema import GoalKeys, Mission
from steering.mission.units import grams_per_cubic_metre
from steering.models.hypotheses import smallest_radius, unit_bumps
from steering.scenario.twin import Twin
from steering.simulation.plane_world import PlaneWorld
from steering.simulation.truth import Truth
from steering.simulation.worlds import amount_of, height_of, world_kind

_MOMENTS = 24  # through a goal's time, in gusts


class Score(NamedTuple):
    release: Array  # at the nodes
    sources: list[dict[str, float | None]]  # x, y, amount and, where they are known, z and rate_g_s
    goals: dict[str, float]


def score(mission: Mission, twin: Twin, truth: Truth | None) -> Score:
    """Without the `truth` that was flown through, goals over time are left out."""
    if truth and isinstance(truth.world, PlaneWorld):
        mesh = truth.world.mesh
        shapes = np.array([truth.world.shape(source) for source in mission.source])
    else:
        mesh, places = twin.mesh, np.array([xy(source.at) for source in mission.source])
        bumps = unit_bumps(mesh, places, np.full(len(places), smallest_radius(mesh))).toarray()
        shapes = bumps * np.array(
            [[amount_of(source, mission) or 0.0] for source in mission.source]
        )
    release, sources = shapes.sum(axis=0), []
    for source, amount in zip(mission.source, (shapes @ mesh.node_areas).tolist(), strict=True):
        facts: dict[str, float | None] = dict(zip("xy", xy(source.at), strict=True)) | {
            "amount": amount
        }
        if world_kind(mission) != "plane":
            density = grams_per_cubic_metre(
                mission.readings.unit or "", mission.readings.molar_mass, mission.readings.gas
            )
            rate = (
                amount * density
                if amount and density and mission.release.plume != "instant"
                else None
            )
            facts |= {"z": height_of(source, twin), "rate_g_s": rate}
        if mission.stands_watch:
            facts |= {"start": source.time, "end": source.until}
        sources.append(facts)
    goals = {
        goal.name: float(mesh.box_weights(goal.box) @ release)
        for goal in mission.goal
        if not goal.during
    }
    if truth:
        goals |= {goal.name: _exposure(truth, goal) for goal in mission.goal if goal.during}
    return Score(release[: len(twin.mesh)], sources, goals)


def _exposure(truth: Truth, goal: GoalKeys) -> float:
    world, (start, end), mission = truth.world, goal.during or (0, 0), truth.mission
    if isinstance(world, PlaneWorld):
        steps = (
            1
            if mission.release.plume == "steady"
            else round((end - start) / number(mission.transport.step))
        )
        mesh, at_nodes = world.mesh, world.at_nodes
    else:
        steps, mesh, at_nodes = _MOMENTS, truth.twin.mesh, truth.concentration  # type: ignore[assignment]
    times, weights = np.linspace(start, end, max(steps, 1) + 1), mesh.box_weights(goal.box)
    return float(np.trapezoid([weights @ at_nodes(time) for time in times], times))
