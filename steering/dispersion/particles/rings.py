"""Where a reading's air has come from, ring by ring round the sensor.

The rings lie at `DISTANCES`, so they are fine near the sensor and coarse far off, as a plume is.
A site of any size takes about twenty. A vane that is turned simply turns them.
"""

import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt
from scipy.special import ndtri

from steering._types import Array
from steering.dispersion.air import Air
from steering.dispersion.particles import ring_kernel as kernel
from steering.dispersion.particles.footprints import in_parallel
from steering.dispersion.plumes import KEPT_ROWS
from steering.physics.compiled import compiled
from steering.physics.open_plume import CALM
from steering.physics.particles import Bands, Dispersion, Weather
from steering.physics.surface_layer import DISTANCES
from steering.physics.wind_history import WindHistory
from steering.sensors.probes import Probes, RowCache
from steering.site.grid import BREATHING_HEIGHT, Grid

HIGHEST_SOURCE = 25.0  # m above its ground or roof

_F: Any = np.float32
_PARTICLES = 304  # of a reading: two of the kernel's batches
_OF_A_MAP = 12_000  # particles
_MOST_BANDS = 20
_KEPT_WINDS = 50_000  # tables: those of a month of readings, one a minute
_ALIKE = 0.2, np.radians(4)  # Winds this near, in log speed and in direction, share a table.
_QUANTILES = ndtri((np.arange(8) + 0.5) / 8)  # of N(0, 1), which stand for a curve across the wind
# The least share of the open plume, which covers for wakes that the flow or the map has wrong.
_LEAST_OPEN = 0.2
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
    """Makes the tables of probes on one site, and keeps them.

    Attributes:
        profile: The wind at the anemometer's height over the free wind.
        count: The number of rings.
        bands: The number of bands of height, which is 0 on a site without buildings.
        thickness: That of the lowest band, in m.
    """

    def __init__(
        self,
        dispersion: Dispersion,
        history: WindHistory,
        weather: Callable[[float], Weather],
        profile: float,
        reach: float,
    ) -> None:
        """`weather` gives the wind before a time, and `reach` is the longest distance in m."""
        self._grid = grid = dispersion.grid
        self._dispersion = dispersion
        self._weather = weather
        self._zones = _wake_zones(grid)
        self._kept_winds = RowCache(_KEPT_WINDS)
        self._kept_wakes = RowCache(KEPT_ROWS)
        self.sigma_theta = history.sigma_theta
        self.profile = profile
        self.count = min(int(np.searchsorted(DISTANCES, reach)) + 1, len(DISTANCES))
        self.thickness = float(grid.levels[1])
        edges = kernel.band_edges(self.thickness, _MOST_BANDS)
        needed = int(np.searchsorted(edges[:-1], grid.surface.max() + HIGHEST_SOURCE))
        self.bands = needed if grid.surface.any() else 0
        self._depths = np.diff(edges[: self.bands + 1])

    def tables(self, probes: Probes) -> RingTables:
        count = len(probes.time)
        keys = probes._replace(place=0 * probes.place, end=0 * probes.end).keys()
        rows, slots = self._kept_winds.get(keys, lambda some: self._winds_at(probes.time[some]))
        winds = rows[slots].reshape(count, self.count, 4)
        if not self.bands:
            return RingTables(winds, np.zeros((count, self.count, 0, 4), np.float32))
        # A sensor that stands has one table for all winds that are much the same.
        classes = np.round(np.log(probes.wind + 1e-9).view(float).reshape(-1, 2) / _ALIKE) + 0.0
        keys = probes._replace(wind=classes @ [1, 1j]).keys(timed=False)
        rows, slots = self._kept_wakes.get(keys, lambda some: self._wakes_at(probes.take(some)))
        winds[..., kernel.UNDISTURBED] = rows[slots, : self.count]
        return RingTables(winds, rows[slots, self.count :].reshape(count, self.count, -1, 4))

    def surface(self, places: Array) -> Array:
        """Return the height of the ground or roof under places, which have x and y last."""
        return self._grid.surface[self._grid.column(places)]

    def wake(self, places: Array) -> Array:
        """Return how deep the wakes at places may be in m: at a building, as deep as it is high."""
        return self._zones[self._grid.column(places)] / _ZONE_HEIGHT

    def forward(self, places: Array, amounts: Array, time: float, air: Air) -> Array:
        """Return the gas at breathing height, columns × draws, from draws × sources."""
        each = max(_OF_A_MAP // amounts.size, _PARTICLES)
        starts = self._grid.in_air(places.reshape(-1, 3)).reshape(places.shape).repeat(each, axis=1)
        age = time - air.delay.item()
        weights = (
            amounts.repeat(each, axis=1) / each * (self._dispersion.kind == "steady" or age >= 0)
        )
        measured = self._weather(time)
        correction = air.gain.item() * np.exp(-1j * air.veer.item())
        weather = measured._replace(wind=lambda ages: measured.wind(ages) * correction)
        floor = self._grid.surface + max(BREATHING_HEIGHT - self.thickness / 2, 0)
        band = Bands(floor, self.thickness)
        return self._dispersion.spread(starts, weights, age, weather, band, seed=0)[:, 0].T

    def _winds_at(self, times: Array) -> Array:
        return np.array([self._winds(self._weather(time)).ravel() for time in times.tolist()])

    def _wakes_at(self, probes: Probes) -> Array:
        return np.array(in_parallel(self._traced, probes.time, probes.place))

    def _traced(self, time: float, place: Array) -> Array:
        """Return the share of the open plume in each ring, and then the particles' plume, flat."""
        weather = self._weather(time)
        # Seeded by the reading itself, so that neither order nor threads change it.
        seed = zlib.crc32(place.tobytes() + weather.wind(_AGES[:1]).tobytes())
        path = self._dispersion.trace(place, _PARTICLES, weather, self._zones, seed)
        sums = np.zeros((self.count, self.bands + 1, 2, 4), np.float32)
        _add_up(path, _F(self.thickness), sums)
        times = sums[..., 0].sum(axis=1)
        reached = np.flatnonzero(times.any(axis=1))
        undisturbed = times[reached, 0] / times[reached].sum(axis=1)
        shares = np.interp(np.arange(self.count), reached, undisturbed)
        wakes = self._wakes(sums[:, :-1, 1])
        wakes[..., kernel.MEAN] /= self._share_in_air(place, wakes)
        shares = _LEAST_OPEN + (1 - _LEAST_OPEN) * shares
        return np.concatenate([shares, wakes.ravel()], dtype=np.float32)

    def _share_in_air(self, place: Array, wakes: Array) -> Array:
        """Return the share of each von Mises curve that lies outside the buildings, rings × bands.

        The particles have all been in that part, so they are denser there than the ring's mean.
        """
        headings = np.arctan2(wakes[..., kernel.NORTH], wakes[..., kernel.EAST])
        stds = np.sqrt(np.minimum(wakes[..., kernel.VARIANCE], np.pi**2 / 3))
        angles = headings[..., None] + stds[..., None] * _QUANTILES
        offsets = DISTANCES[: self.count, None, None, None] * np.stack(
            [np.cos(angles), np.sin(angles)], -1
        )
        roofs = self.surface(place[:2] - offsets)
        tops = np.cumsum(self._depths)[:, None]
        in_air = np.clip((tops - roofs) / self._depths[:, None], 0, 1).mean(axis=-1)
        return np.maximum(in_air, 1 / 3)  # Less is a gap between two lobes, which one curve hides.

    def _winds(self, weather: Weather) -> Array:
        """Return the mean wind over the time that the air took from each ring."""
        winds = weather.wind((_AGES[1:] + _AGES[:-1]) / 2) * self.profile
        spans = np.diff(_AGES)
        runs = np.cumsum(np.maximum(np.abs(winds), CALM) * spans)
        distances = DISTANCES[: self.count]
        means = np.interp(distances, runs, np.cumsum(winds * spans) / _AGES[1:])
        headings = np.exp(1j * np.angle(means))
        speeds = np.maximum(np.abs(means), CALM)
        return np.column_stack([headings.real, headings.imag, speeds, np.ones(self.count)]).astype(
            _F
        )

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


def _wake_zones(grid: Grid) -> Array:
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
