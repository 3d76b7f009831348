"""The reduced model: a basis for the release, and dynamics projected on a basis for the state."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array, Sparse
from steering.dispersion.model import Model, product
from steering.dispersion.plane.exact import ExactModel
from steering.physics.release import split_time


class Reduction(NamedTuple):
    """The arrays of a reduced model of rank r with k states. None grows with the time flown."""

    basis: Array  # nodes × r: the release for each coordinate of z
    dual: Array  # nodes × r: z = dualᵀ release
    settled: Array  # nodes × r: the steady plumes of `basis`; no columns for an instant release
    states: Array  # nodes × k, orthonormal in the lumped mass
    anchors: Array  # the steps of `starts`: 0, the first that is held to tolerance, a few more
    starts: Array  # anchors × k × r: the transient of `basis` at those steps
    powers: Array  # j × k × k: the propagators over 1, 2, 4, … steps
    error_times: Array
    error_variances: Array  # of the dropped part of a point reading, measured at `error_times`


class ReducedModel(Model):
    """Answers like `full` at any place and time, in a few small matrix products.

    n steps are the product of the powers in n's binary digits, so no state is carried from call to
    call, and a late reading costs no more than a new one.
    """

    def __init__(self, full: ExactModel, reduction: Reduction) -> None:
        super().__init__(full.prior, full.kind, full.step)
        self.full = full
        self.arrays = reduction
        self.dimension = reduction.basis.shape[1]
        self._projections: deque[tuple[Sparse, Array, Array]] = deque(maxlen=3)

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        weights = sp.csr_array(weights, dtype=np.float32)
        anchor, steps, fraction = self._locate(np.broadcast_to(times, weights.shape[0]))
        adjoint = weights @ self.arrays.states
        if (between := fraction > 0).any():
            change = product(adjoint[between], self.arrays.powers[0]) - adjoint[between]
            adjoint[between] += fraction[between, None] * change
        for digit in range(int(steps.max(initial=0)).bit_length()):
            if (which := (steps >> digit) & 1 == 1).any():
                adjoint[which] = self._power(digit, adjoint[which], transposed=True)
        rows = np.zeros((len(adjoint), self.dimension))
        for index in np.unique(anchor[anchor >= 0]):
            rows[anchor == index] = product(adjoint[anchor == index], self.arrays.starts[index])
        if self.kind != "instant":
            rows += (anchor >= 0)[:, None] * (weights @ self.arrays.settled)
        return rows

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        return self.full.integral(weights, during)

    def carry(self, releases: Array, time: float) -> Array:
        """In full: a compact release is sharper than the basis, if only far from any reading."""
        return self.full.carry(releases.astype(np.float32), time)

    def feature_rows(self, features: Array) -> Array:
        return features

    def embed(self, nodes: Array, releases: Array) -> tuple[Array | slice, Array]:
        return slice(None), (releases.astype(np.float32) @ self.arrays.dual[nodes]).astype(float)

    def release_rows(self, weights: Sparse | Array) -> Array:
        return (sp.csr_array(weights, dtype=np.float32) @ self.arrays.basis).astype(float)

    def release(self, z: Array) -> Array:
        return (self.arrays.basis @ z.astype(np.float32)).astype(float)

    def page_in(self) -> None:
        for array in self.arrays:
            array.ravel(order="K")[::1024].sum()

    def release_at(self, nodes: Array) -> Callable[[Array], Array]:
        rows = self.arrays.basis[nodes]
        return lambda z: rows @ z.astype(np.float32)

    def concentrations(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        z = z.astype(np.float32)
        settled = 0.0 if self.kind == "instant" else self.arrays.settled @ z
        for time, state in zip(np.asarray(times), self._states(z, times), strict=True):
            yield (self.arrays.states @ state + settled * (time >= 0)).astype(float)

    def predict(self, z: Array, times: ArrayLike, weights: Sparse) -> Array:
        z = z.astype(np.float32)
        states = np.stack(list(self._states(z, times)), axis=1)  # k × times, or k × times × columns
        on_states, on_settled = self._projected(weights)
        values = on_states @ states.reshape(len(states), -1)
        values = values.reshape(-1, *states.shape[1:]).swapaxes(0, 1)
        if self.kind != "instant":
            values[np.asarray(times) >= 0] += on_settled @ z
        return values

    def dropped_variance(self, times: ArrayLike) -> Array:
        times = np.asarray(times, dtype=float)
        return np.interp(times, self.arrays.error_times, self.arrays.error_variances, left=0)

    def _dropped_of(self, weights: Array, row: Array) -> float:
        rest = self.prior.root_transpose(weights - self.arrays.dual @ row.astype(np.float32))
        return float(rest @ rest)

    def _projected(self, weights: Sparse) -> tuple[Array, Array]:
        """Planners ask with the same weights at every tick, so their projections are kept."""
        for known, on_states, on_settled in self._projections:
            if known is weights:
                return on_states, on_settled
        single = sp.csr_array(weights, dtype=np.float32)
        found = single @ self.arrays.states, single @ self.arrays.settled
        self._projections.append((weights, *found))
        return found

    def _states(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        """The reduced transient at each of the rising times."""
        at, state = (-1, 0), np.zeros((self.arrays.states.shape[1], *z.shape[1:]), np.float32)
        for anchor, steps, fraction in zip(*self._locate(np.asarray(times)), strict=True):
            if anchor != at[0]:
                at, state = (anchor, 0), self.arrays.starts[anchor] @ z
            gap, at = int(steps - at[1]), (anchor, steps)
            for digit in (d for d in range(gap.bit_length()) if (gap >> d) & 1):
                state = self._power(digit, state)
            change = float(fraction) * (self.arrays.powers[0] @ state - state) if fraction else 0
            yield state + change

    def _locate(self, times: Array) -> tuple[Array, Array, Array]:
        """The anchor before each time (-1 before the release), and the steps since it."""
        steps, fraction = split_time(times, self.step)
        anchor = np.searchsorted(self.arrays.anchors, steps, side="right") - 1
        return anchor, np.where(anchor < 0, 0, steps - self.arrays.anchors[anchor]), fraction

    def _power(self, digit: int, x: Array, *, transposed: bool = False) -> Array:
        """Apply 2^digit steps, repeating the longest stored power for times past the mission."""
        stored = min(digit, len(self.arrays.powers) - 1)
        power = self.arrays.powers[stored]
        for _ in range(1 << (digit - stored)):
            x = product(x, power) if transposed else power @ x
        return x
