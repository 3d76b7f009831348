"""The clocks of a vehicle's components, each of which counts from its own boot."""

import math

_DRIFT = 1e-3  # seconds a second: ten times that of a poor crystal
_REORDERING = 1.0  # a stamp that falls by more than this many seconds shows a reboot
# Stamps count as milliseconds if, over `_SPAN` seconds, they keep within this share of our clock.
_SPAN, _PACE = 2.0, 0.3


class RunningMinimum:
    """The least value so far. It forgets no faster than clocks drift, so a queue never fools it."""

    def __init__(self) -> None:
        self.value, self._at = 0.0, -math.inf

    def add(self, value: float, now: float) -> None:
        self.value, self._at = min(value, self.value + _DRIFT * (now - self._at)), now


class Clock:
    """Arrival = stamp + offset + delay, so the quickest message shows offset + least delay."""

    def __init__(self) -> None:
        self.lag = RunningMinimum()  # of the arrivals behind the stamps
        self.keeps_time = False  # its stamps have been seen to count milliseconds
        self._newest, self._mark = -math.inf, (0.0, -math.inf)

    def observe(self, stamp: float, now: float, earliest: float = -math.inf) -> bool:
        """Learn from a stamp that was made no sooner than `earliest`. True after a reboot."""
        if rebooted := stamp < self._newest - _REORDERING:
            self.lag, self._newest = RunningMinimum(), stamp
        self._newest = max(stamp, self._newest)
        self.lag.add(now - stamp, now)
        self.lag.value = max(self.lag.value, earliest - stamp)  # a simulator may run slow
        if (span := now - self._mark[1]) > _SPAN:
            self.keeps_time = abs((stamp - self._mark[0]) / span - 1) < _PACE
            self._mark = stamp, now
        return rebooted
