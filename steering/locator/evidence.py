"""What two running sums say of a hypothesis, with its amount integrated out.

They are a = Σ h² and b = Σ h y, where h is what it would cause at unit amount and y what was read.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from steering._types import Array


@dataclass(frozen=True)
class Evidence:
    """The amount has a half-normal prior of scale `typical`, widened where readings insist."""

    typical: float

    def gain(self, a: Array, b: Array) -> Array:
        """How far each hypothesis can lower the misfit."""
        return np.maximum(b, 0) ** 2 / self._positive(a)

    def amounts(self, a: Array, b: Array) -> tuple[Array, Array]:
        """The mean and std of the amount, before it is cut off at 0."""
        precision = a + 1 / self._squared_scales(a, b)
        return b / precision, precision**-0.5

    def log_factor(self, a: Array, b: Array) -> Array:
        """The log Bayes factor against no source, with a Cauchy's price for a wider scale.

        For scale τ and p = a + 1 / τ², the factor is 2 Φ(x) exp(x² / 2) / τ√p with x = b / √p.
        """
        scales = self._squared_scales(a, b)
        root = np.sqrt(a + 1 / scales)
        x = b / root
        moderate = np.minimum(x, 6)  # Φ is 1 from here on
        factor = erfcx(-moderate / np.sqrt(2)) * self.typical / (scales * root)
        return np.log(factor) + (x**2 - moderate**2) / 2

    def _squared_scales(self, a: Array, b: Array) -> Array:
        return self.typical**2 + np.maximum(self.gain(a, b) - 9, 0) / self._positive(a)

    def _positive(self, a: Array) -> Array:
        return a + 1e-6 / self.typical**2


def evenly_drawn(log_weights: Array, count: int, random: np.random.Generator) -> Array:
    """Indices in proportion to their weights, by systematic resampling."""
    total = np.cumsum(np.exp(np.maximum(log_weights - log_weights.max(), -50)))
    return np.searchsorted(total, (random.random() + np.arange(count)) / count * total[-1])
