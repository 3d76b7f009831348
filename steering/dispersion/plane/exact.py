"""The full finite element model, with nothing dropped."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, cg

from steering._types import Array, Sparse
from steering.dispersion.model import NodalModel
from steering.dispersion.prior import Prior
from steering.errors import SteeringError
from steering.physics.release import Kind, Plume, pull_back, split_time, to_release, trapezoid
from steering.physics.transport import Transport
from steering.sensors.probes import row_slices


class ExactModel(NodalModel):
    def __init__(self, transport: Transport, prior: Prior, kind: Kind = "instant") -> None:
        super().__init__(prior, kind, transport.step)
        self.transport = transport

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        if self.kind == "steady":
            return self.transport.steady_adjoint(weights.toarray().T).T
        times = np.broadcast_to(times, weights.shape[0])
        on_settled = weights.T.toarray(order="C") * (times >= 0)
        on_transient = self._swept(times, sp.csr_array(weights))
        return to_release(self.transport, self.kind, on_settled, on_transient).T

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        shift = -during[0] if self.kind == "steady" else 0  # a steady plume has no time 0
        steps = trapezoid((during[0] + shift, during[1] + shift), self.step)
        return pull_back(self.transport, self.kind, ((n, dt * weights) for n, dt in steps))

    def carry(self, releases: Array, time: float) -> Array:
        return Plume(self.transport, self.kind, releases).at(time)

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        return map(Plume(self.transport, self.kind, self.release(z)).at, np.asarray(times))

    def most_probable(
        self,
        times: Array,
        weights: Sparse,
        values: Array,
        preconditioner: Callable[[Array], Array] | None = None,
    ) -> Array:
        """The posterior mean by conjugate gradients on (I + FᵀF) z = Fᵀ values, forming no row.

        Working on z is what preconditions with the prior. Divide `weights` and `values` by the
        noise's standard deviation first. Each iteration is one forward and one adjoint sweep.
        """
        forward, adjoint = self._sweeps(times, sp.csr_array(weights))
        shape = (self.dimension, self.dimension)
        hessian = LinearOperator(shape, lambda z: z + adjoint(forward(z)), dtype=float)
        inverse = preconditioner and LinearOperator(shape, preconditioner, dtype=float)
        z, failed = cg(hessian, adjoint(values), rtol=1e-11, maxiter=5000, M=inverse)
        if failed:
            raise SteeringError(f"conjugate gradients did not converge in {failed} iterations")
        return z

    def _sweeps(
        self, times: Array, weights: Sparse
    ) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """F and Fᵀ as functions."""
        shares = self._shares(np.zeros(len(times)) if self.kind == "steady" else times)
        parts = [(step, which, weights[which] * share[:, None]) for step, which, share in shares]

        def forward(z: Array) -> Array:
            plume, values = Plume(self.transport, self.kind, self.release(z)), np.zeros(len(times))
            for step, which, part in parts:
                values[which] += part @ plume.at(step * self.transport.step)
            return values

        def adjoint(values: Array) -> Array:
            loads = [(step, part.T @ values[which]) for step, which, part in reversed(parts)]
            loads.append((0, np.zeros(self.dimension)))
            return self.prior.root_transpose(pull_back(self.transport, self.kind, loads))

        return forward, adjoint

    def _swept(self, times: Array, weights: Sparse) -> Array:
        """(Pᵀ)ⁿ w for each reading. In steady wind, one sweep serves a place at all times."""
        place, first = _distinct_rows(weights)
        last = np.zeros(len(first))
        np.maximum.at(last, place, times / self.transport.step + 1)
        result = np.zeros(weights.shape[::-1])
        live, adjoint, now = np.arange(len(first)), weights[first].T.toarray(order="C"), 0
        for step, which, share in self._shares(times):
            needed = last[live] >= step
            live, adjoint = live[needed], adjoint[:, needed]
            adjoint, now = self.transport.advance_adjoint(adjoint, step - now), step
            result[:, which] += share * adjoint[:, np.searchsorted(live, place[which])]
        return result

    def _shares(self, times: Array) -> list[tuple[int, Array, Array]]:
        """For each step that matters, in order: the readings that draw on it, and how much."""
        whole, fraction = split_time(times, self.transport.step)
        steps, shares = np.concatenate([whole, whole + 1]), np.concatenate([1 - fraction, fraction])
        used = np.flatnonzero((shares > 0) & np.tile(whole >= 0, 2))
        used = used[np.argsort(steps[used], kind="stable")]
        groups = np.split(used, np.flatnonzero(np.diff(steps[used])) + 1) if len(used) else []
        return [(int(steps[group[0]]), group % len(times), shares[group]) for group in groups]


def _distinct_rows(matrix: Sparse) -> tuple[Array, Array]:
    """The number of each row among the distinct rows, and the first row of each of those."""
    keys = [(matrix.indices[s].tobytes(), matrix.data[s].tobytes()) for s in row_slices(matrix)]
    numbers: dict[tuple[bytes, bytes], int] = {}
    place = np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)
    return place, np.unique(place, return_index=True)[1]
