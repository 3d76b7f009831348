"""The couplings of compact sources: what each reading would be for a source of unit amount.

The locator knows the physics only through `Plumes`. Its model of the mean of a reading is

    reading = background + Σ amount × coupling(source, probe; air),

summed over the sources. An amount is a mass for an instant release, and otherwise a mass per
second. So a coupling is in 1/m² or s/m² in the plane, and in 1/m³ or s/m³ in three dimensions.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.air import REFERENCE_DISTANCE, Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses
from steering.physics.release import Kind
from steering.sensors.probes import Probes
from steering.site.mesh import Mesh

# The columns of a table of sources. Places and radii are in metres.
X, Y, LOG_RADIUS, LOG_AMOUNT = range(4)
HEIGHT = 4  # In three dimensions, a table may have this column too: metres above the ground.

MOST_READINGS = 4000  # One fit takes at most this many: a judgement between time and accuracy.
KEPT_ROWS = 4000  # The couplings of this many readings are kept from one fit to the next.

# This maps a table of sources, (trials, columns), each in its own air, to their couplings,
# (trials, probes). It ignores the amounts.
Responses = Callable[[Array, Air], Array]

_SOFTENING = 1.0  # m. It is added to distances in quadrature, so dilution is finite at a source.
_COUPLINGS_PER_BLOCK = 60_000  # So many at a time stay in the processor's cache.


class SourcePrior(NamedTuple):
    """The prior of one source, and how finely a dispersion model can place it.

    Attributes:
        radius: The median radius, in metres.
        log_std: The std of the radius's logarithm. With 0, the radius is not fitted.
        radii: The least and the greatest radius, in metres.
        volume: The amount of a source that causes readings of about 1 across the site.
        nudge: The step of a finite difference in place, in metres.
        error: The std of a place that the discretisation alone causes, in metres.
        gust_error: The std that real air adds to it, however near the readings are, in metres.
    """

    radius: float
    log_std: float
    radii: tuple[float, float]
    volume: float
    nudge: float
    error: float
    gust_error: float


class Plumes(ABC):
    """A dispersion model for compact sources.

    A new kind must define `responses`. The other methods follow from it, and a kind overrides them
    where it has a faster way. docs/extending.md has a recipe.

    Attributes:
        mesh: The area in which a source may lie.
        kind: Whether the release is instant, continuous or steady.
        hypotheses: Candidate sources all over that area.
        source_prior: The prior of one source.
        air_prior: The prior of the air.
        area: The mesh's area, in m².
        affordable: How many readings it can model in a few seconds.
    """

    affordable = 12_000

    def __init__(
        self, mesh: Mesh, kind: Kind, hypotheses: Hypotheses, sources: SourcePrior, air: AirPrior
    ) -> None:
        self.mesh = mesh
        self.kind = kind
        self.hypotheses = hypotheses
        self.source_prior = sources
        self.air_prior = air
        self.area = float(mesh.areas.sum())

    @abstractmethod
    def responses(self, probes: Probes) -> Responses:
        """Return the function that gives these probes' couplings, (trials, probes).

        A fit calls that function many times, so work that depends only on the probes belongs here.
        """

    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        """Return the couplings of all hypotheses in one air, (probes, hypotheses)."""
        return self._couplings(probes, self.hypotheses.sources, air).T

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        """Return the concentration at the mesh's nodes for each draw, (nodes, draws).

        `sources` is (draws, sources, columns), and the sources of a draw add up. All draws share
        one air, and one free wind in m/s, given as east + i north.
        """
        count = len(self.mesh)
        places = np.column_stack([self.mesh.points, np.zeros(count)])
        times = np.full(count, float(time))
        winds = np.full(count, wind)
        probes = Probes(times, places, places, winds, np.zeros(count))
        total = np.zeros((count, len(sources)))
        for source in sources.swapaxes(0, 1):
            total += self._couplings(probes, source, air).T * np.exp(source[:, LOG_AMOUNT])
        return total

    def keys(self, probes: Probes) -> list[bytes]:
        """Return a key for each probe. Probes with equal keys have equal couplings."""
        return probes.keys(timed=self.kind != "steady")

    def capacity(self, probes: Probes) -> int:
        """Return how many readings like these one fit can afford."""
        return MOST_READINGS

    def _couplings(self, probes: Probes, sources: Array, air: Air) -> Array:
        """Return the couplings of many sources in one air, (sources, probes), block by block."""
        respond = self.responses(probes)
        count = 1 + len(sources) * len(probes.time) // _COUPLINGS_PER_BLOCK
        blocks = np.array_split(sources, min(count, len(sources)))
        return np.vstack([respond(block, air) for block in blocks])


def log_distances(sources: Array, places: Array) -> Array:
    """Return ln(distance / REFERENCE_DISTANCE) in the plane, (sources, places)."""
    east = places[:, 0] - sources[:, X, None]
    north = places[:, 1] - sources[:, Y, None]
    return 0.5 * np.log((east**2 + north**2 + _SOFTENING**2) / REFERENCE_DISTANCE**2)


def diluted(values: Array, sources: Array, places: Array, air: Air) -> Array:
    """Return plane couplings, (sources, places), thinned as by mixing upward.

    A plume whose depth grows as distanceᵖ is weaker by (distance / REFERENCE_DISTANCE)⁻ᵖ, where p
    is `air.dilution`.
    """
    if not air.dilution.any():
        return values
    thinning = np.exp(-air.dilution * log_distances(sources, places))
    return values * thinning.astype(values.dtype)
