"""The errors of readings: their size, and their correlation in space and time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.errors import InputError

REMEMBERED = 3000  # readings. Past this, new ones are conditioned on the latest half or more.

_SAME = 1e-6  # metres or seconds: readings closer than this are at one place, or at one time


def gaussian(ratio: Array) -> Array:
    """Return exp(-r²/2), where r is a distance over its length scale."""
    return np.exp(-np.square(ratio) / 2) * (ratio < 9)  # under 1e-17 beyond, and slow as denormals


def gaspari_cohn(ratio: Array) -> Array:
    """Return Gaspari and Cohn's fifth-order piecewise rational bell, which is 0 from r = 2 on."""
    r = np.minimum(ratio, 1)
    s = np.clip(ratio, 1, 2)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = (2 - s) ** 4 * (s**2 + 2 * s - 1 / 2) / (12 * s)
    return np.where(ratio <= 1, near, far)


_SHAPES = {"gaussian": gaussian, "gaspari-cohn": gaspari_cohn}


@dataclass(frozen=True)
class Noise:
    """Errors of standard deviation `hypot(std, relative × value)`.

    Their correlation is a bell of the given `shape` over distance / `length`, times the same bell
    over the time apart / `time`. A scale of 0 makes different places, or times, independent.
    The share `nugget` of the variance is each reading's own: without it, two close readings would
    reveal their common error exactly.
    """

    std: float
    relative: float = 0.0
    shape: Literal["none", "gaussian", "gaspari-cohn"] = "none"
    length: float = 0.0
    time: float = 0.0
    nugget: float = 0.01

    def __post_init__(self) -> None:
        if self.shape != "none" and self.shape not in _SHAPES:
            raise InputError(f"no correlation {self.shape!r}: there are none, {', '.join(_SHAPES)}")
        if not (self.std > 0 and self.length >= 0 and self.time >= 0 and 0 <= self.nugget <= 1):
            raise InputError("noise needs std > 0, length ≥ 0, time ≥ 0 and a nugget from 0 to 1")

    @property
    def correlated(self) -> bool:
        return self.shape != "none"

    def correlation(
        self, times_a: ArrayLike, places_a: ArrayLike, times_b: ArrayLike, places_b: ArrayLike
    ) -> Array:
        """Return the correlation of the errors of readings a with those of readings b, a × b."""
        if not self.correlated:
            return np.zeros((np.size(times_a), np.size(times_b)))
        a, b = (np.reshape(places, (-1, 2)) @ [1, 1j] for places in (places_a, places_b))
        lags = np.subtract.outer(np.ravel(times_a), np.ravel(times_b))
        in_space = self._bell(np.abs(a[:, None] - b), self.length)
        return (1 - self.nugget) * in_space * self._bell(np.abs(lags), self.time)

    def matrix(self, times: ArrayLike, places: ArrayLike) -> Array:
        """Return the correlation matrix of some readings' errors, with ones on its diagonal."""
        matrix = self.correlation(times, places, times, places)
        np.fill_diagonal(matrix, 1)
        return matrix

    def _bell(self, distance: Array, scale: float) -> Array:
        return _SHAPES[self.shape](distance / scale) if scale else 1.0 * (distance < _SAME)


class Whitener:
    """Turns a stream of readings with correlated errors into one with independent errors.

    The posterior is exact for any order and batching of the first `remembered` readings. Later
    ones are conditioned on recent readings only, which keeps time and memory bounded.
    """

    def __init__(self, noise: Noise, remembered: int = REMEMBERED) -> None:
        self._history = _History(noise, remembered)

    def whiten(self, times: ArrayLike, places: ArrayLike, columns: Array) -> Array:
        """Return the innovations of new readings: the part that earlier ones do not predict.

        `columns` has a row for each reading, with its model's row and its value over its std.
        """
        if not self._history.noise.correlated or not len(columns):
            return columns
        whitening, past = self._history.extend(times, places, columns.shape[1])
        past[-len(columns) :] = columns
        return whitening @ past

    def save(self) -> tuple[Array, Array]:
        """Return the remembered readings: their time, x and y, (readings, 3), and their columns."""
        return self._history.remembered()

    def restore(self, stamps: Array, columns: Array) -> None:
        """Remember these readings again. Their whitening is worked out anew, and is not stored."""
        if len(stamps):
            self.whiten(stamps[:, 0], stamps[:, 1:], columns)


class Sampler:
    """Draws errors of unit variance, one at a time, with the correlation that `Whitener` undoes."""

    def __init__(self, noise: Noise, seed: int = 0, remembered: int = REMEMBERED) -> None:
        self._history = _History(noise, remembered)
        self._random = np.random.default_rng(seed)

    def draw(self, time: float, place: ArrayLike) -> float:
        innovation = self._random.standard_normal()
        if not self._history.noise.correlated:
            return innovation
        (whitening,), past = self._history.extend([time], place, 1)
        past[-1] = (innovation - whitening[:-1] @ past[:-1, 0]) / whitening[-1]
        return float(past[-1, 0])


class _History:
    """Past readings, and the inverse W of the Cholesky factor of their correlation."""

    def __init__(self, noise: Noise, limit: int) -> None:
        self.noise = noise
        self._limit = limit
        self._count = 0
        self._stamps = np.empty((0, 3))  # the time, x and y of each reading
        self._columns = np.empty(0)
        self._inverse = np.empty((0, 0))

    def extend(self, times: ArrayLike, places: ArrayLike, width: int) -> tuple[Array, Array]:
        """Return the new rows of W, and the columns that they act on, for the caller to fill."""
        stamps = np.column_stack([np.ravel(times), np.reshape(places, (-1, 2))])
        if not self._count or self._count + len(stamps) > len(self._stamps):
            self._start_over(len(stamps), width)
        return self._append(stamps), self._columns[: self._count]

    def remembered(self) -> tuple[Array, Array]:
        return self._stamps[: self._count], self._columns[: self._count]

    def _start_over(self, coming: int, width: int) -> None:
        """Make room for `coming` readings, and remember only the most recent of the others."""
        recent = slice(max(self._count - self._limit // 2, 0), self._count)
        stamps = self._stamps[recent]
        columns = self._columns[recent]
        size = max(self._limit, len(stamps) + coming)  # Untouched pages cost no memory.
        self._stamps = np.empty((size, 3))
        self._columns = np.empty((size, width))
        self._inverse = np.zeros((size, size))
        self._count = 0
        if len(stamps):
            self._columns[: len(stamps)] = columns
            self._append(stamps)

    def _append(self, stamps: Array) -> Array:
        """Extend W by a block for new readings, and return its new rows."""
        old = self._count
        new = slice(old, old + len(stamps))
        times, places = stamps[:, 0], stamps[:, 1:]
        past = self._stamps[:old]
        cross = self.noise.correlation(times, places, past[:, 0], past[:, 1:])
        first = int(np.append(cross.any(axis=0), True).argmax())  # W is triangular: skip the zeros
        below = cross[:, first:] @ self._inverse[first:old, first:old].T
        conditional = self.noise.matrix(times, places) - below @ below.T
        corner = np.linalg.inv(np.linalg.cholesky(conditional))
        self._inverse[new, :old] = -corner @ below @ self._inverse[first:old, :old]
        self._inverse[new, new] = np.tril(corner)
        self._stamps[new] = stamps
        self._count = new.stop
        return self._inverse[new, : new.stop]
