"""How much less sure to be than the likelihood. A model's errors last, and repeat at a place."""

import numpy as np

from steering._types import Array
from steering.inference.sources.likelihood import DROPOUT, NOISE, RELATIVE
from steering.inference.sources.posterior import SourcePosterior
from steering.inference.sources.refinement import Mode

# The numbers in this file are judgements.
_SMOOTH, _REAL = 0.05, 0.15  # relative errors beyond the stated ones, in a model's world and in air
_KEPT = 20.0  # tempering leaves this much of a source's gain, or the source would be lost
_YOUNG = 100.0  # the gain at which two readings of gusts count as one. With less gain, more do,
_HOTTEST = 6.0  # but no more than this
_JUMP, _AMBIENT = 5.0, 0.05  # times the noise, and times the background, which is patchy itself
_CORRELATED_READINGS = 400  # the sample whose correlations with all readings are summed
_MOST_PARTS = 200  # into which the readings are divided, which bounds the time


def realism(mode: Mode) -> float:
    """0 while the readings follow the model within their stated errors, and 1 in real air."""
    errors, stated = mode.errors, mode.posterior.stated
    noisier = 0 if stated.fits_noise else 0.1 * (errors[NOISE] / stated.errors.std - 1)
    excess = max(np.exp(mode.state[RELATIVE]), errors[DROPOUT], noisier)
    return float(min(max((excess - _SMOOTH) / (_REAL - _SMOOTH), 0), 1))


def has_met_gusts(posterior: SourcePosterior) -> bool:
    """Whether moving sensors have jumped to or from high values, more often than at one glitch."""
    data, noise = posterior.everything, posterior.errors(posterior.start[None])[0, NOISE]
    moved = (np.diff(data.sensor) == 0) & np.diff(data.probes.place, axis=0).any(axis=1)
    least = max(_JUMP * noise, _AMBIENT * abs(posterior.backgrounds.level))
    high = data.value - posterior.backgrounds.of_readings > least
    jumps = moved & (np.abs(np.diff(data.value)) > least)
    lasting = moved & high[1:] & high[:-1]
    return bool(posterior.stated.gusts and jumps.sum() >= 2 and lasting.sum() >= 2)


def correlation_time(mode: Mode) -> float:
    """In readings: the sum of the residuals' autocorrelations, or of those between sensors."""
    posterior = mode.posterior
    residual, sensor = mode.residuals.clip(-3, 3), posterior.data.sensor
    variance, total = residual @ residual + 1e-12, 1.0
    least = max(0.03, len(residual) ** -0.5)  # less is chance
    for lag in range(1, len(residual) // 2):
        same_sensor = sensor[lag:] == sensor[:-lag]
        correlation = (residual[lag:] * same_sensor) @ residual[:-lag] / variance
        if correlation < least:
            break
        total += 2 * correlation
    together = np.bincount(_spans_of_time(posterior, 40), residual)
    return float(max(total, together @ together / variance, stated_correlation(posterior)))


def stated_correlation(posterior: SourcePosterior) -> float:
    """How many readings count as one, by `readings.correlation`."""
    noise, probes = posterior.stated.errors, posterior.data.probes
    if not noise.correlated:
        return 1.0
    some = probes.take(slice(None, None, 1 + len(probes.time) // _CORRELATED_READINGS))
    shared = noise.correlation(some.time, some.place[:, :2], probes.time, probes.place[:, :2])
    return max(float(shared.sum(axis=1).mean()), 1.0)


def temperature(mode: Mode, gain: float) -> float:
    """How many readings count as one. `gain` is the log likelihood that the sources explain."""
    least = stated_correlation(mode.posterior)
    if not (real := realism(mode)):
        return least
    measured = min(max(_jackknife(mode), correlation_time(mode)), max(gain / _KEPT, 1))
    if mode.posterior.plumes.from_particles:
        # A first few gusts agree with each other, wherever they began.
        measured = max(measured, min(1 + _YOUNG / max(gain, 1), _HOTTEST))
    return max(least, 1 + real * (measured - 1))


def _jackknife(mode: Mode) -> float:
    """How much more the place varies between parts of the readings than the likelihood expects.

    Errors are shared by a sensor, by a span of time, by a sector of the wind and by a patch of
    ground. For each of those, leave out one part at a time and take a Newton step.
    """
    posterior, curvature = mode.posterior, mode.curvature()
    probes, place = posterior.data.probes, posterior.is_place(mode.free)
    offset = (probes.place[:, :2] - mode.sources[0, :2]) @ [1, 1j]
    # A patch spans a doubling of the distance from the source, and 15° round it.
    patch = np.floor(np.log2(np.abs(offset) + 1)) * 100 + np.floor(np.angle(offset, deg=True) / 15)
    sector = np.floor(np.angle(probes.wind, deg=True) / 30) * (not posterior.plumes.from_particles)
    variances = [np.linalg.inv(curvature).diagonal()[place].sum()]
    sensor, span = posterior.data.sensor % _MOST_PARTS, _spans_of_time(posterior, 12)
    for labels in sensor, span, sector, patch:
        parts = np.unique(labels)[:, None] == labels
        if len(parts) >= 4:
            own = np.array([mode.information(part) for part in parts])
            # Half of its curvature stays, or a step without the one telling sensor has no bound.
            shifts = np.linalg.solve(curvature - own / 2, (parts @ mode.scores)[:, :, None])
            variances.append((len(parts) - 1) * shifts[:, place].var(axis=0).sum())
    return float(max(variances) / variances[0])


def _spans_of_time(posterior: SourcePosterior, count: int) -> Array:
    """Labels for spans with equally many times. Readings of one moment are each their own."""
    times, which = np.unique(posterior.data.probes.time, return_inverse=True)
    if len(times) < 4:
        return np.arange(len(which)) % _MOST_PARTS
    return which * count // len(times)
