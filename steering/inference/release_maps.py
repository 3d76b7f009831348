"""The release as a map over the site: its mean and std, the goals, and the gas that it causes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Box, Sparse
from steering.dispersion.hypotheses import smallest_radius, unit_bumps
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes
from steering.inference.field.gaussian import FieldState, GaussianField
from steering.inference.sources.fit import Fit
from steering.physics.release import BUMP_DECAY
from steering.records import Gaussian, Point
from steering.sensors.batch import Batch
from steering.sensors.winds import StatedWind

# All of these are judgements. Draws are fewer where each costs a plume, or one for each moment.
_DRAWS, _PLUME_DRAWS, _GOAL_DRAWS = 400, 32, 12
_MOMENTS = 8  # through a goal's time
_SHAPE_ERROR = 0.05  # of a goal, since no release is just a few round sources
_STALE = 1.1  # A goal over time is costly, so in flight it is redone once the readings grow so.


class Goal(NamedTuple):
    """The release in a box or, if `during` is given, the concentration's integral over both."""

    name: str
    box: Box
    during: tuple[float, float] | None


class ReleaseMap(ABC):
    """It is told of all readings and of each new fit, and draws on whichever it needs.

    Its maps have a value for each node of the site's mesh.
    """

    def add(self, batch: Batch) -> None:  # noqa: B027
        """Take in readings that an `Intake` has passed."""

    @abstractmethod
    def follow(self, fit: Fit | None) -> None:
        """Take in the tracker's newest fit."""

    def prepare(self, time: float) -> None:  # noqa: B027
        """Do now, while idle, what the readings of this time would otherwise wait for."""

    @abstractmethod
    def release(self) -> Array:
        """Return the posterior mean of the release."""

    @abstractmethod
    def release_std(self) -> Array: ...

    @abstractmethod
    def concentration(self, time: float) -> Array:
        """Return the posterior mean of the concentration at a time, past or future."""

    @abstractmethod
    def goals(self, quick: bool = False) -> dict[str, Gaussian]:
        """Return each goal by its name. If `quick`, the newest readings may be missing."""

    def peak(self) -> Point | None:
        """Return where the mean release is highest, or None to leave that to the sources."""
        return None

    def member_weights(self) -> list[float]:
        """Return the probability of each wind of the ensemble that the map is spread over."""
        return [1.0]

    def save(self) -> FieldState | None:
        return None

    def restore(self, state: FieldState | None) -> None:  # noqa: B027
        """Go on from what `save` returned."""


class FieldMap(ReleaseMap):
    """The Gaussian field of the papers, which may have any shape."""

    def __init__(self, field: GaussianField) -> None:
        self.field = field
        self.follow(None)

    def add(self, batch: Batch) -> None:
        self.field.add(batch)

    def follow(self, fit: Fit | None) -> None:
        """Weigh the ensemble's members by the air that was fitted with the sources."""
        *axes, log_priors = np.transpose([member.variant for member in self.field.members])
        if len(log_priors) == 1 or not (fit and fit.sources):
            self._weights = np.exp(log_priors)
            return
        self._weights = np.ones(len(log_priors))
        fitted = np.degrees(fit.air.veer), fit.air.gain, fit.air.delay
        for values, found in zip(axes, fitted, strict=True):
            knots = np.unique(values)  # The two on either side of the fitted value share it.
            self._weights *= [np.interp(found.item(), knots, knots == value) for value in values]

    def prepare(self, time: float) -> None:
        self.field.catch_up()
        if not self.field.used:
            self.field.warm_up(time)

    def release(self) -> Array:
        return self.field.release()

    def release_std(self) -> Array:
        return self.field.release_std()

    def concentration(self, time: float) -> Array:
        return self.field.concentration(time)

    def goals(self, quick: bool = False) -> dict[str, Gaussian]:
        return self.field.goals()

    def peak(self) -> Point:
        return self.field.peak()

    def member_weights(self) -> list[float]:
        return self._weights.tolist()

    def save(self) -> FieldState:
        return self.field.save()

    def restore(self, state: FieldState | None) -> None:
        if state is None:
            raise ValueError("the saved state has no Gaussian field")
        self.field.load(state)


class _Exposure(NamedTuple):
    """A goal over time, with the numbers of readings and of sources behind it."""

    readings: int
    sources: int
    value: Gaussian


