"""Whether a sensor detects a leak in time, from backward footprints for winds all round.

A leak is detected if the wind's meander brings its plume over the sensor, in the time that is
left once the gas has got there, and a gust of that plume passes the threshold.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.physics.particles import Dispersion, Weather
from steering.physics.stepper import core_count
from steering.physics.turning import as_wind

AVERAGING = 10.0  # s. The mean of the readings over this time must pass the threshold.

# The columns of `Leaks.variates`.
_SWING_CLOCKWISE, _SWING_ANTICLOCKWISE, _GUSTS = range(3)

_FOOTPRINT_SPEED = 3.0  # m/s. In any other wind, the gas is thinner in proportion.
_NUMBERS_PER_BATCH = 4_000_000  # This bounds sensors × columns and sensors × leaks, for memory.
_MOST_SENSORS_PER_BATCH = 32


@dataclass(frozen=True)
class DetectionParameters:
    """The constants of the detection model.

    The first two are judgements between cost and accuracy. The rest were fitted to single sensors
    in the turbulent world, as docs/design.md describes.

    Attributes:
        direction_step: The angle between the winds of two footprints, in degrees.
        particles: The number of particles in one footprint.
        travel_speed: The speed of the gas, over that of the free wind at 10 m.
        swing_time: The time in which the meander forgets itself, in seconds.
        peak_factor: The highest of n gusts is about peak_factor × ln n times the mean.
        gust_time: The duration of a gust, in seconds.
        mixing_time: The age in seconds after which the gusts of a plume weaken.
        mixing_power: The power of the age by which they weaken.
        peak_log_std: The std between leaks of the logarithm of the peak.
        swing_log_std: The std between leaks of the logarithm of the swing.
    """

    direction_step: float = 15.0
    particles: int = 200
    travel_speed: float = 0.55
    swing_time: float = 120.0
    peak_factor: float = 1.5
    gust_time: float = 15.0
    mixing_time: float = 10.0
    mixing_power: float = 0.62
    peak_log_std: float = 0.5
    swing_log_std: float = 0.3


class Leaks(NamedTuple):
    """A sample of leaks, each of which begins in a wind of its own.

    Attributes:
        place: The places in metres, (leaks, 2).
        speed: The speed of the free wind at 10 m, in m/s, (leaks,).
        direction: Where that wind comes from, in degrees clockwise from north, (leaks,).
        variates: Standard normal numbers, (leaks, 3). They set how far the wind swings clockwise
            and anticlockwise, and how strong the gusts are.
    """

    place: Array
    speed: Array
    direction: Array
    variates: Array


@dataclass(frozen=True)
class Detection:
    """Tells which sensors detect which leaks.

    A sensor reads the mean between two ends, which are the same place for a point sensor.

    Attributes:
        dispersion: The particle model of a steady release.
        weather: A function that returns the weather of a steady free wind.
        amount: What a leak releases in a second, in the readings' unit times m³.
        within: The time allowed for detection, in seconds.
        meander: The std of the wind's direction over some minutes, in degrees.
        parameters: The model's constants.
    """

    dispersion: Dispersion
    weather: Callable[[complex], Weather]
    amount: float
    within: float
    meander: float
    parameters: DetectionParameters = DetectionParameters()

    def table(self, ends: Array, thresholds: Array, leaks: Leaks, seed: int) -> Array:
        """Return whether each sensor detects each leak, (sensors, leaks).

        `ends` is (sensors, 2, 3) in metres, and `thresholds` is (sensors,) above the background.
        """
        per_sensor = max(self.dispersion.grid.surface.size, len(leaks.speed))
        batch_size = int(np.clip(_NUMBERS_PER_BATCH // per_sensor, 1, _MOST_SENSORS_PER_BATCH))

        def detect(first: int) -> Array:
            rows = slice(first, first + batch_size)
            return self.peaks(ends[rows], leaks, seed + first) >= thresholds[rows, None]

        with ThreadPoolExecutor(core_count()) as pool:  # The kernel runs without Python's lock.
            batches = pool.map(detect, range(0, len(ends), batch_size))
            no_sensors = np.zeros((0, len(leaks.speed)), bool)
            return np.vstack([no_sensors, *batches])

    def peaks(self, ends: Array, leaks: Leaks, seed: int) -> Array:
        """Return each sensor's highest mean reading of each leak in time, (sensors, leaks).

        It is the largest steady coupling among the directions that the wind swings through, times
        the leak's amount, times the ratio of the highest gust to the mean.
        """
        model = self.parameters
        age = (_distances(ends, leaks.place) / leaks.speed).astype(np.float32)
        time_left = np.maximum(self.within - AVERAGING - age / model.travel_speed, 0)
        # The expected extreme of a Gaussian process grows as the root of the log of its duration.
        swing = self.meander * np.sqrt(2 * np.log1p(time_left / model.swing_time))
        coupling = self._largest_couplings(ends, leaks, swing, seed)

        mixing = (1 + age / model.mixing_time) ** -model.mixing_power
        peak_to_mean = model.peak_factor * np.log1p(time_left / model.gust_time) * mixing
        peak_to_mean *= np.exp(model.peak_log_std * leaks.variates[:, _GUSTS])
        return coupling * peak_to_mean * (self.amount * _FOOTPRINT_SPEED / leaks.speed)

    def _largest_couplings(self, ends: Array, leaks: Leaks, swing: Array, seed: int) -> Array:
        """Return the largest couplings in winds within `swing` degrees, both (sensors, leaks)."""
        model = self.parameters
        grid = self.dispersion.grid
        columns = np.ravel_multi_index(grid.column(leaks.place), grid.surface.shape)
        fractions = (np.arange(model.particles)[:, None] + 0.5) / model.particles
        points = ends[:, :1] + fractions * (ends[:, 1:] - ends[:, :1])
        starts = grid.in_air(points.reshape(-1, 3)).reshape(points.shape)

        clockwise = leaks.variates[:, _SWING_CLOCKWISE]
        anticlockwise = leaks.variates[:, _SWING_ANTICLOCKWISE]
        largest = np.zeros(swing.shape, np.float32)
        for number, direction in enumerate(np.arange(0, 360, model.direction_step)):
            turn = (direction - leaks.direction + 180) % 360 - 180
            scatter = np.exp(model.swing_log_std * np.where(turn > 0, clockwise, anticlockwise))
            needed = (np.abs(turn) - model.direction_step / 2) / scatter
            near = np.flatnonzero(needed <= swing.max())
            if not len(near):
                continue
            footprints = self._footprints(starts, direction, 100 * seed + number)
            reached = needed[near] <= swing[:, near]
            largest[:, near] = np.maximum(largest[:, near], footprints[:, columns[near]] * reached)
        return largest

    def _footprints(self, starts: Array, direction: float, seed: int) -> Array:
        """Return couplings, (sensors, columns), for particles' `starts` (sensors, particles, 3)."""
        weather = self.weather(complex(as_wind(_FOOTPRINT_SPEED, direction)))
        share = np.array(1 / self.parameters.particles)
        lowest = self.dispersion.lowest
        return self.dispersion.spread(starts, share, 0, weather, lowest, seed, backward=True)[:, 0]


def _distances(ends: Array, places: Array) -> Array:
    """Return the level distance from each sensor's middle to each place, (sensors, places)."""
    middles = ends.mean(axis=1)[:, :2] @ [1, 1j]
    return np.abs(middles[:, None] - places @ [1, 1j])
