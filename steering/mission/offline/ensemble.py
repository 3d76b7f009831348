"""The winds and release times that an uncertain mission is spread over."""

from itertools import product
from typing import NamedTuple

import numpy as np

from steering.mission.schema import Mission

_MEMBERS = 9  # release times, and directions unless wind.members says: odd, so one is the mean
_REACH = 2.4  # standard deviations to the outermost direction, which takes in 98 %
_SPEEDS = {-(3**0.5): 1 / 6, 0.0: 2 / 3, 3**0.5: 1 / 6}  # Gauss-Hermite nodes and weights


class Variant(NamedTuple):
    turn: float  # degrees from the mission's wind direction
    gain: float  # times the mission's wind speed
    delay: float  # the time of the release
    log_prior: float


def variants(mission: Mission) -> list[Variant]:
    """Every combination, the most probable first."""
    wind, window = mission.wind, mission.release.window
    turns, gains, delays = {0.0: 1.0}, {1.0: 1.0}, [0.0]
    if wind.direction_std and wind.members != 1:
        count = wind.members or _MEMBERS
        reach = min(_REACH, np.sqrt(count - 1), 170 / wind.direction_std)
        spread = np.linspace(-reach, reach, count).round(9).tolist()
        turns = {z * wind.direction_std + 0.0: float(np.exp(-z * z / 2)) for z in spread}
    if wind.speed_std and wind.speed:
        sigma = np.sqrt(np.log1p((wind.speed_std / wind.speed) ** 2))  # log-normal: never negative
        gains = {float(np.exp(z * sigma)): weight for z, weight in _SPEEDS.items()}
    if window:
        times = np.linspace(*window, _MEMBERS).tolist()
        delays = sorted(times, key=lambda t: abs(2 * t - sum(window)))  # the middle one first
    total = sum(turns.values()) * sum(gains.values()) * len(delays)
    found = [
        Variant(turn, gain, delay, float(np.log(turns[turn] * gains[gain] / total)))
        for turn, gain, delay in product(turns, gains, delays)
    ]
    return sorted(found, key=lambda variant: -variant.log_prior)
