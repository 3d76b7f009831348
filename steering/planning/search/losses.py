"""What the user has asked for, as the loss of mistaking one possible source for another.

Each loss is log(1 + (error / tolerance)²). It is the squared error once that is small, and halving
a large error is always worth the same. So the losses of different things can be added.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from steering._types import Array
from steering.dispersion.previews import Preview
from steering.planning.policies.base import Goal
from steering.site.grid import BREATHING_HEIGHT

_PLACE_TOLERANCE = 6.0  # m
_RATE_TOLERANCE = 0.6  # of the logarithm
_GOAL_TOLERANCE = 0.2  # of the goal's root mean square
_MISSED = 150.0  # m: missing a leak is as bad as placing it this far off
_GOAL_POINTS = 4  # along each side of a goal's box, and through its time
_PLACE_FOR_A_GOAL = 0.1  # the weight of the sources' places beside a goal


class Loss(Protocol):
    def of_confusing(self, rivals: Array, wind: complex) -> Array:
        """Return rivals × rivals, for records of one group."""

    def of_missing(self, leaks: Array, wind: complex) -> Array:
        """Return the loss of not finding each of these leaks at all."""


class PlaceAndRate:
    """The user wants each leak's place, height and rate."""

    def of_confusing(self, rivals: Array, wind: complex) -> Array:
        distances = sum(_differences(rivals[axis]) ** 2 for axis in "xyz")
        rates = _differences(np.log(np.maximum(rivals["amount"], 1e-30))) ** 2
        rate_loss = np.log1p(np.minimum(rates / _RATE_TOLERANCE**2, 10))
        return np.log1p(distances / _PLACE_TOLERANCE**2) + rate_loss

    def of_missing(self, leaks: Array, wind: complex) -> Array:
        return np.full(len(leaks), np.log1p((_MISSED / _PLACE_TOLERANCE) ** 2))


class GoalError:
    """The user wants goals: the release in a box, or the exposure there (Mattuschka et al.).

    A goal's value for each possible source comes from the previews, which are rough. So a little
    weight stays on the sources' places, and the drone also has work when the goal is settled.
    """

    def __init__(self, goals: Sequence[Goal], preview: Preview) -> None:
        self._goals = goals
        self._preview = preview
        self._places = PlaceAndRate()

    def of_confusing(self, rivals: Array, wind: complex) -> Array:
        loss = _PLACE_FOR_A_GOAL * self._places.of_confusing(rivals, wind)
        for goal in self._goals:
            values = self._values(goal, rivals, wind)
            tolerance = _GOAL_TOLERANCE**2 * np.average(values**2, weights=rivals["weight"])
            loss = loss + np.log1p(_differences(values) ** 2 / (tolerance + 1e-300))
        return loss

    def of_missing(self, leaks: Array, wind: complex) -> Array:
        """The loss of missing a leak is shared out over the site by what each adds to the goals."""
        loss = self._places.of_missing(leaks, wind)
        shares = np.full(len(leaks), _PLACE_FOR_A_GOAL)
        for goal in self._goals:
            roots = np.sqrt(self._values(goal, leaks, wind))
            shares += roots / (roots.mean() + 1e-300) / len(self._goals)
        return loss * shares

    def _values(self, goal: Goal, sources: Array, wind: complex) -> Array:
        """Return the goal's value for each source, up to a common factor."""
        low, high = np.reshape(goal.box, (2, 2))
        if not goal.during:
            places = np.column_stack([sources["x"], sources["y"]])
            inside = ((low <= places) & (places <= high)).all(axis=1)
            return inside * sources["amount"].astype(float)
        shares = (np.arange(_GOAL_POINTS) + 0.5) / _GOAL_POINTS
        east, north = np.meshgrid(*(low + np.outer(shares, high - low)).T)
        points = np.stack([east, north, np.full(east.shape, BREATHING_HEIGHT)], axis=-1)
        start, end = goal.during
        turns = np.add.outer(range(_GOAL_POINTS), range(_GOAL_POINTS)) % _GOAL_POINTS
        times = start + (end - start) * shares[turns]  # a Latin square
        exposures = self._preview(sources, points, times, wind).mean(axis=(1, 2), dtype=float)
        return exposures * sources["amount"]


def _differences(values: Array) -> Array:
    return np.subtract.outer(values, values, dtype=float)
