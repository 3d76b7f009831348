"""The faults of real instruments, of which the inference is not told.

Each is drawn from the seed and its own name, so that adding one fault changes no other.
"""

import math
import zlib
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from steering._types import Array
from steering.mission.schema import Mission
from steering.mission.truth_keys import Drawn, FaultKeys, TruthKeys
from steering.records import Wind

# A receiver's error wanders over minutes, as the satellites and their reflections move.
_GPS_PERIODS = np.array([70.0, 190.0, 510.0])  # s
_DRIFT_PERIODS = np.array([400.0, 900.0, 2500.0])  # s: slow beside a plume's passing
_HOUR = 3600.0


class Failure(NamedTuple):
    """A `[[truth.fault]]` with its ranges drawn."""

    instrument: str
    kind: str
    start: float
    end: float
    per_hour: float

    def drift(self, time: float) -> float:
        """Return the offset so far. What a drift has gained stays when it ends."""
        return self.per_hour * max(min(time, self.end) - self.start, 0) / _HOUR


class Faults:
    """The faults of one simulated mission. Give it each instrument's samples in order of time."""

    def __init__(self, mission: Mission, seed: int) -> None:
        keys = mission.truth
        self._seed = seed
        self._drift = keys.drift
        self._drones = {drone.name for drone in mission.drone}
        self.vane_offset = self._draw("vane_offset", keys.vane_offset)
        self.delay = self._draw("delay", keys.delay)
        self.gps_error = self._draw("gps_error", keys.gps_error)
        self.response_time = None
        if keys.response_time is not None:
            self.response_time = self._draw("response_time", keys.response_time)
        self.failures = [self._failure(number, fault) for number, fault in enumerate(keys.fault)]
        self._tubes: defaultdict[str, deque[tuple[float, float]]] = defaultdict(deque)
        self._stuck_values: dict[Failure, float] = {}
        self._stuck_winds: dict[Failure, Wind] = {}

    def drawn(self, keys: TruthKeys) -> dict[str, float]:
        """Return what this seed made of each key that is a range."""
        names = "vane_offset", "response_time", "delay", "gps_error"
        return {
            name: getattr(self, name) for name in names if isinstance(getattr(keys, name), tuple)
        }

    def displacement(self, sensor: str, time: float) -> Array:
        """Return how far east and north a drone is from where it believes that it is."""
        if not self.gps_error or sensor not in self._drones:
            return np.zeros(2)
        phases = self._random(f"gps {sensor}").uniform(0, 2 * np.pi, (2, 3))
        return self.gps_error * _wander(time, _GPS_PERIODS, phases)

    def through_tube(self, sensor: str, time: float, value: float) -> float:
        """Return the gas that entered the tube `delay` earlier. It starts full of the first."""
        if not self.delay:
            return value
        tube = self._tubes[sensor]
        if not tube or time > tube[-1][0]:
            tube.append((time, value))
        while len(tube) > 1 and tube[1][0] <= time - self.delay:
            tube.popleft()
        return float(np.interp(time - self.delay, *np.transpose(tube)))

    def drift(self, sensor: str, time: float) -> float:
        """Return what `truth.drift` and a sensor's own drifts add to its reading."""
        own = self._own_drift(sensor, time)
        if not self._drift:
            return own
        phases = self._random(sensor).uniform(0, 7, 3)
        return own + self._drift * float(_wander(time, _DRIFT_PERIODS, phases))

    def shown_value(self, sensor: str, time: float, value: float) -> float:
        """Return what a gas sensor shows: 0 while it drops out, and one value while it sticks."""
        for failure in self._failing(sensor, time):
            if failure.kind == "dropout":
                return 0.0
            if failure.kind == "stuck":
                value = self._stuck_values.setdefault(failure, value)
        return value

    def shown_wind(self, wind: Wind) -> Wind | None:
        """Return what an anemometer reports, or None while it drops out."""
        turn = self.vane_offset + self._own_drift(wind.sensor, wind.time)
        if turn:
            wind = replace(wind, from_deg=(wind.from_deg + turn) % 360)
        for failure in self._failing(wind.sensor, wind.time):
            if failure.kind == "dropout":
                return None
            if failure.kind == "stuck":
                first = self._stuck_winds.setdefault(failure, wind)
                wind = replace(wind, speed=first.speed, from_deg=first.from_deg)
        return wind

    def _failing(self, name: str, time: float) -> list[Failure]:
        return [f for f in self.failures if f.instrument == name and f.start <= time < f.end]

    def _own_drift(self, name: str, time: float) -> float:
        return sum(failure.drift(time) for failure in self.failures if failure.instrument == name)

    def _failure(self, number: int, keys: FaultKeys) -> Failure:
        start = self._draw(f"start {number}", keys.start)
        duration = self._draw(f"duration {number}", keys.duration or math.inf)
        per_hour = self._draw(f"per_hour {number}", keys.per_hour or 0.0)
        return Failure(keys.instrument, keys.kind, start, start + duration, per_hour)

    def _draw(self, name: str, size: Drawn) -> float:
        return self._random(name).uniform(size[0], size[1]) if isinstance(size, tuple) else size

    def _random(self, name: str) -> np.random.Generator:
        return np.random.default_rng([self._seed, zlib.crc32(name.encode())])


def _wander(time: float, periods: Array, phases: Array) -> Array:
    """Return a sum of sines over the last axis of `phases`, whose variance over time is 1."""
    return np.sqrt(2 / len(periods)) * np.sin(2 * np.pi * time / periods + phases).sum(axis=-1)
