"""The digital twin of a mission's site: all that is known before the first reading.

It is made from a blind mission, which is one without `[[source]]` and `[truth]`. So whatever holds
only a twin cannot reach a true source.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count, takewhile
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from steering._types import Array, Progress, silent
from steering.dispersion.model import Model
from steering.dispersion.plane.ensemble import Variant
from steering.dispersion.prior import Prior
from steering.mission.keys import number
from steering.mission.offline.cache import Cache, MeshCache
from steering.mission.offline.defaults import nominal, with_defaults
from steering.mission.offline.flows import Flows, GridFlows, PlaneFlows
from steering.mission.offline.ground import Site, build_site
from steering.mission.offline.members import PlaneModels
from steering.mission.schema import Mission
from steering.physics.wind_history import WindHistory
from steering.sensors.noise import Noise

if TYPE_CHECKING:
    from steering.dispersion.particles.footprints import FootprintModel


class HasTwin(Protocol):
    def blind(self) -> "Twin": ...


class Twin:
    """`mission` has every default filled in. Each part is loaded when it is first asked for."""

    def __init__(self, ground: Site, cache: MeshCache, reduced: bool) -> None:
        self.ground, self.mesh, self.frame, self.cache = ground, ground.mesh, ground.frame, cache
        self.flows: Flows = (GridFlows if ground.grid else PlaneFlows)(ground, cache)
        self.mission = with_defaults(
            ground.mission, self.mesh, ground.scales, abs(self.flows.expected)
        )
        prior, readings = self.mission.prior, nominal(self.mission).readings
        self.prior = Prior(self.mesh, number(prior.std), number(prior.length))
        correlation = readings.correlation, readings.correlation_length, readings.correlation_time
        self.noise = Noise(number(readings.noise), readings.relative_error, *correlation)
        self._reduced = reduced

    def blind(self) -> Self:
        return self

    @cached_property
    def ticks(self) -> Array:
        """The times of the readings."""
        if self.mission.readings.end == "never":
            raise self.mission.error('this needs a readings.end in seconds, and not "never"')
        return np.array(list(self.times()))

    def tick(self, index: int) -> float:
        readings = self.mission.readings
        return float(np.round(number(readings.start) + index / number(readings.rate), 9))

    def times(self, first: int = 0) -> Iterator[float]:
        """Those of the ticks from this number on, which may never end."""
        readings = self.mission.readings
        last = (readings.last - number(readings.start)) * number(readings.rate) + 1e-6
        return map(self.tick, takewhile(lambda tick: tick <= last, count(first)))

    @cached_property
    def wind(self) -> Array:
        """The mission's own wind at the nodes."""
        flows = self.flows
        return flows.turned() if isinstance(flows, PlaneFlows) else flows.at_nodes(flows.expected)

    @cached_property
    def candidates(self) -> Array:
        """The grid of places that planners choose from."""
        grid = self.mesh.grid(number(self.mission.planner.spacing))
        return grid[self.ground.airspace.contains(grid)]

    @cached_property
    def prior_variance(self) -> Array:
        def make() -> dict[str, Array]:
            self.cache.progress("computing the prior's variance")
            return {"variance": self.prior.variance()}

        return self.cache.get("prior", [self.mission.prior], make)["variance"]

    @cached_property
    def plane(self) -> PlaneModels:
        assert isinstance(self.flows, PlaneFlows)
        return PlaneModels(self.mission, self.flows, self.prior, self.cache, self._reduced)

    @cached_property
    def model(self) -> Model:
        """In the mission's own wind."""
        if self.ground.grid:
            return self.model_in(lambda: self.flows.expected)
        return self.plane.model_for(Variant(turn=0, gain=1, delay=0, log_prior=0))

    def new_history(self, kept: int | None = None) -> WindHistory:
        return WindHistory(self.flows.expected, self.flows.exposure, kept)

    def footprints(
        self, winds: Callable[[float], Callable[[Array], Array]], height: float | None = None
    ) -> "FootprintModel":
        """In three dimensions. `winds` gives the free wind so many seconds before a time."""
        from steering.dispersion.particles.footprints import FootprintModel
        from steering.physics.particles import Dispersion, Weather

        assert self.ground.grid
        flows, mission = self.flows, self.mission
        dispersion = Dispersion(self.ground.grid, mission.release.plume, mission.transport.decay)
        return FootprintModel(
            dispersion,
            self.prior,
            lambda time: Weather(winds(time), flows.blend, flows.unit),
            height,
        )

    def model_in(self, wind: Callable[[], complex], height: float | None = None) -> Model:
        """A model of whatever steady free wind that function gives when a row is asked for.

        `height` is that of a drone. Without it, rows are those of sensors on the ground or roofs.
        """
        if self.ground.grid:
            return self.footprints(lambda time: lambda ages: np.full(len(ages), wind()), height)
        from steering.dispersion.plane.following import FollowingModel

        return FollowingModel(
            self.prior, wind, lambda now: self.plane.exact(self.flows.at_nodes(now))
        )


def open_twin(mission: Mission, progress: Progress = silent, reduced: bool = True) -> Twin:
    """Without `reduced`, the models are the exact ones."""
    cache = Cache()
    ground = build_site(mission, progress, cache)
    if mission.wind.model == "mesh" and ground.given_wind is None:
        raise mission.error(
            f'wind.model = "mesh", but {mission.site.mesh} has no point data "wind"'
        )
    if mission.wind.model == "mesh" and mission.wind.direction_std:
        raise mission.error("the wind of a mesh file cannot be turned: use another wind.model")
    return Twin(ground, MeshCache(cache, ground.mesh, progress), reduced)
