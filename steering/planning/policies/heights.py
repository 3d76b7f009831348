"""The heights that a policy chooses between. In the plane there are none."""

import numpy as np

from steering._types import Array
from steering.planning.policies.base import Drone, Setting, Situation
from steering.planning.policies.raster import Raster

# These are judgements.
_RAISED = 1.0  # m above a drone's lowest altitude, from which a floor is that of a roof
_ON_ROOFS = 0.25  # of the possible sources, from which their height is worth a try
_CLIMB = 2.5  # m/s that a drone is expected to make


class Floors:
    """The least height over each place, from a table."""

    def __init__(self, setting: Setting) -> None:
        if setting.sky:
            self._raster = Raster(setting, setting.mesh.edge_length)
            self._table = setting.sky.floor(self._raster.centres()).reshape(self._raster.shape)

    def levels(self, drone: Drone, situation: Situation) -> list[float | None]:
        """Its lowest and, if a source may well be on a roof, one just above that roof."""
        if not drone.altitudes:
            return [None]
        (low, high), sample = drone.altitudes, situation.hypotheses
        floors = self._at(np.column_stack([sample["x"], sample["y"]]))
        raised = floors > low + _RAISED
        if np.average(raised, weights=sample["weight"]) < _ON_ROOFS or low == high:
            return [low]
        return [low, min(float(np.median(floors[raised])), high)]

    def under(
        self,
        places: Array,
        level: float | None,
        drone: Drone | None = None,
        delays: Array | None = None,
    ) -> Array:
        """Places with the heights to fly them at, as far as a drone gets there in `delays`."""
        if level is None:
            return places
        heights = np.full(places.shape[:-1], level)
        if drone and drone.height is not None and delays is not None:
            climb = _CLIMB * delays
            heights[:] = np.clip(level, drone.height - climb, drone.height + climb)
        return np.concatenate([places, np.maximum(heights, self._at(places))[..., None]], axis=-1)

    def _at(self, places: Array) -> Array:
        return self._table[self._raster.index(places)]


def with_height(course: Array, level: float | None) -> Array:
    return course if level is None else np.column_stack([course, np.full(len(course), level)])
