"""What drones cannot do. A smooth penalty steers the optimiser, and an exact test decides."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike

from steering._types import Array
from steering.errors import InputError

# A penalty lets the optimum overshoot, so it begins inside its limit. The shares are judgements.
_SLACK = 0.04  # of the speed and the acceleration
_SEPARATION_SLACK = 0.2


@dataclass(frozen=True)
class Limits:
    """Paths stay in the shapely polygon `region`, and are pushed `margin` inside it.

    `speed` and `acceleration` are the most allowed, for all drones or for each. Drones keep
    `separation` apart, or as far as they start apart if that is less.
    """

    region: Any = None
    margin: float = 1.0
    speed: ArrayLike = np.inf
    acceleration: ArrayLike = np.inf
    separation: float = 0.0

    def __post_init__(self) -> None:
        if not self.margin > 0:
            raise InputError("`margin` is above 0: it is the length over which the penalty rises")

    def with_speed(self, speed: ArrayLike) -> Self:
        """The same limits for other drones, without preparing the region again."""
        limits = replace(self, speed=speed)
        if self.region is not None:
            vars(limits)["_regions"] = self._regions
        return limits

    def allow(self, motion: Array) -> bool:
        """`motion` is places, velocities and accelerations: 3 × drones × samples × 2."""
        gaps, least = self._gaps(motion[0])
        if (self._loads(motion) > 1).any() or (np.linalg.norm(gaps, axis=-1) < least - 1e-9).any():
            return False
        return self.region is None or bool(
            shapely.covers(self._regions[0], shapely.linestrings(motion[0])).all()
        )

    def penalty(self, motion: Array) -> tuple[float, Array]:
        """The mean square of the excess in units of the slack, and its gradient by `motion`."""
        gradient, loads = np.zeros_like(motion), self._loads(motion)
        excess = np.maximum(loads - 1 + _SLACK, 0) / _SLACK
        sizes = np.square(motion[1:]).sum(axis=-1) + 1e-300
        gradient[1:] = (2 * excess * loads / _SLACK / sizes)[..., None] * motion[1:]
        outside = self._outside(motion[0]) / self.margin
        crowding, pushes = self._crowding(motion[0])
        gradient[0] = 2 * outside / self.margin + pushes
        total = np.square(excess).sum() + np.square(outside).sum() + crowding
        return float(total) / motion.shape[2], gradient / motion.shape[2]

    def _loads(self, motion: Array) -> Array:
        """Speeds and accelerations, as shares of their limits."""
        most = np.reshape(np.broadcast_arrays(self.speed, self.acceleration), (2, -1, 1))
        return np.linalg.norm(motion[1:], axis=-1) / most

    def _outside(self, places: Array) -> Array:
        """The vector to each place from the nearest one that is well inside the region."""
        offsets = np.zeros_like(places)
        if self.region is not None:
            core = self._regions[1]
            out = ~shapely.intersects_xy(core, places[..., 0], places[..., 1])
            lines = shapely.shortest_line(core, shapely.points(places[out]))
            offsets[out] = places[out] - shapely.get_coordinates(lines)[::2]
        return offsets

    def _gaps(self, places: Array) -> tuple[Array, Array]:
        gaps = places[:, None] - places
        return gaps, np.minimum(np.linalg.norm(gaps[:, :, :1], axis=-1), self.separation)

    def _crowding(self, places: Array) -> tuple[float, Array]:
        gaps, least = self._gaps(places)
        slack = max(_SEPARATION_SLACK * self.separation, 1e-300)
        distances = np.linalg.norm(gaps, axis=-1) + 1e-300
        excess = np.maximum(least * (1 + _SEPARATION_SLACK) - distances, 0) / slack
        pushes = -2 * (excess[..., None] * (gaps / distances[..., None])).sum(axis=1) / slack
        return float(np.square(excess).sum()) / 2, pushes

    @cached_property
    def _regions(self) -> tuple[Any, Any]:
        """The region with room for rounding, and its core, which is `margin` inside it."""
        core = self.region.buffer(-self.margin, join_style="mitre")
        regions = (
            self.region.buffer(1e-6, join_style="mitre"),
            self.region if core.is_empty else core,
        )
        shapely.prepare(regions)
        return regions
