"""The air that comes to the site: its profile, its slow meander, and eddies to begin with."""

import math

import numpy as np
import scipy.fft
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

from steering._types import Array
from steering.errors import InputError
from steering.simulation.les.flow import KARMAN
from steering.simulation.les.grid import Grid
from steering.simulation.les.setup import Setup

# The buoyancy flux in m²/s³ of 1 W/m²: g / (T ρ cₚ), for dry air at 20 °C.
BUOYANCY_PER_WATT = 9.81 / (293.15 * 1.204 * 1005)
_MEANDER_TIME = 180.0  # s in which the meander forgets its direction
_MEANDER_STEP = 30.0  # s between its draws: quicker changes are the resolved eddies' own
_STABLE_SLOPE = 5.0  # Dyer's φ = 1 + 5 z/L
_UNSTABLE_SLOPE = 16.0  # and his φ = (1 − 16 z/L)^(−1/4)
_SIGMAS = (2.4, 1.9, 1.25)  # along, across and up, over u*, in a neutral surface layer
_EDDY_LENGTHS = (2.0, 1.0, 0.5)  # of the same three, over the height


class Wind:
    """The wind over open ground at the weather's height, as east + i north in m/s."""

    def __init__(self, setup: Setup, rng: np.random.Generator) -> None:
        weather = setup.weather
        begin = setup.start - setup.lead - setup.spin_up
        end = setup.start + setup.seconds
        if weather.table:
            table = np.array(weather.table)
            given = _vector(table[:, 1], table[:, 2])
            times = np.arange(begin, end + 2.0)
            self._curve = make_interp_spline(times, np.interp(times, table[:, 0], given), k=1)
        else:
            times = begin + _MEANDER_STEP * np.arange((end - begin) // _MEANDER_STEP + 4)
            # The logarithm of the speed and the direction wander alike, as in isotropic eddies.
            wander = math.radians(weather.meander_deg) * _red_noise(len(times), rng)
            mean = _vector(weather.speed, weather.direction)
            self._curve = make_interp_spline(times, mean * np.exp(wander), k=3)
        self.mean_speed = weather.speed
        if weather.table:
            self.mean_speed = float(np.abs(self._curve(times)).mean())

    def __call__(self, time: float) -> complex:
        return complex(self._curve(time))


def _vector(speed: Array | float, from_deg: Array | float) -> Array:
    return -1j * speed * np.exp(-1j * np.radians(from_deg))


def _red_noise(count: int, rng: np.random.Generator) -> Array:
    """A complex Ornstein–Uhlenbeck series, each part of which has unit variance."""
    series = rng.standard_normal((count, 2)) @ np.array([1, 1j])
    memory = math.exp(-_MEANDER_STEP / _MEANDER_TIME)
    for n in range(1, count):
        series[n] = memory * series[n - 1] + math.sqrt(1 - memory**2) * series[n]
    return series


class Profile:
    """Monin–Obukhov similarity over open ground. Above z = L, stable gradients grow no more."""

    def __init__(self, setup: Setup, speed: float) -> None:
        self._roughness = setup.roughness
        self._height = setup.weather.height
        self.buoyancy_flux = BUOYANCY_PER_WATT * setup.weather.heat_w_m2
        if speed <= 0:
            raise InputError("a recording needs some wind: its speed is 0")

        def excess(friction: float) -> float:
            return friction * float(self._integral(self._height, friction, 0.25)) - speed

        # In stable air a weaker stress may fit the same wind too. The strongest is the steady one.
        trials = speed * np.geomspace(10, 1e-4, 200)
        low = next(friction for friction in trials if excess(friction) < 0)
        self.friction_velocity: float = brentq(excess, low, trials[0])

    def shape(self, heights: Array) -> Array:
        """The wind's speed at some heights, over that at the weather's height."""
        speeds = self._integral(np.r_[heights, self._height], self.friction_velocity, 0.25)
        return speeds[:-1] / speeds[-1]

    def buoyancy(self, heights: Array) -> Array:
        """g Δθ / T in m/s², from the ground up to some heights."""
        friction = self.friction_velocity
        return -self.buoyancy_flux / friction * self._integral(heights, friction, 0.5)

    def _integral(self, heights: Array | float, friction: float, power: float) -> Array:
        inverse_length = -KARMAN * self.buoyancy_flux / friction**3
        return _similarity(heights, self._roughness, inverse_length, power)


def heat_for(setup: Setup, inverse_length: float) -> float:
    """Return the heat in W/m² that gives the setup's wind an inverse Obukhov length."""
    weather = setup.weather
    speed = np.mean([row[1] for row in weather.table] or weather.speed)
    friction = speed / _similarity(weather.height, setup.roughness, inverse_length, 0.25)
    return float(-inverse_length * friction**3 / (KARMAN * BUOYANCY_PER_WATT))


def _similarity(
    heights: Array | float, roughness: float, inverse_length: float, power: float
) -> Array:
    """Return ∫ φ(z/L) dz / κ (z + z₀) from the ground, by the midpoint rule in ln(z + z₀).

    The `power` of φ in unstable air is 1/4 for the wind, and 1/2 for heat.
    """
    span = np.log1p(np.asarray(heights) / roughness)
    z = roughness * np.expm1(span[..., None] * (np.arange(64) + 0.5) / 64)
    if inverse_length < 0:
        gradient = (1 - _UNSTABLE_SLOPE * z * inverse_length) ** -power
    else:
        gradient = 1 + _STABLE_SLOPE * np.minimum(z * inverse_length, 1)
    return span * gradient.mean(axis=-1) / KARMAN


def eddies(grid: Grid, profile: Profile, wind: complex, rng: np.random.Generator) -> Array:
    """Random gusts of a surface layer in m/s: east, north and up × levels × rows × columns.

    They have von Kármán's spectrum, grow with height, fade towards the lid, and carry the stress
    −u*² along the wind, which is east + i north.
    """
    along, across, up = (_random_field(grid, ratio * grid.z, rng) for ratio in _EDDY_LENGTHS)
    correlation = -1 / (_SIGMAS[0] * _SIGMAS[2])
    along = correlation * up + math.sqrt(1 - correlation**2) * along
    level = (_SIGMAS[0] * along + 1j * _SIGMAS[1] * across) * np.exp(1j * np.angle(wind))
    scale = profile.friction_velocity * np.sqrt(1 - grid.z / grid.faces[-1])[:, None, None]
    return (scale * np.array([level.real, level.imag, _SIGMAS[2] * up])).astype(np.float32)


def _random_field(grid: Grid, lengths: Array, rng: np.random.Generator) -> Array:
    """A field of unit variance, with eddies of the given length on each level."""
    east = scipy.fft.rfftfreq(grid.nx, grid.cell)
    north = scipy.fft.fftfreq(grid.ny, grid.cell)
    squared = (2 * np.pi) ** 2 * (east**2 + north[:, None] ** 2)
    resolved = (squared > 0) & (squared < (np.pi / (2 * grid.cell)) ** 2)  # four cells or longer
    noise = scipy.fft.rfft2(rng.standard_normal((grid.nz, grid.ny, grid.nx), np.float32))
    field = np.empty((grid.nz, grid.ny, grid.nx))
    modes = noise[0]
    for k, length in enumerate(lengths):
        wavenumber = np.sqrt(squared + length**-2.0)
        if k:  # an eddy is about as deep as it is wide
            memory = np.exp(-wavenumber * (grid.z[k] - grid.z[k - 1]) / 2)
            modes = memory * modes + np.sqrt(1 - memory**2) * noise[k]
        field[k] = scipy.fft.irfft2(modes * resolved * wavenumber ** (-4 / 3), field[k].shape)
    return field / field.std(axis=(1, 2), keepdims=True)
