"""The wind of the turbulent world. It shares no equation with the flow that the inference solves.

It is a power law in height, slowed and reversed behind buildings by their shadows, which meanders
as a whole and carries eddies that are random Fourier modes without divergence.
"""

from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d

from steering._types import Array
from steering.files.tables.winds import WindFile
from steering.physics.turning import as_wind
from steering.site.skyline import Skyline

# These are judgements of ordinary air over built-up ground.
EXPONENT = 0.22  # of the power law
_PIXELS = 180  # across the site, in the maps of roofs and wakes
_WAKE, _CAVITY = 6.0, 1.3  # building heights to the end of a wake, and of its reverse flow
_SHADOW_EVERY = 10  # degrees of wind that share one map of wakes
_MODES, _EDDIES = 36, (12.0, 220.0)  # Fourier modes, and their least and greatest wavelength in m
_GUSTS = 0.2  # the std of each horizontal part, over the wind at 10 m
_MEANDER, _SURGE = np.radians(11), 0.12  # stds of the direction, and of the speed's logarithm
_SLOW = 70.0, 700.0  # s: the least and the greatest period of those two


class GustyWind:
    """Winds are east + i north. `free` is the usual one at 10 m, unless a file gives it."""

    def __init__(
        self,
        skyline: Skyline,
        bounds: tuple[float, ...],
        free: complex,
        given: tuple[WindFile, float] | None,
        random: np.random.Generator,
    ) -> None:
        """`given` has the file, and the height that it was measured at."""
        self._free, self._low = free, np.array(bounds[:2])
        self._pixel = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / _PIXELS
        centres = (np.indices((_PIXELS, _PIXELS)).reshape(2, -1).T + 0.5) * self._pixel + self._low
        self._roofs = skyline.top(centres).reshape(_PIXELS, _PIXELS)
        self._shadow = lru_cache(maxsize=8)(self._cast_shadow)
        self._record = given and _smoothed(given[0], _rise(np.array(given[1])))
        self._slow = 2 * np.pi / np.geomspace(*_SLOW, 6), random.uniform(0, 7, (2, 6))
        lengths = np.geomspace(*_EDDIES, _MODES)
        along, spin = random.standard_normal((2, _MODES, 3))
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        self._waves = along * (2 * np.pi / lengths)[:, None]
        swirls = np.cross(self._waves, spin)
        swirls *= (lengths ** (1 / 3) / np.linalg.norm(swirls, axis=1))[:, None]  # Kolmogorov's law
        self._swirls = swirls * _GUSTS / np.sqrt((swirls**2).sum() / 6)
        self._phases = random.uniform(0, 7, _MODES)
        self._turnover = random.normal(0, 0.5, _MODES) * lengths ** (-2 / 3)

    def free(self, time: float) -> complex:
        if self._record:
            return complex(np.interp(time, *self._record))
        turn, surge = np.sin(self._slow[0] * time + self._slow[1]).sum(axis=1) / np.sqrt(3)
        return self._free * np.exp(_SURGE * surge + 1j * _MEANDER * turn)

    def roofs(self, points: Array) -> Array:
        return self._roofs[self._pixels(points)]

    def at(self, time: float, run: complex, points: Array) -> Array:
        """East, north and up at points (n × 3). `run` is how far the wind has blown."""
        free, z, pixels = self.free(time), points[:, 2], self._pixels(points)
        tops = self._shadow(round(np.angle(free, deg=True) / _SHADOW_EVERY))
        sheltered, reversed_ = (
            np.clip(1.5 - 1.5 * z / np.maximum(top[pixels], 1e-3), 0, 1) for top in tops
        )
        mean = free * _rise(z) * (1 - 0.6 * sheltered - 0.65 * reversed_)
        carried = points - [run.real, run.imag, 0]
        phases = carried @ self._waves.T + self._phases + self._turnover * time
        gusts = np.sin(phases) @ self._swirls
        gusts *= max(abs(free), 0.7) * (1 + 0.3 * sheltered[:, None])
        # Eddies flatten toward the ground or a roof.
        gusts[:, 2] *= 0.7 * np.tanh((z - self._roofs[pixels]) / 6)
        return gusts + np.column_stack([mean.real, mean.imag, 0.1 * abs(free) * reversed_])

    def _pixels(self, points: Array) -> tuple[Array, Array]:
        pixels = (points[:, :2] - self._low) // self._pixel
        east, north = np.clip(pixels, 0, _PIXELS - 1).astype(int).T
        return east, north

    def _cast_shadow(self, sector: int) -> tuple[Array, Array]:
        """The top of the wake, and of the reverse flow, over each pixel."""
        heading = np.exp(1j * np.radians(sector * _SHADOW_EVERY))
        reach = min(int(_WAKE * self._roofs.max() / self._pixel), _PIXELS)
        padded, (wake, cavity) = np.pad(self._roofs, reach), np.zeros((2, _PIXELS, _PIXELS))
        for step in range(1, reach + 1):
            east, north = reach - round(step * heading.real), reach - round(step * heading.imag)
            upwind = padded[east : east + _PIXELS, north : north + _PIXELS]
            wake = np.maximum(wake, upwind - step * self._pixel / _WAKE)
            cavity = np.maximum(cavity, upwind - step * self._pixel / _CAVITY)
        return wake, cavity


def _rise(heights: Array) -> Array:
    return (np.maximum(heights, 0.5) / 10) ** EXPONENT


def _smoothed(file: WindFile, rise: Array) -> tuple[Array, Array]:
    """A mast's own gusts are not those of the whole site, which has its own."""
    gap = max(float(np.median(np.diff(file.time))) if len(file.time) > 1 else 1.0, 0.05)
    return file.time, gaussian_filter1d(as_wind(*file.wind.T) / rise, 8 / gap, mode="nearest")
