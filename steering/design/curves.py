"""Families of smooth paths. Each is linear in its control points, over a phase from 0 to 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array, Box
from steering.errors import InputError


class Curve(ABC):
    """An optimiser's variables x, of size about 1 and within `bounds`, give the control points."""

    bounds: tuple[float | None, float | None]
    rest: Array  # the x of the path that moves least

    @abstractmethod
    def basis(self, phases: Array, order: int = 0) -> Array:
        """The matrix from control points to places, or to a derivative of them by the phase."""

    @abstractmethod
    def control(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The control points, and the map from a gradient by them to a gradient by x."""

    @abstractmethod
    def spread(self, uniform: Array) -> Array:
        """The x of a random path, from numbers between 0 and 1."""


class Bezier(Curve):
    """Its free control points stay in `box`, and so does the curve. Either end may be fixed."""

    bounds = (0.0, 1.0)

    def __init__(
        self, degree: int, box: Box, start: ArrayLike | None = None, end: ArrayLike | None = None
    ) -> None:
        self._degree, self._low = degree, np.array(box[:2], dtype=float)
        self._size = np.array(box[2:]) - self._low
        self._free = slice(start is not None, degree + (end is None))
        first = next((p for p in (start, end) if p is not None), self._low + self._size / 2)
        self._line = np.linspace(first, first if end is None else end, max(degree, 0) + 1)  # type: ignore[arg-type]
        if degree < 1 or not len(self._line[self._free]) or (self._size <= 0).any():
            raise InputError("a Bézier path needs a free control point, and a box with an area")
        self.rest = self._variables(self._line[self._free])

    def through(self, places: Array) -> Array:
        """The x of the curve that passes nearest to these places, at evenly spaced phases."""
        basis = self.basis(np.linspace(0, 1, len(places)))
        shifts = np.linalg.lstsq(basis[:, self._free], places - basis @ self._line)[0]
        return self._variables(self._line[self._free] + shifts)

    def basis(self, phases: Array, order: int = 0) -> Array:
        if order > self._degree:
            return np.zeros((len(phases), self._degree + 1))
        degree, s = self._degree - order, phases[:, None]
        j = np.arange(degree + 1)
        bernstein = [comb(degree, i) for i in j] * s**j * (1 - s) ** (degree - j)
        differences = np.diff(np.eye(self._degree + 1), order, axis=0)
        return np.prod(self._degree - np.arange(order)) * bernstein @ differences

    def control(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        points = self._line.copy()
        points[self._free] = self._low + x.reshape(-1, 2) * self._size
        return points, lambda gradient: (gradient[self._free] * self._size).ravel()

    def spread(self, uniform: Array) -> Array:
        return uniform

    def _variables(self, free_points: Array) -> Array:
        return np.clip((free_points - self._low) / self._size, 0, 1).ravel()


class Fourier(Curve):
    """A closed loop. Its control points are `centre`, and the cosine and sine of each mode.

    Coefficients of norm at most radius / √modes keep it within `radius` of the centre (theorem 6 of
    Neuberger et al.). An `anchored` loop is moved so that it starts and ends at the centre.
    """

    bounds = (None, None)

    def __init__(
        self, modes: int, centre: ArrayLike, radius: float, anchored: bool = False
    ) -> None:
        if modes < 1 or not radius > 0:
            raise InputError("a Fourier path needs a mode, and a radius above 0")
        self._frequencies, self._anchored = 2 * np.pi * np.arange(1, modes + 1), anchored
        self._centre, self._norm = np.asarray(centre, dtype=float), radius / np.sqrt(modes)
        self.rest = np.zeros(4 * modes)

    def basis(self, phases: Array, order: int = 0) -> Array:
        waves = (1j * self._frequencies) ** order * np.exp(1j * np.outer(phases, self._frequencies))
        waves -= self._anchored and not order
        return np.column_stack([np.full(len(phases), not order), waves.view(float)])

    def control(self, x: Array) -> tuple[Array, Callable[[Array], Array]]:
        """x ↦ x sin|x| / |x| maps all x smoothly onto the ball, its surface included."""
        size = max(float(np.linalg.norm(x)), 1e-12)
        unit, across = x / size, np.sin(size) / size

        def pull_back(gradient: Array) -> Array:
            flat = self._norm * gradient[1:].ravel()
            return across * flat + (np.cos(size) - across) * (unit @ flat) * unit

        return np.vstack([self._centre, (self._norm * across * x).reshape(-1, 2)]), pull_back

    def spread(self, uniform: Array) -> Array:
        """Uniform in the ball: the direction is that of normal draws."""
        from scipy.special import gammainc, ndtri

        normal = ndtri(uniform)
        radius = gammainc(len(normal) / 2, normal @ normal / 2) ** (1 / len(normal))
        return normal / np.linalg.norm(normal) * np.arcsin(radius)
