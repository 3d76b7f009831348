"""The wind that a vehicle has to fly in."""

import math
from dataclasses import dataclass

# m/s. In SITL a copter made 2 to 3 m/s against a wind of 8 m/s.
TOP_AIRSPEED = 10.5

_AVERAGING = 10.0  # seconds: a single gust is no reason to return
_LEAST_RECORD = 3.0  # seconds of samples, before which an instrument does not count
_SILENCE = 30.0  # seconds, after which an instrument no longer counts
_STRONGEST = 100.0  # m/s: more is no measurement


@dataclass
class _Mean:
    first_at: float
    last_at: float
    speed: float = 0.0
    count: int = 0


class Winds:
    """The running mean of each instrument's speeds. `stated` is the mission's wind speed."""

    def __init__(self, stated: float) -> None:
        self._stated = stated
        self._means: dict[str, _Mean] = {}

    def add(self, instrument: str, speed: float, now: float) -> None:
        if not 0 <= speed <= _STRONGEST:
            return
        mean = self._means.setdefault(instrument, _Mean(now, now))
        mean.count += 1
        weight = max(1 - math.exp((mean.last_at - now) / _AVERAGING), 1 / mean.count)
        mean.speed += weight * (speed - mean.speed)
        mean.last_at = now

    def measured(self, now: float) -> float | None:
        """The strongest of the means; None if nothing measures."""
        speeds = (
            mean.speed
            for mean in self._means.values()
            if mean.last_at - mean.first_at >= _LEAST_RECORD and now - mean.last_at < _SILENCE
        )
        return max(speeds, default=None)

    def speed(self, now: float) -> float:
        measured = self.measured(now)
        return self._stated if measured is None else measured
