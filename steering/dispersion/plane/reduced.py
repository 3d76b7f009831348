"""The reduced model: a basis for the release, and dynamics projected on a basis for the state.

With a state basis V, the projected step P, and the release's coordinates z, the concentration is

    u(n steps) = settled z + V Pⁿ⁻ᵃ start(a) z,

where a is the latest anchor, a step whose state is stored. `reduction` builds these arrays.
"""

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

_BEFORE_RELEASE = -1  # This stands for the anchor of a negative time.
_NUMBERS_PER_PAGE = 1024  # So many single precision numbers fill a page of memory.


class Reduction(NamedTuple):
    """The arrays of a reduced model of rank r with k states. None grows with the time flown.

    Attributes:
        basis: The release for each coordinate of z, (nodes, r).
        dual: The weights that give z = dualᵀ release, (nodes, r).
        settled: The steady plumes of `basis`, (nodes, r). An instant release has no columns.
        states: The state basis, (nodes, k), which is orthonormal in the lumped mass.
        anchors: The steps whose states are stored: 0, the first that is held to the tolerance,
            and a few later ones.
        starts: The transient states of `basis` at those steps, (anchors, k, r).
        powers: The propagators over 1, 2, 4, … steps, (powers, k, k).
        error_times: The times at which the model's error was measured, in seconds.
        error_variances: The variance of what it drops of a point reading, at those times.
    """

    basis: Array
    dual: Array
    settled: Array
    states: Array
    anchors: Array
    starts: Array
    powers: Array
    error_times: Array
    error_variances: Array


class ReducedModel(Model):
    """Answers like `full` at any place and time, in a few small matrix products.

    n steps are the product of the powers in n's binary digits. So no state is carried from call to
    call, and a late reading costs no more than an early one. A reading's features are its row.
    """

    def __init__(self, full: ExactModel, reduction: Reduction) -> None:
        super().__init__(full.prior, full.kind, full.step)
        self.full = full
        self.arrays = reduction
        self.dimension = reduction.basis.shape[1]
        self._projections: deque[tuple[Sparse, Array, Array]] = deque(maxlen=3)

    def features(self, times: ArrayLike, weights: Sparse) -> Array:
        weights = sp.csr_array(weights, dtype=np.float32)
        anchors, steps, fractions = self._locate(np.broadcast_to(times, weights.shape[0]))

        # Carry each reading's weights back to its anchor: first the part of a step, then the rest.
        adjoints = weights @ self.arrays.states
        between = fractions > 0
        if between.any():
            change = product(adjoints[between], self.arrays.powers[0]) - adjoints[between]
            adjoints[between] += fractions[between, None] * change
        for digit in range(int(steps.max(initial=0)).bit_length()):
            has_digit = (steps >> digit) & 1 == 1
            if has_digit.any():
                adjoints[has_digit] = self._power(digit, adjoints[has_digit], transposed=True)

        released = anchors != _BEFORE_RELEASE
        rows = np.zeros((len(adjoints), self.dimension))
        for anchor in np.unique(anchors[released]):
            readings = anchors == anchor
            rows[readings] = product(adjoints[readings], self.arrays.starts[anchor])
        if self.kind != "instant":
            rows += released[:, None] * (weights @ self.arrays.settled)
        return rows

    def integral(self, weights: Array, during: tuple[float, float]) -> Array:
        return self.full.integral(weights, during)

    def carry(self, releases: Array, time: float) -> Array:
        """Use the full model, since a compact release is sharper than the basis can hold."""
        return self.full.carry(releases.astype(np.float32), time)

    def feature_rows(self, features: Array) -> Array:
        return features

    def embed(self, nodes: Array, releases: Array) -> tuple[Array | slice, Array]:
        coordinates = releases.astype(np.float32) @ self.arrays.dual[nodes]
        return slice(None), coordinates.astype(float)

    def release_rows(self, weights: Sparse | Array) -> Array:
        return (sp.csr_array(weights, dtype=np.float32) @ self.arrays.basis).astype(float)

    def release(self, z: Array) -> Array:
        return (self.arrays.basis @ z.astype(np.float32)).astype(float)

    def page_in(self) -> None:
        for array in self.arrays:
            array.ravel(order="K")[::_NUMBERS_PER_PAGE].sum()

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
        states = np.stack(list(self._states(z, times)), axis=1)  # (k, times), then z's columns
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
        kept_weights = self.arrays.dual @ row.astype(np.float32)
        dropped_row = self.prior.root_transpose(weights - kept_weights)
        return float(dropped_row @ dropped_row)

    def _projected(self, weights: Sparse) -> tuple[Array, Array]:
        """Return the weights on the states, (measurements, k), and on z, (measurements, r).

        Planners ask with the same weights at every tick, so the last few answers are kept.
        """
        for known, on_states, on_settled in self._projections:
            if known is weights:
                return on_states, on_settled
        single_precision = sp.csr_array(weights, dtype=np.float32)
        on_states = single_precision @ self.arrays.states
        on_settled = single_precision @ self.arrays.settled
        self._projections.append((weights, on_states, on_settled))
        return on_states, on_settled

    def _states(self, z: Array, times: ArrayLike) -> Iterator[Array]:
        """Yield the transient state, (k,), at each of the rising times. z may have columns."""
        state = np.zeros((self.arrays.states.shape[1], *z.shape[1:]), np.float32)
        present_anchor = _BEFORE_RELEASE
        steps_done = 0
        for anchor, steps, fraction in zip(*self._locate(np.asarray(times)), strict=True):
            if anchor != present_anchor:
                state = self.arrays.starts[anchor] @ z
                present_anchor = anchor
                steps_done = 0
            for digit in binary_digits(int(steps - steps_done)):
                state = self._power(digit, state)
            steps_done = steps
            change = float(fraction) * (self.arrays.powers[0] @ state - state) if fraction else 0
            yield state + change

    def _locate(self, times: Array) -> tuple[Array, Array, Array]:
        """Return each time's anchor, the whole steps since it, and the fraction of one more."""
        steps, fractions = split_time(times, self.step)
        anchors = np.searchsorted(self.arrays.anchors, steps, side="right") - 1
        since = np.where(anchors == _BEFORE_RELEASE, 0, steps - self.arrays.anchors[anchors])
        return anchors, since, fractions

    def _power(self, digit: int, states: Array, *, transposed: bool = False) -> Array:
        """Return states, as columns, after 2^digit steps. If `transposed`, they are adjoint rows.

        For times past the mission's end, the longest stored power is repeated.
        """
        stored = min(digit, len(self.arrays.powers) - 1)
        power = self.arrays.powers[stored]
        for _ in range(2 ** (digit - stored)):
            states = product(states, power) if transposed else power @ states
        return states


def binary_digits(steps: int) -> list[int]:
    """Return the rising exponents of the powers of two whose sum is `steps`."""
    return [digit for digit in range(steps.bit_length()) if (steps >> digit) & 1]
