"""Lattices of airs: those for which plane models are solved, and the weights for any other.

A solve is too slow to repeat for each trial of a fit. So the coupling in any air is interpolated,

    coupling(air) = Σ weight(key; air) × coupling of model(key).
"""

import math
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
        decays_per_doubling: The solved values of λ / U in each factor of two.
        gains_per_doubling: The same for the gains at which a changing plume is read. They are
            closer, since a gain moves a puff.
    """

    bridging_variance: float = 0.2
    crossings: float = 4
    decays_per_doubling: int = 2
    gains_per_doubling: int = 8


PARAMETERS = CompassParameters()


class _CompassKey(NamedTuple):
    """The name of one of a compass's models.

    Attributes:
        turn: The direction, in steps clockwise from the origin.
        revision: The probes' revision, so that a flow that stood in is replaced once it is solved.
        mixing_level: The base 2 logarithm of κ / U over the compass's unit.
        decay_level: The steps by which λ / U is above that of the usual speed.
        gain_level: The steps by which the gain is above 1. It changes the age, and not the model.
    """

    turn: int
    revision: int
    mixing_level: int
    decay_level: int = 0
    gain_level: int = 0


class Compass:
    """The lattice in which each reading has its own wind. Its models are made when asked for.

    The flow is proportional to the speed U. Dividing the transport equation by U shows that a
    plume depends only on the direction, on the length κ / U, on the decay per metre λ / U and on
    the run U t. So each model is solved for a wind of 1 m/s. All of a puff has one age, so its
    decay is the exact factor exp(-λ t) instead.
    """

    def __init__(
        self,
        make: Callable[[float, float, float], Model],
        kind: Kind,
        directions: tuple[float, float, int],
        unit: float,
        width: float,
        decay: float,
        usual_speed: float,
    ) -> None:
        """Set up the lattice, without solving anything yet.

        Args:
            make: Returns the model for a direction in degrees, κ / U in metres and λ / U in 1/m.
            kind: Whether the release is instant, continuous or steady.
            directions: One solved direction and the step to the next, in degrees, and the number
                of directions that a reading draws on.
            unit: κ / U is solved at the powers of two times this length.
            width: The site's width in metres, which also bounds κ / U.
            decay: The rate λ at which the gas is lost, in 1/s.
            usual_speed: A speed in m/s whose λ / U is among those that are solved.
        """
        self._make = make
        self._kind = kind
        self._origin, self._step, self.solves = directions
        self._steps_in_circle = round(360 / self._step)
        self._unit = unit
        self._width = width
        self._decay = decay
        self._usual_speed = usual_speed
        self._solved = lru_cache(maxsize=256)(self._solve)

    def model(self, key: Any) -> Model:
        return self._solved(key.turn, key.mixing_level, key.decay_level, key.revision)

    def ages(self, key: Any, probes: Probes) -> Array:
        """Return the wind's run in metres, which is the time in a wind of 1 m/s."""
        gain = 2.0 ** (key.gain_level / PARAMETERS.gains_per_doubling)
        run = self._speeds(probes, gain) * probes.time
        return np.minimum(run, PARAMETERS.crossings * self._width)

    def terms(self, probes: Probes, air: Air) -> Iterator[Term]:
        speed = self._speeds(probes, air.gain)
        turns, shares = self._direction_shares(probes, air, speed)
        if self._kind != "instant":
            shares /= speed[:, :, None]  # A faster wind spreads the same rate over more air.
        elif self._decay:
            shares *= np.exp(-self._decay * np.maximum(probes.time, 0))[:, None]
        levels = self._levels(air, speed)

        circle = self._steps_in_circle
        labels = turns % circle + circle * probes.revision.astype(int)[:, None]
        for label in np.unique(labels).tolist():
            revision, turn = divmod(label, circle)
            rows, columns = np.nonzero(labels == label)
            share = shares[:, rows, columns]
            for corner, nearness in _multilinear_weights(levels, rows):
                used = nearness.any(axis=0)
                if used.any():
                    key = _CompassKey(turn, revision, **corner)
                    yield Term(key, rows[used], (nearness * share)[:, used])

    def _levels(self, air: Air, speed: Array) -> dict[str, Array]:
        """Return the levels, (trials, probes), on each axis that matters, by its name in a key."""
        mixing_length = np.minimum(air.diffusivity / speed, self._width)
        levels = {"mixing_level": np.log2(mixing_length / self._unit)}
        if self._decay and self._kind != "instant":
            slowness = np.log2(self._usual_speed / speed)
            levels["decay_level"] = PARAMETERS.decays_per_doubling * slowness
        if self._kind != "steady" and (air.gain != 1).any():
            gain = np.broadcast_to(air.gain, speed.shape)
            levels["gain_level"] = PARAMETERS.gains_per_doubling * np.log2(gain)
        return {name: level.round(9) for name, level in levels.items()}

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

    def _solve(self, turn: int, mixing_level: int, decay_level: int, revision: int) -> Model:
        """Return a new model. The revision only keeps it apart from that of an earlier flow."""
        turned = (turn * self._step + 180) % (self._steps_in_circle * self._step) - 180
        mixing_length = self._unit * 2.0**mixing_level
        speed = self._usual_speed / 2.0 ** (decay_level / PARAMETERS.decays_per_doubling)
        decay = 0.0 if self._kind == "instant" else self._decay / speed
        return self._make(self._origin + turned, mixing_length, decay)

    def _speeds(self, probes: Probes, gain: Array | float) -> Array:
        """Return the probes' wind speeds times a gain, in m/s, and at least what models allow."""
        return np.maximum(gain * np.abs(probes.wind), CALM if self._kind == "steady" else _STILL)


def _multilinear_weights(
    levels: dict[str, Array], rows: Array
) -> Iterator[tuple[dict[str, int], Array]]:
    """Yield each corner of the lattice round some probes, and its weights, (trials, rows).

    `levels` holds the coordinates along each axis, (trials, probes). Corners are at whole numbers.
    """
    axes = [_linear_weights(level[:, rows]) for level in levels.values()]
    for corner in product(*axes):
        weights = math.prod(axis[whole] for axis, whole in zip(axes, corner, strict=True))
        yield dict(zip(levels, corner, strict=True)), np.asarray(weights)


def _linear_weights(levels: Array) -> dict[int, Array]:
    """Return each whole number among `levels`, with its weights in linear interpolation to them."""
    wholes = range(int(np.floor(levels.min())), int(np.ceil(levels.max())) + 1)
    return {whole: np.maximum(1 - np.abs(levels - whole), 0) for whole in wholes}
