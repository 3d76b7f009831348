"""The airs for which plane models are solved, and the weights that give those in between."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.model import Model
from steering.dispersion.plane.mesh_plumes import Term
from steering.physics.open_plume import CALM
from steering.physics.release import Kind
from steering.physics.turning import from_degrees
from steering.sensors.probes import Probes


class Ensemble:
    """A model for every combination of some turns (degrees), gains and delays of one wind."""

    solves = 1

    def __init__(self, models: Mapping[tuple[float, float, float], Model]) -> None:
        self._models = models
        self._axes = [np.unique(values) for values in zip(*models, strict=True)]

    def model(self, key: Any) -> Model:
        return self._models[key]

    def ages(self, key: Any, probes: Probes) -> Array:
        return probes.time - key[2]

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        rows, asked = np.arange(len(probes.time)), (np.degrees(air.veer), air.gain, air.delay)
        for (turn, a), (gain, b), (delay, c) in product(*map(_cubic, self._axes, asked)):
            yield Term((turn, gain, delay), rows, a * b * c)


def _cubic(knots: Array, at: Array) -> list[tuple[float, Array]]:
    """The Catmull-Rom weights of the knots that have any, for a column of places."""
    if len(knots) == 1:
        return [(float(knots[0]), np.ones((1, 1)))]
    d = np.abs(np.interp(at, knots, np.arange(len(knots))) - np.arange(-1, len(knots) + 1))
    weights = np.where(d < 1, 1 + d**2 * (1.5 * d - 2.5), (d < 2) * (2 - d) ** 2 * (1 - d) / 2)
    weights[:, 1:3] += weights[:, :1] * [2, -1]  # past each end, the values go on in a line
    weights[:, -3:-1] += weights[:, -1:] * [-1, 2]
    columns = zip(knots.tolist(), weights.T[1:-1, :, None], strict=True)
    return [(knot, column) for knot, column in columns if np.abs(column).max() > 1e-9]


class Compass:
    """Models for a wind of 1 m/s, made when asked for, so that each reading has its own wind.

    The flow is proportional to the speed U, so a plume depends only on the direction, on κ / U and
    on the run U t. Directions are solved every `step` degrees from `origin`, of which a reading
    draws on `solves`, and κ / U at the powers of two times `unit`.
    """

    def __init__(
        self,
        make: Callable[[float, float], Model],
        kind: Kind,
        directions: tuple[float, float, int],
        unit: float,
        width: float,
    ) -> None:
        """`make` takes a direction and κ / U. `width` is the site's."""
        self._make, self._kind, self._unit, self._width = make, kind, unit, width
        self._origin, self._step, self.solves = directions
        self.model: Callable[[Hashable], Model] = lru_cache(maxsize=256)(self._model)

    def ages(self, key: Hashable, probes: Probes) -> Array:
        """After four crossings of the site a plume no longer changes."""
        return np.minimum(self._speeds(probes) * probes.time, 4 * self._width)

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        speed, circle = self._speeds(probes), round(360 / self._step)
        position = ((from_degrees(probes.wind) - self._origin + 180) % 360 - 180) / self._step
        first = np.floor(position + 1 - self.solves / 2).astype(int)
        turns = first[:, None] + np.arange(self.solves)
        # A Gaussian over the solved directions, just wide enough to bridge them.
        axis = position + np.degrees(air.veer) / self._step
        variance = 0.2 + (np.degrees(air.angle(speed)) / self._step) ** 2
        squares = (turns - axis[:, :, None]) ** 2 / variance[:, :, None]
        shares = np.exp(-np.minimum(squares / 2, 200))
        shares /= shares.sum(axis=2, keepdims=True)
        if self._kind != "instant":  # a faster wind spreads the same rate over more air
            shares /= speed[:, None]
        level = np.log2(np.minimum(air.diffusivity / speed, self._width) / self._unit).round(9)
        labels = turns % circle + circle * probes.revision.astype(int)[:, None]
        for label in np.unique(labels).tolist():
            rows, column = np.nonzero(labels == label)
            own, share = level[:, rows], shares[:, rows, column]
            for rung in range(int(np.floor(own.min())), int(np.ceil(own.max())) + 1):
                nearness = np.maximum(1 - np.abs(own - rung), 0)
                if (near := nearness.any(axis=0)).any():
                    key = label % circle, rung, label // circle
                    yield Term(key, rows[near], (nearness * share)[:, near])

    def _model(self, key: Any) -> Model:
        turn, rung, _ = key
        turned = (turn * self._step + 180) % (round(360 / self._step) * self._step) - 180
        return self._make(self._origin + turned, self._unit * 2.0**rung)

    def _speeds(self, probes: Probes) -> Array:
        return np.maximum(np.abs(probes.wind), CALM if self._kind == "steady" else 1e-3)
