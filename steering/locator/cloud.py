"""What is known of one source, as weighted points: any shape of region, and easy to mix."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from steering._types import Array

_POINTS = 400


class Cloud(NamedTuple):
    bumps: Array  # a row for each point: x, y, log radius, amount
    weights: Array
    blurs: Array  # how far each point stands for its surroundings, as a std

    @classmethod
    def gaussian(cls, mean: Array, covariance: Array) -> Self:
        root = np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal()))
        points = mean + _standard_points() @ root.T
        return cls(points, np.full(_POINTS, 1 / _POINTS), np.zeros(_POINTS))

    @classmethod
    def mix(cls, clouds: list[Self], weights: Array) -> Self:
        shares = [
            w * cloud.weights for cloud, w in zip(clouds, weights / weights.sum(), strict=True)
        ]
        bumps, _, blurs = (np.concatenate(parts) for parts in zip(*clouds, strict=True))
        return cls(bumps, np.concatenate(shares), blurs)

    @property
    def places(self) -> Array:
        return self.bumps[:, :2]

    def centre(self) -> Array:
        """The geometric median. Unlike the mean, it stays with the likelier of two regions."""
        centre = self.weights @ self.places
        for _ in range(8):  # Weiszfeld's iteration
            pull = self.weights / np.hypot(np.hypot(*(self.places - centre).T), self.blurs + 1e-3)
            centre = pull @ self.places / pull.sum()
        return centre

    def radius(self, centre: Array, level: float = 0.95) -> float:
        """The radius of the circle round `centre` that holds the source with this probability."""
        distances = np.hypot(np.hypot(*(self.places - centre).T), 2 * self.blurs)
        return weighted_quantile(distances, self.weights, level)

    def density(self, points: Array, least_blur: float) -> Array:
        """The probability of the source's centre for each square metre, at the given points."""
        density = np.zeros(len(points))
        for part in np.array_split(np.argsort(-self.weights)[:4000], 40):
            variance = np.maximum(2 * self.blurs[part], least_blur) ** 2
            squared = sum((points[:, i, None] - self.places[part, i]) ** 2 for i in (0, 1))
            kernel = np.exp(-np.minimum(squared / (2 * variance), 50).astype(np.float32))
            density += kernel @ (self.weights[part] / (2 * np.pi * variance))
        return density


def weighted_quantile(values: Array, weights: Array, level: float) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, level * total[-1])]])


@cache
def _standard_points() -> Array:
    """Points of N(0, I₄). In the plane they are a sunflower, whose quantiles are exact."""
    index = np.arange(_POINTS)
    radius = np.sqrt(-2 * np.log1p(-(index + 0.5) / _POINTS))
    angle = index * np.pi * (3 - np.sqrt(5))
    rest = np.random.default_rng(0).standard_normal((_POINTS, 2))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), rest - rest.mean(0)])
