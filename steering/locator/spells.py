"""When a fitted source was on: the span of readings that it explains better than its absence."""

from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.likelihood import LOG_DENSITY, evaluate
from steering.locator.locator import Located
from steering.locator.observations import Observations

_MOST = 3.0  # log odds that one moment may give either way: no model is surer of one gust


class Spell(NamedTuple):
    start: float  # of the first hit that the source explains
    end: float  # and of the last
    against: float  # the log odds since then that it has stopped
    sensors: Array  # the numbers of those that it reaches at the newest moment


def spells(located: Located, rows: Observations, hits: Array) -> list[Spell | None]:
    """For each found source. None for one that explains no hit."""
    excess, bumps = located.foresee(rows)
    state = located.mode.state[None]
    places, centres = (
        located.posterior.sources(state)[0, :, None, :2],
        [c.centre for c in located.clouds],
    )
    owner = np.linalg.norm(places - centres, axis=-1).argmin(axis=1)
    signals = np.array([bumps[owner == number].sum(axis=0) for number in range(len(centres))])
    means = np.vstack([signals.sum(axis=0), signals.sum(axis=0) - signals]).clip(0)
    errors, shape = located.posterior.errors(state), (len(means), 1)
    densities = evaluate(
        np.tile(excess, shape), means, rows.bound, rows.variance, np.tile(errors, shape)
    )
    gains = (densities[LOG_DENSITY, 0] - densities[LOG_DENSITY, 1:]) * rows.weight
    times, moment = np.unique(rows.probes.time, return_inverse=True)
    found = []
    for gain, signal in zip(gains, signals, strict=True):
        shown = hits & (signal > excess / 20)
        reached = rows.sensor[shown & (moment == len(times) - 1)]
        odds = np.bincount(moment, np.where(shown, gain.clip(0), gain.clip(None, 0.1)))
        found.append(
            _likeliest(times, odds.clip(-_MOST, _MOST), np.bincount(moment, shown) > 0, reached)
        )
    return found


def _likeliest(times: Array, odds: Array, shown: Array, reached: Array) -> Spell | None:
    if not len(marks := np.flatnonzero(shown)):
        return None
    total = np.r_[0, np.cumsum(odds)]
    last = int((total[marks + 1] - np.minimum.accumulate(total[marks])).argmax())
    first, after = marks[total[marks[: last + 1]].argmin()], marks[last] + 1
    return Spell(
        float(times[first]), float(times[after - 1]), float(total[after] - total[-1]), reached
    )
