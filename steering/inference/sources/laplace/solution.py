"""The locator's inner result. Outside this folder it is known only as a `Fit`."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.plumes import LOG_AMOUNT
from steering.inference.sources.laplace.posterior import SourcePosterior
from steering.inference.sources.laplace.refinement import Mode
from steering.inference.sources.laplace.scan import Scan
from steering.inference.sources.samples import PosteriorSamples
from steering.sensors.observations import Observations


class Solution(NamedTuple):
    """The peak of the posterior, and the uncertainty round it.

    Attributes:
        mode: The peak. Each of its sources is a round bump.
        samples: Those of each reported source, strongest first. Bumps that overlap are one source.
        scans: One for each bump, and last one for a source that has not been found.
        temperature: How many readings count as one.
        log_odds: Those of the first source, against the backgrounds alone.
    """

    mode: Mode
    samples: list[PosteriorSamples]
    scans: list[Scan]
    temperature: float
    log_odds: float

    @property
    def posterior(self) -> SourcePosterior:
        return self.mode.posterior

    def predict(self, news: Observations) -> tuple[Array, Array]:
        """Return new readings less their backgrounds, and each bump's signal (bumps × readings)."""
        posterior = self.posterior
        state = self.mode.state[None]
        # A sensor without a background of its own has the common one, which is the last.
        is_owner = news.sensor[:, None] == np.append(posterior.backgrounds.owners, -1)
        columns = np.where(is_owner.any(axis=1), is_owner.argmax(axis=1), -1)
        excess = news.value - posterior.levels(state)[0, columns]
        sources = self.mode.sources
        if not len(sources):
            return excess, np.zeros((0, len(excess)))
        air = posterior.air(state.repeat(len(sources), axis=0))
        responses = posterior.plumes.responses(news.probes)(sources, air)
        return excess, responses * np.exp(sources[:, LOG_AMOUNT, None])
