"""What a plume depends on besides its source, and how well the mission knows that."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.physics.open_plume import CALM

# The unknowns of the air, each N(0, 1) a priori.
DIFFUSIVITY, VEER, MEANDER, CROSSWIND, DILUTION, DELAY, GAIN = range(AIR_UNKNOWNS := 7)
REFERENCE_DISTANCE = 40.0  # m: where dilution neither weakens nor strengthens a plume


class Air(NamedTuple):
    """Each is a column, with a row for each trial."""

    diffusivity: Array
    veer: Array  # radians from the given wind to the plume's axis, clockwise
    meander: Array  # the std of that angle
    crosswind: Array  # the std of the wind across itself, in m/s: light winds meander more
    dilution: Array  # mixing upward thins the gas as distance to the power of minus this
    delay: Array  # the time of the release
    gain: Array  # the wind's speed over the given one

    def angle(self, speed: Array | float) -> Array:
        """The std of the plume's direction in a wind of this speed."""
        return np.sqrt(self.meander**2 + (self.crosswind / np.maximum(speed, CALM)) ** 2)


@dataclass(frozen=True)
class AirPrior:
    """What is 0 here is known, or plays no part."""

    diffusivity: float = 0.0
    diffusivities: tuple[float, float] | None = None  # its range, if it is to be fitted
    veer_std: float = 0.0
    gain_std: float = 0.0  # of the logarithm
    window: tuple[float, float] = (0.0, 0.0)
    meanders: bool = False
    dilutes: bool = False

    @cached_property
    def free(self) -> Array:
        """Which unknowns the readings can change."""
        timed = self.window[0] < self.window[1]
        known = self.diffusivities, self.veer_std, self.meanders, self.meanders, self.dilutes, timed
        return np.array([*map(bool, known), bool(self.gain_std)])

    def air(self, unknowns: Array) -> Air:
        """For rows of unknowns."""
        if self.free.any():
            return self._air(unknowns)
        return Air(*self._known.repeat(len(unknowns), axis=1))

    @cached_property
    def _known(self) -> Array:
        return np.array(self._air(np.zeros((1, AIR_UNKNOWNS))))

    def _air(self, unknowns: Array) -> Air:
        """The centres and spreads here are judgements."""
        z = (unknowns * self.free).clip(-7, 7).T[:, :, None]
        diffusivity = self.diffusivity * np.exp(2 * z[DIFFUSIVITY])
        start, end = self.window
        return Air(
            diffusivity=diffusivity.clip(*(self.diffusivities or (0, np.inf))),
            veer=self.veer_std * z[VEER],
            meander=self.meanders * np.radians(4) * np.exp(z[MEANDER]),
            crosswind=self.meanders * 0.05 * np.exp(1.5 * z[CROSSWIND]),
            dilution=self.dilutes * 1.5 / (1 + np.exp(1 - 2 * z[DILUTION])),
            delay=start + (end - start) / (1 + np.exp(-1.7 * z[DELAY])),
            gain=np.exp(self.gain_std * z[GAIN]),
        )

    def searched(self) -> Array:
        """Unknowns under which to look for a first source. Broad plumes are the easier to find."""
        options = np.zeros(AIR_UNKNOWNS)[:, None].tolist()
        options[MEANDER], options[DILUTION] = [1.0], [0.5]
        options[DIFFUSIVITY], options[DELAY] = [0.0, -1.0], [0.0, -0.5, 0.5, -1.5, 1.5]
        if not self.meanders:
            options[VEER] = [0.0, -1.0, 1.0]
        lists = (values if free else [0.0] for values, free in zip(options, self.free, strict=True))
        return np.array(list(product(*lists)))

    def rounded(self, unknowns: Array) -> Array:
        """So that plumes tabulated for one fit serve the next ones too."""
        return np.round(2 * unknowns * self.free) / 2 + 0.0
