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
from steering.inference.sources.laplace.posterior import SOURCE_COLUMNS, SourcePosterior
from steering.inference.sources.laplace.refinement import Mode
from steering.inference.sources.laplace.scan import Scan

_CORRELATED_READINGS = 400  # the sample whose correlations with all readings are summed
_MOST_PARTS = 200  # into which the readings are divided, which bounds the time


def model_discrepancy(mode: Mode) -> float:
    """Return 0 while the readings follow the model within their stated errors, up to 1 in gusts."""
    error_model = mode.posterior.error_model
    extra_noise = 0.0
    if not error_model.fits_noise:
        extra_noise = 0.1 * (mode.errors[NOISE] / error_model.noise.std - 1)
    extra_error = max(np.exp(mode.state[RELATIVE]), mode.errors[DROPOUT], extra_noise)
    span = CORRECTIONS.real_error - CORRECTIONS.exact_error
    share = (extra_error - CORRECTIONS.exact_error) / span
    return float(min(max(share, 0), 1))


def correlation_time(mode: Mode) -> float:
    """Return how many readings count as one, by the correlation of their residuals.

    It is the most of three: the sum of each sensor's autocorrelations, the same within spans of
    time across the sensors, and what the mission states.
    """
    posterior = mode.posterior
    sensor = posterior.data.sensor
    residuals = mode.residuals.clip(-3, 3)
    sum_of_squares = residuals @ residuals + 1e-12
    by_chance = max(0.03, len(residuals) ** -0.5)
    along_a_sensor = 1.0
    for lag in range(1, len(residuals) // 2):
        same_sensor = sensor[lag:] == sensor[:-lag]
        correlation = (residuals[lag:] * same_sensor) @ residuals[:-lag] / sum_of_squares
        if correlation < by_chance:
            break
        along_a_sensor += 2 * correlation
    sums = np.bincount(_spans_of_time(posterior, 40), residuals)
    across_sensors = sums @ sums / sum_of_squares
    return float(max(along_a_sensor, across_sensors, stated_correlation(posterior)))


def stated_correlation(posterior: SourcePosterior) -> float:
    """Return how many readings count as one, by `readings.correlation`."""
    noise = posterior.error_model.noise
    if not noise.correlated:
        return 1.0
    probes = posterior.data.probes
    some = probes.take(slice(None, None, 1 + len(probes.time) // _CORRELATED_READINGS))
    shared = noise.correlation(some.time, some.place[:, :2], probes.time, probes.place[:, :2])
    return max(float(shared.sum(axis=1).mean()), 1.0)


def temperature(mode: Mode, gain: float) -> float:
    """Return how many readings count as one. `gain` is that of all the mode's sources."""
    least = stated_correlation(mode.posterior)
    discrepancy = model_discrepancy(mode)
    if not discrepancy:
        return least
    most = max(gain / CORRECTIONS.kept_gain, 1)
    measured = min(max(_jackknife(mode), correlation_time(mode)), most)
    return max(least, 1 + discrepancy * (measured - 1))


def _jackknife(mode: Mode) -> float:
    """Return the variance of the places between parts of the readings, over the expected one.

    Errors are shared by a sensor, by a span of time, by a sector of the wind and by a patch of
    ground. For each of those, one part at a time is left out and a Newton step is taken.
    """
    posterior = mode.posterior
    probes = posterior.data.probes
    sensor = posterior.data.sensor % _MOST_PARTS
    span = _spans_of_time(posterior, 12)
    sector = np.floor(np.angle(probes.wind, deg=True) / 30)
    # A patch spans a doubling of the distance from the source, and 15° round it.
    offset = (probes.place[:, :2] - mode.sources[0, :2]) @ [1, 1j]
    patch = np.floor(np.log2(np.abs(offset) + 1)) * 100 + np.floor(np.angle(offset, deg=True) / 15)

    curvature = mode.curvature()
    is_place = posterior.is_place(mode.free)
    expected = np.linalg.inv(curvature).diagonal()[is_place].sum()
    largest = expected
    for labels in sensor, span, sector, patch:
        parts = np.unique(labels)[:, None] == labels
        if len(parts) < 4:
            continue
        of_parts = np.array([mode.information(part) for part in parts])
        # Half of its curvature stays, or a step without the one telling sensor has no bound.
        shifts = np.linalg.solve(curvature - of_parts / 2, (parts @ mode.scores)[:, :, None])
        largest = max(largest, (len(parts) - 1) * shifts[:, is_place].var(axis=0).sum())
    return float(largest / expected)


def _spans_of_time(posterior: SourcePosterior, count: int) -> Array:
    """Return each reading's span, of `count` that have equally many times.

    If there are hardly any different times, each reading is a span of its own.
    """
    times, which = np.unique(posterior.data.probes.time, return_inverse=True)
    if len(times) < 4:
        return np.arange(len(which)) % _MOST_PARTS
    return which * count // len(times)


def seen_from_one_place(mode: Mode) -> bool:
    """Return whether, for any source, one place has nearly all the readings that show it."""
    posterior = mode.posterior
    place_keys = posterior.data.probes.place @ [1, 1j, np.pi]  # one number for x, y and z
    _, place = np.unique(place_keys, return_inverse=True)
    faint = 3 * mode.errors[NOISE] + mode.errors[FILAMENT]
    showing = (mode.signals / (mode.signals + faint)) ** 2 * posterior.weight
    by_place = np.array([np.bincount(place, each) for each in showing])
    return bool((by_place.max(axis=1) > CORRECTIONS.lone_share * by_place.sum(axis=1)).any())


def log_odds(more: Mode, scan: Scan, fewer: Mode) -> float:
    """Return the log odds of the one source that `more` has beyond those of `fewer`.

    They are its gain less the Occam factor, which is the price of its place and amount. Backgrounds
    drift, and a drift can look like a plume, so readings whose residuals go together count as one.
    """
    temperature = correlation_time(more)
    occam = scan.best_gain / temperature - scan.log_evidence(temperature)
    return (more.log_posterior - fewer.log_posterior) / temperature - occam


def adds_little(more: Mode, fewer: Mode, no_source: Mode) -> bool:
    """Return whether the last source of `more` may only be making up for the model's errors."""
    discrepancy = model_discrepancy(more)
    gain = more.log_posterior - fewer.log_posterior
    gain_so_far = fewer.log_posterior - no_source.log_posterior
    if gain < CORRECTIONS.further_gain * discrepancy * gain_so_far:
        return True
    # A source beside each sensor would explain any readings in any wind.
    return discrepancy > 0 and seen_from_one_place(more)


def log_reach(mode: Mode, index: int) -> float:
    """Return the logarithm of the distance at which a source is seen, over `REFERENCE_DISTANCE`."""
    distances = log_distances(mode.sources[None, index], mode.posterior.data.probes.middle)[0]
    weights = mode.signals[index] * mode.posterior.weight + 1e-300
    return float(weights @ distances / weights.sum())


def model_errors(mode: Mode, index: int, normal: Array) -> Array:
    """Return draws of what the model's errors add to one source, as a table of sources.

    The errors are those of the mesh, of bearing, of amount and, if the source is seen from one
    side, of range. `normal` has four standard normal variates for each draw.
    """
    posterior = mode.posterior
    prior = posterior.plumes.source_prior
    source = mode.sources[index]
    # No event of a watch is as steady as its fit has it, so there the errors count in full.
    discrepancy = max(model_discrepancy(mode), posterior.assumed.detected)
    reach = log_reach(mode, index)
    distance = REFERENCE_DISTANCE * np.exp(reach)

    sight_lines = posterior.data.probes.place[:, :2] - source[:2]
    sight_lines /= np.hypot(*sight_lines.T)[:, None] + 1e-9
    showing = np.sqrt(mode.signals[index]) * posterior.weight + 1e-300
    side = (
        showing @ sight_lines / showing.sum()
    )  # It is short if the source is seen from all round.
    breadth = max(np.exp(source[LOG_RADIUS]) - prior.radius, 0)
    range_error = CORRECTIONS.range_error * distance + CORRECTIONS.breadth_error * breadth
    along = discrepancy * range_error * side * (side @ side)
    bearing_error = np.linalg.norm([CORRECTIONS.bearing_error * distance, prior.gust_error])
    across = np.hypot(discrepancy * bearing_error, prior.error)

    errors = np.zeros((len(normal), SOURCE_COLUMNS))
    errors[:, :2] = across * normal[:, :2] + along * normal[:, 2:3]
    # A diluted plume's amount is that of the plane plume which it equals where it is seen.
    dilution = posterior.air(mode.state[None]).dilution.item()
    errors[:, LOG_AMOUNT] = discrepancy * CORRECTIONS.amount_error * normal[:, 3] - dilution * reach
    return errors
