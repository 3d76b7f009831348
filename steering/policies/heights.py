"""The heights that a policy chooses between. In the plane there are none."""

import numpy as np

from steering._types import Array
from steering.policies.base import Drone, Setting, Situation

_ON_ROOFS = 0.25  # of the possible sources, from which their height is worth a try
_CLIMB = 2.5  # m/s that a drone is expected to make


class Floors:
    """The least height over each place, from a table."""

    def __init__(self, setting: Setting) -> None:
        self._sky, self._low = setting.sky, np.array(setting.mesh.bounds[:2])
        if self._sky:
            self._pixel = setting.mesh.edge_length
            counts = ((setting.mesh.bounds[2:] - self._low) / self._pixel).astype(int) + 1
            centres = (np.moveaxis(np.indices(counts), 0, -1) + 0.5) * self._pixel + self._low
            self._table = self._sky.floor(centres).reshape(counts)

    def levels(self, drone: Drone, situation: Situation) -> list[float | None]:
        """Its lowest and, if a source may well be on a roof, one just above that roof."""
        if not drone.altitudes:
            return [None]
        (low, high), sample = drone.altitudes, situation.hypotheses
        floors = self._at(np.column_stack([sample["x"], sample["y"]]))
        raised = floors > low + 1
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
        """Places with the height that they would be flown at, after some delays for a drone."""
        if level is None:
            return places
        heights = np.full(places.shape[:-1], level)
        if drone and drone.height is not None and delays is not None:
            heights[:] = np.clip(
                level, drone.height - _CLIMB * delays, drone.height + _CLIMB * delays
            )
        return np.concatenate([places, np.maximum(heights, self._at(places))[..., None]], axis=-1)

    def _at(self, places: Array) -> Array:
        index = np.clip(
            (places - self._low) // self._pixel, 0, np.subtract(self._table.shape, 1)
        ).astype(int)
        return self._table[index[..., 0], index[..., 1]]


def with_height(course: Array, level: float | None) -> Array:
    return course if level is None else np.column_stack([course, np.full(len(course), level)])
