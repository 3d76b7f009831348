"""What readings a compact source causes. The locator knows the physics only through this."""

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

X, Y, LOG_RADIUS, LOG_AMOUNT = range(4)  # the columns of a table of sources
MOST_READINGS = 4000  # in one fit: a judgement between time and accuracy
KEPT_ROWS = 4000  # from one fit to the next

# For a source of unit amount in each row of a table, each in its own air: trials × probes.
Responses = Callable[[Array, Air], Array]

_NEAR = 1.0  # m: dilution is counted from here


class SourcePrior(NamedTuple):
    radius: float  # the usual one
    log_std: float  # of the radius; 0 holds it
    radii: tuple[float, float]  # its range
    volume: float  # the amount of a source that causes readings of about 1 across the site
    nudge: float  # m: the step of a finite difference in place
    error: float  # m: the std of a place that the discretisation alone causes
    gust_error: float  # m: and what real air adds to that, however near the readings are


class Zoom(NamedTuple):
    """Finer hypotheses in place of some coarse ones."""

    hypotheses: Hypotheses  # the finer ones, then the coarse ones that are kept
    on_roof: Array
    kept: Array  # which of the coarse ones
    responses: Callable[[Probes, Air], Array]  # probes × the finer ones


class Plumes(ABC):
    """`mesh` is where a source may be, and `hypotheses` are sources all over it."""

    from_particles = False
    # Where the hypotheses are coarse: a closer look at the likeliest, given their log weights.
    zoom: Callable[[Array], Zoom] | None = None

    def __init__(
        self, mesh: Mesh, kind: Kind, hypotheses: Hypotheses, sources: SourcePrior, air: AirPrior
    ) -> None:
        self.mesh, self.kind, self.hypotheses = mesh, kind, hypotheses
        self.source_prior, self.air_prior = sources, air
        self.area = float(mesh.areas.sum())
        self.on_roof = np.zeros(len(hypotheses.places), bool)  # for each hypothesis

    @abstractmethod
    def responses(self, probes: Probes) -> Responses:
        """For a fit, which asks about the same probes many times."""

    @abstractmethod
    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        """Probes × hypotheses, each of unit amount, in one air."""

    @abstractmethod
    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        """Nodes × draws, for draws × sources × columns in one air and one free wind."""

    def keys(self, probes: Probes) -> list[bytes]:
        """Equal for probes that have the same responses."""
        return probes.keys(timed=self.kind != "steady")

    def capacity(self, probes: Probes) -> int:
        """How many of such readings a fit can afford."""
        return MOST_READINGS

    def gust_error(self, place: Array, probes: Probes) -> float:
        """The std in metres that real air adds to a place, however near these readings are."""
        return self.source_prior.gust_error

    def heights(self, places: Array) -> Array:
        """Those of sources at these places. NaN in the plane."""
        return np.full(len(places), np.nan)


def log_distances(sources: Array, places: Array) -> Array:
    """Sources × places, over the distance at which dilution changes nothing."""
    squares = (places[:, 0] - sources[:, :1]) ** 2 + (places[:, 1] - sources[:, 1:2]) ** 2
    return 0.5 * np.log((squares + _NEAR**2) / REFERENCE_DISTANCE**2)


def diluted(values: Array, sources: Array, places: Array, air: Air) -> Array:
    """A plane plume (sources × places) as mixing upward would thin it."""
    if not air.dilution.any():
        return values
    return values * np.exp(-air.dilution * log_distances(sources, places)).astype(values.dtype)
