"""Where a fitted source may be: the fit's own spread, its rivals, and what readings cannot show."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from steering._types import Array
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS
from steering.inference.sources.laplace.corrections import model_discrepancy, model_errors
from steering.inference.sources.laplace.parameters import SCANNING
from steering.inference.sources.laplace.posterior import AIR, SOURCE_COLUMNS
from steering.inference.sources.laplace.refinement import Mode
from steering.inference.sources.laplace.scan import Scan, log_sum
from steering.inference.sources.laplace.scan_kernel import AMOUNT_STEP
from steering.inference.sources.samples import PosteriorSamples, geometric_median


class _Variates(NamedTuple):
    """Evenly spread stand-ins for random numbers, with a row for each sample of a source."""

    of_the_fit: Array  # four standard normal ones
    of_the_model: Array  # four more, for `model_errors`
    uniform: Array  # five from 0 to 1


def source_samples(mode: Mode, index: int, scan: Scan, temperature: float) -> PosteriorSamples:
    """Return samples of one of a mode's sources. `scan` has tried other places for it."""
    plumes = mode.posterior.plumes
    points, weights, centre = _from_fit_and_scan(mode, index, scan, temperature)
    errors = model_errors(mode, index, _variates().of_the_model)
    points += np.tile(errors, (len(points) // SCANNING.samples, 1))
    points[:, :2] = points[:, :2].clip(plumes.mesh.bounds[:2], plumes.mesh.bounds[2:])
    points[:, LOG_RADIUS] = points[:, LOG_RADIUS].clip(*np.log(plumes.source_prior.radii))
    samples = PosteriorSamples(points, weights, centre, 0.0)
    return samples._replace(blur=samples.radius(centre) / 10)


def undetected_samples(scan: Scan, temperature: float) -> PosteriorSamples:
    """Return where a source could be that has not been found: a sample for each hypothesis."""
    grid = scan.hypotheses
    log_weights = scan.log_weights(temperature)
    weights = np.exp(log_weights - log_sum(log_weights))
    log_amounts = np.full(len(weights), scan.posterior.usual_log_amount)
    sources = np.column_stack([grid.sources, log_amounts])
    centre = geometric_median(grid.places, weights)
    return PosteriorSamples(sources, weights, centre, blur=0.6 * grid.spacings.max())


def _from_fit_and_scan(
    mode: Mode, index: int, scan: Scan, temperature: float
) -> tuple[Array, Array, Array]:
    """Return a table of samples of one source, their weights, and their centre.

    A sharp likelihood falls between the hypotheses, so the fit joins them as one more. It has the
    Laplace approximation as its shape, and takes over the weight of its neighbours. The hypotheses
    further off are its rivals.
    """
    source = mode.sources[index]
    grid = scan.hypotheses
    covariance, owed_to_air = _covariances(mode, index, temperature)
    # Where readings follow the model, the scan's widened errors make a sharp peak too broad. But it
    # knows the shape of a wide region better than the fit's curvature does.
    exactness = 1 - model_discrepancy(mode)
    own_variance = (SCANNING.own_reach * grid.spacings[0]) ** 2
    limit = exactness * covariance[:2, :2] + np.eye(2) * own_variance
    covariance = covariance - exactness * covariance[:, :2] @ np.linalg.solve(limit, covariance[:2])
    spread = np.trace(covariance[:2, :2]) ** 0.5
    reach = grid.spacings + exactness * SCANNING.own_reach * (grid.spacings + spread)
    is_near = np.hypot(*(grid.places - source[:2]).T) < reach

    log_weights = scan.log_weights(temperature)
    lead = max(scan.gain_of(mode.signals[index]) - scan.best_gain, 0) / temperature
    of_the_fit = log_weights.max() + lead if lead else -1e30
    log_odds = log_sum(np.append(log_weights[is_near], of_the_fit)) - log_sum(log_weights[~is_near])
    rivals_chance = np.exp(-np.logaddexp(0, log_odds))

    normal = _variates().of_the_fit
    points = source + normal @ _root(covariance).T
    weights = np.full(SCANNING.samples, (1 - rivals_chance) / SCANNING.samples)
    if rivals_chance > 1e-3:
        rivals = _rivals(scan, temperature, is_near) + normal @ _root(owed_to_air).T
        points = np.vstack([points, rivals])
        weights = np.append(weights, np.full(SCANNING.samples, rivals_chance / SCANNING.samples))
    centre = geometric_median(points[:, :2], weights) if rivals_chance > 0.2 else source[:2]
    return points, weights, centre


def _rivals(scan: Scan, temperature: float, is_near: Array) -> Array:
    """Return a table of sources, drawn from the hypotheses that are not near the fit.

    Each lies somewhere in the square, and in the step of amount, that its hypothesis stands for.
    """
    grid = scan.hypotheses
    uniform = _variates().uniform
    numbers, log_amounts = scan.draw(temperature, uniform[:, :2], excluded=is_near)
    points = np.column_stack([grid.places[numbers], np.log(grid.radii[numbers]), log_amounts])
    points[:, :2] += (uniform[:, 2:4] - 0.5) * grid.spacings[numbers, None]
    points[:, LOG_AMOUNT] += (uniform[:, 4] - 0.5) * AMOUNT_STEP
    return points


def _covariances(mode: Mode, index: int, temperature: float) -> tuple[Array, Array]:
    """Return the covariance of a source's columns, 4 × 4, and the part that is owed to the air."""
    column = mode.free - mode.posterior.first_source - SOURCE_COLUMNS * index
    pick = 1.0 * (column == np.arange(SOURCE_COLUMNS)[:, None])
    # Where readings follow the model, Fisher's information is right, and less noisy than the
    # squared scores. But alone it is singular on a plume's axis, so those keep a share.
    of_scores = max(model_discrepancy(mode), 0.2)
    shares = np.array([of_scores, 2 - of_scores, 2 - of_scores])
    curvature = mode._replace(slopes=mode.slopes * np.sqrt(shares)[:, None]).curvature(temperature)
    whole = pick @ np.linalg.solve(curvature, pick.T)
    rest = (mode.free < AIR.start) | (mode.free >= AIR.stop)
    in_known_air = pick[:, rest] @ np.linalg.solve(curvature[np.ix_(rest, rest)], pick[:, rest].T)
    return whole, whole - in_known_air


def _root(covariance: Array) -> Array:
    """Return a lower triangular L with L Lᵀ = `covariance`, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T).R
    return upper.T * np.where(upper.diagonal() < 0, -1, 1)


@cache
def _variates() -> _Variates:
    index = np.arange(SCANNING.samples)[:, None] + 0.5
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]  # Their roots step a Kronecker sequence.
    uniform = np.hstack([index / SCANNING.samples, index * np.sqrt(primes) % 1])
    normal = ndtri(uniform[:, 5:])
    # The first two are a sunflower spiral, whose quantiles in the plane are exact.
    radii = np.sqrt(-2 * np.log1p(-index / SCANNING.samples))
    angles = np.pi * (3 - np.sqrt(5)) * index
    normal[:, :2] = radii * np.hstack([np.cos(angles), np.sin(angles)])
    return _Variates(normal[:, :4], normal[:, 4:], uniform[:, :5])
