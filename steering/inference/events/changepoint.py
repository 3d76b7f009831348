"""When a release has stopped, or has given way to another: Viterbi's recursion over the hypotheses.

It looks only at which readings are hits, which is robust where a fit to their sizes is not. Three
accounts of the hits compete: one source all along, one that stopped, and one that stopped before
another began. Each is scored by its log odds against no source at all.
"""

import math

import numpy as np
from msgspec import Struct

from steering._types import Array
from steering.dispersion.air import CROSSWIND
from steering.dispersion.plumes import Plumes
from steering.inference.events.episode import Hits
from steering.sensors.observations import Observations

# The numbers in this file are judgements.
_DETECTED = 15.0  # log odds from which there is a release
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


class Accounts(Struct):
    """The log odds of the three accounts. Each array is amounts × places."""

    lasting: Array  # of a source that is still on
    lasting_since: Array  # the time of its first hit
    second: Array  # of a source that began after the first one had stopped
    second_after: Array  # the time of that first one's last hit
    stopped: float = -math.inf  # of the best source, had it stopped at its best moment
    first_hit: float = math.inf  # of that source
    last_hit: float = math.inf
    newest_hit: float = math.nan  # of any source
    usual_amount: float = 0.0  # one that just causes hits


class Changepoint:
    """Scores the three accounts of an episode's hits, one step at a time."""

    def __init__(self, plumes: Plumes) -> None:
        self._plumes = plumes
        count = len(plumes.hypotheses.places)
        self._places = np.random.default_rng(0).permutation(count)[:_MOST_PLACES]
        unknowns = plumes.air_prior.searched()[:1]
        unknowns[0, CROSSWIND] = 1.0  # The plumes are broad, since the site's own are not known.
        self._air = plumes.air_prior.air(unknowns)
        self.restart()

    @property
    def detected(self) -> bool:
        """Whether the pattern of the hits shows a release."""
        return self.state.stopped >= _DETECTED

    def restart(self) -> None:
        """Forget all hits, for a new episode."""
        shape = len(_AMOUNTS), len(self._places)
        self.state = Accounts(
            lasting=np.zeros(shape, np.float32),
            lasting_since=np.zeros(shape),
            second=np.full(shape, -np.inf, np.float32),
            second_after=np.zeros(shape),
        )

    def add(self, rows: Observations, hits: Hits) -> None:
        """Take in the rows of one step."""
        state = self.state
        if not state.usual_amount:
            volume = self._plumes.source_prior.volume
            state.usual_amount = float(np.median(hits.thresholds)) * volume
        gain = self._gain(rows, hits)
        times = rows.probes.time[hits.sizes > 0]
        if len(times):
            self._begin(float(times.min()))
            state.newest_hit = float(times.max())
        state.lasting += gain
        state.second += gain
        best = state.lasting.argmax()
        if len(times) and state.lasting.flat[best] > state.stopped:
            state.stopped = float(state.lasting.flat[best])
            state.first_hit = float(state.lasting_since.flat[best])
            state.last_hit = state.newest_hit

    def end(self, now: float) -> float | None:
        """Return the time of the first source's last hit, once it is plain that it has stopped."""
        state = self.state
        needed = state.lasting.max() - self._fading(now) + _ENDS
        best = state.second.argmax()
        if state.second.flat[best] > max(state.stopped, needed):
            return float(state.second_after.flat[best])
        return state.last_hit if state.stopped > needed else None

    def _begin(self, now: float) -> None:
        """Let a source begin at a hit at the time `now`, in each account that gains by it.

        Without a pause before that hit, a change in the air is likelier than a second source.
        """
        state = self.state
        state.lasting -= self._fading(now)
        state.second -= self._fading(now)
        if not self.detected:
            state.lasting_since[state.lasting <= 0] = now
            state.lasting = np.maximum(state.lasting, 0)
            return
        begins = state.stopped - _BEGINS - _ABRUPT * math.exp((state.newest_hit - now) / _PAUSE)
        state.second_after[state.second < begins] = state.last_hit
        state.second = np.maximum(state.second, begins)

    def _fading(self, now: float) -> float:
        """Return the log odds against a source that has caused no hit for so long."""
        quiet = now - self.state.newest_hit
        return _ENDS * (quiet / _UNSEEN) ** 2 if quiet > 0 else 0.0

    def _gain(self, rows: Observations, hits: Hits) -> Array:
        """Return the log likelihood ratio of these hits and misses, as amounts × places.

        A source whose mean at a sensor is m thresholds causes a hit with the chance
        anywhere + trust · _IN_A_PLUME · m / (1 + m), where `trust` is that in the reading's wind.
        """
        couplings = self._plumes.of_hypotheses(rows.probes, self._air)[:, self._places].clip(0)
        trust = rows.weight * np.minimum(np.abs(rows.probes.wind) / _BREEZE, 1)
        means = couplings * (self.state.usual_amount / hits.thresholds[:, None])
        means = means.astype(np.float32)[:, None] * _AMOUNTS[:, None]
        is_hit = hits.sizes > 0
        false = np.maximum(_FALSE / np.maximum(hits.sizes, 1) ** 2, _RAREST)
        anywhere = false + _STRAY + (1 - trust) * _IN_A_CALM
        # For a hit and for a miss, the ratio to the chance without a source is a + b · m / (1 + m).
        a = np.where(is_hit, anywhere / false, (1 - anywhere) / (1 - false))
        b = trust * _IN_A_PLUME / np.where(is_hit, false, false - 1)
        a, b = (column.astype(np.float32)[:, None, None] for column in (a, b))
        counts = np.where(hits.moving, _MOVING, _STANDING).astype(np.float32)
        return np.tensordot(counts, np.log(a + b * means / (1 + means)), 1)
