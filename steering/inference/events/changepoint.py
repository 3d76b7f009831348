"""When a release has stopped, or has given way to another: Viterbi's recursion over the hypotheses.

It looks only at which readings are hits, which is robust where a fit to their sizes is not. Three
accounts of the hits compete: one source all along, one that stopped, and one that stopped before
another began. Each is scored by its log odds against no source at all.
"""

import math

import numpy as np

from steering._types import Array
from steering.dispersion.air import CROSSWIND
from steering.dispersion.plumes import Plumes
from steering.sensors.probes import Probes

# The numbers in this file are judgements.
PLAIN = 15.0  # log odds from which there is a release
_AMOUNTS = 4.0 ** np.arange(-0.5, 4, dtype=np.float32)  # over one that just causes hits
_MOST_PLACES = 3000  # of the hypotheses, which bounds the time of a step
_BREEZE = 2.0  # m/s, below which gas may also go where the vane does not point
_IN_A_PLUME, _STRAY, _IN_A_CALM = 0.6, 0.02, 0.2  # chances of a hit while a source is on
_FALSE, _RAREST = 0.01, 1e-3  # and without one: of the least hit, and of a large one
_STANDING, _MOVING = 0.5, 0.15  # what a reading counts for, since the next one is much like it
_BEGINS, _ENDS = 10.0, 14.0  # log odds against a source's start, and against its end
_ABRUPT = 100.0  # more against a start in the midst of hits
_PAUSE = 600.0  # s in which that fades
_UNSEEN = 3 * 3600.0  # s without a hit that end a source, although no sensor is downwind


class Changepoint:
    def __init__(self, plumes: Plumes) -> None:
        self._plumes, count = plumes, len(plumes.hypotheses.places)
        self._places = np.random.default_rng(0).permutation(count)[:_MOST_PLACES]
        unknowns = plumes.air_prior.searched()[:1]
        unknowns[0, CROSSWIND] = 1.0  # broad plumes, since the site's own are not known
        self._air = plumes.air_prior.air(unknowns)
        self.restart()

    def restart(self) -> None:
        shape = len(_AMOUNTS), len(self._places)
        self.odds = -math.inf  # of the best source, had it stopped at its best moment
        self.span = math.inf, math.inf  # its first hit and its last
        self._lasting, self._since = np.zeros(shape, np.float32), np.zeros(shape)  # if still on
        self._next, self._after = np.full(shape, -np.inf, np.float32), np.zeros(shape)
        self._seen, self._usual = math.nan, 0.0  # the newest hit; the amount that just causes one

    def add(self, probes: Probes, least: Array, sizes: Array, moving: Array, trust: Array) -> None:
        """Readings of one step. `sizes` has each hit over the `least`, and 0 for a miss."""
        self._usual = self._usual or float(np.median(least)) * self._plumes.source_prior.volume
        gain, hits = self._gain(probes, least, sizes, moving, trust), probes.time[sizes > 0]
        if len(hits):
            self._begin(float(hits.min()))
            self._seen = float(hits.max())
        self._lasting += gain
        self._next += gain
        if len(hits) and self._lasting.flat[best := self._lasting.argmax()] > self.odds:
            self.odds = float(self._lasting.flat[best])
            self.span = float(self._since.flat[best]), self._seen

    def end(self, now: float) -> float | None:
        """The time of the first source's last hit, once it is plain that it has stopped."""
        needed, best = self._lasting.max() - self._fading(now) + _ENDS, self._next.argmax()
        if self._next.flat[best] > max(self.odds, needed):
            return float(self._after.flat[best])
        return self.span[1] if self.odds > needed else None

    def save(self) -> dict[str, object]:
        given = "_plumes", "_places", "_air"
        return {name: value for name, value in vars(self).items() if name not in given}

    def load(self, saved: dict[str, object]) -> None:
        vars(self).update({name: saved[name] for name in self.save()})

    def _begin(self, now: float) -> None:
        """A source may begin at any hit. Without a pause, a change in the air is likelier."""
        self._lasting -= self._fading(now)
        self._next -= self._fading(now)
        if self.odds < PLAIN:
            self._since[self._lasting <= 0] = now
            self._lasting = np.maximum(self._lasting, 0)
            return
        begins = self.odds - _BEGINS - _ABRUPT * math.exp((self._seen - now) / _PAUSE)
        self._after[self._next < begins] = self.span[1]
        self._next = np.maximum(self._next, begins)

    def _fading(self, now: float) -> float:
        return _ENDS * ((now - self._seen) / _UNSEEN) ** 2 if now > self._seen else 0.0

    def _gain(
        self, probes: Probes, least: Array, sizes: Array, moving: Array, trust: Array
    ) -> Array:
        """`trust` is that in each reading's wind. With none, a hit may come from anywhere."""
        responses = self._plumes.of_hypotheses(probes, self._air)[:, self._places].clip(0)
        trust = trust * np.minimum(np.abs(probes.wind) / _BREEZE, 1)
        means = (responses * (self._usual / least[:, None])).astype(np.float32)
        means = means[:, None] * _AMOUNTS[:, None]
        false = np.maximum(_FALSE / np.maximum(sizes, 1) ** 2, _RAREST)
        anywhere = false + _STRAY + (1 - trust) * _IN_A_CALM
        # Over the chance without a source, that of a hit and that of a miss are both a + b · share.
        a = np.where(sizes > 0, anywhere / false, (1 - anywhere) / (1 - false))
        b = trust * _IN_A_PLUME / np.where(sizes > 0, false, false - 1)
        a, b = (column.astype(np.float32)[:, None, None] for column in (a, b))
        counts = np.where(moving, _MOVING, _STANDING).astype(np.float32)
        return np.tensordot(counts, np.log(a + b * means / (1 + means)), 1)
