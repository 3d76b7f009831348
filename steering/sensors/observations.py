"""Readings as the locator takes them, and the sample of them that one fit draws on."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.sensors.motion import WANDER, moving
from steering.sensors.probes import Probes
from steering.sensors.quantiles import quantile

# These six are judgements.
KEPT = 2000  # readings, so that neither memory nor a fit grows with the mission
_SURPLUS = 1.2  # times as many may gather, so that they are seldom thinned.
_TO_STAND = 5  # readings, since a drone's first few are close together too
_HIGH = 0.35  # of a thinned set, the part that is given to the highest tenth of the readings
_SETTLED = 5.0  # response times after which an instrument has forgotten all but 0.7 %
_MOST_TAPS = 40  # earlier readings that stand for a slow sensor's past
# Irrational steps of a hash, so that regular times and grids of places spread evenly over 0 to 1.
_PER_SECOND, _PER_METRE = 0.6180339887, np.array([75.48776662, 56.98402910, 41.42135624])


class Observations(NamedTuple):
    """Readings as columns, with an entry for each. `sample` and `taps` need them in `order`."""

    probes: Probes
    value: Array  # for one past an instrument's floor or saturation, that limit
    bound: Array  # -1 below the floor, 1 at saturation, or else 0
    sensor: Array  # a number
    lag: Array  # the sensor's response time
    variance: Array  # of the model's error in it
    weight: Array  # how much it counts

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return all parts as one, in order of sensor and time."""
        probes, *others = zip(*parts, strict=True)
        whole = cls(Probes.joined(probes), *map(np.concatenate, others))
        return whole.take(whole.order())

    def order(self) -> Array:
        """Return the rows by sensor and time. Ties are broken alike, however the readings came."""
        return np.lexsort((self.value, *self.probes.place.T, self.probes.time, self.sensor))

    def take(self, rows: Array) -> Self:
        return type(self)(self.probes.take(rows), *(column[rows] for column in self[1:]))

    def without(self, sensor: int | None, since: float) -> Self:
        """Return these but for one sensor's from a time on."""
        return self.take(np.flatnonzero((self.sensor != sensor) | (self.probes.time < since)))

    def moving(self) -> Array:
        """Return for each whether its sensor moves."""
        return moving(self.sensor, self.probes.place)

    def settled(self, site_width: float) -> Self:
        """Return these with each standing sensor at its first place, free of its fix's jitter.

        On a site as small as a room, a few metres are a journey, so less is taken for jitter there.
        A name that is at several places at once stands for several samplers, which all stay.
        """
        probes = self.probes
        at_once = (np.diff(self.sensor) == 0) & (np.diff(probes.time) == 0)
        stays = moving(self.sensor, probes.place, min(WANDER, site_width / 30))
        stays |= np.bincount(self.sensor)[self.sensor] < _TO_STAND
        stays |= np.isin(self.sensor, self.sensor[1:][at_once])
        rows = np.where(stays, np.arange(len(stays)), np.searchsorted(self.sensor, self.sensor))
        return self._replace(probes=probes._replace(place=probes.place[rows], end=probes.end[rows]))

    def bounded(self, dull: Array | bool = False) -> Self:
        """Return these or, once they are too many, a sample of them. `dull` ones go first."""
        return self.sample(KEPT, dull) if len(self.value) > _SURPLUS * KEPT else self

    def sample(self, limit: int, dull: Array | bool = False) -> Self:
        """Return about `limit` of them, for a memory that must not grow. `dull` ones go first.

        A sensor that stands still is allowed a quarter of what one that moves is, and each keeps
        its newest. The choice does not look at the values, so it needs no weights.
        """
        _, firsts, which, counts = np.unique(
            self.sensor, return_index=True, return_inverse=True, return_counts=True
        )
        shares = np.where(self.moving()[firsts], 4.0, 1.0)
        quotas = np.maximum(limit * shares / shares.sum(), 1)
        rows = np.arange(len(which))
        is_new = (firsts + counts)[which] - rows <= quotas[which] / 3
        # Each sensor keeps its lowest ranks: the newest, then a hashed choice, and last the dull.
        ranks = np.where(is_new & np.logical_not(dull), -1, _hashes(self.probes) + dull)
        order = np.lexsort((ranks, which))
        return self.take(np.sort(order[rows - firsts[which] < quotas[which]]))

    def taps(self, rows: Array) -> tuple[Probes, Sparse | None]:
        """Return the probes behind some readings and, if any sensor lags, their weights on those.

        A first-order lag is exact for a concentration that is linear between these probes, which
        are called taps. If a sensor remembers more readings than it has taps, the older taps, which
        count least, skip some.
        """
        if not self.lag[rows].any():
            return self.probes.take(rows), None
        time = self.probes.time
        lag = self.lag[rows, None] + 1e-9
        first = np.searchsorted(self.sensor, self.sensor[rows])[:, None]
        # Complex numbers sort by their real part first, so one search finds a sensor and a time.
        stamps = self.sensor + 1j * time
        oldest = np.searchsorted(stamps, stamps[rows, None] - 1j * _SETTLED * lag)
        taps = np.arange(_MOST_TAPS)
        skipped = np.maximum(rows[:, None] - oldest - taps[-1], 0) * taps**2 // taps[-1] ** 2
        earlier = np.maximum(rows[:, None] - taps - skipped, first)  # the row of each tap
        ages = (time[rows, None] - time[earlier]) / lag
        # Summed from each tap back, the weights are the mean of exp(-age) up to the tap before it.
        spans = np.maximum(np.diff(ages, axis=1), 1e-9)
        onward = np.exp(-ages[:, :-1]) * -np.expm1(-spans) / spans
        onward *= (ages[:, :-1] < _SETTLED) & (np.diff(earlier, axis=1) < 0) & (lag > 1e-6)
        weights = -np.diff(onward, prepend=1, append=0)
        reading, tap = np.nonzero(weights > 0)
        needed, column = np.unique(earlier[reading, tap], return_inverse=True)
        return self.probes.take(needed), sp.csr_array((weights[reading, tap], (reading, column)))


def thin(probes: Probes, excess: Array, limit: int) -> tuple[Array, Array]:
    """Return about `limit` rows at the most, and weights with a mean of 1 that undo the choice.

    High readings are rare and tell the most, so they are likelier to stay. The choice rests on a
    hash of each one's time and place, so the sample changes little as more readings come.
    """
    if len(excess) <= limit:
        return np.arange(len(excess)), np.ones(len(excess))
    high = excess > quantile(excess, 0.9)
    high_chance = min(_HIGH * limit / max(high.sum(), 1), 1)
    chance = np.where(high, high_chance, (limit - high_chance * high.sum()) / (~high).sum())
    rows = np.flatnonzero(_hashes(probes) < chance)
    return rows, 1 / chance[rows] / np.mean(1 / chance[rows])


def _hashes(probes: Probes) -> Array:
    """Return a number from 0 to 1 for each probe. They are spread evenly.

    Where times and places do not tell readings apart, as in a file without times, their order does.
    """
    hashes = (probes.time * _PER_SECOND + probes.place @ _PER_METRE) % 1
    rows = np.arange(len(hashes))
    differs = (np.diff(hashes, prepend=-1) != 0) & (np.ptp(hashes) >= 0.5)
    repeats = rows - np.maximum.accumulate(rows * differs)
    return (hashes + repeats * _PER_SECOND) % 1