class SourceMap(ReleaseMap):
    """The release as the fitted sources have it. A Gaussian field would take each gust for one.

    With no source found, the mean is 0 and the std is that of a source that could still hide.
    """

    def __init__(self, plumes: Plumes, wind: StatedWind, goals: Sequence[Goal]) -> None:
        self._plumes = plumes
        self._wind = wind
        self._goals = goals
        self._fit: Fit | None = None
        self._quick_goals: dict[str, Gaussian] = {}
        self._exposures: dict[str, _Exposure] = {}

    def follow(self, fit: Fit | None) -> None:
        self._fit = fit
        self._quick_goals = self._goals_within(_STALE)

    def plumes(self, time: float, count: int = _PLUME_DRAWS) -> Array:
        """Return nodes × draws of the concentration."""
        if self._fit is None:
            return np.zeros((len(self._plumes.mesh), count))
        draws = self._fit.draws(count)
        return self._plumes.concentrations(draws, self._fit.air, time, self._wind.now(time))

    def release(self) -> Array:
        return self._releases().mean(axis=0) * self._found

    def release_std(self) -> Array:
        releases = self._releases()
        return np.sqrt(np.maximum((releases * releases).mean(axis=0) - self.release() ** 2, 0))

    def concentration(self, time: float) -> Array:
        return self.plumes(time).mean(axis=1) if self._found else np.zeros(len(self._plumes.mesh))

    def goals(self, quick: bool = False) -> dict[str, Gaussian]:
        """Return each goal by its name. There are none before a first fit."""
        return self._quick_goals if quick else self._goals_within(1)

    @property
    def _found(self) -> bool:
        return bool(self._fit and self._fit.sources)

    def _releases(self) -> Sparse:
        """Return draws × nodes of the release."""
        mesh = self._plumes.mesh
        total = sp.csr_array((_DRAWS, len(mesh)))
        for source in self._fit.draws(_DRAWS).swapaxes(0, 1) if self._fit else ():
            radii = np.maximum(np.exp(source[:, LOG_RADIUS]), smallest_radius(mesh))
            bumps = unit_bumps(mesh, source[:, :2], radii)
            total += sp.diags_array(np.exp(source[:, LOG_AMOUNT])) @ bumps
        return total

    def _goals_within(self, growth: float) -> dict[str, Gaussian]:
        """Return the goals. One over time is kept until the readings have grown by this factor."""
        fit = self._fit
        if fit is None:
            return {}
        return {
            goal.name: self._exposure(fit, goal, growth)
            if goal.during
            else self._released(fit, goal)
            for goal in self._goals
        }

    def _released(self, fit: Fit, goal: Goal) -> Gaussian:
        """Return the amount that is released within a goal's box."""
        from scipy.special import ndtr

        draws = fit.draws(_DRAWS)
        std = np.exp(draws[..., LOG_RADIUS, None]) / np.sqrt(2 * BUMP_DECAY)
        low, high = (ndtr((edge - draws[..., :2]) / std) for edge in (goal.box[:2], goal.box[2:]))
        inside = (high - low).prod(axis=-1)  # the share of each source that lies in the box
        return self._moments((inside * np.exp(draws[..., LOG_AMOUNT])).sum(axis=1))

    def _exposure(self, fit: Fit, goal: Goal, growth: float) -> Gaussian:
        """Return the integral of the concentration over a goal's box and time."""
        count = len(fit.observations.value)  # It also falls, when a long mission's are thinned.
        last = self._exposures.get(goal.name)
        if last and last.sources == len(fit.sources) and 1 <= count / last.readings <= growth:
            return last.value
        start, end = goal.during or (0, 0)
        weights = self._plumes.mesh.box_weights(goal.box)
        is_constant = self._plumes.kind == "steady" and not self._wind.measured
        moments = 1 if is_constant else _MOMENTS
        times = start + (end - start) * (np.arange(moments) + 0.5) / moments
        means = np.mean([weights @ self.plumes(time, _GOAL_DRAWS) for time in times], axis=0)
        value = self._moments(means * (end - start))
        self._exposures[goal.name] = _Exposure(count, len(fit.sources), value)
        return value

    def _moments(self, values: Array) -> Gaussian:
        """Return the mean and std of a goal's draws. With no source found, the mean is 0."""
        mean = float(values.mean()) * self._found
        spread = np.sqrt(np.mean((values - mean) ** 2))
        return Gaussian(mean, float(np.hypot(spread, _SHAPE_ERROR * mean)))
