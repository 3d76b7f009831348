"""Fields that evolve, and sensors in them. The models of a site are such dynamics as they stand."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import aslinearoperator

from steering._types import Array, Sparse
from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.prior import Prior
from steering.errors import InputError
from steering.physics.release import Kind
from steering.physics.transport import Transport
from steering.site.mesh import Mesh


class Dynamics(Protocol):
    """A nodal field that is linear in z ~ N(0, I). `weights` has a row for each reading."""

    dimension: int

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        """The row of each reading at its time."""

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        """Every reading at every one of the rising times, for a vector z or a block of columns."""


def transport_model(
    mesh: Mesh,
    wind: Array,
    *,
    diffusivity: float,
    step: float,
    std: float,
    length: float,
    kind: Kind = "instant",
) -> ExactModel:
    """The dynamics of a mission, for your own mesh and nodal wind. The keywords are its keys."""
    return ExactModel(Transport(mesh, wind, diffusivity, step), Prior(mesh, std, length), kind)


class Sensors:
    """The forward map of fixed sensors, each a row of `weights`, that read at the same times."""

    def __init__(self, dynamics: Dynamics, times: ArrayLike, weights: Sparse) -> None:
        self.dynamics, self.times, self.weights = dynamics, np.ravel(times), sp.csr_array(weights)
        self.shape = self.weights.shape[0], len(self.times), dynamics.dimension

    def rows(self, candidates: Array) -> Array:
        weights = self.weights[np.repeat(candidates, len(self.times))]
        rows = self.dynamics.rows(np.tile(self.times, len(candidates)), weights)
        return np.ascontiguousarray(rows).reshape(len(candidates), *self.shape[1:])

    def products(self, block: Array) -> Array:
        if block.shape[1] == 1:  # models have a faster way for a vector
            return self.dynamics.predict(block[:, 0], self.times, self.weights).T[:, :, None]
        return self.dynamics.predict(block, self.times, self.weights).transpose(1, 0, 2)


class Stepped:
    """mₖ = `propagator` @ mₖ₋₁ from m₀ = `prior` @ z. Times are steps, from 0 on."""

    def __init__(self, propagator: Any, prior: Any) -> None:
        self._propagator, self._prior = propagator, aslinearoperator(prior)
        self.dimension = self._prior.shape[1]

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        steps = np.broadcast_to(_whole_steps(times), weights.shape[0])
        columns = sp.csr_array(weights).T.toarray(order="C") * (steps >= 0)
        for step in range(steps.max(initial=0)):
            columns[:, steps > step] = self._propagator.T @ columns[:, steps > step]
        return (self._prior.T @ columns).T

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        steps, field = _whole_steps(times), self._prior @ z
        values = np.zeros((len(steps), weights.shape[0], *z.shape[1:]))
        for step in range(steps.max(initial=-1) + 1):
            field = self._propagator @ field if step else field
            if step in steps:
                values[steps == step] = weights @ field
        return values


def _whole_steps(times: ArrayLike) -> Array:
    steps = np.rint(np.ravel(times))
    if not np.allclose(steps, np.ravel(times), rtol=0):
        raise InputError("the times of `Stepped` dynamics are whole steps")
    return steps.astype(int)


class Snapshots:
    """A table of fields (times × nodes × dimension), to be asked only at its own rising `times`."""

    def __init__(self, times: ArrayLike, fields: Array) -> None:
        self._times, self._fields, self.dimension = np.ravel(times), fields, fields.shape[2]

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        weights, (count, nodes, _) = sp.csr_array(weights), self._fields.shape
        first = nodes * self._index(np.broadcast_to(times, weights.shape[0]))
        columns = weights.indices + np.repeat(first, np.diff(weights.indptr))
        spread = sp.csr_array((weights.data, columns, weights.indptr), (len(first), count * nodes))
        return spread @ self._fields.reshape(count * nodes, -1)

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        return np.array([weights @ (self._fields[index] @ z) for index in self._index(times)])

    def _index(self, times: ArrayLike) -> Array:
        index = np.searchsorted(self._times, np.ravel(times) - 1e-9).clip(max=len(self._times) - 1)
        if np.abs(self._times[index] - times).max(initial=0) > 1e-9:
            raise InputError("a reading falls between the times of the snapshots")
        return index


class Noisy:
    """`exact` with process noise: at each epoch, `scale` times a new draw of `disturbance` starts.

    z is that of `exact`, followed by that of each draw.
    """

    def __init__(
        self, exact: Dynamics, disturbance: Dynamics, epochs: ArrayLike, scale: float = 1.0
    ) -> None:
        self._terms = [(exact, 0.0, 1.0), *((disturbance, e, scale) for e in np.ravel(epochs))]
        self._ends = np.cumsum([dynamics.dimension for dynamics, _, _ in self._terms])
        self.dimension = int(self._ends[-1])

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        rows = np.zeros((weights.shape[0], self.dimension))
        for (dynamics, ages, scale), end in self._begun(times):
            rows[:, end - dynamics.dimension : end] = scale * dynamics.rows(ages, weights)
        return rows

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        values = np.zeros((np.size(times), weights.shape[0], *z.shape[1:]))
        for (dynamics, ages, scale), end in self._begun(times):
            values += scale * dynamics.predict(z[end - dynamics.dimension : end], ages, weights)
        return values

    def _begun(self, times: ArrayLike) -> Iterator[tuple[tuple[Dynamics, Array, float], int]]:
        for (dynamics, epoch, scale), end in zip(self._terms, self._ends, strict=True):
            if np.max(ages := np.subtract(times, epoch), initial=-1) >= 0:
                yield (dynamics, ages, scale), end


class Profiled:
    """A source whose rate follows a profile, from the dynamics of one switched on at time 0.

    `profile` has pairs (time, factor), and each factor holds until the next time.
    """

    def __init__(self, running: Dynamics, profile: Sequence[tuple[float, float]]) -> None:
        times, factors = np.reshape(profile, (-1, 2)).T
        self._running, self.dimension = running, running.dimension
        self._switches = list(zip(times, np.diff(factors, prepend=0).tolist(), strict=True))

    def rows(self, times: ArrayLike, weights: Sparse) -> Array:
        rows = self._running.rows
        return np.sum([by * rows(np.subtract(times, at), weights) for at, by in self._switches], 0)

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        predict, times = self._running.predict, np.asarray(times)
        return np.sum([by * predict(z, times - at, weights) for at, by in self._switches], 0)
