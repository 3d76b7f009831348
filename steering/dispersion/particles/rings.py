"""Where a reading's air has come from, ring by ring round the sensor.

The rings lie at `DISTANCES`, so they are fine near the sensor and coarse far off, as a plume is, and
a site of any size takes about twenty. A vane that is turned simply turns them.
"""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from steering._types import Array
from steering.dispersion.particles import ring_kernel as kernel
from steering.physics.compiled import compiled
from steering.physics.open_plume import CALM
from steering.physics.particles import Dispersion, Weather
from steering.physics.surface_layer import DISTANCES
from steering.site.grid import Grid

HIGHEST_SOURCE = 25.0  # m above its ground or roof

_F: Any = np.float32
_PARTICLES = 304  # of a reading: two of the kernel's batches
_MOST_BANDS = 20
_AGES = np.r_[0, np.geomspace(1, 3000, 40)]  # s before a reading, at which its wind is asked
# A building disturbs the air up to 2.5 times its height, and as far as 5 times (US EPA, 1985, on
# the height of stacks). The zone between is taken to be a cone.
_ZONE_HEIGHT = 2.5
_ZONE_REACH = 5.0


class RingTables(NamedTuple):
    """The tables that `ring_kernel.couple` reads, with a first axis for the probes."""

    winds: Array
    wakes: Array


class Rings:
    """Makes the tables of probes on one site. `weather` gives the wind before a time."""

    def __init__(
        self, dispersion: Dispersion, weather: Callable[[float], Weather], profile: float
    ) -> None:
        """`profile` is the wind at the anemometer's height over the free wind."""
        grid = dispersion.grid
        self._dispersion = dispersion
        self._weather = weather
        self._profile = profile
        self.count = min(int(np.searchsorted(DISTANCES, np.hypot(*grid.size))) + 1, len(DISTANCES))
        self.zones = wake_zones(grid)
        self.thickness = float(grid.levels[1])
        edges = kernel.band_edges(self.thickness, _MOST_BANDS)
        needed = int(np.searchsorted(edges[:-1], grid.surface.max() + HIGHEST_SOURCE))
        self.bands = needed if grid.surface.any() else 0
        self._depths = np.diff(edges[: self.bands + 1])

    def row(self, time: float, place: Array) -> Array:
        """Return both tables of one probe, flat."""
        weather = self._weather(time)
        winds = self._winds(weather)
        if not self.bands:
            return winds.ravel()
        # Seeded by the reading itself, so that neither order nor threads change it.
        seed = zlib.crc32(place.tobytes() + winds.tobytes())
        path = self._dispersion.trace(place, _PARTICLES, weather, self.zones, seed)
        sums = np.zeros((self.count, self.bands + 1, 2, 4), np.float32)
        _add_up(path, _F(self.thickness), sums)
        times = sums[..., 0].sum(axis=1)
        reached = np.flatnonzero(times.any(axis=1))
        undisturbed = times[reached, 0] / times[reached].sum(axis=1)
        winds[:, kernel.UNDISTURBED] = np.interp(np.arange(self.count), reached, undisturbed)
        return np.r_[winds.ravel(), self._wakes(sums[:, :-1, 1]).ravel()]

    def tables(self, rows: Array) -> RingTables:
        winds = rows[:, : 4 * self.count].reshape(len(rows), self.count, 4)
        wakes = rows[:, 4 * self.count :].reshape(len(rows), self.count, self.bands, 4)
        return RingTables(np.ascontiguousarray(winds), np.ascontiguousarray(wakes))

    def _winds(self, weather: Weather) -> Array:
        """Return the mean wind over the time that the air took from each ring."""
        winds = weather.wind((_AGES[1:] + _AGES[:-1]) / 2) * self._profile
        spans = np.diff(_AGES)
        runs = np.cumsum(np.maximum(np.abs(winds), CALM) * spans)
        distances = DISTANCES[: self.count]
        means = np.interp(distances, runs, np.cumsum(winds * spans) / _AGES[1:])
        headings = np.exp(1j * np.angle(means))
        speeds = np.maximum(np.abs(means), CALM)
        return np.column_stack([headings.real, headings.imag, speeds, np.ones(self.count)]).astype(_F)

    def _wakes(self, sums: Array) -> Array:
        """Return the particles' plume from the sums of time, of its two headings and of visits."""
        time, visits = sums[..., 0], sums[..., 3]
        own = (sums[..., 1] + 1j * sums[..., 2]) / (time + 1e-20)
        whole = (own * time).sum(axis=1, keepdims=True) / (time.sum(axis=1, keepdims=True) + 1e-20)
        # A band that few particles have reached takes its heading from the whole ring.
        trust = visits / (visits + 10)
        heading = trust * own + (1 - trust) * whole
        length = np.clip(np.abs(heading), 1e-3, 1)
        wakes = np.empty((*time.shape, 4), np.float32)
        wakes[..., kernel.EAST] = heading.real
        wakes[..., kernel.NORTH] = heading.imag
        # A ring's area is π r² / √2. The table holds the mean times r², which varies less.
        wakes[..., kernel.MEAN] = time / (np.pi / np.sqrt(2) * self._depths)
        # This is 1 / κ of the von Mises curve with that mean length (Banerjee et al., 2005).
        wakes[..., kernel.VARIANCE] = (1 - length**2) / (length * (2 - length**2))
        return wakes


def wake_zones(grid: Grid) -> Array:
    """Return the height in each column up to which buildings disturb the air."""
    zones = np.zeros(grid.surface.shape)
    for roof in np.unique(grid.surface[grid.surface > 0]):
        distance = distance_transform_edt(grid.surface < roof, grid.cell)
        zones = np.maximum(zones, _ZONE_HEIGHT * (roof - distance / _ZONE_REACH))
    return zones.astype(np.float32)


@compiled
def _add_up(path: Array, thickness: float, sums: Array) -> None:
    """Add a path to `sums[ring, band, disturbed]`. The last band takes all that is higher."""
    rings, bands = sums.shape[:2]
    for x, y, z, time, disturbed in path:
        square = x * x + y * y + _F(1e-6)
        ring = int(kernel.ring_position(square) + _F(0.5))
        if ring < rings:
            band = min(int(kernel.band_position(z, thickness)), bands - 1)
            cell, along = sums[ring, band, int(disturbed)], time / np.sqrt(square)
            cell[0] += time
            cell[1] -= along * x  # the gas goes from there to the sensor
            cell[2] -= along * y
            cell[3] += 1
