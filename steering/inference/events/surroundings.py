"""The rival to any source on the site: one outside it, whose gas blows in."""

from functools import cached_property

import numpy as np

from steering._types import Array
from steering.inference.sources.locator import Located, Locator
from steering.mission.offline.plumes import plumes_around, stated_errors
from steering.mission.offline.twin import Twin
from steering.records import Source
from steering.sensors.observations import Observations

# All of these are judgements.
_EDGE = 0.08  # of the site's size: a fit this near its edge may be pressing against it
_BETTER, _A_SOURCE = 3.0, 8.0  # log odds by which it must win, and that each source costs


class Surroundings:
    def __init__(self, twin: Twin) -> None:
        self._twin, self._box = twin, np.reshape(twin.mesh.bounds, (2, 2))

    def explain(self, rows: Observations, inside: Located, misfit: bool) -> Located | None:
        """The fit of a source outside the site, if that is clearly the better one."""
        margin = _EDGE * np.ptp(self._box, axis=0)
        interior = all(self._holds(cloud.centre, margin) for cloud in inside.clouds)
        if len(inside.clouds) == 1 and interior and not misfit:
            return None
        self._locator.forget()
        self._locator.stated = inside.posterior.stated
        wide = self._locator.locate(rows)
        if not wide.clouds or self._holds(wide.clouds[0].centre, 0):
            return None
        gain = (wide.mode.height - inside.mode.height) / wide.temperature
        sources_saved = max(len(inside.clouds), 1) - len(wide.clouds)
        return wide if gain + _A_SOURCE * sources_saved > _BETTER else None

    def bearing(self, source: Source) -> float:
        """In degrees clockwise from north, from the site's centre."""
        east, north = (source.x, source.y) - self._box.mean(axis=0)
        return float(np.degrees(np.arctan2(east, north)) % 360)

    def _holds(self, place: Array, margin: Array | float) -> bool:
        return bool(((place > self._box[0] + margin) & (place < self._box[1] - margin)).all())

    @cached_property
    def _locator(self) -> Locator:
        return Locator(plumes_around(self._twin), stated_errors(self._twin))
