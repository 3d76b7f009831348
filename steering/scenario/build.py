"""The offline phase: everything that a mission needs before its first reading."""

import time
from typing import Any

import numpy as np

from steering._types import Progress, silent
from steering.mission.schema import Mission
from steering.policies.base import load_policy
from steering.scenario import budget
from steering.scenario.cache import Cache
from steering.scenario.ground import Ground, build_site
from steering.scenario.twin import Scenario


def build(mission: Mission, progress: Progress = silent, reduced: bool = True) -> Scenario:
    """Build what the cache lacks. Without `reduced`, the models are the exact ones."""
    start, cache = time.perf_counter(), Cache()
    scenario = open_scenario(mission, progress, reduced, cache)
    for warning in scenario.ground.warnings:
        progress(f"warning: {warning}")
    policy = load_policy(mission.planner.policy, mission.origin)
    if scenario.reduced:  # refuse before the wind is solved, not after
        span = budget.reduced_span(scenario.mission, scenario.mesh)
        rank = budget.expected_rank(scenario.mission, scenario.mesh, span)
        budget.check_memory(scenario.mission, scenario.mesh, rank)
    for member in scenario.members:
        scenario.goal_rows(member)
        if policy.uses_plumes and mission.drone:
            scenario.plume_table(member)
    _ = scenario.wind, scenario.true_wind(), scenario.prior_variance, scenario.hypotheses
    scenario.info = _describe(scenario, time.perf_counter() - start, cached=not cache.misses)
    if scenario.info["rom_error"] > 3 * mission.model.tolerance:
        progress(
            "warning: the first readings are too early for the reduced model, and count for less: "
            "raise readings.start, or use `invert --exact`"
        )
    return scenario


def open_scenario(
    mission: Mission, progress: Progress = silent, reduced: bool = True, cache: Cache | None = None
) -> Scenario:
    """A scenario that loads only the parts that are asked of it."""
    cache = cache or Cache()
    _check_fixed(mission)
    ground = build_site(mission, progress, cache)
    _check_wind(ground)
    return Scenario(ground, cache, progress, reduced)


def _check_fixed(mission: Mission) -> None:
    keys = {
        'wind.model = "readings"': mission.wind.model == "readings",
        'transport.diffusivity = "fit"': mission.transport.diffusivity == "fit",
        'readings.noise = "fit"': mission.readings.noise == "fit",
        'readings.background = "fit"': mission.readings.background == "fit",
    }
    for key in (key for key, used in keys.items() if used):
        raise mission.error(f"{key} needs a file of readings, so only `steering invert` takes it")


def _check_wind(ground: Ground) -> None:
    mission = ground.mission
    if mission.wind.model != "mesh":
        return
    if ground.given_wind is None:
        raise mission.error(
            f'wind.model = "mesh", but {mission.site.mesh} has no point data "wind"'
        )
    if mission.wind.direction_std or mission.truth.direction is not None:
        raise mission.error("the wind of a mesh file cannot be turned: use another wind.model")


def _describe(scenario: Scenario, seconds: float, cached: bool) -> dict[str, Any]:
    readings = scenario.mission.readings
    times = np.linspace(readings.start or 0, readings.end or 0, 200)
    lost = max(m.model.dropped_variance(times - m.delay).mean() for m in scenario.members)
    return {
        "buildings": scenario.ground.buildings,
        "building_area": scenario.ground.building_area,
        "nodes": len(scenario.mesh),
        "rank": max(member.model.dimension for member in scenario.members),
        "rom_error": float(np.sqrt(lost) / scenario.noise.std),
        "members": len(scenario.members),
        "seconds": seconds,
        "cached": cached,
        "warnings": scenario.ground.warnings,
    }
