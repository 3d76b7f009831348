"""The offline phase: everything that a mission needs before its first reading."""

from pathlib import Path
from typing import Any

import numpy as np

from steering.errors import InputError
from steering.mission.assemble import assemble_plumes, ignored_keys
from steering.mission.offline import budget
from steering.mission.offline.flows import GridFlows
from steering.mission.offline.twin import Twin
from steering.physics.netcdf import write_wind
from steering.planning.policies.base import load_policy

_A_DAY = 86_400.0  # s of readings, at most, over which the reduced model's error is averaged
_PREPARED = 30.0  # degrees to each side of the expected wind: one more flow either way


def build_twin(twin: Twin) -> dict[str, Any]:
    """Build what the cache lacks, and describe it."""
    mission, progress = twin.mission, twin.cache.progress
    for warning in [*twin.ground.warnings, *ignored_keys(mission)]:
        progress(f"warning: {warning}")
    policy = load_policy(mission.planner.policy, mission.origin)
    facts = {"rank": len(twin.mesh), "rom_error": 0.0, "members": 1}
    if not mission.real_air:
        facts = _build_members(twin, policy.uses_plumes and bool(mission.drone))
    for sector in prepared_sectors(twin):
        twin.flows.unit(sector)
    _ = twin.wind, assemble_plumes(twin, twin.new_history())  # asking for them fills the cache
    ground = twin.ground
    site: dict[str, Any] = {
        "buildings": ground.buildings,
        "building_area": ground.building_area,
        "nodes": len(twin.mesh),
    }
    if ground.grid:
        site |= {"heights": ground.heights, "cells": int(np.prod(ground.grid.shape))}
    return site | facts


def prepared_sectors(twin: Twin) -> list[int]:
    """The flows round the expected wind, where the wind will be measured."""
    if not (twin.flows.turns and twin.mission.wind.model == "readings"):
        return []
    return twin.flows.sectors(np.array([twin.flows.expected]), _PREPARED)


def export_wind(twin: Twin, path: Path) -> None:
    """The mission's own wind. That of the plane is one level, at `wind.height`."""
    flows, keys, mesh = twin.flows, twin.mission.wind, twin.mesh
    if keys.file and path.resolve() == Path(keys.file).resolve():
        raise InputError(f"{path}: is the mission's wind.file, which would be lost")
    if twin.ground.grid and isinstance(flows, GridFlows):
        write_wind(path, twin.ground.grid.axes, flows.at_centres(flows.expected), twin.frame)
        return
    x, y = (
        np.arange(low, high, mesh.edge_length) for low, high in np.reshape(mesh.bounds, (2, 2)).T
    )
    level = mesh.interpolation(np.stack(np.meshgrid(x, y), axis=-1)) @ twin.wind
    velocity = np.pad(level, [(0, 0), (0, 1)]).T.reshape(3, 1, len(y), len(x))
    write_wind(path, (np.array([keys.height]), y, x), velocity, twin.frame)


def _build_members(twin: Twin, tabulate: bool) -> dict[str, Any]:
    mission, mesh, models = twin.mission, twin.mesh, twin.plane
    if models.reduced:  # refuse before the wind is solved, not after
        rank = budget.expected_rank(mission, mesh, budget.reduced_span(mission, mesh))
        budget.check_memory(mission, mesh, rank)
    for member in models.members:
        models.goal_rows(member)
        if tabulate:
            models.plume_table(member)
    _ = twin.prior_variance
    times = np.linspace(mission.readings.start or 0, min(mission.readings.last, _A_DAY), 200)
    lost = max(m.model.dropped_variance(times - m.delay).mean() for m in models.members)
    if (error := float(np.sqrt(lost) / twin.noise.std)) > 3 * mission.model.tolerance:
        twin.cache.progress(
            "warning: the first readings are too early for the reduced model, and count for less: "
            "raise readings.start, or use `invert --exact`"
        )
    rank = max(member.model.dimension for member in models.members)
    return {"rank": rank, "rom_error": error, "members": len(models.members)}
