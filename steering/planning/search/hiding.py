"""Where a leak could still hide from the drones, kept on a grid as they fly.

The posterior's few records of a source that is not found are too sparse to lay lanes by. So each
place of this grid counts the gusts of gas that the readings so far would have met, had a leak
been there. The model's error lasts, so the chance of having met none falls as 1 / (1 + count), and
not exponentially. Neighbouring places hold leaks of different sizes, so that the search goes on for
weaker ones once those of the stated size are ruled out.
"""

import numpy as np

from steering._types import Array
from steering.dispersion.previews import Preview
from steering.dispersion.source_sample import NOT_FOUND, SAMPLE
from steering.site.mesh import Mesh

GAP_BETWEEN_GUSTS = 2.0  # s, in a strong plume

_PLACES = 1600  # of the grid
_SIZES = 1 / 8, 1.2  # the range of its leaks, over the stated size
_EDGE = 0.15  # of the site's width: leaks are rarer this near its edge, which lies round a plant
_AT_THE_EDGE = 0.35  # of the odds elsewhere. It is not 0, since the whole site is to be covered.
_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples spread evenly over 0 to 1


class Hiding:
    """`leaks` holds a record for each place, and `gusts` its count."""

    def __init__(self, mesh: Mesh, preview: Preview, amount: float) -> None:
        places = mesh.grid(np.sqrt(mesh.areas.sum() / _PLACES))
        self.leaks = np.zeros(len(places), SAMPLE)
        self.leaks["group"] = NOT_FOUND
        self.leaks["x"], self.leaks["y"] = places.T
        low, high = np.reshape(mesh.bounds, (2, 2))
        inward = np.minimum(places - low, high - places).min(axis=1)
        odds = np.interp(inward, (0, _EDGE * mesh.width), (_AT_THE_EDGE, 1))
        self.leaks["weight"] = odds / odds.sum()
        self._sizes = np.exp(
            np.interp(_GOLDEN * np.arange(len(places)) % 1, (0, 1), np.log(_SIZES))
        )
        self.look_for(amount)
        self.gusts = np.zeros(len(places))
        self._preview = preview

    def look_for(self, amount: float) -> None:
        """Set the stated size of a leak."""
        self.leaks["amount"] = amount * self._sizes

    def take_air_of(self, sample: Array) -> None:
        """Give each leak the mean air of the posterior's sample."""
        for name in ("veer", "sigma_theta", "inverse_length"):
            self.leaks[name] = np.average(sample[name], weights=sample["weight"])

    def observe(
        self, places: Array, thresholds: Array, time: float, duration: float, wind: complex
    ) -> None:
        """Count readings at `places`, in which a mean plume above `thresholds` would have shown."""
        means = self._preview(self.leaks, places, time, wind) * self.leaks["amount"][:, None]
        self.gusts += duration / GAP_BETWEEN_GUSTS * chance_to_show(means, thresholds).sum(axis=1)


def chance_to_show(means: Array, thresholds: Array) -> Array:
    """Return the chance that a gust passes the threshold, if gusts are log-logistic about the mean.

    With the exponent 2, the logarithm of a gust has a std of 0.9.
    """
    ratios = np.square(means / thresholds)
    return ratios / (1 + ratios)
