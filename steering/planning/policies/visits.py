"""Where the drones have been.

In real air a model's error repeats at a place, so a second reading there tells less than the first.
"""

import numpy as np

from steering._types import Array
from steering.dispersion.previews import SEARCH_WIDTH
from steering.planning.policies.base import Setting, Situation
from steering.planning.policies.raster import Raster

# Both are judgements.
_REPEAT = np.float32(0.6)  # after n visits, a reading is worth 1 / (1 + this · n)
_SAME_PLACE = 0.7  # of the candidates' spacing: the side of a square that counts as one place


class Visits:
    def __init__(self, setting: Setting) -> None:
        narrowest = min(SEARCH_WIDTH / setting.mesh.width, 1)
        self._raster = Raster(setting, _SAME_PLACE * setting.spacing * narrowest)
        self._counts = np.zeros(self._raster.shape, np.float32)

    def note(self, situation: Situation) -> None:
        if situation.gusty:
            places = np.array([drone.place for drone in situation.drones])
            np.add.at(self._counts, self._raster.index(places), 1)

    def novelty(self, places: Array) -> Array:
        """What a reading at each is worth, from 0 to 1."""
        return 1 / (1 + _REPEAT * self._counts[self._raster.index(places)])
