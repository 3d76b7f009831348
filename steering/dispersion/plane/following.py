"""A plane model that follows a changing wind, as if each wind had always blown."""

from collections.abc import Callable, Iterator
from functools import lru_cache

from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.dispersion.model import NodalModel
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.prior import Prior


class FollowingModel(NodalModel):
    """Answers with the exact model of the present wind.

    z stands for the same release in every wind, so one posterior serves them all. `wind` returns
    the present free wind in m/s, as east + i north, and `make` returns the model of such a wind.
    """

    def __init__(
        self, prior: Prior, wind: Callable[[], complex], make: Callable[[complex], ExactModel]
    ) -> None:
        self._wind = wind
        self._make = lru_cache(maxsize=8)(make)
        super().__init__(prior, self._present.kind, self._present.step)

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        return self._present.features(times, weights)

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        return self._present.integral(weights, during)

    def carry(self, releases: Array, time: float) -> Array:
        return self._present.carry(releases, time)

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        return self._present.concentrations(z, times)

    @property
    def _present(self) -> ExactModel:
        return self._make(self._wind())
