"""The full finite element model, with nothing dropped.

It solves the transport equation, (1) in Mattuschka et al., forward for concentrations. A reading's
features come from the adjoint equation, their (5), taken as the exact transpose of the time steps.
`physics.release` says how each kind of release splits into a settled and a transient part.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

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

_LinearMap = Callable[[Array], Array]


class _StepShares(NamedTuple):
    """The readings that draw on one time step, and the weight of that step in each."""

    step: int
    readings: Array
    shares: Array


class ExactModel(NodalModel):
    """The couplings of a release in one steady wind, to the accuracy of the mesh and the step."""

    def __init__(self, transport: Transport, prior: Prior, kind: Kind = "instant") -> None:
        super().__init__(prior, kind, transport.step)
        self.transport = transport

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        if self.kind == "steady":
            return self.transport.steady_adjoint(weights.toarray().T).T
        times = np.broadcast_to(times, weights.shape[0])
        on_settled = weights.T.toarray(order="C") * (times >= 0)
        on_transient = self._transient_adjoints(times, sp.csr_array(weights))
        return to_release(self.transport, self.kind, on_settled, on_transient).T

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        start, end = during
        shift = -start if self.kind == "steady" else 0  # A steady plume has no time 0.
        quadrature = trapezoid((start + shift, end + shift), self.step)
        loads = ((step, duration * weights) for step, duration in quadrature)
        return pull_back(self.transport, self.kind, loads)

    def carry(self, releases: Array, time: float) -> Array:
        return Plume(self.transport, self.kind, releases).at(time)

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        plume = Plume(self.transport, self.kind, self.release(z))
        return map(plume.at, np.asarray(times))

    def most_probable(
        self,
        times: Array,
        weights: Sparse,
        values: Array,
        preconditioner: _LinearMap | None = None,
    ) -> Array:
        """Return the posterior mean of z, (dimension,), without forming any row.

        With the rows F, it solves (I + FᵀF) z = Fᵀ values by conjugate gradients. That is equation
        (8) of Mattuschka et al., preconditioned with the prior as in their (9). Each iteration is
        one forward and one adjoint sweep. Divide `weights` and `values` by the noise's std first.
        """
        forward, adjoint = self._sweeps(times, sp.csr_array(weights))
        shape = (self.dimension, self.dimension)
        hessian = LinearOperator(shape, lambda z: z + adjoint(forward(z)), dtype=float)
        inverse = LinearOperator(shape, preconditioner, dtype=float) if preconditioner else None
        z, failed = cg(hessian, adjoint(values), rtol=1e-11, maxiter=5000, M=inverse)
        if failed:
            raise SteeringError(f"conjugate gradients did not converge in {failed} iterations")
        return z

    def _sweeps(self, times: Array, weights: Sparse) -> tuple[_LinearMap, _LinearMap]:
        """Return the functions that apply F to z, and Fᵀ to values."""
        if self.kind == "steady":
            times = np.zeros(len(times))
        observations = [
            (step, readings, weights[readings] * shares[:, None])
            for step, readings, shares in self._step_shares(times)
        ]

        def forward(z: Array) -> Array:
            plume = Plume(self.transport, self.kind, self.release(z))
            values = np.zeros(len(times))
            for step, readings, observe in observations:
                values[readings] += observe @ plume.at(step * self.step)
            return values

        def adjoint(values: Array) -> Array:
            loads = [
                (step, observe.T @ values[readings])
                for step, readings, observe in reversed(observations)
            ]
            loads.append((0, np.zeros(self.dimension)))  # There may be no reading at all.
            return self.prior.root_transpose(pull_back(self.transport, self.kind, loads))

        return forward, adjoint

    def _transient_adjoints(self, times: Array, weights: Sparse) -> Array:
        """Return (Pᵀ)ⁿ w, (nodes, readings), for readings with the weights w after n steps P.

        The wind is steady, so one sweep from a place serves its readings at all times. A place
        leaves the sweep after its last reading.
        """
        place_of_reading, first_readings = _distinct_rows(weights)
        last_steps = np.zeros(len(first_readings))
        np.maximum.at(last_steps, place_of_reading, times / self.step + 1)

        result = np.zeros(weights.shape[::-1])
        places = np.arange(len(first_readings))
        adjoints = weights[first_readings].T.toarray(order="C")
        steps_done = 0
        for step, readings, shares in self._step_shares(times):
            still_needed = last_steps[places] >= step
            places = places[still_needed]
            adjoints = self.transport.advance_adjoint(adjoints[:, still_needed], step - steps_done)
            steps_done = step
            columns = np.searchsorted(places, place_of_reading[readings])
            result[:, readings] += shares * adjoints[:, columns]
        return result

    def _step_shares(self, times: Array) -> list[_StepShares]:
        """Return the steps that readings draw on, in order. A reading is linear between two."""
        before, fraction = split_time(times, self.step)
        steps = np.concatenate([before, before + 1])
        shares = np.concatenate([1 - fraction, fraction])
        released = np.tile(before >= 0, 2)
        used = np.flatnonzero((shares > 0) & released)
        if not len(used):
            return []
        used = used[np.argsort(steps[used], kind="stable")]
        groups = np.split(used, np.flatnonzero(np.diff(steps[used])) + 1)
        return [
            _StepShares(int(steps[group[0]]), group % len(times), shares[group]) for group in groups
        ]


def _distinct_rows(matrix: Sparse) -> tuple[Array, Array]:
    """Return each row's number among the distinct rows, and the first row that has each number."""
    numbers: dict[tuple[bytes, bytes], int] = {}
    number_of_row = np.empty(matrix.shape[0], dtype=int)
    for row, entries in enumerate(row_slices(matrix)):
        key = (matrix.indices[entries].tobytes(), matrix.data[entries].tobytes())
        number_of_row[row] = numbers.setdefault(key, len(numbers))
    _, first_rows = np.unique(number_of_row, return_index=True)
    return number_of_row, first_rows
