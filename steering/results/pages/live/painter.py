"""The live map's pictures, from an estimator of its own, so that the loop computes none."""

from functools import cached_property
from typing import Any

import numpy as np

from steering.mission.estimator import Estimator
from steering.mission.keys import number
from steering.mission.offline.defaults import nominal
from steering.records import Wind
from steering.results.forecast import nowcast, prepare_nowcasts, threshold
from steering.results.pages import scene
from steering.results.pages.scales import DOUBT, chance_scale, ratio_scale, region_scale
from steering.results.pages.sheet import Sheet
from steering.results.pages.text import concentration
from steering.sensors.batch import Batch
from steering.simulation.scenario import Scenario
from steering.simulation.truth import Truth


class Painter:
    def __init__(self, scenario: Scenario, seed: int, sheet: Sheet) -> None:
        self._scenario, self._seed, self._sheet = scenario, seed, sheet
        self._estimator = Estimator(scenario, steers=False)
        prepare_nowcasts(self._estimator)
        self._peak = self._widest = 0.0  # they only grow, so that the scales seldom change

    def paint(self, news: Batch, winds: list[Wind], now: float = np.inf) -> dict[str, Any]:
        """The pictures for the time of the newest reading, once `news` is taken in.

        `now` is the mission's time, past which no reading counts as the newest.
        """
        scenario, estimator, mission = self._scenario, self._estimator, self._scenario.mission
        estimator.add_wind(winds)
        estimator.add(news, refit=False)
        estimator.limit_time(now)
        plume, keys = nowcast(estimator), nominal(mission).readings
        noise, background = number(keys.noise), number(keys.background)
        if estimator.fitted_errors:
            noise, _, background = estimator.fitted_errors
        self._peak = max(self._peak, plume.mean.max(), np.max(news.value - background, initial=0))
        self._widest = max(self._widest, plume.std.max())
        gas = scene.gas_scale(mission, noise, self._peak)
        title = scene.with_unit("Standard deviation", mission.readings.unit)
        limit = threshold(estimator)
        density = estimator.probability()
        fields = {
            "plume": (plume.mean, gas),
            "std": (plume.std, ratio_scale(title, DOUBT, noise, self._widest)),
            "chance": (plume.chance, chance_scale(f"Chance above {concentration(limit, mission)}")),
            "source": (density, region_scale(density, scenario.mesh.node_areas)),
        }
        if mission.source or mission.truth.recording:
            fields["truth"] = self._truth.concentration(estimator.time), gas
        return {
            "time": estimator.time,
            "detected": bool(estimator.sources()),
            "threshold": limit,
            "fromSources": estimator.answer.explained,
            "gas": scene.reading_colours(gas, noise, background),
            "layers": {name: scene.layer(self._sheet, *pair) for name, pair in fields.items()},
            "trueSources": [source.at for source in mission.source],
        }

    @cached_property
    def _truth(self) -> Truth:
        return Truth(self._scenario, self._seed)
