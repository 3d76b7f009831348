"""The posterior density of some sources, the air and the errors, given the readings.

A state is a row: the unknowns of the errors, those of the air, and then a block for each source.
A source's block has its place, the logarithm of its amount, and the variates of the lasting error
of its plume. Every method takes many states at once, all with the same number of sources.
"""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

from steering._types import Array
from steering.dispersion.air import AIR_UNKNOWNS, VEER, Air
from steering.dispersion.particles.lasting_error import VARIATES
from steering.dispersion.particles.surface_plumes import SurfacePlumes
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.sampling import likelihood, sharing
from steering.inference.sources.sampling.calibration import Calibration
from steering.inference.sources.sampling.likelihood import ERRORS
from steering.sensors.backgrounds import (
    guess_backgrounds,
    rough_noise,
    signal_size,
    stated_backgrounds,
)
from steering.sensors.observations import Observations, thin

AIR = slice(ERRORS, ERRORS + AIR_UNKNOWNS)
SHARED = AIR.stop  # the number of unknowns that do not belong to one source
PLACE, AMOUNT, DISTORTION = slice(0, 3), 3, slice(4, 4 + VARIATES)
BLOCK = DISTORTION.stop

IN_GAS = 8.0  # times the noise. Student's t passes this in one reading of 4,000.

# The priors of the errors are wide, so that they hold the means of ten minutes too, and the
# readings decide. These are the stds of logarithms and logits, in the order of a table of errors.
_ERROR_STDS = np.array([1.5, 0.6, 1.5, 1.5, 2.0, 1.0, 3.0])
_MOST_DROPOUT = 0.6
_UNEXPLAINED = 0.0025  # the median chance of gas from no source: about one reading of a flight
_EXTRA_NOISE = 0.1  # the median of what a sensor has on top of its stated noise, over that noise
_FINEST = 3e-4  # of a high reading. Smaller values are lost in the rounding of most files.
# The logarithm of an amount follows Student's t with three degrees of freedom. With this scale,
# 95 % of leaks are within a factor of 120 of the usual one, and any size is possible.
_AMOUNT_SCALE = 1.5
_DRIFT_TIME = 60.0  # s. A drone is through a plume in less than half of this.
_MOST_DRIFT = 0.25  # of the background
_ANY_VEER = np.pi / np.sqrt(3)  # the std of an angle that is uniform
_AMOUNT_RANGE = 20.0  # in that logarithm, to each side. It only keeps the arithmetic finite.


class Signals(NamedTuple):
    """What the sources of some states add to the readings."""

    means: Array  # trials × readings
    strengths: Array  # trials × sources: the logarithm of the mean coupling with the gas readings


def usual_log_amount(plumes: SurfacePlumes, assumed: Assumptions, noise: float) -> float:
    """Return the centre of the amount's prior: that of a source which is just plain to see.

    Readings may be in any unit, so only their own noise can set it.
    """
    return float(np.log(assumed.amount or IN_GAS * noise * plumes.source_prior.volume))


def sources_of(states: Array) -> Array:
    """Return a view of the states as trials × sources × `BLOCK`."""
    return states[:, SHARED:].reshape(len(states), source_count(states), BLOCK)


def source_count(states: Array) -> int:
    return (states.shape[1] - SHARED) // BLOCK


