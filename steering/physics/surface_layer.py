"""The surface layer after Monin and Obukhov, and how a plume grows in it over open ground.

The layer is set by the ground's roughness length z₀ and the Obukhov length L. Functions take 1 / L,
which is 0 in neutral air, negative on a sunny day and positive on a cool night. All arguments
broadcast. Velocities are in units of the friction velocity u*, so one result serves every speed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array
from steering.physics.profile import KARMAN

# The distances in m at which a plume is tabulated. Each is √2 times the one before.
DISTANCES = np.sqrt(2.0) ** np.arange(24)

# The flux-profile relations of Businger and Dyer (Dyer, 1974).
_STABLE_SLOPE = 5.0
_UNSTABLE_SLOPE = 16.0
# σw / u* and σv / u* in neutral air, and the part of σv / w* that convection adds (Panofsky and
# Dutton, 1984). The mixed layer of a sunny day is taken to be 1 km deep.
_SIGMA_W = 1.25
_SIGMA_V = 1.9
_CONVECTIVE_SIGMA_V = 0.6
_MIXED_LAYER = 1000.0
# A plume from the ground mixes as the air at 1.55 times its mean height does, and travels with the
# wind at 0.6 times that height (van Ulden, 1978). Its mean height is 0.77 of its depth σz.
_MIXING_HEIGHT = 1.55 * 0.77
_TRAVEL_HEIGHT = 0.6 * 0.77
_STEPS = 4  # of the integration, from one distance to the next

# Golder's (1972) relation 1 / L = a + b log₁₀ z₀ for each of Pasquill's classes, as Seinfeld and
# Pandis (2006) give it.
_PASQUILL = {
    "A": (-0.096, 0.029),
    "B": (-0.037, 0.029),
    "C": (-0.002, 0.018),
    "D": (0.0, 0.0),
    "E": (0.004, -0.018),
    "F": (0.035, -0.036),
}


class PlumeGrowth(NamedTuple):
    """A plume at each of `DISTANCES`, which is the last axis of every array."""

    depth: Array  # σz in m
    speed: Array  # with which the gas passes, over u*
    mean_speed: Array  # the distance over the time since the gas left the source, over u*


def pasquill_inverse_length(letter: str, roughness: float) -> float:
    """Return 1 / L in 1/m for a class from "A" to "F". The relation holds up to z₀ = 1 m."""
    offset, slope = _PASQUILL[letter]
    return float(offset + slope * np.log10(min(roughness, 1.0)))


def wind_speed(height: ArrayLike, inverse_length: ArrayLike, roughness: ArrayLike) -> Array:
    """Return U / u* = (ln(z / z₀) - ψ(z / L) + ψ(z₀ / L)) / κ, with z counted from z₀."""
    above = np.add(height, roughness)
    bend = _psi(above * inverse_length) - _psi(np.multiply(roughness, inverse_length))
    return (np.log(above / roughness) - bend) / KARMAN


def sigma_theta(height: ArrayLike, inverse_length: ArrayLike, roughness: ArrayLike) -> Array:
    """Return the usual std of the wind's direction at a height, σv / U, in radians."""
    convection = np.cbrt(_MIXED_LAYER * np.maximum(np.negative(inverse_length), 0) / KARMAN)
    sigma_v = np.hypot(_SIGMA_V, _CONVECTIVE_SIGMA_V * convection)
    return sigma_v / wind_speed(height, inverse_length, roughness)


def lateral_factor(distance: ArrayLike) -> Array:
    """Return σy / (σv t), which falls as the gas forgets its first gust (Irwin, 1979)."""
    return 1 / (1 + 0.0308 * np.power(distance, 0.4548))


def grow_plume(height: ArrayLike, inverse_length: ArrayLike, roughness: ArrayLike) -> PlumeGrowth:
    """Follow the plume of a point source at a height downwind.

    Its variance grows as dσz²/dt = 2 K (1 - exp(-t / T)), with the diffusivity K = κ u* z / φh and
    the time scale T = K / σw². That is Taylor's law for a raised plume, and van Ulden's for one
    from the ground.
    """
    height, inverse_length, roughness = np.broadcast_arrays(height, inverse_length, roughness)
    edges = np.geomspace(DISTANCES[0] / 4, DISTANCES[-1], _STEPS * (len(DISTANCES) + 3) + 1)
    height = np.maximum(height, roughness)  # Below that, there is no wind.
    variance = np.zeros(height.shape)
    time = np.zeros(height.shape)  # times u*
    rows = []
    for distance, step in zip(edges, np.diff(edges, prepend=0), strict=True):
        depth = np.sqrt(variance)
        speed = wind_speed(np.hypot(height, _TRAVEL_HEIGHT * depth), inverse_length, roughness)
        mixing_height = np.hypot(height, _MIXING_HEIGHT * depth) + roughness
        diffusivity = KARMAN * mixing_height / _phi_heat(mixing_height * inverse_length)
        span = step / speed
        forgotten = -np.expm1(-(time + span / 2) * _SIGMA_W**2 / diffusivity)
        variance = variance + 2 * diffusivity * forgotten * span
        time = time + span
        rows.append((np.sqrt(variance), speed, distance / time))
    tabulated = np.array(rows[4 * _STEPS :: _STEPS])
    return PlumeGrowth(*np.moveaxis(tabulated, 0, -1))


def _psi(ratio: Array) -> Array:
    """Return Paulson's (1970) integral of the wind's profile function at z / L."""
    x = (1 - _UNSTABLE_SLOPE * np.minimum(ratio, 0)) ** 0.25
    unstable = np.log((1 + x) ** 2 * (1 + x * x) / 8) - 2 * np.arctan(x) + np.pi / 2
    # The linear law holds up to z / L = 1, above which φ stays as it is (Webb, 1970).
    stable = _STABLE_SLOPE * (np.minimum(np.maximum(ratio, 0), 1) + np.log(np.maximum(ratio, 1)))
    return unstable - stable


def _phi_heat(ratio: Array) -> Array:
    """Return the profile function of heat and of a passive gas at z / L."""
    unstable = (1 - _UNSTABLE_SLOPE * np.minimum(ratio, 0)) ** -0.5
    return unstable + _STABLE_SLOPE * np.maximum(ratio, 0)
