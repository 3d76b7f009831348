"""When and where a watch would have missed a leak, because no sensor was downwind of it."""

from typing import Any, NamedTuple

import numpy as np

from steering._types import Array
from steering.inference.events.watch import Watch
from steering.inference.tracker import TrackerParts
from steering.inference.unseen import LOOKS_A_WINDOW, USUAL_LEAK, WINDOW, nearest_hypotheses, shows
from steering.mission.offline.twin import Twin
from steering.sensors.batch import Batch

_MOST_WINDOWS = 500  # about what a chart can show. A longer watch gets longer windows.


class BlindSpots(NamedTuple):
    leak_g_s: float
    window: float  # s
    times: Array  # the middle of each window
    unseen: Array  # in each, the share of the site on which the leak would have caused no hit
    share: Array  # at each node, the share of the windows in which it would not
    longest: Array  # and the longest time for which it would not, in s

    def summary(self, points: Array) -> dict[str, Any]:
        worst = self.longest.argmax()
        return {
            "leak_g_s": self.leak_g_s,
            "window": self.window,
            "share": float(self.unseen.mean()),
            "longest": float(self.longest[worst]),
            "longest_at": points[worst].round(1).tolist(),
        }


def blind_spots(
    twin: Twin, watch: Watch, parts: TrackerParts, batch: Batch, during: tuple[float, float]
) -> BlindSpots | None:
    """Apply the rule of `inference.unseen` to each window of a watch, all in its last air.

    `batch` has the sound readings of the time `during` which it watched.
    `parts` must know all winds of that time.
    """
    if not (len(batch) and (grams := parts.grams_a_second)):
        return None
    leak = twin.mission.release.smallest_g_s or USUAL_LEAK
    start, end = during
    span = end - start
    affordable = parts.plumes.affordable // (LOOKS_A_WINDOW * len(batch.names))
    count = int(np.clip(span // WINDOW, 1, max(min(_MOST_WINDOWS, affordable), 1)))
    length = max(span, 1e-9) / count
    # A look is one part of a window, and takes each sensor's first reading in it.
    look = np.minimum((batch.time - start) * LOOKS_A_WINDOW // length, LOOKS_A_WINDOW * count - 1)
    rows = np.unique(look * len(batch.names) + batch.sensor, return_index=True)[1]
    least = np.array([watch.least_hit(name) for name in batch.names])
    places = parts.plumes.hypotheses.places
    seen = np.zeros((count, len(places)), bool)
    for window in np.unique(look[rows] // LOOKS_A_WINDOW).astype(int):
        some = batch[rows[look[rows] // LOOKS_A_WINDOW == window]]
        seen[window] = shows(parts, some, watch.air, leak / grams, least[some.sensor]).any(axis=0)
    blind = ~seen[:, nearest_hypotheses(parts)]
    areas = twin.mesh.node_areas / twin.mesh.node_areas.sum()
    times = start + (np.arange(count) + 0.5) * length
    return BlindSpots(leak, length, times, blind @ areas, blind.mean(0), length * _longest(blind))


def _longest(blind: Array) -> Array:
    """The longest run of True in each column."""
    total = np.cumsum(blind, axis=0)
    return (total - np.maximum.accumulate(np.where(blind, 0, total), axis=0)).max(axis=0)
