"""The speed that a vehicle really makes, learned from its own track.

An autopilot may be set to fly more slowly than the mission says, and a headwind holds it back.
So the speed on a straight leg is fitted as cruise + share × tailwind.
"""

import numpy as np

from steering._types import Array

_MEMORY = 120.0  # s of straight flight, after which an observation has faded to 1 / e
_PRIOR = np.diag([3.0, 30.0])  # the stated speed weighs as 3 s of flight, and "no drift" as 30 m²/s
_STEADY = 0.1  # of the speed, in a second: a smaller change of the velocity counts as none
_SLOWEST = 0.25  # of the stated speed: a slower drone is hovering or climbing


class Pace:
    """A least-squares fit that forgets, for one drone."""

    def __init__(self, stated_speed: float) -> None:
        self._stated = stated_speed
        self._information = np.zeros((2, 2))
        self._evidence = np.zeros(2)
        self._velocity = np.zeros(2)
        self.cruise = stated_speed  # m/s across the wind
        self.share = 0.0  # of a tailwind that adds to it

    def observe(self, velocity: Array, duration: float, wind: complex, has_room: bool) -> None:
        """Take the mean velocity over `duration`. `has_room` says that its route was long."""
        speed = float(np.hypot(*velocity))
        is_steady = np.hypot(*(velocity - self._velocity)) < _STEADY * speed * min(duration, 1)
        self._velocity = velocity
        if not (has_room and is_steady and _SLOWEST < speed / self._stated < 2):
            return
        terms = np.array([1, velocity @ [wind.real, wind.imag] / speed])
        kept = np.exp(-duration / _MEMORY)
        self._information = kept * self._information + duration * np.outer(terms, terms)
        self._evidence = kept * self._evidence + duration * terms * (speed - self._stated)
        faster, share = np.linalg.solve(self._information + _PRIOR, self._evidence)
        self.cruise = float(np.clip(self._stated + faster, _SLOWEST * self._stated, self._stated))
        self.share = float(np.clip(share, 0, 1))

    def into(self, wind: complex) -> float:
        """Return the speed that it makes straight into this wind."""
        return max(self.cruise - self.share * abs(wind), _SLOWEST * self._stated)
