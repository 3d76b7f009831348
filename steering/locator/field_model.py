"""The probability of field readings, given a few compact sources and the state of the air.

A real plume meanders, so at its edges a sensor gets a whiff or nothing. Where the plume's mean is
m, the sensor meets the gas g = m + w with the chance m / (m + w), and otherwise g = 0. w is the
size of a whiff: with w = 0 the plume is smooth. A few stray whiffs come in any wind.

A reading y over a background b then has the residual

    r = (asinh((y - b) / s) - asinh(g / s)) / ρ,    s = σ / ρ.

That is (y - b - g) / σ in clean air, and log((y - b) / g) / ρ in the plume, so that errors grow
with the signal. r follows Student's t, whose tails take the outliers.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln

from steering._types import Array
from steering.locator.field_plumes import Plumes, Spread
from steering.physics.open_plume import CALM
from steering.site.mesh import Mesh

# A state is a vector: these unknowns, each N(0, 1) a priori; then each sensor's own background,
# also N(0, 1); then for each source x, y and the logarithm of the signal that it causes.
NOISE, RELATIVE, TAILS, FILAMENT, STRAY, LEVEL = range(6)
DIFFUSIVITY, SIZE, VEER, MEANDER, SWAY, DILUTION, DELAY = range(6, 13)
SHARED = 13

_LEAST_RELATIVE = 0.02  # no plume model is better than this
_NEAR = 1.0  # m: dilution is counted from here
_AMOUNT_SPREAD = 3.0  # the std of the logarithm of an amount, about one that gives readings near 1
_BLOCK = 60_000  # trials × rows at a time, to stay in the processor's cache


class Known(NamedTuple):
    """What the mission states. None is fitted."""

    diffusivity: float | None = None
    noise: float | None = None
    relative_error: float | None = None
    background: float | None = None
    veer_std: float = 0.0  # radians; 0 holds the wind to its direction, without meander
    window: tuple[float, float] = (0.0, 0.0)  # of the release's time


@dataclass(frozen=True)
class Observations:
    """Readings, divided by the size of the signal so that no prior depends on their unit."""

    rows: Array  # among the plumes' probes, in order of sensor and time
    value: Array
    sensor: Array
    weight: Array  # how much each counts
    own: Array  # which of `levels` is a row's background, or -1 for the common one
    levels: Array  # a first guess of the sensors' own backgrounds
    level: float  # and of the common one
    level_std: float  # between sensors
    least_noise: float

    def take(self, rows: Array, weight: Array) -> Self:
        names = "rows", "value", "sensor", "own"
        return replace(self, weight=weight, **{name: getattr(self, name)[rows] for name in names})


class Errors(NamedTuple):
    noise: Array
    relative: Array
    freedom: Array
    whiff: Array
    stray: Array  # the chance of a whiff where there is no plume


class Terms(NamedTuple):
    """Trials × rows."""

    hit: Array  # the residual if the sensor met the gas
    miss: Array  # and if it did not
    share: Array  # the probability that it did
    log_density: Array

    @property
    def residual(self) -> Array:
        return np.where(self.share > 0.5, self.hit, self.miss)


@dataclass(frozen=True)
class FieldModel:
    """Every method takes states as rows, one for each trial."""

    plumes: Plumes
    data: Observations
    known: Known
    mesh: Mesh
    typical_amount: float

    @cached_property
    def first_source(self) -> int:
        return SHARED + len(self.data.levels)

    @cached_property
    def speed(self) -> float:
        return max(float(np.median(self.plumes.probes.speed)), CALM)

    def sources(self, states: Array) -> Array:
        """Trials × sources × (x, y, log signal)."""
        return states[:, self.first_source :].reshape(len(states), -1, 3)

    def free(self, state: Array) -> Array:
        """The entries of a state that the readings can change, besides sensors' own backgrounds."""
        known, any_source = self.known, len(state) > self.first_source
        wanted = {
            NOISE: known.noise is None,
            RELATIVE: known.relative_error is None,
            TAILS: True,
            FILAMENT: True,
            STRAY: True,
            LEVEL: known.background is None,
            DIFFUSIVITY: any_source and known.diffusivity is None,
            DELAY: any_source and known.window[0] < known.window[1],
        }
        wanted |= dict.fromkeys([SIZE, DILUTION], any_source)
        wanted |= dict.fromkeys([VEER, MEANDER, SWAY], any_source and known.veer_std > 0)
        shared = sorted(index for index, is_free in wanted.items() if is_free)
        return np.r_[shared, self.first_source : len(state)].astype(int)

    def spread(self, states: Array) -> Spread:
        z, known, turning = states.T[:, :, None], self.known, self.known.veer_std > 0
        # An eddy diffusivity is the wind speed times a length, from centimetres to tens of metres.
        diffusivity = np.clip(
            0.5 * self.speed * _exp(2 * z[DIFFUSIVITY]), *self.plumes.diffusivities
        )
        spread = Spread(
            diffusivity=diffusivity if known.diffusivity is None else 0 * z[0] + known.diffusivity,
            size=1.5 * _exp(1.2 * z[SIZE]),
            veer=known.veer_std * z[VEER],
            meander=turning * np.radians(4) * _exp(z[MEANDER]),
            sway=turning * 0.05 * _exp(1.5 * z[SWAY]),
            dilution=1.5 * expit(2 * z[DILUTION] - 1),
            delay=known.window[0] + np.ptp(known.window) * expit(1.7 * z[DELAY]),
        )
        return Spread(*(column.astype(states.dtype) for column in spread))

    def errors(self, states: Array) -> Errors:
        z, known = states.T[:, :, None], self.known
        noise = np.hypot(self.data.least_noise, 0.02 * _exp(2.5 * z[NOISE]))
        relative = np.hypot(_LEAST_RELATIVE, 0.3 * _exp(1.5 * z[RELATIVE]))
        return Errors(
            noise if known.noise is None else 0 * noise + known.noise,
            relative if known.relative_error is None else 0 * noise + known.relative_error,
            2 + 4 * _exp(1.2 * z[TAILS]),
            0.03 * _exp(2.5 * z[FILAMENT]),
            expit(1.5 * z[STRAY] - 4),
        )

    def backgrounds(self, states: Array) -> Array:
        """Trials × (the sensors' own, then the common one)."""
        if self.known.background is not None:
            return np.full((len(states), 1), self.known.background)
        own = np.pad(states[:, SHARED : self.first_source], ((0, 0), (0, 1)))
        return self.data.level + states[:, LEVEL, None] + self.data.level_std * own

    def shapes(self, at: Array, spread: Spread) -> tuple[Array, Array, Array]:
        """Plumes with a root mean square of 1; the amounts that this takes; and their reach.

        The reach is the distance at which a plume is seen. The amount holds there: upward mixing
        makes the gas nearer to the source stronger, and that further away weaker.
        """
        flat = self.plumes(self.data.rows, at, spread) + 1e-13
        weight = (self.data.weight / self.data.weight.sum()).astype(at.dtype)
        log_distance = _log_distances(self.plumes, self.data.rows, at)
        shape = flat * np.exp(-spread.dilution * log_distance)
        size = np.sqrt(shape**2 @ weight)[:, None]
        reach = ((shape * log_distance) @ weight / (shape @ weight))[:, None]
        return shape / size, (np.exp(-spread.dilution * reach) / size)[:, 0], np.exp(reach[:, 0])

    def signal(self, states: Array) -> tuple[Array, Array]:
        """The readings above their background, and each source's amount."""
        sources, spread = self.sources(states), self.spread(states)
        total = np.zeros((len(states), len(self.data.rows)), states.dtype)
        amounts = np.zeros(sources.shape[:2])
        for index in range(sources.shape[1]):
            shape, amount, _ = self.shapes(sources[:, index, :2], spread)
            strength = _exp(sources[:, index, 2])
            total, amounts[:, index] = total + strength[:, None] * shape, strength * amount
        return total, amounts

    def predict(self, states: Array, plumes: Plumes) -> Array:
        """The signal at other probes."""
        rows, spread = np.arange(len(plumes.probes.time)), self.spread(states)
        total = np.zeros((len(states), len(rows)))
        for source in self.sources(states).transpose(1, 0, 2):
            _, amount, reach = self.shapes(source[:, :2], spread)
            beyond = _log_distances(plumes, rows, source[:, :2]) - np.log(reach[:, None])
            shape = plumes(rows, source[:, :2], spread) * np.exp(-spread.dilution * beyond)
            total += (amount * _exp(source[:, 2]))[:, None] * shape
        return total

    def terms(self, states: Array, signal: Array) -> Terms:
        noise, relative, freedom, whiff, stray = (
            e.astype(states.dtype) for e in self.errors(states)
        )
        gain, level = relative / noise, self.data.level
        levels = (self.backgrounds(states) - level).astype(states.dtype)
        excess = ((self.data.value - level).astype(states.dtype) - levels[:, self.data.own]) * gain
        gas, miss = signal + whiff, _asinh(excess) / relative
        hit = miss - _asinh(gas * gain) / relative
        if_hit = log_student(hit, freedom) + np.log((signal + stray * whiff) / gas)
        if_miss = log_student(miss, freedom) + np.log((1 - stray) * whiff / gas + 1e-30)
        larger = np.maximum(if_hit, if_miss)
        odds = np.exp(np.maximum(-np.abs(if_hit - if_miss), -40))
        stretch = np.log(noise) + 0.5 * np.log(1 + excess**2)
        share = np.where(if_hit > if_miss, 1, odds) / (1 + odds)
        return Terms(hit, miss, share, larger + np.log(1 + odds) - stretch)

    def log_posterior(self, states: Array, temperature: float = 1.0) -> Array:
        """Up to the constants of the priors, which `prior_stds` gives. In single precision."""
        parts, blocks = [], min(len(states), 1 + len(states) * len(self.data.rows) // _BLOCK)
        for block in np.array_split(states.astype(np.float32), blocks):
            signal, amounts = self.signal(block)
            likelihood = self.terms(block, signal).log_density @ self.data.weight
            prior = -0.5 * (self.prior_residuals(block, amounts) ** 2).sum(axis=1)
            parts.append(likelihood / temperature + prior)
        places = self.sources(states)[:, :, :2]
        on_site = self.mesh.contains(places).reshape(places.shape[:2]).all(axis=1)
        return np.where(on_site, np.nan_to_num(np.concatenate(parts), nan=-np.inf), -np.inf)

    def prior_residuals(self, states: Array, amounts: Array) -> Array:
        unusual = np.log(amounts / self.typical_amount) / _AMOUNT_SPREAD
        return np.hstack([states[:, : self.first_source], unusual])

    def prior_stds(self, state: Array) -> Array:
        """Of each entry. A place is uniform on the site: this is the Gaussian as high as that."""
        side = np.sqrt(self.mesh.areas.sum() / (2 * np.pi))
        count = (len(state) - self.first_source) // 3
        return np.r_[np.ones(self.first_source), np.tile([side, side, _AMOUNT_SPREAD], count)]


def _log_distances(plumes: Plumes, rows: Array, at: Array) -> Array:
    """From each source to the middle of each reading."""
    x, y = (plumes.probes.place[rows] + plumes.probes.end[rows]).T.astype(at.dtype, "C") / 2
    return 0.5 * np.log((x - at[:, :1]) ** 2 + (y - at[:, 1:]) ** 2 + _NEAR**2)


def log_student(residual: Array, freedom: Array) -> Array:
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - 0.5 * np.log(np.pi * freedom)
    return constant - (freedom + 1) / 2 * np.log(1 + residual**2 / freedom)


def _asinh(x: Array) -> Array:
    """NumPy's own takes several times as long as a logarithm."""
    return np.copysign(np.log(np.abs(x) + np.sqrt(1 + x * x)), x)


def _exp(exponent: Array) -> Array:
    return np.exp(np.clip(exponent, -15, 15))
