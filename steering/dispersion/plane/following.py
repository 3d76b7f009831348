"""A plane model that follows a changing wind, as if each wind had always blown."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.dispersion.model import NodalModel
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.prior import Prior


class FollowingModel(NodalModel):
    """z is the same release in every wind, so one posterior serves them all."""

    def __init__(
        self, prior: Prior, wind: Callable[[], complex], make: Callable[[complex], ExactModel]
    ) -> None:
        self._wind, self._make = wind, lru_cache(maxsize=8)(make)
        super().__init__(prior, self._now.kind, self._now.step)

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        return self._now.features(times, weights)

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        return self._now.integral(weights, during)

    def carry(self, releases: Array, time: float) -> Array:
        return self._now.carry(releases, time)

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        return self._now.concentrations(z, times)

    @property
    def _now(self) -> ExactModel:
        return self._make(self._wind())
