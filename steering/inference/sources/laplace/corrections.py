"""The corrections between the likelihood and the answer.

A model's errors last, and repeat at a place. So readings count for less than the likelihood has
it, a further source must earn more, and a source's samples get errors that no reading can show.
"""

import numpy as np

from steering._types import Array
from steering.dispersion.air import REFERENCE_DISTANCE
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, log_distances
from steering.inference.sources.laplace.likelihood import DROPOUT, FILAMENT, NOISE, RELATIVE
from steering.inference.sources.laplace.parameters import CORRECTIONS
from steering.inference.sources.laplace.posterior import SourcePosterior
from steering.inference.sources.laplace.refinement import Mode
from steering.inference.sources.laplace.scan import Scan

_CORRELATED_READINGS = 400  # the sample whose correlations with all readings are summed
_MOST_PARTS = 200  # into which the readings are divided, which bounds the time


def model_discrepancy(mode: Mode) -> float:
    """0 while the readings follow the model within their stated errors, and 1 in real air."""
    errors, stated = mode.errors, mode.posterior.stated
    noisier = 0 if stated.fits_noise else 0.1 * (errors[NOISE] / stated.noise.std - 1)
    excess = max(np.exp(mode.state[RELATIVE]), errors[DROPOUT], noisier)
    return float(
        min(
            max(
                (excess - CORRECTIONS.exact_error)
                / (CORRECTIONS.real_error - CORRECTIONS.exact_error),
                0,
            ),
            1,
        )
    )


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
    noise, probes = posterior.stated.noise, posterior.data.probes
    if not noise.correlated:
        return 1.0
    some = probes.take(slice(None, None, 1 + len(probes.time) // _CORRELATED_READINGS))
    shared = noise.correlation(some.time, some.place[:, :2], probes.time, probes.place[:, :2])
    return max(float(shared.sum(axis=1).mean()), 1.0)


def temperature(mode: Mode, gain: float) -> float:
    """How many readings count as one. `gain` is the log likelihood that the sources explain."""
    least = stated_correlation(mode.posterior)
    if not (real := model_discrepancy(mode)):
        return least
    measured = min(
        max(_jackknife(mode), correlation_time(mode)), max(gain / CORRECTIONS.kept_gain, 1)
    )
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
    sector = np.floor(np.angle(probes.wind, deg=True) / 30)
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


def seen_from_one_place(mode: Mode) -> bool:
    """Whether, for any source, one place has nearly all the readings that show it."""
    posterior, faint = mode.posterior, 3 * mode.errors[NOISE] + mode.errors[FILAMENT]
    place = np.unique(posterior.data.probes.place @ [1, 1j, np.pi], return_inverse=True)[1]
    showing = (mode.signals / (mode.signals + faint)) ** 2 * posterior.weight
    by_place = np.array([np.bincount(place, each) for each in showing])
    return bool((by_place.max(axis=1) > CORRECTIONS.lone_share * by_place.sum(axis=1)).any())


def log_odds(more: Mode, scan: Scan, fewer: Mode) -> float:
    """The gain less the Occam factor, which is the price of the new source's place and amount.

    Backgrounds drift, and a drift can look like a plume. So readings whose residuals go together
    count as one.
    """
    temperature = correlation_time(more)
    occam = scan.best_gain / temperature - scan.log_evidence(temperature)
    return (more.log_posterior - fewer.log_posterior) / temperature - occam


def adds_little(more: Mode, fewer: Mode, nothing: Mode) -> bool:
    real = model_discrepancy(more)
    if more.log_posterior - fewer.log_posterior < CORRECTIONS.further_gain * real * (
        fewer.log_posterior - nothing.log_posterior
    ):
        return True
    # A source beside each sensor would explain any readings in any wind.
    return real > 0 and seen_from_one_place(more)


def log_reach(mode: Mode, index: int) -> float:
    """The logarithm of the distance at which a source is seen, over `REFERENCE_DISTANCE`."""
    distances = log_distances(mode.sources[None, index], mode.posterior.data.probes.middle)[0]
    weights = mode.signals[index] * mode.posterior.weight + 1e-300
    return float(weights @ distances / weights.sum())


def model_errors(mode: Mode, index: int, normal: Array) -> Array:
    """Draws of the errors of the mesh, of bearing, of amount and, from one side, of range."""
    posterior, source, reach = mode.posterior, mode.sources[index], log_reach(mode, index)
    plumes, probes = posterior.plumes, posterior.data.probes
    real = max(
        model_discrepancy(mode), posterior.assumed.detected
    )  # no event is as steady as its fit has it
    distance = REFERENCE_DISTANCE * np.exp(reach)
    sight = probes.place[:, :2] - source[:2]
    sight /= np.hypot(*sight.T)[:, None] + 1e-9
    showing = np.sqrt(mode.signals[index]) * posterior.weight + 1e-300
    side = showing @ sight / showing.sum()  # it is short if seen from all round
    breadth = max(np.exp(source[LOG_RADIUS]) - plumes.source_prior.radius, 0)
    along = (
        real
        * (CORRECTIONS.range_error * distance + CORRECTIONS.breadth_error * breadth)
        * side
        * (side @ side)
    )
    in_air = CORRECTIONS.bearing_error * distance, plumes.source_prior.gust_error
    across = np.hypot(real * np.linalg.norm(in_air), plumes.source_prior.error)
    errors = np.zeros((len(normal), 4))
    errors[:, :2] = across * normal[:, :2] + along * normal[:, 2:3]
    # A diluted plume's amount is that of the plane plume which it equals where it is seen.
    dilution = posterior.air(mode.state[None]).dilution.item()
    errors[:, LOG_AMOUNT] = real * CORRECTIONS.amount_error * normal[:, 3] - dilution * reach
    return errors
