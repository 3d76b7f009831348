"""The plane models of a mission's wind: one for each member of its ensemble."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steering._types import Array
from steering.dispersion.model import Model
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.plane.plume_table import PlumeTable
from steering.dispersion.plane.reduced import ReducedModel, Reduction
from steering.dispersion.prior import Prior
from steering.mission.keys import number
from steering.mission.offline import budget
from steering.mission.offline.cache import MeshCache
from steering.mission.offline.defaults import nominal
from steering.mission.offline.ensemble import Variant, variants
from steering.mission.offline.flows import PlaneFlows
from steering.mission.schema import Mission
from steering.physics.transport import Transport


@dataclass(frozen=True)
class Member:
    """One wind and release time of the ensemble. A certain mission has a single member."""

    model: Model
    variant: Variant

    @property
    def delay(self) -> float:
        return self.variant.delay

    @property
    def log_prior(self) -> float:
        return self.variant.log_prior


class PlaneModels:
    """Each is loaded when it is first asked for."""

    def __init__(
        self, mission: Mission, flows: PlaneFlows, prior: Prior, cache: MeshCache, reduced: bool
    ) -> None:
        self._mission, self._flows, self._prior, self._cache = nominal(mission), flows, prior, cache
        self.reduced = reduced and mission.release.plume != "steady"
        self._models: dict[tuple[float, float], Model] = {}

    @cached_property
    def members(self) -> list[Member]:
        return [Member(self.model_for(variant), variant) for variant in variants(self._mission)]

    def exact(
        self,
        wind: Array,
        diffusivity: float | None = None,
        step: float | None = None,
        decay: float | None = None,
    ) -> ExactModel:
        """For a nodal wind, with the mission's keys where none is given."""
        keys = self._mission.transport
        transport = Transport(
            self._prior.mesh,
            wind,
            diffusivity or number(keys.diffusivity),
            step or number(keys.step),
            stabilization=keys.stabilization,
            decay=decay or keys.decay,
        )
        return ExactModel(transport, self._prior, self._mission.release.plume)

    def exact_for(self, variant: Variant) -> ExactModel:
        return self.exact(variant.gain * self._flows.turned(variant.turn))

    def model_for(self, variant: Variant) -> Model:
        if (wind := (variant.turn, variant.gain)) not in self._models:
            full = self.exact_for(variant)
            self._models[wind] = self.reduce(full) if self.reduced else full
        return self._models[wind]

    def goal_rows(self, member: Member) -> tuple[Array, Array]:
        """`goal_rows`, from the cache."""

        def make() -> dict[str, Array]:
            return dict(zip(("rows", "dropped"), goal_rows(self._mission, member), strict=True))

        model = member.model
        # The rows are in the basis's coordinates, and a sample tells one basis from another.
        basis = model.arrays.basis[::97] if isinstance(model, ReducedModel) else None
        inputs = [*_physics(model), self._mission.prior, basis, self._mission.goal, member.delay]
        found = self._cache.get("goals", inputs, make)
        return found["rows"], found["dropped"]

    def plume_table(self, member: Member) -> PlumeTable:
        model, spacing = member.model, number(self._mission.planner.spacing)
        span = budget.reduced_span(self._mission, model.mesh) if model.kind != "steady" else (0, 0)
        inputs = (spacing, self._prior.length, span)

        def make() -> dict[str, Array]:
            self._cache.progress("tabulating plumes for the planner")
            return PlumeTable.tabulate(_transport(model), model.kind, *inputs)._asdict()

        return PlumeTable(**self._cache.get("plumes", [*_physics(model), inputs], make))

    def has_reduction(self, variant: Variant) -> bool:
        return self._cache.has("model", self._inputs(self.exact_for(variant)))

    def reduce(self, full: ExactModel, made: dict[str, Array] | None = None) -> ReducedModel:
        """The arrays of one that was `made` elsewhere are cached."""
        mission, mesh, progress = self._mission, full.mesh, self._cache.progress
        *_, span, error = inputs = self._inputs(full)

        def make() -> dict[str, Array]:
            if made:
                return made
            from steering.dispersion.plane.reduction import reduce_model

            rank = budget.expected_rank(mission, mesh, span)
            memory = budget.check_memory(mission, mesh, rank)
            progress(
                f"reducing {len(mesh):,} nodes: model.tolerance = {mission.model.tolerance:g} "
                f"should take a rank near {rank:,} and {memory / 1e9:.1f} GB"
            )
            return reduce_model(full, span, error, progress).arrays._asdict()

        return ReducedModel(full, Reduction(**self._cache.get("model", inputs, make)))

    def _inputs(self, full: ExactModel) -> list[Any]:
        mission = self._mission
        error = mission.model.tolerance * number(mission.readings.noise)
        return [*_physics(full), mission.prior, budget.reduced_span(mission, full.mesh), error]


def goal_rows(mission: Mission, member: Member) -> tuple[Array, Array]:
    """A row for each of the mission's goals, and the variance that the model drops of each."""
    count = len(mission.goal)
    rows, dropped = np.empty((count, member.model.dimension)), np.empty(count)
    for index, goal in enumerate(mission.goal):
        during = goal.during and (goal.during[0] - member.delay, goal.during[1] - member.delay)
        rows[index], dropped[index] = member.model.goal(goal.box, during)
    return rows, dropped


def _transport(model: Model) -> Transport:
    full = model.full if isinstance(model, ReducedModel) else model
    assert isinstance(full, ExactModel)
    return full.transport


def _physics(model: Model) -> list[Any]:
    t = _transport(model)
    return [np.asarray(t.wind), t.diffusivity, t.step, t.stabilization, t.decay, model.kind]
