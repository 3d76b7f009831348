"""The couplings of a release that is spread over the site, as the Gaussian field needs them.

`Model` is the parameter-to-observable map F of Mattuschka et al., equation (2), composed with the
root L of the prior's covariance, as in their equation (9). docs/papers.md has the reference. The
release at the nodes is m = L z with z ~ N(0, I), and a measurement's *row* is its row of F L:

    value = row · z.

Compact sources have a counterpart in `plumes.Plumes`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Box, Sparse
from steering.dispersion.prior import Prior
from steering.physics.release import Kind
from steering.sensors.probes import Probes

_FEW_ROWS = 4  # Below this, BLAS is faster row by row than on the block.


class Model(ABC):
    """Turns any linear measurement of the release or of its plume into a row.

    Times are in seconds from the start of the release. `weights` is a sparse matrix,
    (measurements, nodes), such as `mesh.interpolation(places)`. A method that takes z takes a
    vector, (dimension,). Where it says so, it also takes several as columns, and its result gains
    a last axis for them.

    A release that is not a draw from the prior is matched with readings through *features*: the
    value that a release m causes is `features(times, weights) · embed(m)`.

    Attributes:
        dimension: The length of z.
        step: The shortest time that the model tells apart, in seconds.
        prior: The prior of the release.
        kind: Whether the release is instant, continuous or steady.
        mesh: The mesh on whose nodes releases and concentrations are given.
    """

    dimension: int

    def __init__(self, prior: Prior, kind: Kind, step: float) -> None:
        self.step = step
        self.prior = prior
        self.kind = kind
        self.mesh = prior.mesh

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        """Return the rows of measurements of the concentration, (measurements, dimension)."""
        return self.feature_rows(self.features(times, weights))

    def features_at(self, probes: Probes, delay: float) -> Array:
        """Return the probes' features, for a release at the time `delay` on their clock."""
        return self.features(probes.time - delay, probes.weights(self.mesh))

    def goal(self, box: Box, during: tuple[float, float] | None = None) -> tuple[Array, float]:
        """Return a goal's row, (dimension,), and the prior variance of what the model drops of it.

        The goal is the integral of the release over a box. With `during`, it is the integral of
        the concentration over the box and that span of time (Mattuschka et al., section 4.1).
        """
        weights = self.mesh.box_weights(box)
        if during:
            weights = self.integral(weights, during)
        row = self.release_rows(weights[None])[0]
        return row, self._dropped_of(weights, row)

    def dropped_variance(self, times: ArrayLike) -> Array:
        """Return the prior variance of what the model drops of a point reading, at each time."""
        return np.zeros(np.shape(times))

    def values(self, z: Array, times: Array, weights: Sparse) -> Array:
        """Return `rows(times, weights) @ z` for rising times, without forming the rows."""
        distinct, starts = np.unique(times * (self.kind != "steady"), return_index=True)
        stops = [*starts[1:], len(times)]
        fields = self.concentrations(z, distinct)
        parts = [
            weights[start:stop] @ field
            for start, stop, field in zip(starts, stops, fields, strict=False)
        ]
        return np.concatenate([np.empty(0), *parts])

    def concentration(self, z: Array, time: float) -> Array:
        """Return the concentration at one time, (nodes,). z may have columns."""
        return next(self.concentrations(z, [time]))

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        """Return the values at the rising times, (times, measurements). z may have columns."""
        return np.array([weights @ field for field in self.concentrations(z, times)])

    def page_in(self) -> None:  # noqa: B027
        """Touch whatever is mapped from disk, so that no reading has to wait for it."""

    def release_at(self, nodes: Array) -> Callable[[Array], Array]:
        """Return a function from z to `release(z)[nodes]`, for use on many z in turn."""
        return lambda z: self.release(z)[nodes]

    def _dropped_of(self, weights: Array, row: Array) -> float:
        """Return the prior variance of weights · release - row · z."""
        return 0.0

    @abstractmethod
    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        """Return the features of measurements of the concentration, (measurements, features).

        `times` holds one time for each measurement, or one for all.
        """

    @abstractmethod
    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        """Return the weights on the release that give ∫ weights · concentration dt.

        Both are (nodes,), or (nodes, columns).
        """

    @abstractmethod
    def carry(self, releases: Array, time: float) -> Array:
        """Return the concentration of any release. Both are (nodes,) or (nodes, columns)."""

    @abstractmethod
    def feature_rows(self, features: Array) -> Array:
        """Return the rows of measurements with these features, (measurements, dimension)."""

    @abstractmethod
    def embed(self, nodes: Array, releases: Array) -> tuple[Array | slice, Array]:
        """Return the features that some releases touch, and their values, (releases, touched).

        `releases` is (releases, len(nodes)), and is 0 at all other nodes.
        """

    @abstractmethod
    def release_rows(self, weights: Sparse | Array) -> Array:
        """Return the rows of measurements of the release itself, (measurements, dimension)."""

    @abstractmethod
    def release(self, z: Array) -> Array:
        """Return the release, (nodes,). z may have columns."""

    @abstractmethod
    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        """Yield the concentration, (nodes,), at each of the rising times. z may have columns."""


class NodalModel(Model):
    """A model that drops nothing: z has an entry for each node, and features are nodal weights."""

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
    """Return rows @ matrix, computed in whichever way is faster."""
    if len(rows) < _FEW_ROWS:
        return np.array([row @ matrix for row in rows])
    return rows @ matrix
