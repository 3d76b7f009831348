"""The wind that a vehicle has to fly in."""

import math

# m/s. In SITL a copter made 2 to 3 m/s against a wind of 8 m/s.
TOP_AIRSPEED = 10.5

_AVERAGING = 10.0  # seconds: a single gust is no reason to return
_SILENCE = 30.0  # seconds, after which an instrument no longer counts
_STRONGEST = 100.0  # m/s: more is no measurement


class Winds:
    """The running mean of each instrument's speeds. `stated` is the mission's wind speed."""

    def __init__(self, stated: float) -> None:
        self._stated = stated
        self._means: dict[str, tuple[float, float, int]] = {}  # speed, time and count of samples

    def add(self, instrument: str, speed: float, now: float) -> None:
        if not 0 <= speed <= _STRONGEST:
            return
        mean, at, count = self._means.get(instrument, (0.0, now, 0))
        weight = max(1 - math.exp((at - now) / _AVERAGING), 1 / (count + 1))
        self._means[instrument] = mean + weight * (speed - mean), now, count + 1

    def measured(self, now: float) -> float | None:
        """The strongest of the means; None if nothing measures."""
        means = (mean for mean, at, _ in self._means.values() if now - at < _SILENCE)
        return max(means, default=None)

    def speed(self, now: float) -> float:
        measured = self.measured(now)
        return self._stated if measured is None else measured
