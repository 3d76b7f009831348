"""Where the drones have been. In real air a model's error repeats at a place, so a second reading
there tells less than the first."""

import numpy as np

from steering._types import Array
from steering.models.previews import SEARCH_WIDTH
from steering.policies.base import Setting, Situation

_REPEAT = 0.6  # after n visits, a reading is worth 1 / (1 + this · n)


class Visits:
    def __init__(self, setting: Setting) -> None:
        self._low, self._size = np.array(setting.mesh.bounds[:2]), 0.7 * setting.spacing
        self._size *= min(SEARCH_WIDTH / setting.mesh.width, 1)
        self._counts = np.zeros(
            ((setting.mesh.bounds[2:] - self._low) / self._size).astype(int) + 1, np.float32
        )

    def note(self, situation: Situation) -> None:
        if situation.gusty:
            np.add.at(self._counts, self._squares(np.array([d.place for d in situation.drones])), 1)

    def novelty(self, places: Array) -> Array:
        """What a reading at each is worth, from 0 to 1."""
        return 1 / (1 + np.float32(_REPEAT) * self._counts[self._squares(places)])

    def _squares(self, places: Array) -> tuple[Array, Array]:
        index = np.clip(
            (places - self._low) // self._size, 0, np.subtract(self._counts.shape, 1)
        ).astype(int)
        return index[..., 0], index[..., 1]
