"""The live map's pictures, from an estimator of its own, so that the loop computes none."""

from functools import cached_property
from typing import Any

import numpy as np

from steering.analysis.forecast import threshold
from steering.analysis.nowcast import Nowcaster
from steering.mission.keys import number
from steering.readings.batch import Batch
from steering.report import scene
from steering.report.scales import DOUBT, chance_scale, ratio_scale, region_scale
from steering.report.sheet import Sheet
from steering.report.text import concentration
from steering.scenario.twin import Scenario
from steering.simulation.truth import Truth


class Painter:
    def __init__(self, scenario: Scenario, sheet: Sheet) -> None:
        self._scenario, self._sheet = scenario, sheet
        self._estimator = Nowcaster(scenario.blind())
        self._peak = self._widest = 0.0  # they only grow, so that the scales seldom change

    def paint(self, news: Batch) -> dict[str, Any]:
        """The pictures for the time of the newest reading, once `news` is taken in."""
        scenario, estimator, mission = self._scenario, self._estimator, self._scenario.mission
        estimator.add(news, refit=False)
        plume = estimator.nowcast()
        noise, background = scenario.noise.std, number(mission.readings.background)
        self._peak = max(self._peak, plume.mean.max(), np.max(news.value - background, initial=0))
        self._widest = max(self._widest, plume.std.max())
        gas = scene.gas_scale(mission, noise, self._peak)
        title = scene.with_unit("Standard deviation", mission.readings.unit)
        limit = concentration(threshold(scenario), mission)
        density = estimator.probability()
        fields = {
            "plume": (plume.mean, gas),
            "std": (plume.std, ratio_scale(title, DOUBT, noise, self._widest)),
            "chance": (plume.chance, chance_scale(f"Chance above {limit}")),
            "source": (density, region_scale(density, scenario.mesh.node_areas)),
        }
        if mission.source:
            fields["truth"] = self._truth.concentration(estimator.time), gas
        return {
            "time": estimator.time,
            "detected": bool(estimator.sources()),
            "fromSources": estimator.explained,
            "gas": scene.reading_colours(gas, noise, background),
            "layers": {name: scene.layer(self._sheet, *pair) for name, pair in fields.items()},
            "trueSources": [source.at for source in mission.source],
        }

    @cached_property
    def _truth(self) -> Truth:
        return Truth(self._scenario)
