"""The plane models of a mission's wind: one for each member of its ensemble."""

from functools import cached_property
from typing import Any

import numpy as np

from steering._types import Array
from steering.dispersion.model import Model
from steering.dispersion.plane.ensemble import Member, Variant
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.plane.plume_table import PlumeTable
from steering.dispersion.plane.reduced import ReducedModel, Reduction
from steering.dispersion.plane.reduction import reduce_model
from steering.dispersion.prior import Prior
from steering.mission.keys import number
from steering.mission.offline import budget
from steering.mission.offline.cache import MeshCache
from steering.mission.offline.defaults import nominal
from steering.mission.offline.ensemble import variants
from steering.mission.offline.flows import PlaneFlows
from steering.mission.schema import Mission
from steering.physics.transport import Transport

_BASIS_SAMPLE = slice(None, None, 97)  # These nodes are enough to tell one basis from another.


class PlaneModels:
    """Makes a mission's plane models, or finds them in the cache, when they are first asked for.

    Attributes:
        reduced: Whether the members' models are reduced. A steady one never is, since its exact
            row takes a single solve.
    """

    def __init__(
        self, mission: Mission, flows: PlaneFlows, prior: Prior, cache: MeshCache, reduced: bool
    ) -> None:
        self.reduced = reduced and mission.release.plume != "steady"
        self._mission = nominal(mission)
        self._flows = flows
        self._prior = prior
        self._cache = cache
        self._models: dict[tuple[float, float], Model] = {}

    @cached_property
    def members(self) -> list[Member]:
        """The members of the ensemble, the most probable first."""
        return [Member(self.model_for(variant), variant) for variant in variants(self._mission)]

    def exact(
        self,
        wind: Array,
        diffusivity: float | None = None,
        step: float | None = None,
        decay: float | None = None,
    ) -> ExactModel:
        """Return the exact model of a wind in m/s, (nodes, 2).

        The diffusivity in m²/s, the step in seconds and the decay in 1/s default to the mission's.
        """
        keys = self._mission.transport
        transport = Transport(
            self._prior.mesh,
            wind,
            diffusivity or number(keys.diffusivity),
            step or number(keys.step),
            stabilization=keys.stabilization,
            decay=keys.decay if decay is None else decay,
        )
        return ExactModel(transport, self._prior, self._mission.release.plume)

    def exact_for(self, variant: Variant) -> ExactModel:
        """Return the exact model of a variant's wind."""
        return self.exact(variant.gain * self._flows.turned(variant.turn))

    def model_for(self, variant: Variant) -> Model:
        """Return the model of a variant's wind. Variants that differ only in delay share one."""
        wind = (variant.turn, variant.gain)
        if wind not in self._models:
            full = self.exact_for(variant)
            self._models[wind] = self.reduce(full) if self.reduced else full
        return self._models[wind]

    def goal_rows(self, member: Member) -> tuple[Array, Array]:
        """Return what the function `goal_rows` does, from the cache."""

        def make() -> dict[str, Array]:
            rows, dropped = goal_rows(self._mission, member)
            return {"rows": rows, "dropped": dropped}

        model = member.model
        # The rows of a reduced model are in the coordinates of its basis.
        basis = model.arrays.basis[_BASIS_SAMPLE] if isinstance(model, ReducedModel) else None
        inputs = [*_physics(model), self._mission.prior, basis, self._mission.goal, member.delay]
        entry = self._cache.get("goals", inputs, make)
        return entry["rows"], entry["dropped"]

    def plume_table(self, member: Member) -> PlumeTable:
        """Return the planners' table of plumes in a member's wind, from the cache."""
        model = member.model
        spacing = number(self._mission.planner.spacing)
        length = self._prior.length
        span = (0, 0) if model.kind == "steady" else budget.reduced_span(self._mission, model.mesh)

        def make() -> dict[str, Array]:
            self._cache.progress("tabulating plumes for the planner")
            table = PlumeTable.tabulate(_transport(model), model.kind, spacing, length, span)
            return table._asdict()

        inputs = [*_physics(model), spacing, length, span]
        return PlumeTable(**self._cache.get("plumes", inputs, make))

    def has_reduction(self, variant: Variant) -> bool:
        """Return whether the cache holds the reduced model of a variant's wind."""
        return self._cache.has("model", self._reduction_inputs(self.exact_for(variant)))

    def reduce(self, full: ExactModel, made: dict[str, Array] | None = None) -> ReducedModel:
        """Return the reduction of `full`, from the cache.

        If another process has already `made` its arrays, those are cached in place of new ones.
        """
        inputs = self._reduction_inputs(full)
        arrays = self._cache.get("model", inputs, lambda: made or self._make_reduction(full))
        return ReducedModel(full, Reduction(**arrays))

    def _make_reduction(self, full: ExactModel) -> dict[str, Array]:
        mission = self._mission
        span = budget.reduced_span(mission, full.mesh)
        rank = budget.expected_rank(mission, full.mesh, span)
        memory = budget.check_memory(mission, full.mesh, rank)
        self._cache.progress(
            f"reducing {len(full.mesh):,} nodes: model.tolerance = {mission.model.tolerance:g} "
            f"should take a rank near {rank:,} and {memory / 1e9:.1f} GB"
        )
        error = budget.allowed_error(mission)
        return reduce_model(full, span, error, self._cache.progress).arrays._asdict()

    def _reduction_inputs(self, full: ExactModel) -> list[Any]:
        """Return all that the reduction of `full` depends on, besides the mesh."""
        span = budget.reduced_span(self._mission, full.mesh)
        return [*_physics(full), self._mission.prior, span, budget.allowed_error(self._mission)]


def goal_rows(mission: Mission, member: Member) -> tuple[Array, Array]:
    """Return the goals' rows, (goals, dimension), and the variance that the model drops of each."""
    rows = np.empty((len(mission.goal), member.model.dimension))
    dropped = np.empty(len(mission.goal))
    for index, goal in enumerate(mission.goal):
        ages = None
        if goal.during:
            start, end = goal.during
            ages = (start - member.delay, end - member.delay)
        rows[index], dropped[index] = member.model.goal(goal.box, ages)
    return rows, dropped


def _transport(model: Model) -> Transport:
    """Return the transport equation behind an exact or a reduced model."""
    full = model.full if isinstance(model, ReducedModel) else model
    assert isinstance(full, ExactModel)
    return full.transport


def _physics(model: Model) -> list[Any]:
    """Return all that a model's plumes depend on, besides the mesh."""
    transport = _transport(model)
    return [
        np.asarray(transport.wind),
        transport.diffusivity,
        transport.step,
        transport.stabilization,
        transport.decay,
        model.kind,
    ]
