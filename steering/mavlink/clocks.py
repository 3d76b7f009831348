"""The clocks of a vehicle's components, each of which counts from its own boot."""

import math
from collections import deque

_WINDOW = 30.0  # seconds of history: a crystal drifts by 3 ms in that time
_REORDERING = 1.0  # a stamp that falls by more than this many seconds shows a reboot


class Least:
    """The least value of the last half minute."""

    def __init__(self) -> None:
        self._rising: deque[tuple[float, float]] = deque()

    @property
    def value(self) -> float:
        return self._rising[0][1] if self._rising else 0.0

    def add(self, value: float, now: float) -> None:
        while self._rising and self._rising[-1][1] >= value:
            self._rising.pop()
        self._rising.append((now, value))
        while self._rising[0][0] < now - _WINDOW:
            self._rising.popleft()


class Clock:
    """Arrival = stamp + offset + delay, so the quickest message shows offset + least delay.

    That needs nothing from the sender but its stamps. The least delay is half the least of the
    link's `round_trips`, and is taken as 0 where nothing answers TIMESYNC.
    """

    def __init__(self, round_trips: Least) -> None:
        self._round_trips = round_trips
        self._lag = Least()
        self._newest: dict[str, float] = {}

    @property
    def offset(self) -> float:
        """Our time at the component's boot."""
        return self._lag.value - self._round_trips.value / 2

    def observe(self, stream: str, stamp: float, now: float) -> bool:
        """Learn from one of a stream's rising stamps. Says whether the component has rebooted."""
        newest = self._newest.get(stream, -math.inf)
        rebooted = stamp < newest - _REORDERING
        if rebooted:
            self._lag, self._newest, newest = Least(), {}, stamp
        self._newest[stream] = max(stamp, newest)
        self._lag.add(now - stamp, now)
        return rebooted
