"""The model vehicle's airframe: a point mass with inertia, a battery and a noisy GPS.

Horizontal vectors are complex numbers, east + i north, in metres from where it was switched on.
"""

import math
import random

from steering.mavlink.vectors import limited

_RESPONSE = 0.25  # seconds that the velocity takes to follow its target
_VERTICAL_ACCELERATION = 3.0  # m/s²
_GRAVITY = 9.81
_WANDER = 20.0  # seconds over which the GPS error changes


class Copter:
    def __init__(self, charge: float, endurance: float, gps_noise: float, seed: int) -> None:
        self.place = self.velocity = 0j
        self.height = self.climb = 0.0
        self.charge = charge  # percent
        self._endurance, self._gps_noise = endurance, gps_noise
        self._random = random.Random(seed)
        self._gps_error = self._draw()

    @property
    def landed(self) -> bool:
        return self.height <= 0

    @property
    def estimate(self) -> complex:
        """Where the autopilot believes it is."""
        return self.place + self._gps_error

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
        self.place += self.velocity * seconds
        memory = math.exp(-seconds / _WANDER)  # a first-order Gauss-Markov process
        self._gps_error = memory * self._gps_error + math.sqrt(1 - memory**2) * self._draw()

    def _draw(self) -> complex:
        return self._gps_noise * complex(self._random.gauss(), self._random.gauss())
