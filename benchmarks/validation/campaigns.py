"""Simulated campaigns with the faults of real ones, from physics that the fit does not share.

Three-dimensional Gaussian puffs ride a gusty wind. The anemometer sees only a part of the gusts and
is turned by a few degrees. Sensors give means of a minute over backgrounds that drift.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

STEP, AGES, PER_ROW = 2.0, 90, 30  # s between puffs, puffs in the air, and steps in a reading


class Campaign(NamedTuple):
    columns: dict[str, np.ndarray]
    source: tuple[float, float] | None
    keys: list[str]  # for --set


def fence(seed: int, releases: bool = True) -> Campaign:
    """5 to 10 sensors round a pad, for 1 to 5 hours, with peaks of 0.5 to 50 ppm over 2."""
    random = np.random.default_rng(seed)
    count, rows = random.integers(5, 11), random.integers(60, 300)
    turns = np.exp(2j * np.pi * (np.arange(count) + random.uniform(-0.3, 0.3, count)) / count)
    sensors = 60 * turns.real + 40j * turns.imag
    source = complex(random.uniform(-45, 45), random.uniform(-28, 28))
    steps = rows * PER_ROW + AGES
    speed = random.uniform(1, 5) * np.exp(0.35 * _red(random, 1800 / STEP, steps))
    heading = random.uniform(0, 7) + random.uniform(0.6, 1.6) * _red(random, 5000 / STEP, steps)
    gusts = _red(random, 40 / STEP, 4, steps) * (0.15 + random.uniform(0.08, 0.2) * speed)
    wind = speed * np.exp(1j * heading) + gusts[0] + 1j * gusts[1]
    gas = _puffs(
        wind + 0.6 * (gusts[2] + 1j * gusts[3]), sensors - source, random.uniform(0.5, 1.5)
    )
    gas *= releases * 10 ** random.uniform(-0.3, 1.7) / np.quantile(gas, 0.99)
    gas *= np.exp(0.3 * random.standard_normal(gas.shape) + random.normal(0, 0.15, (count, 1)))
    drift = random.uniform(0, 0.1) * (_red(random, 120, count, rows) + _red(random, 120, rows))
    values = gas + drift + random.normal(2, 0.15, (count, 1)) + random.normal(0, 0.02, gas.shape)
    vane = wind[AGES:].reshape(rows, -1).mean(axis=1) * np.exp(1j * random.normal(0, 0.07))
    columns = {
        "time": 60.0 * np.arange(rows),
        "sensor": np.arange(count)[:, None],
        "x": sensors.real[:, None],
        "y": sensors.imag[:, None],
        "value": values,
        "wind_speed": np.abs(vane),
        "wind_from": (270 - np.angle(vane, deg=True)) % 360,
    }
    columns = {name: np.broadcast_to(c, values.shape).ravel() for name, c in columns.items()}
    return Campaign(columns, (source.real, source.imag) if releases else None, [])


def arcs(seed: int) -> Campaign:
    """Long means on arcs of 50 to 800 m, from stable to convective air, in a plume that bends."""
    random = np.random.default_rng(seed)
    radius, angle = (
        a.ravel() for a in np.meshgrid(50 * 2.0 ** np.arange(5), np.arange(-44, 45, 2))
    )
    width, rise = np.exp(random.uniform(np.log(0.04), np.log(0.3))), random.uniform(0.6, 1.4)
    veer, bend = random.normal(0, [5, 6 * width])
    off = np.radians(angle - veer - bend * np.log2(radius / 200))
    spread = width * (radius / 100) ** random.uniform(-0.35, -0.05)
    lobe = random.uniform(0, 0.5) * np.exp(-0.5 * ((off / spread - random.normal()) / 0.6) ** 2)
    values = (np.exp(-0.5 * (off / spread) ** 2) + lobe) / spread * (radius / 50) ** (-1 - rise)
    values = np.round(30 * values * np.exp(0.15 * random.standard_normal(len(values))), 2)
    x, y = random.uniform(-100, 100), random.uniform(-800, 0)
    columns = {
        "x": x + radius * np.sin(np.radians(angle)),
        "y": y + radius * np.cos(np.radians(angle)),
        "sensor": np.arange(len(values)),
        "value": values,
    }
    keys = ["site.size=[1400, 1800]", "wind.model=uniform", "wind.speed=5", "wind.direction=180"]
    return Campaign(columns, (x, y), keys)


def _red(random: np.random.Generator, memory: float, *shape: int) -> np.ndarray:
    """Series with a variance of 1 that forget in `memory` steps."""
    keep, news = np.exp(-1 / memory), random.standard_normal(shape)
    news[..., 1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], news)


def _puffs(wind: np.ndarray, sensors: np.ndarray, growth: float) -> np.ndarray:
    """Sensors × minutes. Places are complex numbers, from the source."""
    moved, run = np.cumsum(wind) * STEP, np.cumsum(np.abs(wind)) * STEP
    gas = np.zeros((len(sensors), len(wind) - AGES))
    for age in range(1, AGES):
        then = slice(AGES - age, -age)
        travel = run[AGES:] - run[then]
        across, up = 1.5 + 0.1 * growth * travel, 1 + 0.06 * growth * travel
        squares = np.abs(sensors[:, None] - moved[AGES:] + moved[then]) ** 2
        gas += np.exp(-np.minimum(squares / (2 * across**2), 50)) / (across**2 * up)
    return gas.reshape(len(sensors), -1, PER_ROW).mean(axis=2)
