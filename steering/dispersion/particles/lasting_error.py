"""The error of the dispersion model, which no number of readings averages away.

A real plume differs from the model's in its bearing, its width and its level, each by a smooth
function of the logarithm of the distance. It also seems to start a little off its source, and to be
a little stronger or weaker than that. It has some size from the start, and some of its
gas strays into a broad halo.
All of this is larger in a building's wake, where the
computed flow is least right, and where it rests on the map's heights.
"""

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.dispersion.particles import ring_kernel as kernel
from steering.physics.surface_layer import DISTANCES

# Each function is a sum of cosines between these distances in m, with N(0, 1) variates as factors.
# The level has no constant, since that is the same as an error of the amount.
_NEAREST, _FARTHEST = 2.0, 400.0
_ORDERS = {kernel.TURN: (0, 1, 2, 3), kernel.WIDENING: (0, 1, 2), kernel.LEVEL: (1, 2, 3)}
DISTORTED = np.array(
    [curve for curve, orders in _ORDERS.items() for _ in orders]
)  # by each variate
DISTORTIONS = len(DISTORTED)
HALO, SIZE = DISTORTIONS, DISTORTIONS + 1  # the last two variates
VARIATES = SIZE + 1
HALO_LOG_STD = 1.5  # The halo may as well be absent as be as strong as the plume's edge.
SIZE_LOG_STD = 0.4
_FULL_WAKE = 5.0  # m. A wake that is this deep disturbs a plume in full.


class LastingError(Struct, frozen=True):
    """The stds of the errors. Each pair is for open ground and for a wake.

    Attributes:
        bearing: In degrees.
        width: Of the logarithm.
        level: Of the logarithm.
        rate: Of the logarithm of the amount.
        halo: Not a std, but the median of the halo's factor.
        size: Nor this: the median of σy at the plume's start, in m.
        place: Of each coordinate of the source, in m, on open ground.
        place_in_wake: What a wake adds to that, as a share of the geometric mean of its depth and
            the distance to the nearest gas that was read.
    """

    bearing: tuple[float, float]
    width: tuple[float, float]
    level: tuple[float, float]
    rate: tuple[float, float]
    halo: tuple[float, float]
    size: tuple[float, float]
    place: float
    place_in_wake: float

    def distortions(self) -> Array:
        """Return the polynomials that the variates add to a plume's curves.

        The shape is (2, DISTORTIONS, DEGREE + 1), for open ground and for a wake.
        """
        stds = {
            kernel.TURN: np.radians(self.bearing),
            kernel.WIDENING: 2 * np.array(self.width),  # That curve is of the variance.
            kernel.LEVEL: np.array(self.level),
        }
        phase = np.pi * np.log(DISTANCES / _NEAREST) / np.log(_FARTHEST / _NEAREST)
        table = np.zeros((2, DISTORTIONS, kernel.DEGREE + 1))
        terms = [(curve, order) for curve, orders in _ORDERS.items() for order in orders]
        for variate, (curve, order) in enumerate(terms):
            # Each term has the same mean square, and together they have a mean square of 1.
            shape = np.cos(order * phase) * np.sqrt((2 if order else 1) / len(_ORDERS[curve]))
            table[:, variate] = np.outer(stds[curve], kernel.as_polynomial(shape))
        return table

    def place_std(self, wake: Array, distance: Array) -> Array:
        """Return the std in m between a source and the start of its plume.

        `wake` is the depth of the wake at the source, and `distance` that to the nearest gas.
        """
        return np.sqrt(self.place**2 + self.place_in_wake**2 * wake * distance)

    def rate_std(self, wake: Array) -> Array:
        return self.rate[0] + wake_share(wake) * (self.rate[1] - self.rate[0])


def wake_share(wake: Array) -> Array:
    """Return 0 for open ground and 1 for a full wake, given its depth in m."""
    return np.minimum(wake / _FULL_WAKE, 1)
