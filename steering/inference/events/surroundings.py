"""The rival to any source on the site: one outside it, whose gas blows in."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from steering._types import Array, Box
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import Fit, Locator
from steering.records import Source

# All of these are judgements.
_EDGE = 0.08  # of the site's size. A fit this near its edge may be pressing against it.
_BETTER = 3.0  # log odds by which a source outside must win
_A_SOURCE = 8.0  # log odds that each source costs


class Surroundings:
    def __init__(self, site: Box, make_locator: Callable[[], Locator]) -> None:
        """`make_locator` gives one whose model reaches far beyond the site, when first needed."""
        self._low, self._high = np.reshape(site, (2, 2))
        self._make_locator = make_locator

    def explain(self, inside: Fit, assumed: Assumptions) -> Fit | None:
        """Return the fit of a source outside the site, if it is clearly better than `inside`."""
        margin = _EDGE * (self._high - self._low)
        is_interior = all(self._holds(source.centre, margin) for source in inside.sources)
        if len(inside.sources) == 1 and is_interior and not inside.misfit:
            return None
        self._locator.forget()
        wide = self._locator.locate(inside.observations, assumed)
        if not wide.sources or self._holds(wide.sources[0].centre, 0):
            return None
        gain = (wide.log_posterior - inside.log_posterior) / wide.temperature
        sources_saved = max(len(inside.sources), 1) - len(wide.sources)
        return wide if gain + _A_SOURCE * sources_saved > _BETTER else None

    def bearing(self, source: Source) -> float:
        """Return degrees clockwise from north, as seen from the site's centre."""
        east, north = (source.x, source.y) - (self._low + self._high) / 2
        return float(np.degrees(np.arctan2(east, north)) % 360)

    def _holds(self, place: Array, margin: Array | float) -> bool:
        return bool(((place > self._low + margin) & (place < self._high - margin)).all())

    @cached_property
    def _locator(self) -> Locator:
        return self._make_locator()
