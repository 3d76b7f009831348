"""A few hundred rivals for one source, so that a reading need not wait for all hypotheses."""

from dataclasses import dataclass

import numpy as np

from steering._types import Array
from steering.locator.evidence import Evidence, evenly_drawn


@dataclass
class Shortlist:
    """Hypotheses drawn at the last fit, which the readings since then weigh anew."""

    places: Array
    spacings: Array
    table: Array  # the features of each
    a: Array  # their sums, as for `Evidence`, over the inflation
    b: Array
    log_weights: Array  # how often each was drawn, over its Bayes factor then
    others: Array  # the features of the other sources, which stay where the fit put them
    inflation: float
    evidence: Evidence

    def add(self, features: Array, values: Array) -> None:
        responses = self.table @ features.astype(np.float32).T
        self.a += (responses**2).sum(axis=1) / self.inflation
        self.b += responses @ (values - features @ self.others) / self.inflation

    def sample(self, count: int, random: np.random.Generator) -> Array:
        """Rows of x, y and amount."""
        log_weights = self.log_weights + self.evidence.log_factor(self.a, self.b)
        chosen = evenly_drawn(log_weights, count, random)
        mean, std = self.evidence.amounts(self.a[chosen], self.b[chosen])
        amounts = np.abs(np.maximum(mean, 0) + std * random.standard_normal(count))
        jitter = random.uniform(-0.5, 0.5, (count, 2)) * self.spacings[chosen, None]
        return np.column_stack([self.places[chosen] + jitter, amounts])
