"""The model vehicle's airframe: a point mass in the wind, with a battery and imperfect sensors.

Horizontal vectors are complex numbers, east + i north, in metres from where it was switched on.
"""

import cmath
import math
import random
from dataclasses import dataclass

from steering.links.mavlink.vectors import limited

_RESPONSE = 0.25  # seconds that the velocity takes to follow its target
_VERTICAL_ACCELERATION = 3.0  # m/s²
_GRAVITY = 9.81
_THRUST = _GRAVITY * math.tan(math.radians(30))  # m/s² sideways, at ArduPilot's default lean limit
# In SITL a copter made 2 to 3 m/s against a wind of 8 m/s, so its top airspeed is about 10.5 m/s.
_DRAG = _THRUST / 10.5  # m/s² for each m/s of airspeed
_TRIM_TIME = 2.0  # seconds in which the autopilot's integrator learns the wind
_GPS_ERROR_TIME = 20.0  # seconds over which the GPS error changes
_GUST_TIME = 3.0  # seconds
_GUSTINESS = 0.1  # the std of each component of the wind, over its mean speed
_RECKONING_DRIFT = 0.2  # m/s by which the estimate runs off without GPS


@dataclass(frozen=True)
class Disturbances:
    gps_noise: float = 0.3  # metres: the std on each horizontal axis
    gps_height_noise: float = 0.0  # metres
    wind: complex = 0j  # m/s, the mean
    barometer_drift: float = 0.0  # m/s of flight by which each sensor comes to read too high
    gps_drift: float = 0.0


class Copter:
    def __init__(
        self, charge: float, endurance: float, disturbances: Disturbances, seed: int
    ) -> None:
        self.has_gps = self.has_estimate = True  # until a fault is played
        self.place = self.velocity = 0j
        self.height = self.climb = 0.0
        self.heading = 0.0  # degrees: a point mass never turns by itself
        self.charge = charge  # percent
        self.mean_wind = disturbances.wind
        self.barometer_error = self.gps_height_error = 0.0  # metres, that have built up by drift
        self.disturbances = disturbances
        self._endurance = endurance
        self._random = random.Random(seed)
        self._gust = self._drift = 0j
        self._known_wind = self.mean_wind  # what the autopilot leans against
        self._gps_error = disturbances.gps_noise * self._draw()
        self._gps_height_noise = disturbances.gps_height_noise * self._draw()
        self._drift_velocity = _RECKONING_DRIFT * cmath.exp(1j * seed)

    @property
    def landed(self) -> bool:
        return self.height <= 0

    @property
    def estimate(self) -> complex:
        """Where the autopilot believes it is."""
        return self.place + self._gps_error + self._drift

    @property
    def gps_height(self) -> float:
        return self.height + self.gps_height_error + self._gps_height_noise.real

    @property
    def wind(self) -> complex:
        return self.mean_wind + self._gust

    def fly(self, velocity: complex, climb: float, acceleration: float, seconds: float) -> None:
        """Run the motors, towards a velocity and a rate of climb."""
        self.charge = max(0.0, self.charge - 100 * seconds / self._endurance)
        if not self.charge:
            return self.drop(seconds)
        if not self.landed:
            self.barometer_error += self.disturbances.barometer_drift * seconds
            self.gps_height_error += self.disturbances.gps_drift * seconds
        drag = _DRAG * (self.wind - self.velocity)
        self.velocity += (self._thrust(velocity, acceleration) + drag) * seconds
        self._known_wind += (self.wind - self._known_wind) * seconds / _TRIM_TIME
        lift = limited((climb - self.climb) / _RESPONSE, _VERTICAL_ACCELERATION).real
        return self._move(lift, seconds)

    def drop(self, seconds: float) -> None:
        self._move(-_GRAVITY, seconds)

    def _thrust(self, velocity: complex, acceleration: float) -> complex:
        """At its lean limit, a far target takes the thrust that held it against a side wind."""
        trim = _DRAG * (self.velocity - self._known_wind)
        correction = (velocity - self.velocity) / _RESPONSE
        thrust = trim + limited(correction, acceleration)
        if abs(thrust) <= _THRUST:
            return thrust
        return limited(trim + correction, _THRUST)

    def _move(self, lift: float, seconds: float) -> None:
        self.climb += lift * seconds
        self.height += self.climb * seconds
        if self.landed:
            self.height, self.climb, self.velocity = 0.0, 0.0, 0j
        self.place += self.velocity * seconds
        errors = self.disturbances
        span = seconds / _GPS_ERROR_TIME
        self._gps_error = self._wandered(self._gps_error, errors.gps_noise, span)
        self._gps_height_noise = self._wandered(
            self._gps_height_noise, errors.gps_height_noise, span
        )
        gusts = _GUSTINESS * abs(self.mean_wind)
        self._gust = self._wandered(self._gust, gusts, seconds / _GUST_TIME)
        self._drift += (-self._drift if self.has_gps else self._drift_velocity) * seconds

    def _wandered(self, value: complex, std: float, span: float) -> complex:
        if not std:
            return 0j
        memory = math.exp(-span)  # a first-order Gauss-Markov process
        return memory * value + math.sqrt(1 - memory**2) * std * self._draw()

    def _draw(self) -> complex:
        return complex(self._random.gauss(), self._random.gauss())
