"""What a search for one release and a watch have in common: readings in, an answer out."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.plumes import HEIGHT, LOG_AMOUNT, Plumes
from steering.dispersion.source_sample import SAMPLE
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import Fit, FittedErrors, Locator, SourceParticles
from steering.inference.sources.samples import PosteriorSamples
from steering.records import Event, Source
from steering.sensors.baselines import NOISES
from steering.sensors.batch import Batch
from steering.sensors.observations import Observations
from steering.sensors.observer import Observer
from steering.site.frame import Frame

NO_PARTICLES = SourceParticles(np.zeros(0, SAMPLE))


@dataclass(frozen=True)
class Answer:
    """What a tracker made of the readings at its last update. Later readings do not change it."""

    sources: tuple[Source, ...] = ()  # those that are on now, strongest first
    doubt: str | None = None  # why they, or the lack of them, should not be believed
    errors: FittedErrors | None = None
    fit: Fit | None = None  # the one behind `sources`
    fitted_at: float | None = None  # the time of its newest reading
    located: bool = False  # The strongest source is known so well that the mission may end.
    events: tuple[Event, ...] = ()  # of a watch: all so far, also those that were withdrawn
    alarm: float | None = None  # of a watch: since when a release is open for drones to locate

    @property
    def trusted(self) -> bool:
        return self.doubt is None

    @property
    def explained(self) -> bool:
        """Whether there are sources, and they account for the readings."""
        return bool(self.sources and self.fit and self.fit.sources and not self.fit.misfit)


@dataclass(frozen=True)
class TrackerParts:
    """What every tracker is given."""

    observer: Observer
    plumes: Plumes  # the dispersion model
    locator: Locator
    assumed: Assumptions
    frame: Frame | None  # None where the site has no latitude and longitude
    grams_a_second: float | None  # what an amount of 1 stands for, if that can be told
    stop_radius: float | None  # m, to which drones narrow a source
    gives_particles: bool  # Whether a planner will ask for `Tracker.sample`.
    stop_unseen: float | None = None  # the share of the site that may be left unseen at the end


class Tracker(ABC):
    """`add` is quick, and `update` does the work. Reading `answer` does none."""

    def __init__(self, parts: TrackerParts) -> None:
        self.answer = Answer()
        self.parts = parts
        self._locator = parts.locator
        self._particles = NO_PARTICLES

    @abstractmethod
    def add(self, batch: Batch) -> None:
        """Take in readings that an `Intake` has passed."""

    @abstractmethod
    def withdraw(self, sensor: str, since: float) -> None:
        """Forget a sensor's readings from a time on, since they have turned out to be faulty."""

    @abstractmethod
    def update(self, now: float) -> Answer:
        """Fit what is due at the time `now`, and return the new `answer`."""

    @abstractmethod
    def finish(self) -> Answer:
        """Fit all readings with care, as they have ended, and return the new `answer`."""

    @abstractmethod
    def sample(self) -> Array:
        """Return records of `SAMPLE`: possible sources, for a planner to tell apart."""

    @abstractmethod
    def save(self) -> Any:
        """Return a Struct with all that `restore` needs to go on from here."""

    @abstractmethod
    def restore(self, state: Any) -> None: ...

    @property
    def air(self) -> Air:
        """The air of the last fit or, before one, the expected air."""
        prior = self.parts.plumes.air_prior
        return self.answer.fit.air if self.answer.fit else prior.air(prior.searched()[:1])

    def least_hit(self, sensor: str) -> float:
        """Return by how much a sensor's reading must exceed its background to be taken for gas."""
        errors = self.answer.errors
        return NOISES * (errors.noise if errors else self.parts.assumed.errors.noise.std)

    @property
    def follows_the_clock(self) -> bool:
        """Whether its answer is about the present, and so ages while no reading comes."""
        return False

    def drop_after(self, time: float) -> int:
        """Forget the readings that would wait until after `time`, and return their number."""
        return 0

    def keep_events(self, events: list[Event]) -> None:  # noqa: B027
        """Keep the events of another tracker whose names this one has not used."""

    def undetected(self) -> PosteriorSamples:
        """Return where a source could be that has not been found."""
        if self.answer.fit:
            return self.answer.fit.undetected()
        grid = self.parts.plumes.hypotheses
        weights = np.exp(grid.log_prior)
        sources = np.pad(grid.sources, [(0, 0), (0, 1)])
        return PosteriorSamples(sources, weights, weights @ grid.places, grid.spacings.max())

    def warm_up(self, time: float) -> None:
        """Load the kernels and the models, by a fit that is thrown away."""
        x, y = self.parts.plumes.hypotheses.places[0]
        one = np.ones(1)
        batch = Batch(time * one, np.zeros(1, np.intp), x * one, y * one, 0 * one, ("",))
        observations = self.parts.observer.blank().observe(batch)
        fit = self._locator.locate(observations, self.parts.assumed, thorough=True)
        self._particles_of(fit, seed=0)
        self._locator.forget()

    def _locate(self, rows: Observations, assumed: Assumptions, thorough: bool) -> Fit:
        return self._locator.locate(rows.settled(self.parts.plumes.mesh.width), assumed, thorough)

    def _particles_of(self, fit: Fit, seed: int) -> SourceParticles:
        return fit.particles(seed) if self.parts.gives_particles else NO_PARTICLES

    def _describe(self, samples: PosteriorSamples, on_site: bool = True) -> Source:
        """Sum up one source. If `on_site`, it is moved out of any building, and it has a rate."""
        plumes = self.parts.plumes
        centre = samples.centre
        if on_site and not plumes.mesh.contains(centre)[0]:
            centre = np.array(plumes.mesh.nearest_free(centre, margin=0.1))
        x, y = centre.tolist()
        lat, lon = self.parts.frame.to_geographic(x, y) if self.parts.frame else (None, None)
        logs = samples.sources[:, LOG_AMOUNT]
        low, amount, high = (float(np.exp(samples.quantile(logs, q))) for q in (0.025, 0.5, 0.975))
        source = Source(x, y, lat, lon, samples.radius(centre), amount)
        if samples.sources.shape[1] > HEIGHT:
            heights = samples.sources[:, HEIGHT]
            lowest, z, highest = (samples.quantile(heights, q) for q in (0.025, 0.5, 0.975))
            source = replace(source, z=z, z_95=(lowest, highest))
        grams = self.parts.grams_a_second
        if not (grams and on_site):
            return source
        return replace(source, rate_g_s=amount * grams, rate_95=(low * grams, high * grams))