class Posterior:
    """Of all readings, or of a weighted sample of them if they are many."""

    def __init__(
        self,
        plumes: SurfacePlumes,
        assumed: Assumptions,
        observations: Observations,
        calibration: Calibration,
    ) -> None:
        self.plumes = plumes
        self.assumed = assumed
        self.observations = observations
        self.calibration = calibration

        stated = assumed.errors
        noise = rough_noise(observations) if stated.fits_noise else stated.noise.std
        if stated.background is None:
            self.backgrounds = guess_backgrounds(observations, noise, plumes.kind == "steady")
        else:
            self.backgrounds = stated_backgrounds(len(observations.value), stated.background)
        excess = observations.value - self.backgrounds.of_readings
        high = max(signal_size(excess, observations), 3 * noise)
        self._high = high
        self._least_noise = noise
        if stated.fits_noise:  # Some of a drift is always left.
            self._least_noise = max(_FINEST * high, self.backgrounds.drift.std() / 2)
        self.noise = max(noise, self._least_noise)

        limit = min(plumes.capacity(observations.probes), assumed.rows)
        self.rows, counts = thin(observations.probes, excess, limit)
        self.data = data = observations.take(self.rows)
        self.excess = excess[self.rows]
        self.weights = sharing.weights(
            data, counts * len(excess) / len(counts), calibration.sharing, stated.noise
        )
        self._table = likelihood.table_of_readings(
            self.excess, data.bound, data.variance, self._slow(excess)[self.rows], self.noise
        )
        std = np.sqrt(self.noise**2 + data.variance)
        self.in_gas = (self.excess > IN_GAS * std) & (data.bound >= 0)

        probes, mixing = observations.taps(self.rows)
        self._mixing = None if mixing is None else mixing.astype(np.float32)
        self._couple = plumes.couplings(probes)
        showing = self.weights * (np.arcsinh(self.excess / std) * self.in_gas + 1e-4)
        showing = (showing / showing.sum()).astype(np.float32)
        self._showing = showing if self._mixing is None else showing @ self._mixing

        self.heading = complex(np.exp(1j * np.angle(showing @ data.probes.wind)))  # of the gas
        self.air_prior = plumes.air_prior_at(data.probes)
        self.centre = np.r_[np.zeros(ERRORS), np.array(assumed.air)[:, 0]]
        self.stds = np.r_[np.ones(ERRORS), np.array(assumed.air)[:, 1]]
        self.usual_amount = usual_log_amount(plumes, assumed, self.noise)

    def _slow(self, excess: Array) -> Array:
        """Return the running median of each moving sensor's excess, up to what a drift can be.

        A faint, broad plume looks the same, so the fit decides between the two.
        """
        slow = np.zeros(len(excess))
        if self.assumed.errors.background is not None:
            return slow
        observations = self.observations
        for sensor in np.unique(observations.sensor[observations.moving()]):
            rows = observations.sensor == sensor
            tick = max(np.median(np.diff(observations.probes.time[rows])), 1e-3)
            size = min(int(_DRIFT_TIME / tick), rows.sum()) | 1
            running = median_filter(excess[rows], size, mode="nearest")
            # What is constant belongs to the background itself.
            slow[rows] = running - np.clip(np.median(running), -self.noise, self.noise)
        most = _MOST_DRIFT * abs(self.backgrounds.level)
        return np.clip(slow, -most, most)

    def in_any_wind(self) -> "Posterior":
        """Return the posterior of the same readings, if the vane may point anywhere."""
        other = copy.copy(self)
        other.air_prior = replace(self.air_prior, veer_std=_ANY_VEER)
        other.centre, other.stds = self.centre.copy(), self.stds.copy()
        other.centre[AIR.start + VEER], other.stds[AIR.start + VEER] = 0, 1
        return other

    def free(self, count: int) -> Array:
        """Return a mask of the unknowns that play a part, with so many sources."""
        free = np.ones(SHARED + count * BLOCK, bool)
        free[[likelihood.OFFSET, likelihood.DRIFT]] = self.assumed.errors.background is None
        free[AIR] = self.air_prior.free
        return free

    def draw_shared(self, count: int, random: np.random.Generator) -> Array:
        """Return states without a source, from the prior."""
        return self.centre + self.stds * random.standard_normal((count, SHARED))

    def draw_source(self, count: int, random: np.random.Generator) -> Array:
        """Return blocks of one source, from the prior."""
        offsets = np.clip(
            _AMOUNT_SCALE * random.standard_t(3, count), -_AMOUNT_RANGE, _AMOUNT_RANGE
        )
        variates = random.standard_normal((count, VARIATES))
        places = self.plumes.draw_places(count, random)
        return np.column_stack([places, self.usual_amount + offsets, variates])

    def log_prior(self, states: Array) -> Array:
        """Return the logarithm of the prior density, up to a constant, (trials,)."""
        places = self.plumes.log_place_prior(sources_of(states)[..., PLACE])
        return places.sum(axis=1) + self.log_prior_of_the_rest(states)

    def log_prior_of_the_rest(self, states: Array) -> Array:
        """Return the same without the places, up to a constant that no reading changes."""
        shared = (states[:, :SHARED] - self.centre) / self.stds
        sources = sources_of(states)
        offsets = (sources[..., AMOUNT] - self.usual_amount) / _AMOUNT_SCALE
        each = 2 * np.log1p(offsets**2 / 3) + 0.5 * np.square(sources[..., DISTORTION]).sum(axis=2)
        return -each.sum(axis=1) - 0.5 * np.square(shared).sum(axis=1) - np.log(self.stds).sum()

    def air(self, states: Array) -> Air:
        return self.air_prior.air(states[:, AIR])

    def errors(self, states: Array) -> Array:
        """Return a row of the likelihood's errors for each state."""
        gusts, stated = self.calibration.gusts, self.assumed.errors
        scaled = states[:, :ERRORS].T * _ERROR_STDS[:, None]
        noise, spread, filament, dropout, unexplained, offset, drift = scaled
        extra = self.noise * (1 if stated.fits_noise else _EXTRA_NOISE) * np.exp(noise)
        errors = np.empty((len(states), ERRORS), np.float32)
        errors[:, likelihood.NOISE] = np.hypot(extra, self._least_noise)
        errors[:, likelihood.SPREAD] = np.hypot(
            gusts.spread * np.exp(spread), stated.noise.relative
        )
        errors[:, likelihood.FILAMENT] = gusts.filament * self._high * np.exp(filament)
        usual_dropout = logit(gusts.dropout / _MOST_DROPOUT)
        errors[:, likelihood.DROPOUT] = _MOST_DROPOUT * expit(usual_dropout + dropout)
        errors[:, likelihood.UNEXPLAINED] = expit(logit(_UNEXPLAINED) + unexplained)
        errors[:, likelihood.OFFSET] = self.noise * offset * (stated.background is None)
        errors[:, likelihood.DRIFT] = expit(drift)
        return errors

    def signals(self, states: Array, air: Air, strengths: Array | None = None) -> Signals:
        """Return what the states' sources add to the readings.

        Given the `strengths` of other states, each amount is first changed in place, so that it
        makes up for the change in strength. A sampler's step in place then keeps the signal.
        """
        sources = sources_of(states)
        means = np.zeros((len(states), len(self._showing)), np.float32)
        own = np.zeros(sources.shape[:2])
        for index, source in enumerate(sources.swapaxes(0, 1)):
            mean = self._couple(source[:, PLACE], source[:, DISTORTION], air)
            own[:, index] = np.log(mean @ self._showing + 1e-30)
            if strengths is not None:
                source[:, AMOUNT] += strengths[:, index] - own[:, index]
            log_amount = np.minimum(source[:, AMOUNT, None], self.usual_amount + _AMOUNT_RANGE)
            means += np.exp(log_amount).astype(np.float32) * mean
        if self._mixing is not None:
            means = np.ascontiguousarray((self._mixing @ means.T).T)
        return Signals(means, own)

    def mean_signal(self, states: Array) -> Array:
        """Return what the sources add to each reading, as the mean over some states."""
        return self.signals(states, self.air(states)).means.mean(axis=0)

    def log_densities(self, states: Array, signals: Signals) -> Array:
        """Return the logarithm of each reading's density, trials × readings."""
        skew = self.calibration.gusts.skew
        return likelihood.log_densities(self._table, signals.means, self.errors(states), skew)

    def log_likelihood(self, states: Array, strengths: Array | None = None) -> tuple[Array, Array]:
        """Return it for each state, and their strengths. See `signals` for the given ones."""
        air = self.air(states)
        signals = self.signals(states, air, strengths)
        total = self.log_densities(states, signals) @ self.weights
        total = total + self.air_prior.log_likelihood(air)
        return np.fmax(total, -1e30), signals.strengths

    def distance_to_gas(self, places: Array) -> Array:
        """Return the distance from each place to the nearest reading in gas, or 0 without any."""
        if not self.in_gas.any():
            return np.zeros(len(places))
        return cdist(places, self.data.probes.middle[self.in_gas]).min(axis=1)

    def unexplained(self, states: Array) -> Array:
        """Return for each reading the chance that it is gas from none of the sources."""
        densities = self.log_densities(states, self.signals(states, self.air(states)))
        chance = self.errors(states)[:, likelihood.UNEXPLAINED, None]
        shares = chance * self._table[likelihood.STRAY] * np.exp(-densities)
        return shares.mean(axis=0) * self.in_gas
