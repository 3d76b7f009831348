"""What a plume depends on besides its source, and the prior over it.

A fit works on unknowns that are each N(0, 1) before any reading. `AirPrior.air` turns them into
the physical quantities of `Air`, which the dispersion models take. So a new property of the air
needs a column of the unknowns, a field of `Air`, and an entry in `free` and in `_transform`.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.layer_prior import LayerPrior
from steering.physics.open_plume import CALM

# The columns of a table of unknowns, in the order of the fields of `Air`.
AIR_UNKNOWNS = 9
DIFFUSIVITY, VEER, MEANDER, CROSSWIND, DILUTION, DELAY, GAIN, STABILITY, ROUGHNESS = range(
    AIR_UNKNOWNS
)

REFERENCE_DISTANCE = 40.0  # m. At this distance, dilution neither weakens nor strengthens a plume.

_LARGEST_UNKNOWN = 7  # Unknowns are clipped here, so that a wild step of a fit cannot overflow.


class Air(NamedTuple):
    """The state of the air in each of several trials. Every field has the shape (trials, 1).

    Attributes:
        diffusivity: The eddy diffusivity κ, in m²/s.
        veer: The angle from the given wind to the plume's axis, in radians clockwise.
        meander: The std of that angle in a strong wind, in radians.
        crosswind: The std of the wind across its mean direction, in m/s.
        dilution: The exponent p by which mixing upward thins a plane plume, as distance⁻ᵖ.
        delay: The time of the release on the readings' clock, in seconds.
        gain: The ratio of the wind's speed to the given speed.
        inverse_length: One over the Obukhov length, in 1/m. It is 0 in the plane.
        roughness: The roughness length in m, with that of the buildings. It is 0 in the plane.
    """

    diffusivity: Array
    veer: Array
    meander: Array
    crosswind: Array
    dilution: Array
    delay: Array
    gain: Array
    inverse_length: Array
    roughness: Array

    def angle(self, speed: Array | float) -> Array:
        """Return the std of the plume's direction in radians, (trials, speeds), for speeds in m/s.

        It is √(meander² + (crosswind / speed)²), so a light wind meanders more.
        """
        from_crosswind = self.crosswind / np.maximum(speed, CALM)
        return np.sqrt(self.meander**2 + from_crosswind**2)


@dataclass(frozen=True)
class AirParameters:
    """The centres and spreads of the priors that a mission does not state.

    Unless a field names its source, it was chosen by judgement and has not been fitted.

    Attributes:
        diffusivity_log_std: The std of the logarithm of a diffusivity that is fitted.
        meander_degrees: The median of the meander.
        meander_log_std: The std of its logarithm.
        crosswind: The median of the crosswind's std, in m/s.
        crosswind_log_std: The std of its logarithm.
        largest_dilution: The upper bound on the exponent of dilution, whose lower bound is 0.
        dilution_logit_mean: The mean of the logit of the exponent's share of that bound.
        dilution_logit_std: The std of that logit.
        delay_logit_std: The same for the delay's share of its window. The logistic function of
            1.7 z is within 0.01 of the normal distribution function, so the delay is near uniform.
    """

    diffusivity_log_std: float = 2.0
    meander_degrees: float = 4.0
    meander_log_std: float = 1.0
    crosswind: float = 0.05
    crosswind_log_std: float = 1.5
    largest_dilution: float = 1.5
    dilution_logit_mean: float = -1.0
    dilution_logit_std: float = 2.0
    delay_logit_std: float = 1.7


@dataclass(frozen=True)
class AirPrior:
    """What a mission knows of the air. A quantity left at its default is not fitted.

    Attributes:
        diffusivity: The diffusivity in m²/s, or its median if it is fitted.
        diffusivities: The range within which the diffusivity is fitted.
        veer_std: The std of the veer, in radians.
        gain_std: The std of the logarithm of the gain.
        window: The earliest and the latest time of the release, in seconds.
        meanders: Whether the meander and the crosswind are fitted. Otherwise both are 0.
        dilutes: Whether the dilution is fitted. Otherwise it is 0.
        layer: The surface layer, in three dimensions. It then sets the meander and the crosswind.
        parameters: The priors of whatever is fitted and not described above.
    """

    diffusivity: float = 0.0
    diffusivities: tuple[float, float] | None = None
    veer_std: float = 0.0
    gain_std: float = 0.0
    window: tuple[float, float] = (0.0, 0.0)
    meanders: bool = False
    dilutes: bool = False
    layer: LayerPrior | None = None
    parameters: AirParameters = AirParameters()

    @cached_property
    def free(self) -> Array:
        """A mask of the unknowns that the readings can change, (AIR_UNKNOWNS,)."""
        earliest, latest = self.window
        free = np.zeros(AIR_UNKNOWNS, bool)
        free[DIFFUSIVITY] = self.diffusivities is not None
        free[VEER] = self.veer_std != 0
        free[MEANDER] = self.meanders
        free[CROSSWIND] = self.meanders
        free[DILUTION] = self.dilutes
        free[DELAY] = earliest < latest
        free[GAIN] = self.gain_std != 0
        if self.layer:
            free[[STABILITY, ROUGHNESS, MEANDER, CROSSWIND]] = self.layer.free
        return free

    def air(self, unknowns: Array) -> Air:
        """Return the air for each row of `unknowns`, which is (trials, AIR_UNKNOWNS)."""
        if self.free.any():
            return self._transform(unknowns)
        return Air(*self._median.repeat(len(unknowns), axis=1))

    def log_likelihood(self, air: Air) -> Array | float:
        """Return what the anemometers' own samples say of each air, (trials,)."""
        if self.layer is None:
            return 0.0
        return self.layer.log_likelihood(air.inverse_length[:, 0], air.roughness[:, 0])

    def searched(self) -> Array:
        """Return the unknowns under which to look for a first source, (trials, AIR_UNKNOWNS).

        The first row is the one to use alone. Its plume is broader than the median one, since a
        broad plume is easier to find.
        """
        starts = {
            DIFFUSIVITY: [0.0, -1.0],
            VEER: [0.0] if self.meanders or self.layer else [0.0, -1.0, 1.0],
            MEANDER: [1.0],
            CROSSWIND: [0.0],
            DILUTION: [0.5],
            DELAY: [0.0, -0.5, 0.5, -1.5, 1.5],
            GAIN: [0.0],
            STABILITY: [0.0],
            ROUGHNESS: [0.0],
        }
        choices = [starts[column] if self.free[column] else [0.0] for column in range(AIR_UNKNOWNS)]
        return np.array(list(product(*choices)))

    def rounded(self, unknowns: Array) -> Array:
        """Return the unknowns to the nearest half, so that one table of plumes serves many fits."""
        halves = np.round(2 * unknowns * self.free)
        return halves / 2 + 0.0  # Adding 0 turns -0 into 0, so equal airs have equal bytes.

    @cached_property
    def _median(self) -> Array:
        """The air in which every unknown is 0, (AIR_UNKNOWNS, 1, 1)."""
        return np.array(self._transform(np.zeros((1, AIR_UNKNOWNS))))

    def _transform(self, unknowns: Array) -> Air:
        """Map standard normal unknowns to normal, lognormal and logit-normal quantities."""
        prior = self.parameters
        clipped = np.minimum(np.maximum(unknowns * self.free, -_LARGEST_UNKNOWN), _LARGEST_UNKNOWN)
        z = clipped.T[:, :, None]

        lowest, highest = self.diffusivities or (0, np.inf)
        diffusivity = self.diffusivity * np.exp(prior.diffusivity_log_std * z[DIFFUSIVITY])
        median_meander = np.radians(prior.meander_degrees) if self.meanders else 0.0
        median_crosswind = prior.crosswind if self.meanders else 0.0
        largest_dilution = prior.largest_dilution if self.dilutes else 0.0
        dilution_logit = prior.dilution_logit_mean + prior.dilution_logit_std * z[DILUTION]
        earliest, latest = self.window
        delay_logit = prior.delay_logit_std * z[DELAY]
        air = Air(
            diffusivity=np.minimum(np.maximum(diffusivity, lowest), highest),
            veer=self.veer_std * z[VEER],
            meander=median_meander * np.exp(prior.meander_log_std * z[MEANDER]),
            crosswind=median_crosswind * np.exp(prior.crosswind_log_std * z[CROSSWIND]),
            dilution=largest_dilution / (1 + np.exp(-dilution_logit)),
            delay=earliest + (latest - earliest) / (1 + np.exp(-delay_logit)),
            gain=np.exp(self.gain_std * z[GAIN]),
            inverse_length=np.zeros_like(diffusivity),
            roughness=np.zeros_like(diffusivity),
        )
        if self.layer is None:
            return air
        return air._replace(**self.layer.draw(z[STABILITY], z[ROUGHNESS], z[MEANDER], z[CROSSWIND]))
