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
    mode: Mode
    clouds: list[
        PosteriorSamples
    ]  # one a source, strongest first. Fitted bumps that overlap are one.
    scans: list[Scan]  # for each fitted bump, and last for a source that is not found
    temperature: float  # how many readings count as one
    log_odds: float  # of the first source, against the backgrounds alone

    @property
    def posterior(self) -> SourcePosterior:
        return self.mode.posterior

    def foresee(self, news: Observations) -> tuple[Array, Array]:
        """Further readings above their backgrounds, and what each fitted bump would add to them."""
        posterior, state = self.posterior, self.mode.state[None]
        own = news.sensor[:, None] == np.append(posterior.backgrounds.owners, -1)
        levels = posterior.levels(state)[0, np.where(own.any(axis=1), own.argmax(axis=1), -1)]
        sources, signals = self.mode.sources, np.zeros((0, len(news.value)))
        if len(sources):
            air = posterior.air(state.repeat(len(sources), axis=0))
            responses = posterior.plumes.responses(news.probes)(sources, air)
            signals = responses * np.exp(sources[:, LOG_AMOUNT, None])
        return news.value - levels, signals
