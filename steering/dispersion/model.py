"""The interface of every model: exact or reduced, plane or three-dimensional."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Box, Sparse
from steering.dispersion.prior import Prior
from steering.physics.release import Kind
from steering.sensors.probes import Probes

_FEW_ROWS = 4  # below this, BLAS is faster row by row than on the block


class Model(ABC):
    """Turns any linear measurement into a row, so that its value is row · z with z ~ N(0, I).

    Times count from the start of the release. `weights` is a sparse matrix with a row of nodal
    weights for each measurement, such as `mesh.interpolation(places)`.

    Sources that are not draws from the prior are matched with readings through *features*: the
    value that a release m causes is `features(times, weights) · embed(m)`.
    """

    dimension: int

    def __init__(self, prior: Prior, kind: Kind, step: float) -> None:
        self.step = step  # the finest time that it tells apart
        self.prior = prior
        self.kind = kind
        self.mesh = prior.mesh

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        """The rows of measurements of the concentration."""
        return self.feature_rows(self.features(times, weights))

    def features_at(self, probes: Probes, delay: float) -> Array:
        """The features of readings, for a release at the time `delay` of their clock."""
        return self.features(probes.time - delay, probes.weights(self.mesh))

    def goal(self, box: Box, during: tuple[float, float] | None = None) -> tuple[Array, float]:
        """The row of the release's integral over a box or, with `during`, of the concentration's.

        Also the prior variance of the part of that integral which the model drops.
        """
        weights = self.mesh.box_weights(box)
        if during:
            weights = self.integral(weights, during)
        row = self.release_rows(weights[None])[0]
        return row, self._dropped_of(weights, row)

    def dropped_variance(self, times: ArrayLike) -> Array:
        """The prior variance of the part of a point reading that the model drops."""
        return np.zeros(np.shape(times))

    def values(self, z: Array, times: Array, weights: Sparse) -> Array:
        """`rows(times, weights) @ z` for rising times, without forming the rows."""
        distinct, firsts = np.unique(times * (self.kind != "steady"), return_index=True)
        spans = map(slice, firsts, [*firsts[1:], len(times)])
        fields = self.concentrations(z, distinct)
        return np.concatenate([[], *(weights[s] @ u for s, u in zip(spans, fields, strict=False))])

    def concentration(self, z: Array, time: float) -> Array:
        """The concentration at the nodes, for a vector or a block of columns."""
        return next(self.concentrations(z, [time]))

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        """Every measurement at every one of the rising times (times × measurements).

        A block of columns z gives a last axis for those.
        """
        return np.array([weights @ field for field in self.concentrations(z, times)])

    def page_in(self) -> None:  # noqa: B027
        """Touch whatever is mapped from disk, so that no reading has to wait for it."""

    def release_at(self, nodes: Array) -> Callable[[Array], Array]:
        """From z to `release(z)[nodes]`, for many z in turn."""
        return lambda z: self.release(z)[nodes]

    def _dropped_of(self, weights: Array, row: Array) -> float:
        """The prior variance of weights · release - row · z."""
        return 0.0

    @abstractmethod
    def features(self, times: ArrayLike, weights: Sparse) -> Array: ...

    @abstractmethod
    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        """The weights on the release that give ∫ weights · concentration dt, also for columns."""

    @abstractmethod
    def carry(self, releases: Array, time: float) -> Array:
        """The concentration that any nodal release, or each column of them, has become."""

    @abstractmethod
    def feature_rows(self, features: Array) -> Array: ...

    @abstractmethod
    def embed(self, nodes: Array, releases: Array) -> tuple[Array | slice, Array]:
        """Releases, a row each on the given nodes: the features they touch, and their values."""

    @abstractmethod
    def release_rows(self, weights: Sparse | Array) -> Array:
        """The rows of measurements of the release itself."""

    @abstractmethod
    def release(self, z: Array) -> Array:
        """The release at the nodes, for a vector or a block of columns."""

    @abstractmethod
    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        """`concentration` at each of the rising times."""


class NodalModel(Model):
    """z has one entry a node, and a reading's features are its weights on the nodal release."""

    def __init__(self, prior: Prior, kind: Kind, step: float) -> None:
        super().__init__(prior, kind, step)
        self.dimension = prior.dimension

    def feature_rows(self, features: Array) -> Array:
        return self.prior.root_transpose(features.T).T

    def embed(self, nodes: Array, releases: Array) -> tuple[Array | slice, Array]:
        return nodes, releases

    def release_rows(self, weights: Sparse | Array) -> Array:
        return self.feature_rows(sp.csr_array(weights).toarray())

    def release(self, z: Array) -> Array:
        return self.prior.root(z)


def product(rows: Array, matrix: Array | Sparse) -> Array:
    """rows @ matrix, whichever way is faster."""
    return np.array([row @ matrix for row in rows]) if len(rows) < _FEW_ROWS else rows @ matrix
