"""The release as the located sources have it. It answers as the Gaussian field does.

In real air this stands in for that field, which would take every gust for a release.
"""

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.locator.scan import drawn
from steering.loop.measured_wind import MeasuredWind
from steering.loop.records import Gaussian
from steering.loop.search import Search
from steering.mission.schema import GoalKeys
from steering.models.hypotheses import smallest_radius, unit_bumps
from steering.models.plumes import LOG_AMOUNT, LOG_RADIUS
from steering.physics.release import BUMP_DECAY
from steering.scenario.twin import Twin

_DRAWS, _PLUME_DRAWS, _GOAL_DRAWS = 400, 32, 12
_MOMENTS = 8  # through a goal's time
_SHAPE_ERROR = 0.05  # of a goal, since no release is just a few round sources
_STALE = 1.1  # a goal over time takes particles, so it is redone once the readings have grown so


class CompactRelease:
    def __init__(self, twin: Twin, search: Search, wind: MeasuredWind) -> None:
        self._twin, self._search, self._wind = twin, search, wind
        self._exposures: dict[str, tuple[int, int, Gaussian]] = {}

    def draws(self, count: int) -> Array:
        """Draws × sources × columns: of the found sources or, with none, of one that could hide."""
        search, random = self._search, np.random.default_rng(0)
        lots = np.column_stack([(np.arange(count) + 0.5) / count, random.random(count)])
        if not search.located:
            return np.zeros((count, 0, 4))
        if search.sources:
            clouds = search.located.clouds
            return np.stack(
                [
                    random.permutation(c.sources[drawn(np.log(c.weights + 1e-300), lots[:, 0])])
                    for c in clouds
                ],
                axis=1,
            )
        scan = search.located.scans[-1]
        numbers, log_amounts = scan.draw(search.located.temperature, lots)
        return np.column_stack([scan.hypotheses.sources[numbers], log_amounts])[:, None]

    def plumes(self, time: float, count: int = _PLUME_DRAWS) -> Array:
        """Nodes × draws of the concentration."""
        if not (draws := self.draws(count)).size:
            return np.zeros((len(self._twin.mesh), count))
        return self._search.plumes.concentrations(
            draws, self._search.air, time, self._wind.now(time)
        )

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
        """Unless `fresh`, those over time may be a little old."""
        return {
            goal.name: self._exposure(goal, fresh) if goal.during else self._released(goal)
            for goal in self._twin.mission.goal
        }

    def _releases(self) -> Sparse:
        """A row of nodal values for each draw."""
        mesh, total = self._twin.mesh, sp.csr_array((_DRAWS, len(self._twin.mesh)))
        for each in self.draws(_DRAWS).swapaxes(0, 1):
            radii = np.maximum(np.exp(each[:, LOG_RADIUS]), smallest_radius(mesh))
            total += sp.diags_array(np.exp(each[:, LOG_AMOUNT])) @ unit_bumps(
                mesh, each[:, :2], radii
            )
        return total

    def _released(self, goal: GoalKeys) -> Gaussian:
        from scipy.special import ndtr

        draws = self.draws(_DRAWS)
        std = np.exp(draws[..., LOG_RADIUS, None]) / np.sqrt(2 * BUMP_DECAY)
        inside = ndtr((goal.box[2:] - draws[..., :2]) / std) - ndtr(
            (goal.box[:2] - draws[..., :2]) / std
        )
        return self._estimate((inside.prod(axis=-1) * np.exp(draws[..., LOG_AMOUNT])).sum(axis=1))

    def _exposure(self, goal: GoalKeys, fresh: bool) -> Gaussian:
        located, found = self._search.located, len(self._search.sources)
        count = len(located.posterior.everything.value) if located else 0
        last = self._exposures.get(goal.name)
        growth = 1 if fresh else _STALE  # the count also falls, when a long mission's are thinned
        if last is None or last[1] != found or not last[0] <= count <= last[0] * growth:
            (start, end), weights = goal.during or (0, 0), self._twin.mesh.box_weights(goal.box)
            moments = (
                1 if self._search.plumes.kind == "steady" and not self._wind.measured else _MOMENTS
            )
            times = start + (end - start) * (np.arange(moments) + 0.5) / moments
            means = np.mean([weights @ self.plumes(time, _GOAL_DRAWS) for time in times], axis=0)
            self._exposures[goal.name] = count, found, self._estimate(means * (end - start))
        return self._exposures[goal.name][2]

    def _estimate(self, values: Array) -> Gaussian:
        mean = float(values.mean()) * bool(self._search.sources)
        return Gaussian(
            mean, float(np.hypot(np.sqrt(np.mean((values - mean) ** 2)), _SHAPE_ERROR * mean))
        )
