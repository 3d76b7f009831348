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

AVERAGING = 10.0  # s: it is the mean of the readings over this time that must pass the threshold

_EVERY = 15.0  # degrees between footprints: a judgement between cost and accuracy
_SPEED = 3.0  # m/s of their wind. In another, the gas is thinner in proportion.
_PARTICLES = 200  # of each footprint, which is such a judgement too
_BATCH = 4_000_000  # sensors × columns, or sensors × leaks, at a time
# Fitted to single sensors in the turbulent world: see docs/design.md.
_TRAVEL = 0.55  # the gas's speed over that of the free wind at 10 m
_SWING = 120.0  # s in which the meander forgets itself
_PEAK, _GUST = 1.5, 15.0  # the highest of n gusts of this many seconds is about _PEAK ln n means
_YOUNG, _MIXING = 10.0, 0.62  # s, and the power of its age by which older gas has weaker gusts
_SCATTER, _SWING_SCATTER = 0.5, 0.3  # stds of the logs of the peak and the swing, between leaks


class Leaks(NamedTuple):
    """Each begins in a wind of its own."""

    place: Array
    speed: Array  # of the free wind at 10 m
    direction: Array
    variates: Array  # N(0, 1), three for each: how far the wind swings each way, and its gusts


@dataclass(frozen=True)
class Detection:
    dispersion: Dispersion  # of a steady release
    weather: Callable[[complex], Weather]  # for a steady wind
    amount: float  # that a leak releases in a second, in the readings' unit times m³
    within: float  # s
    meander: float  # the std of the wind's direction over some minutes, in degrees

    def table(self, ends: Array, thresholds: Array, leaks: Leaks, seed: int) -> Array:
        """Sensors × leaks, for sensors that read the mean between two `ends` (n × 2 × 3)."""
        size = max(self.dispersion.grid.surface.size, len(leaks.speed))
        step = int(np.clip(_BATCH // size, 1, 32))

        def batch(first: int) -> Array:
            rows = slice(first, first + step)
            return self.peaks(ends[rows], leaks, seed + first) >= thresholds[rows, None]

        with ThreadPoolExecutor(core_count()) as pool:  # the kernel runs without Python's lock
            parts = pool.map(batch, range(0, len(ends), step))
            return np.vstack([np.zeros((0, len(leaks.speed)), bool), *parts])

    def peaks(self, ends: Array, leaks: Leaks, seed: int) -> Array:
        """Sensors × leaks: the highest mean reading in the time allowed."""
        grid = self.dispersion.grid
        columns = np.ravel_multi_index(grid.column(leaks.place), grid.surface.shape)
        along = (np.arange(_PARTICLES)[:, None] + 0.5) / _PARTICLES
        points = ends[:, :1] + along * (ends[:, 1:] - ends[:, :1])
        starts = grid.in_air(points.reshape(-1, 3)).reshape(points.shape)
        age = (_distances(ends, leaks.place) / leaks.speed).astype(np.float32)
        left = np.maximum(self.within - AVERAGING - age / _TRAVEL, 0)
        # The expected extreme of a Gaussian process grows as the root of the log of its duration.
        swing = self.meander * np.sqrt(2 * np.log1p(left / _SWING))
        highest = np.zeros(left.shape, np.float32)
        for number, direction in enumerate(np.arange(0, 360, _EVERY)):
            turn = (direction - leaks.direction + 180) % 360 - 180
            side = np.where(turn > 0, leaks.variates[:, 0], leaks.variates[:, 1])
            needed = (np.abs(turn) - _EVERY / 2) / np.exp(_SWING_SCATTER * side)
            if not len(near := np.flatnonzero(needed <= swing.max())):
                continue
            weather = self.weather(complex(as_wind(_SPEED, direction)))
            run = starts, np.array(1 / _PARTICLES), 0, weather, self.dispersion.lowest
            footprints = self.dispersion.spread(*run, 100 * seed + number, backward=True)[:, 0]
            reached = footprints[:, columns[near]] * (needed[near] <= swing[:, near])
            highest[:, near] = np.maximum(highest[:, near], reached)
        gusts = _PEAK * np.log1p(left / _GUST) * (1 + age / _YOUNG) ** -_MIXING
        gusts *= np.exp(_SCATTER * leaks.variates[:, 2])
        return highest * gusts * (self.amount * _SPEED / leaks.speed)


def _distances(ends: Array, places: Array) -> Array:
    """Sensors × places, to the middle of a beam."""
    return np.abs((ends.mean(axis=1)[:, :2] @ [1, 1j])[:, None] - places @ [1, 1j])
