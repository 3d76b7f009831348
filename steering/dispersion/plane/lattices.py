"""Lattices of airs: those for which plane models are solved, and the weights for any other.

A solve is too slow to repeat for each trial of a fit. So the coupling in any air is interpolated,

    coupling(air) = Σ weight(key; air) × coupling of model(key).
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, Protocol

import numpy as np

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.model import Model
from steering.physics.open_plume import CALM
from steering.physics.release import Kind
from steering.physics.turning import from_degrees
from steering.sensors.probes import Probes

_STILL = 1e-3  # m/s. A plume that is not steady has a limit in still air, which this is close to.


class Term(NamedTuple):
    """One solved model's part in some of the readings.

    Attributes:
        key: The model's name in its lattice.
        rows: The indices of the probes that draw on it.
        weights: Its weights, (trials, rows), or an array that broadcasts to that.
    """

    key: Hashable
    rows: Array
    weights: Array


class Lattice(Protocol):
    """Models that are solved for some airs, and how to weigh them for any other.

    Attributes:
        solves: How many models a new reading has to be solved in, for one diffusivity.
    """

    solves: int

    def model(self, key: Hashable) -> Model:
        """Return the model that a term names."""

    def ages(self, key: Hashable, probes: Probes) -> Array:
        """Return each probe's time since the release, on that model's clock."""

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        """Yield the terms whose sum is the probes' couplings in each trial's air."""


class Ensemble:
    """The lattice of a stated wind, whose models are keyed by (turn in degrees, gain, delay).

    There must be a model for every combination. Between them, couplings are cubic in each of the
    three.
    """

    solves = 1

    def __init__(self, models: Mapping[tuple[float, float, float], Model]) -> None:
        self._models = models
        self._turns, self._gains, self._delays = map(np.unique, zip(*models, strict=True))

    def model(self, key: Any) -> Model:
        return self._models[key]

    def ages(self, key: Any, probes: Probes) -> Array:
        _, _, delay = key
        return probes.time - delay

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        rows = np.arange(len(probes.time))
        turns = _cubic_weights(self._turns, np.degrees(air.veer))
        gains = _cubic_weights(self._gains, air.gain)
        delays = _cubic_weights(self._delays, air.delay)
        for turn, gain, delay in product(turns, gains, delays):
            yield Term((turn, gain, delay), rows, turns[turn] * gains[gain] * delays[delay])


def _cubic_weights(knots: Array, at: Array) -> dict[float, Array]:
    """Return the Catmull-Rom weights, (trials, 1), of each knot that has any at `at`, (trials, 1).

    At a distance of d knots, the weight is 1 + d² (1.5 d - 2.5) within one knot, and
    (2 - d)² (1 - d) / 2 within two.
    """
    if len(knots) == 1:
        return {float(knots[0]): np.ones((1, 1))}
    position = np.interp(at, knots, np.arange(len(knots)))
    d = np.abs(position - np.arange(-1, len(knots) + 1))
    weights = np.where(d < 1, 1 + d**2 * (1.5 * d - 2.5), (d < 2) * (2 - d) ** 2 * (1 - d) / 2)
    # The first and last columns are ghost knots, at which the values go on in a straight line.
    weights[:, 1:3] += weights[:, :1] * [2, -1]
    weights[:, -3:-1] += weights[:, -1:] * [-1, 2]
    columns = zip(knots.tolist(), weights.T[1:-1, :, None], strict=True)
    return {knot: column for knot, column in columns if np.abs(column).max() > 1e-9}


@dataclass(frozen=True)
class CompassParameters:
    """How a compass interpolates. Each value was chosen by judgement, and not fitted.

    Attributes:
        bridging_variance: The least variance of the Gaussian over the solved directions, in
            squared steps. It is just wide enough to bridge them.
        crossings: The number of times that the wind crosses the site before a plume stops changing.
    """

    bridging_variance: float = 0.2
    crossings: float = 4


PARAMETERS = CompassParameters()


class _CompassKey(NamedTuple):
    """The name of one of a compass's models.

    Attributes:
        turn: The direction, in steps clockwise from the origin.
        mixing_level: The base 2 logarithm of κ / U over the compass's unit.
        revision: The probes' revision, so that a flow that stood in is replaced once it is solved.
    """

    turn: int
    mixing_level: int
    revision: int


class Compass:
    """The lattice in which each reading has its own wind. Its models are made when asked for.

    The flow is proportional to the speed U. Dividing the transport equation by U shows that a
    plume depends only on the direction, on the length κ / U and on the run U t. So each model is
    solved for a wind of 1 m/s.
    """

    def __init__(
        self,
        make: Callable[[float, float], Model],
        kind: Kind,
        directions: tuple[float, float, int],
        unit: float,
        width: float,
    ) -> None:
        """Set up the lattice, without solving anything yet.

        Args:
            make: Returns the model for a direction in degrees, and for κ / U in metres.
            kind: Whether the release is instant, continuous or steady.
            directions: One solved direction and the step to the next, in degrees, and the number
                of directions that a reading draws on.
            unit: κ / U is solved at the powers of two times this length.
            width: The site's width in metres, which also bounds κ / U.
        """
        self._make = make
        self._kind = kind
        self._origin, self._step, self.solves = directions
        self._steps_in_circle = round(360 / self._step)
        self._unit = unit
        self._width = width
        self.model: Callable[[Hashable], Model] = lru_cache(maxsize=256)(self._model)

    def ages(self, key: Hashable, probes: Probes) -> Array:
        """Return the wind's run in metres, which is the time in a wind of 1 m/s."""
        return np.minimum(self._speeds(probes) * probes.time, PARAMETERS.crossings * self._width)

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        speed = self._speeds(probes)
        turns, shares = self._direction_shares(probes, air, speed)
        if self._kind != "instant":
            shares /= speed[:, None]  # A faster wind spreads the same rate over more air.
        mixing_length = np.minimum(air.diffusivity / speed, self._width)
        mixing_levels = np.log2(mixing_length / self._unit).round(9)

        circle = self._steps_in_circle
        labels = turns % circle + circle * probes.revision.astype(int)[:, None]
        for label in np.unique(labels).tolist():
            revision, turn = divmod(label, circle)
            rows, columns = np.nonzero(labels == label)
            share = shares[:, rows, columns]
            for mixing_level, nearness in _linear_weights(mixing_levels[:, rows]):
                used = nearness.any(axis=0)
                if used.any():
                    key = _CompassKey(turn, mixing_level, revision)
                    yield Term(key, rows[used], (nearness * share)[:, used])

    def _direction_shares(self, probes: Probes, air: Air, speed: Array) -> tuple[Array, Array]:
        """Return the turns that the probes draw on, (probes, solves), and their shares.

        The shares, (trials, probes, solves), follow a Gaussian about the plume's axis that is as
        wide as the meander. They sum to 1.
        """
        position = ((from_degrees(probes.wind) - self._origin + 180) % 360 - 180) / self._step
        first = np.floor(position + 1 - self.solves / 2).astype(int)
        turns = first[:, None] + np.arange(self.solves)
        axis = position + np.degrees(air.veer) / self._step
        meander = np.degrees(air.angle(speed)) / self._step
        variance = PARAMETERS.bridging_variance + meander**2
        squares = (turns - axis[:, :, None]) ** 2 / variance[:, :, None]
        shares = np.exp(-np.minimum(squares / 2, 200))  # The bound keeps the sum above 0.
        shares /= shares.sum(axis=2, keepdims=True)
        return turns, shares

    def _model(self, key: Any) -> Model:
        turned = (key.turn * self._step + 180) % (self._steps_in_circle * self._step) - 180
        return self._make(self._origin + turned, self._unit * 2.0**key.mixing_level)

    def _speeds(self, probes: Probes) -> Array:
        """Return each probe's wind speed in m/s, raised to the least that the models allow."""
        return np.maximum(np.abs(probes.wind), CALM if self._kind == "steady" else _STILL)


def _linear_weights(levels: Array) -> Iterator[tuple[int, Array]]:
    """Yield each whole number among `levels`, with its weights in linear interpolation to them."""
    for whole in range(int(np.floor(levels.min())), int(np.ceil(levels.max())) + 1):
        yield whole, np.maximum(1 - np.abs(levels - whole), 0)
