"""The model vehicle's airframe: a point mass with inertia, a battery, a noisy GPS and gusts.

Horizontal vectors are complex numbers, east + i north, in metres from where it was switched on.
"""

import cmath
import math
import random

from steering.links.mavlink.vectors import limited

_RESPONSE = 0.25  # seconds that the velocity takes to follow its target
_VERTICAL_ACCELERATION = 3.0  # m/s²
_GRAVITY = 9.81
_GPS_ERROR_TIME = 20.0  # seconds over which the GPS error changes
_GUST_TIME, _GUST_DRIFT = 3.0, 0.08  # seconds, and the share of the wind's speed that a gust adds
_RECKONING_DRIFT = 0.2  # m/s by which the estimate runs off without GPS


class Copter:
    def __init__(
        self, charge: float, endurance: float, gps_noise: float, seed: int, wind: float = 0.0
    ) -> None:
        self.has_gps = self.has_estimate = True  # until a fault is played
        self._wind, self._gust, self._drift = wind, 0j, 0j
        self.place = self.velocity = 0j
        self.height = self.climb = 0.0
        self.charge = charge  # percent
        self._endurance, self._gps_noise = endurance, gps_noise
        self._random = random.Random(seed)
        self._gps_error = gps_noise * self._draw()
        self._drift_velocity = _RECKONING_DRIFT * cmath.exp(1j * seed)

    @property
    def landed(self) -> bool:
        return self.height <= 0

    @property
    def estimate(self) -> complex:
        """Where the autopilot believes it is."""
        return self.place + self._gps_error + self._drift

    def fly(self, velocity: complex, climb: float, acceleration: float, seconds: float) -> None:
        """Run the motors, towards a velocity and a rate of climb."""
        self.charge = max(0.0, self.charge - 100 * seconds / self._endurance)
        if not self.charge:
            return self.drop(seconds)
        self.velocity += limited((velocity - self.velocity) / _RESPONSE, acceleration) * seconds
        lift = limited((climb - self.climb) / _RESPONSE, _VERTICAL_ACCELERATION).real
        return self._move(lift, seconds)

    def drop(self, seconds: float) -> None:
        self._move(-_GRAVITY, seconds)

    def _move(self, lift: float, seconds: float) -> None:
        self.climb += lift * seconds
        self.height += self.climb * seconds
        if self.landed:
            self.height, self.climb, self.velocity = 0.0, 0.0, 0j
        self.place += (self.velocity + self._gust * (not self.landed)) * seconds
        self._gps_error = self._wandered(
            self._gps_error, self._gps_noise, seconds / _GPS_ERROR_TIME
        )
        if self._wind:
            self._gust = self._wandered(self._gust, _GUST_DRIFT * self._wind, seconds / _GUST_TIME)
        self._drift += (-self._drift if self.has_gps else self._drift_velocity) * seconds

    def _wandered(self, value: complex, std: float, span: float) -> complex:
        memory = math.exp(-span)  # a first-order Gauss-Markov process
        return memory * value + math.sqrt(1 - memory**2) * std * self._draw()

    def _draw(self) -> complex:
        return complex(self._random.gauss(), self._random.gauss())
