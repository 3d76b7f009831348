"""The adaptive A criterion of Fohring and Haber: lower the variance where the estimate is.

The goal is Σ τ × the release's variance, with the monitor τ taken anew from each estimate. The
sum is probed with a few rows, each adding up places that lie far apart with random signs.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from steering._types import Array
from steering.design.monitoring import monitor
from steering.dispersion.model import Model
from steering.planning.policies.base import Belief, Setting, Situation
from steering.planning.policies.lookahead import Lookahead

# These are judgements. The first two bound the time of a plan.
_COLOURS = 3  # along each axis. Places of one colour share a row, so there are 9 rows.
_PLACES = 400  # at which the variance is summed
_SEEN = 4.0  # noise stds that the estimate must explain somewhere before the monitor is trusted


class Adaptive(Lookahead):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        spacing = np.sqrt(setting.mesh.areas.sum() / _PLACES)
        places = setting.mesh.grid(spacing)
        squares = np.rint((places - places[0]) / spacing).astype(int) % _COLOURS
        self._colours = squares @ [_COLOURS, 1]
        self._signs = np.random.default_rng(setting.seed).choice([-1, 1], len(places))
        self._watched = setting.mesh.interpolation(places)
        self._rows_of = lru_cache(maxsize=32)(self._release_rows)

    def plan(self, situation: Situation) -> list[Array]:
        beliefs = [replace(belief, goal=self._goal(belief)) for belief in situation.beliefs]
        return super().plan(replace(situation, beliefs=beliefs))

    def _goal(self, belief: Belief) -> Array:
        """Return a row for each colour. Their variances add up to about Σ τ × the variance."""
        rows = self._rows_of(belief.model)
        mean = belief.posterior.mean
        estimate = np.maximum(rows @ mean.astype(np.float32), 0)
        trust = min(float(mean @ mean) / _SEEN**2, 1) ** 2
        weights = self._signs * np.sqrt(trust * monitor(estimate) + 1 - trust)
        entries = weights.astype(np.float32), (self._colours, np.arange(len(rows)))
        return (csr_array(entries) @ rows).astype(float)

    def _release_rows(self, model: Model) -> Array:
        return np.ascontiguousarray(model.release_rows(self._watched), dtype=np.float32)
