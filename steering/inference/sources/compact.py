"""The release as the located sources have it. It answers as the Gaussian field does.

In real air this stands in for that field, which would take every gust for a release.
"""

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.dispersion.hypotheses import smallest_radius, unit_bumps
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS
from steering.inference.sources.scan import drawn
from steering.inference.sources.search import Search
from steering.mission.offline.twin import Twin
from steering.mission.schema import GoalKeys
from steering.physics.release import BUMP_DECAY
from steering.records import Gaussian
from steering.sensors.measured_wind import MeasuredWind

# All of these are judgements. Draws are fewer where each costs a plume, or one for each moment.
_DRAWS, _PLUME_DRAWS, _GOAL_DRAWS = 400, 32, 12
_MOMENTS = 8  # through a goal's time
_SHAPE_ERROR = 0.05  # of a goal, since no release is just a few round sources
_STALE = 1.1  # a goal over time takes particles, so it is redone once the readings have grown so


class CompactRelease:
    def __init__(self, twin: Twin, search: Search, wind: MeasuredWind) -> None:
        self._twin, self._search, self._wind = twin, search, wind
        # Of each goal over time: the numbers of readings and of sources behind it, and its value.
        self._exposures: dict[str, tuple[int, int, Gaussian]] = {}

    def plumes(self, time: float, count: int = _PLUME_DRAWS) -> Array:
        """Nodes × draws of the concentration."""
        if not (draws := self._draws(count)).size:
            return np.zeros((len(self._twin.mesh), count))
        search = self._search
        return search.plumes.concentrations(draws, search.air, time, self._wind.now(time))

    def release(self) -> Array:
        return self._releases().mean(axis=0) * bool(self._search.sources)

    def release_std(self) -> Array:
        releases = self._releases()
        return np.sqrt(np.maximum((releases * releases).mean(axis=0) - self.release() ** 2, 0))

    def concentration(self, time: float) -> Array:
        if not self._search.sources:
            return np.zeros(len(self._twin.mesh))
        return self.plumes(time).mean(axis=1)

    def goals(self, fresh: bool = True) -> dict[str, Gaussian]:
        """Empty before a first fit. Unless `fresh`, those over time may be a little old."""
        if not self._search.located:
            return {}
        return {
            goal.name: self._exposure(goal, fresh) if goal.during else self._released(goal)
            for goal in self._twin.mission.goal
        }

    def _draws(self, count: int) -> Array:
        """Draws × sources × columns: of the found sources or, with none, of one that could hide."""
        located, random = self._search.located, np.random.default_rng(0)
        even = (np.arange(count) + 0.5) / count
        lots = np.column_stack([even, random.random(count)])
        if not located:
            return np.zeros((count, 0, 4))
        if located.clouds:
            each = (c.sources[drawn(np.log(c.weights + 1e-300), even)] for c in located.clouds)
            return np.stack(list(map(random.permutation, each)), axis=1)
        scan = located.scans[-1]
        numbers, log_amounts = scan.draw(located.temperature, lots)
        return np.column_stack([scan.hypotheses.sources[numbers], log_amounts])[:, None]

    def _releases(self) -> Sparse:
        """A row of nodal values for each draw."""
        mesh, total = self._twin.mesh, sp.csr_array((_DRAWS, len(self._twin.mesh)))
        for each in self._draws(_DRAWS).swapaxes(0, 1):
            radii = np.maximum(np.exp(each[:, LOG_RADIUS]), smallest_radius(mesh))
            bumps = unit_bumps(mesh, each[:, :2], radii)
            total += sp.diags_array(np.exp(each[:, LOG_AMOUNT])) @ bumps
        return total

    def _released(self, goal: GoalKeys) -> Gaussian:
        from scipy.special import ndtr

        draws = self._draws(_DRAWS)
        std = np.exp(draws[..., LOG_RADIUS, None]) / np.sqrt(2 * BUMP_DECAY)
        low, high = (ndtr((edge - draws[..., :2]) / std) for edge in (goal.box[:2], goal.box[2:]))
        inside = (high - low).prod(axis=-1)  # the share of each source that lies in the box
        return self._estimate((inside * np.exp(draws[..., LOG_AMOUNT])).sum(axis=1))

    def _exposure(self, goal: GoalKeys, fresh: bool) -> Gaussian:
        located, found = self._search.located, len(self._search.sources)
        count = len(located.posterior.everything.value) if located else 0
        last = self._exposures.get(goal.name)
        growth = 1 if fresh else _STALE  # the count also falls, when a long mission's are thinned
        if last is None or last[1] != found or not last[0] <= count <= last[0] * growth:
            (start, end), weights = goal.during or (0, 0), self._twin.mesh.box_weights(goal.box)
            constant = self._search.plumes.kind == "steady" and not self._wind.measured
            moments = 1 if constant else _MOMENTS
            times = start + (end - start) * (np.arange(moments) + 0.5) / moments
            means = np.mean([weights @ self.plumes(time, _GOAL_DRAWS) for time in times], axis=0)
            self._exposures[goal.name] = count, found, self._estimate(means * (end - start))
        return self._exposures[goal.name][2]

    def _estimate(self, values: Array) -> Gaussian:
        """With no source found the mean is 0, and the std is that of what could hide."""
        mean = float(values.mean()) * bool(self._search.sources)
        spread = np.sqrt(np.mean((values - mean) ** 2))
        return Gaussian(mean, float(np.hypot(spread, _SHAPE_ERROR * mean)))
