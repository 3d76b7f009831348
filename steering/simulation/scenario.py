"""A whole mission: the twin of its site, and what only the simulator and the scoring may know."""

import time
from typing import Any

from msgspec.structs import replace

from steering._types import Array, Progress, silent
from steering.dispersion.model import Model
from steering.mission.keys import xy
from steering.mission.offline.build import build_twin
from steering.mission.offline.twin import Twin, open_twin
from steering.mission.schema import Mission
from steering.simulation.world_choice import check_world, prepare_world


class Scenario:
    """What `build` returns. `mission` has every default filled in."""

    def __init__(self, mission: Mission, twin: Twin) -> None:
        self.mission = replace(twin.mission, source=mission.source, truth=mission.truth)
        self.mesh, self.frame, self.noise, self._twin = twin.mesh, twin.frame, twin.noise, twin
        self.info: dict[str, Any] = {}
        for index, source in enumerate(mission.source):
            # A recording has its own buildings, whose heights the map may have wrong.
            height = None if mission.truth.recording else source.height
            twin.ground.check_place(f"source[{index}]", xy(source.at), height)

    def blind(self) -> Twin:
        """All that whatever infers or steers is given."""
        return self._twin

    @property
    def wind(self) -> Array:
        """The mission's own wind at the nodes."""
        return self._twin.wind

    @property
    def ticks(self) -> Array:
        return self._twin.ticks

    @property
    def candidates(self) -> Array:
        return self._twin.candidates

    @property
    def model(self) -> Model:
        """With `noise` and `prior_variance`, what `steering.design` needs of a site."""
        return self._twin.model

    @property
    def prior_variance(self) -> Array:
        return self._twin.prior_variance


def open_scenario(mission: Mission, progress: Progress = silent, reduced: bool = True) -> Scenario:
    """A scenario that loads only the parts that are asked of it."""
    return Scenario(mission, open_twin(mission, progress, reduced))


def build(mission: Mission, progress: Progress = silent, reduced: bool = True) -> Scenario:
    """Build what the cache lacks. Without `reduced`, the models are the exact ones."""
    start, scenario = time.perf_counter(), open_scenario(mission, progress, reduced)
    twin = scenario.blind()
    check_world(scenario.mission, twin)
    facts = build_twin(twin)
    prepare_world(scenario.mission, twin)
    timing = {"seconds": time.perf_counter() - start, "cached": not twin.cache.store.misses}
    scenario.info = facts | timing | {"warnings": twin.ground.warnings}
    return scenario
