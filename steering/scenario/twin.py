"""A mission with its site, winds and models. Each part is loaded when it is first asked for."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from steering._types import Array, Progress
from steering.inference.noise import Noise
from steering.mission.keys import number
from steering.models.exact import ExactModel
from steering.models.hypotheses import Hypotheses
from steering.models.model import Model
from steering.models.plume_table import PlumeTable
from steering.models.prior import Prior
from steering.models.reduced import ReducedModel, Reduction
from steering.physics.transport import Transport
from steering.scenario import budget
from steering.scenario.cache import Cache
from steering.scenario.defaults import with_defaults
from steering.scenario.ensemble import Variant, variants
from steering.scenario.ground import Ground

if TYPE_CHECKING:
    from steering.site.airspace import Airspace

# The source files whose change makes an entry of the cache stale.
_WIND_CODE = ("physics/wind.py", "physics/navier_stokes.py", "physics/potential_flow.py")
_MODEL_CODE = ("physics/transport.py", "physics/elements.py", "physics/release.py")
_PRIOR_CODE = ("models/prior.py", "physics/elements.py")
_REDUCED_CODE = (*_MODEL_CODE, *_PRIOR_CODE, "models/reduc*.py")


@dataclass(frozen=True)
class Member:
    """One wind and release time of the ensemble. A certain mission has a single member."""

    model: Model
    variant: Variant

    @property
    def wind(self) -> Array:
        return self.model.transport.wind

    @property
    def delay(self) -> float:
        return self.variant.delay

    @property
    def log_prior(self) -> float:
        return self.variant.log_prior


class Scenario:
    """What `build` returns. `mission` has every default filled in."""

    def __init__(self, ground: Ground, cache: Cache, progress: Progress, reduced: bool) -> None:
        self.ground, self.mesh, self.frame = ground, ground.mesh, ground.frame
        self.mission = with_defaults(ground.mission, self.mesh, _typical_speed(ground))
        self.reduced = reduced and self.mission.release.kind != "steady"
        self.info: dict[str, Any] = {}
        self._cache, self._progress = cache, progress
        self._models: dict[tuple[float, float], Model] = {}
        prior, readings = self.mission.prior, self.mission.readings
        self.prior = Prior(self.mesh, number(prior.std), number(prior.length))
        correlation = readings.correlation, readings.correlation_length, readings.correlation_time
        self.noise = Noise(number(readings.noise), readings.relative_error, *correlation)

    @property
    def airspace(self) -> "Airspace":
        return self.ground.airspace

    @cached_property
    def ticks(self) -> Array:
        """The times of the readings."""
        readings = self.mission.readings
        start, end, rate = number(readings.start), number(readings.end), number(readings.rate)
        return np.round(start + np.arange(int((end - start) * rate + 1e-6) + 1) / rate, 9)

    @cached_property
    def wind(self) -> Array:
        """The mission's own wind at the nodes."""
        return self.solve_wind()

    @cached_property
    def members(self) -> list[Member]:
        return [Member(self.model_for(variant), variant) for variant in variants(self.mission)]

    @property
    def model(self) -> Model:
        """The model of the most probable member."""
        return self.members[0].model

    @cached_property
    def candidates(self) -> Array:
        """The grid of places that planners choose from."""
        grid = self.mesh.grid(number(self.mission.planner.spacing))
        return grid[self.airspace.contains(grid)]

    @cached_property
    def prior_variance(self) -> Array:
        def make() -> dict[str, Array]:
            self._progress("computing the prior's variance")
            return {"variance": self.prior.variance()}

        return self._cached("prior", _PRIOR_CODE, [self.mission.prior], make)["variance"]

    @cached_property
    def hypotheses(self) -> Hypotheses:
        def make() -> dict[str, Array]:
            return Hypotheses.cover(self.mesh, self.prior.length)._asdict()

        code = ["models/hypotheses.py", "physics/release.py"]
        return Hypotheses(**self._cached("hypotheses", code, [self.prior.length], make))

    def blind(self) -> Self:
        """The scenario without the truth, for whatever infers or steers."""
        blind = copy(self)
        blind.mission = self.mission.blind()
        return blind

    def true_wind(self) -> Array:
        """The wind of the simulated world. Only the truth simulator may ask."""
        wind, truth = self.mission.wind, self.mission.truth
        turn = 0.0 if truth.direction is None else truth.direction - wind.direction
        if truth.speed is not None and not _typical_speed(self.ground):
            raise self.mission.error("truth.speed scales the wind, so wind.speed must be above 0")
        gain = 1.0 if truth.speed is None else truth.speed / _typical_speed(self.ground)
        return self.solve_wind(turn, gain)

    def solve_wind(self, turn: float = 0.0, gain: float = 1.0) -> Array:
        """The wind turned by some degrees and scaled in speed."""
        wind = self.mission.wind
        if wind.model == "mesh":
            return gain * np.asarray(self.ground.given_wind)

        def make() -> dict[str, Array]:
            from steering.physics.wind import solve_wind

            budget.check_memory(self.mission, self.mesh, 0)
            self._progress(f"solving the wind from {(wind.direction + turn) % 360:g}°")
            return {"wind": solve_wind(self.mesh, *self._wind_keys(turn))}

        return gain * self._cached("wind", _WIND_CODE, self._wind_keys(turn), make)["wind"]

    def has_wind(self, turn: float) -> bool:
        """Whether `solve_wind` would answer at once."""
        inputs = [self.mesh.points, self.mesh.triangles, *self._wind_keys(turn)]
        return self.mission.wind.model == "mesh" or self._cache.has("wind", _WIND_CODE, inputs)

    def keep_wind(self, turn: float, wind: Array) -> None:
        """Cache a wind that was solved elsewhere."""
        self._cached("wind", _WIND_CODE, self._wind_keys(turn), lambda: {"wind": wind})

    def exact_model(self, turn: float = 0.0, gain: float = 1.0) -> ExactModel:
        keys = self.mission.transport
        transport = Transport(
            self.mesh,
            self.solve_wind(turn, gain),
            number(keys.diffusivity),
            number(keys.step),
            stabilization=keys.stabilization,
            decay=keys.decay,
        )
        return ExactModel(transport, self.prior, self.mission.release.kind)

    def model_for(self, variant: Variant) -> Model:
        wind = variant.turn, variant.gain
        if wind not in self._models:
            full = self.exact_model(*wind)
            self._models[wind] = self._reduce(full) if self.reduced else full
        return self._models[wind]

    def goal_rows(self, member: Member) -> tuple[Array, Array]:
        """A row for each of the mission's goals, and the variance that the model drops of each."""
        model, goals = member.model, self.mission.goal
        if not goals:
            return np.empty((0, model.dimension)), np.empty(0)
        shifted = [
            (
                goal.box,
                goal.during and (goal.during[0] - member.delay, goal.during[1] - member.delay),
            )
            for goal in goals
        ]

        def make() -> dict[str, Any]:
            rows, dropped = zip(*(model.goal(*goal) for goal in shifted), strict=True)
            return {"rows": rows, "dropped": dropped}

        coordinates = model.arrays.basis[::97] if isinstance(model, ReducedModel) else None
        inputs = [*_physics(model), self.mission.prior, coordinates, shifted]
        found = self._cached("goals", (*_REDUCED_CODE, "models/model.py"), inputs, make)
        return found["rows"], found["dropped"]

    def plume_table(self, member: Member) -> PlumeTable:
        model, spacing = member.model, number(self.mission.planner.spacing)
        span = budget.reduced_span(self.mission, self.mesh) if model.kind != "steady" else (0, 0)
        inputs = (spacing, self.prior.length, span)

        def make() -> dict[str, Array]:
            self._progress("tabulating plumes for the planner")
            return PlumeTable.tabulate(model.transport, model.kind, *inputs)._asdict()

        code = (*_MODEL_CODE, "models/plume_table.py", "models/hypotheses.py")
        return PlumeTable(**self._cached("plumes", code, [*_physics(model), inputs], make))

    def _reduce(self, full: ExactModel) -> ReducedModel:
        span = budget.reduced_span(self.mission, self.mesh)
        error = self.mission.model.tolerance * self.noise.std

        def make() -> dict[str, Array]:
            from steering.models.reduction import reduce_model

            rank = budget.expected_rank(self.mission, self.mesh, span)
            memory = budget.check_memory(self.mission, self.mesh, rank)
            self._progress(
                f"reducing {len(self.mesh):,} nodes: model.tolerance = "
                f"{self.mission.model.tolerance:g} should take a rank near {rank:,} "
                f"and {memory / 1e9:.1f} GB"
            )
            return reduce_model(full, span, error, self._progress).arrays._asdict()

        inputs = [*_physics(full), self.mission.prior, span, error]
        return ReducedModel(full, Reduction(**self._cached("model", _REDUCED_CODE, inputs, make)))

    def _wind_keys(self, turn: float) -> list[Any]:
        wind = self.mission.wind
        return [wind.model, wind.speed, (wind.direction + turn) % 360, wind.viscosity]

    def _cached(
        self, name: str, code: Any, inputs: list[Any], make: Callable[[], Mapping[str, Any]]
    ) -> dict[str, Array]:
        return self._cache.get(name, code, [self.mesh.points, self.mesh.triangles, *inputs], make)


def _physics(model: Model) -> list[Any]:
    t = model.transport
    return [np.asarray(t.wind), t.diffusivity, t.step, t.stabilization, t.decay, model.kind]


def _typical_speed(ground: Ground) -> float:
    if ground.mission.wind.model == "mesh" and ground.given_wind is not None:
        return float(np.median(np.hypot(*ground.given_wind.T)))
    return ground.mission.wind.speed
