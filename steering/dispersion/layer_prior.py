"""The prior of the surface layer: its stability, its roughness and the spread of its direction.

Each may be stated. The anemometers' own samples may show the spread, which then says something of
the other two as well. Whatever is left is inferred with the source.
"""

from dataclasses import dataclass

import numpy as np

from steering._types import Array
from steering.physics import surface_layer
from steering.physics.open_plume import CALM
from steering.physics.profile import KARMAN

OPEN_COUNTRY = 0.03  # m: the roughness length of flat grassland (Wieringa, 1992)

_ROUGHNESS_LOG_STD = 1.2  # 95 % then lie between those of bare sand and of tall crops with hedges.
# The ground heats or cools the air by about 100 W/m². As a flux of buoyancy, g H / (ρ c_p T), that
# is this many m²/s³. Then 1 / L = κ × flux / u*³, so a strong wind is nearly neutral.
_BUOYANCY_FLUX = 2.8e-3
_WIDEST_INVERSE_LENGTH = 0.1  # 1/m: the std in a light wind, which reaches the classes A and F
_SCATTER = 0.35  # the std of ln σθ about what the stability and the roughness suggest
_KNOWN_SCATTER = 0.1  # and about a value that is stated or measured
# In a light wind, σv stays at a few tenths of a m/s, however low the speed (Hanna, 1983).
_CROSSWIND = 0.15
_CROSSWIND_LOG_STD = 1.0


@dataclass(frozen=True)
class LayerPrior:
    """What is None here is not known.

    Attributes:
        height: That of the anemometer, in m.
        speed: The usual wind there, in m/s.
        roughness: The ground's roughness length, in m.
        building_roughness: What the buildings add to it.
        inverse_length: One over the Obukhov length, in 1/m.
        sigma_theta: The std of the wind's direction as stated, in radians.
        measured_sigma_theta: The same from the anemometer's samples.
    """

    height: float
    speed: float
    roughness: float | None = None
    building_roughness: float = 0.0
    inverse_length: float | None = None
    sigma_theta: float | None = None
    measured_sigma_theta: float | None = None

    @property
    def free(self) -> list[bool]:
        """Whether the readings can change each of the four variates of `draw`."""
        return [self.inverse_length is None, self.roughness is None, True, self._known is None]

    def draw(
        self, stability: Array, ground: Array, spread: Array, crosswind: Array
    ) -> dict[str, Array]:
        """Return the layer's fields of `Air`, for standard normal variates."""
        roughness = (self.roughness or OPEN_COUNTRY) * np.exp(_ROUGHNESS_LOG_STD * ground)
        roughness = np.minimum(roughness + self.building_roughness, 3.0)
        friction = KARMAN * max(self.speed, CALM) / np.log1p(self.height / roughness)
        scale = np.minimum(KARMAN * _BUOYANCY_FLUX / friction**3, _WIDEST_INVERSE_LENGTH)
        inverse_length = (self.inverse_length or 0.0) + scale * stability
        if self._known is None:
            meander = self._usual_sigma_theta(inverse_length, roughness) * np.exp(_SCATTER * spread)
        else:
            meander = self._known * np.exp(_KNOWN_SCATTER * spread)
        return {
            "inverse_length": inverse_length,
            "roughness": roughness,
            "meander": meander,
            "crosswind": _CROSSWIND * np.exp(_CROSSWIND_LOG_STD * crosswind) * (not self._known),
        }

    def log_likelihood(self, inverse_length: Array, roughness: Array) -> Array | float:
        """Return how well each layer accounts for a known σθ, up to a constant."""
        if self._known is None:
            return 0.0
        usual = self._usual_sigma_theta(inverse_length, roughness)
        return -0.5 * (np.log(self._known / usual) / _SCATTER) ** 2

    def _usual_sigma_theta(self, inverse_length: Array, roughness: Array) -> Array:
        """A mast is set up clear of the buildings, so the ground's roughness alone acts on it."""
        ground = np.maximum(roughness - self.building_roughness, 1e-4)
        return surface_layer.sigma_theta(self.height, inverse_length, ground)

    @property
    def _known(self) -> float | None:
        return self.sigma_theta or self.measured_sigma_theta


def building_roughness(surface: Array, cell: float) -> float:
    """Return z₀ = 0.5 H λ for buildings of mean height H and frontal share λ (Lettau, 1969).

    `surface` has the height of each of a grid's columns.
    """
    if not surface.any():
        return 0.0
    walls = sum(np.abs(np.diff(surface, axis=axis)).sum() for axis in (0, 1)) * cell
    frontal_share = walls / 4 / (surface.size * cell**2)  # One wall in four faces the wind.
    return float(0.5 * surface[surface > 0].mean() * frontal_share)
