"""What one instrument's own samples show: its pace, its repeats, and the least that it reads."""

import math
from statistics import median

from msgspec import Struct

from steering.sensors.health.limits import LIMITS

_GAPS = 9  # the newest, whose median is the usual one
_FEWEST_GAPS = 3


class Pace(Struct):
    """When an instrument reports."""

    last: float = -math.inf  # the time of its newest sample
    gaps: list[float] = []
    heard: float | None = None  # the time of the sample that came last, since the clock's last tick
    off_since: float | None = None  # the mission's time, from which its clock has been off

    @property
    def patience(self) -> float:
        """The seconds without a sample after which it is silent."""
        if len(self.gaps) < _FEWEST_GAPS:
            return max(LIMITS.first_report, LIMITS.silent_gaps * max(self.gaps, default=0))
        return max(LIMITS.silent_seconds, LIMITS.silent_gaps * median(self.gaps))

    def note(self, time: float) -> bool:
        """Note a sample that is newer than `last`, and return whether it ends a silence."""
        gap = time - self.last
        self.last = time
        if gap == math.inf:
            return False
        is_known = len(self.gaps) >= _FEWEST_GAPS
        was_silent = gap > LIMITS.silent_seconds and is_known and gap > self.patience
        self.gaps.append(gap)
        del self.gaps[:-_GAPS]
        return was_silent


class Repeats(Struct):
    """The present run of equal values, and how usual such runs have been.

    A coarse or slow instrument repeats itself in good health, so each is held to its own habit.
    """

    value: float = math.nan
    since: float = math.nan
    length: int = 0
    runs: int = 0  # earlier ones that were no fault
    samples: int = 0  # in those
    longest: int = 0  # of those

    def begin(self, time: float, value: float, was_sound: bool) -> None:
        """Begin a new run. The last one counts towards the habit if it `was_sound`."""
        if was_sound and self.length:
            self.runs += 1
            self.samples += self.length
            self.longest = max(self.longest, self.length)
        self.value = value
        self.since = time
        self.length = 1

    @property
    def is_too_long(self) -> bool:
        """Whether the run is beyond chance, by Laplace's rule for the rate of repeats."""
        if self.length < max(LIMITS.least_run, LIMITS.times_longest_run * self.longest):
            return False
        if not self.runs:
            return self.length >= LIMITS.least_first_run
        rate = (self.samples - self.runs + 1) / (self.samples + 2)
        return rate ** (self.length - 1) < LIMITS.chance_of_a_run


class Lowest(Struct):
    """The least that a gas sensor has read, and whether that is a background above zero."""

    value: float = math.inf
    nearby: int = 0  # readings a little above it. A sensor that only counts 0, 1, 2 has none.

    def note(self, value: float) -> None:
        if value < self.value:
            is_near = value * (1 + LIMITS.rest_band) > self.value
            self.nearby = self.nearby + 1 if is_near else 0
            self.value = value
        elif self.value < value < self.value * (1 + LIMITS.rest_band):
            self.nearby += 1

    @property
    def rules_out_zero(self) -> bool:
        return self.value > 0 and self.nearby >= LIMITS.readings_at_rest
