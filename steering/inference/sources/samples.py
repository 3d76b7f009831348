"""What is known of one source, as weighted points: any shape of region."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steering._types import Array, Box
from steering.dispersion.plumes import LOG_AMOUNT
from steering.site.mesh import Mesh

_QUARTILES_APART = 1.349  # stds, in a normal distribution


class PosteriorSamples(NamedTuple):
    sources: Array  # a row of the table of sources for each point
    weights: Array
    centre: Array
    blur: float  # how far each point stands for its surroundings, as a std

    @property
    def places(self) -> Array:
        return self.sources[:, :2]

    def joined(self, other: "PosteriorSamples", share: float) -> "PosteriorSamples":
        """Both as one source, of whose amount this one has the given share."""
        sources = np.vstack([self.sources, other.sources])
        log_totals = self.sources[:, LOG_AMOUNT] - np.log(share)
        sources[:, LOG_AMOUNT] = np.resize(log_totals, len(sources))
        weights = np.append(share * self.weights, (1 - share) * other.weights)
        return PosteriorSamples(
            sources, weights, share * self.centre + (1 - share) * other.centre, self.blur
        )

    def radius(self, centre: Array, level: float = 0.95) -> float:
        """The radius of the circle round `centre` that holds the source with this probability."""
        return self.quantile(np.hypot(*(self.places - centre).T), level)

    def quantile(self, values: Array, level: float) -> float:
        order = values.argsort()
        total = self.weights[order].cumsum()
        return float(values[order[total.searchsorted(level * total[-1])]])

    def density(self, mesh: Mesh) -> Array:
        """The probability of the source's centre for each square metre, at the nodes."""
        from scipy.ndimage import gaussian_filter, map_coordinates

        low, high = np.reshape(mesh.bounds, (2, 2))
        pixel = max(mesh.edge_length / 3, (high - low).max() / 1000)
        counts = ((high - low) / pixel).astype(int) + 2
        cells = np.rint((np.clip(self.places, low, high) - low) / pixel).astype(int)
        image = np.bincount(cells @ [counts[1], 1], self.weights, counts.prod()).reshape(counts)
        image = gaussian_filter(image, max(self.blur, 0.6 * mesh.edge_length) / pixel)
        density = map_coordinates(image, ((mesh.points - low) / pixel).T, order=1) + 1e-300
        return density / (density @ mesh.node_areas)


def at_the_edge(sources: Sequence[PosteriorSamples], bounds: Box) -> list[str]:
    """Return a warning for each source whose region reaches the site's edge."""
    return [
        f"the region of the source at [{source.centre[0]:.0f}, {source.centre[1]:.0f}] "
        "reaches the site's edge: it may lie beyond, so try a larger site.size"
        for source in sources
        if np.abs(bounds - np.tile(source.centre, 2)).min() < source.radius(source.centre)
    ]


def moments(draws: Array) -> dict[str, float]:
    """Return the centre and the std of draws. Both are from the quartiles, as tails are long."""
    low, middle, high = np.quantile(draws, [0.25, 0.5, 0.75])
    return {"mean": float(middle), "std": float((high - low) / _QUARTILES_APART)}


def geometric_median(places: Array, weights: Array) -> Array:
    """Unlike the mean, it stays with the likelier of two regions."""
    centre = weights @ places / weights.sum()
    for _ in range(8):  # Weiszfeld's iteration
        pull = weights / (np.hypot(*(places - centre).T) + 1e-3)
        centre = pull @ places / pull.sum()
    return centre
