"""What a steering policy is told, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.errors import InputError

if TYPE_CHECKING:
    from steering.dispersion.model import Model
    from steering.dispersion.previews import Preview
    from steering.inference.field.posterior import Posterior
    from steering.sensors.noise import Noise
    from steering.site.airspace import Airspace
    from steering.site.mesh import Mesh
    from steering.site.sky import Sky

_GUSTY = 0.2  # a judgement: the relative error from which the air counts as gusty


@dataclass(frozen=True)
class Goal:
    """A quantity that the user wants to know: the release in a box, or the exposure there."""

    box: tuple[float, float, float, float]  # xmin, ymin, xmax, ymax
    during: tuple[float, float] | None = None  # the time of an exposure


@dataclass(frozen=True)
class Setting:
    """What holds for the whole mission."""

    mesh: "Mesh"
    airspace: "Airspace"
    candidates: Array  # a grid of places in the airspace
    spacing: float  # of that grid
    tick: float  # seconds between readings
    start: float
    end: float
    noise: "Noise"
    downwind: Array  # a unit vector
    horizon: float | None  # seconds to look ahead; None leaves it to the policy
    penalty: float  # the ℓ1 penalty of `c-optimal`
    seed: int
    plumes: "Preview | None"  # rough plumes of possible sources; only with `uses_plumes`
    sky: "Sky | None" = None  # in three dimensions
    lane_spacing: float | None = None
    goals: Sequence[Goal] = ()  # the one that `planner.goal` names, or else all of the mission's
    leak_amount: float | None = None  # of the smallest leak to look for, if g/s can be converted
    altitudes: Sequence[tuple[float, float]] = ()  # in three dimensions, the drones' ranges


@dataclass(frozen=True)
class Drone:
    """A drone as it last reported, and what it can do. Units are metres and seconds."""

    name: str
    place: Array  # x and y
    velocity: Array  # its mean since the report before
    speed: float  # the most that it can fly
    height: float | None = None  # in three dimensions
    altitudes: tuple[float, float] | None = None  # that it may choose between
    value: float = 0.0  # its newest reading
    acceleration: float | None = None  # without one, it turns on the spot
    climb_rate: float = 2.5
    response_time: float = 0.0  # the first-order lag of its gas sensor
    cruise: float | None = None  # the speed that it has been seen to make across the wind
    drift: complex = 0j  # the part of the wind that has been seen to add to that


@dataclass(frozen=True)
class Belief:
    """The Gaussian field under one wind and release time."""

    weight: float
    model: "Model"
    posterior: "Posterior"
    delay: float
    goal: Array  # the row of `planner.goal`, or of the box on the estimate's peak

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        """Return the rows of readings at times of the mission's clock."""
        return self.model.rows(np.subtract(times, self.delay), weights)


@dataclass(frozen=True)
class Situation:
    """What is known at one tick."""

    time: float
    drones: Sequence[Drone]  # those that need a route
    beliefs: Sequence[Belief]  # the likely members, likeliest first; only with `uses_field`
    hypotheses: Array  # records of `source_sample.SAMPLE`; only with `uses_plumes`
    sources: Array  # the places of the sources located so far, strongest first
    wind: complex = 0j  # the free wind now, as east + i north
    errors: tuple[float, float, float] = (1.0, 0.0, 0.0)  # noise, relative error and background

    @property
    def gusty(self) -> bool:
        """Whether readings scatter so much that they follow the model only roughly."""
        return self.errors[1] > _GUSTY

    def downwind(self, setting: Setting) -> Array:
        """Return a unit vector along the wind: as measured, or else as expected."""
        if not self.wind:
            return setting.downwind
        return np.array([self.wind.real, self.wind.imag]) / abs(self.wind)


class Policy(ABC):
    """The rule that chooses where each drone flies next.

    Pass a subclass as `policy=`, or name it in the entry-point group `steering.policies`.
    """

    uses_field: ClassVar[bool] = False  # whether it needs `Situation.beliefs`
    uses_plumes: ClassVar[bool] = False  # or `Situation.hypotheses` and `Setting.plumes`

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    def warm_up(self, beliefs: Sequence[Belief]) -> None:  # noqa: B027
        """Called once before the first tick, for work that the first plan should not wait for."""

    def look_ahead(self) -> None:  # noqa: B027
        """Called after each plan and before the next readings, when no drone is waiting."""

    @abstractmethod
    def plan(self, situation: Situation) -> Sequence[ArrayLike]:
        """Return, for each drone, a place to fly to, or several to pass in order.

        A place is x and y. In three dimensions, a third number asks for that height.

        The planner leads the way round buildings, keeps drones apart and brings them home.
        """


def load_policy(name: str | type[Policy], origin: str | None = None) -> type[Policy]:
    """Return the installed policy of this name. A subclass of `Policy` stands for itself."""
    if not isinstance(name, str):
        if not (isinstance(name, type) and issubclass(name, Policy)):
            raise InputError(f"policy: give a subclass of steering.Policy, and not {name!r}")
        return name
    installed = entry_points(group="steering.policies")
    if name not in installed.names:
        where = f"{origin}: planner.policy: " if origin else ""
        names = ", ".join(sorted(installed.names))
        raise InputError(f"{where}no policy {name!r}: there are {names}")
    return installed[name].load()
