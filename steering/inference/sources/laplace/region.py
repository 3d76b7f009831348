"""Where a fitted source may be: the fit's own spread, its rivals, and what readings cannot show."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from steering._types import Array
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS
from steering.inference.sources.laplace.corrections import model_discrepancy, model_errors
from steering.inference.sources.laplace.parameters import SCANNING
from steering.inference.sources.laplace.posterior import AIR
from steering.inference.sources.laplace.refinement import Mode
from steering.inference.sources.laplace.scan import Scan, log_sum
from steering.inference.sources.laplace.scan_kernel import AMOUNT_STEP
from steering.inference.sources.samples import PosteriorSamples, geometric_median


def source_samples(mode: Mode, index: int, scan: Scan, temperature: float) -> PosteriorSamples:
    """Of one of a mode's sources. `scan` has tried other places for it."""
    plumes = mode.posterior.plumes
    points, weights, centre = _from_fit_and_scan(mode, index, scan, temperature)
    errors = model_errors(mode, index, _standard_points()[0][:, 4:])
    points += np.tile(errors, (len(points) // SCANNING.samples, 1))
    points[:, :2] = points[:, :2].clip(plumes.mesh.bounds[:2], plumes.mesh.bounds[2:])
    points[:, LOG_RADIUS] = points[:, LOG_RADIUS].clip(*np.log(plumes.source_prior.radii))
    cloud = PosteriorSamples(points, weights, centre, 0.0)
    return cloud._replace(blur=cloud.radius(centre) / 10)


def _from_fit_and_scan(
    mode: Mode, index: int, scan: Scan, temperature: float
) -> tuple[Array, Array, Array]:
    """A sharp likelihood falls between the hypotheses, so the fit joins them as one more.

    It has the Laplace approximation as its shape, and takes over the weight of its neighbours.
    """
    source, grid, normal = mode.sources[index], scan.hypotheses, _standard_points()[0][:, :4]
    covariance, by_air = _covariances(mode, index, temperature)
    log_weights = scan.log_weights(temperature)
    # Where readings follow the model, the scan's widened errors make a sharp peak too broad. But it
    # knows the shape of a wide region better than the fit's curvature does.
    exact = 1 - model_discrepancy(mode)
    limit = exact * covariance[:2, :2] + np.eye(2) * (SCANNING.own_reach * grid.spacings[0]) ** 2
    covariance = covariance - exact * covariance[:, :2] @ np.linalg.solve(limit, covariance[:2])
    spread = np.trace(covariance[:2, :2]) ** 0.5
    reach = grid.spacings + exact * SCANNING.own_reach * (grid.spacings + spread)
    near = np.hypot(*(grid.places - source[:2]).T) < reach
    gap = max(scan.gain_of(mode.signals[index]) - scan.best_gain, 0) / temperature
    own = log_sum(np.append(log_weights[near], log_weights.max() + gap if gap else -1e30))
    rivals = np.exp(-np.logaddexp(0, own - log_sum(log_weights[~near])))
    points = source + normal @ _root(covariance).T
    weights = np.full(SCANNING.samples, (1 - rivals) / SCANNING.samples)
    if rivals > 1e-3:
        elsewhere = _drawn(scan, temperature, np.where(near, -np.inf, 0))
        points = np.vstack([points, elsewhere + normal @ _root(by_air).T])
        weights = np.append(weights, np.full(SCANNING.samples, rivals / SCANNING.samples))
    return points, weights, geometric_median(points[:, :2], weights) if rivals > 0.2 else source[:2]


def _drawn(scan: Scan, temperature: float, bonus: Array | float = 0.0) -> Array:
    """A table of sources, each somewhere in the square and step of amount that it stands for."""
    grid, uniforms = scan.hypotheses, _standard_points()[1]
    numbers, log_amounts = scan.draw(temperature, uniforms[:, :2], bonus)
    points = np.column_stack([grid.places[numbers], np.log(grid.radii[numbers]), log_amounts])
    points[:, :2] += (uniforms[:, 2:4] - 0.5) * grid.spacings[numbers, None]
    points[:, LOG_AMOUNT] += (uniforms[:, 4] - 0.5) * AMOUNT_STEP
    return points


def undetected_samples(scan: Scan, temperature: float) -> PosteriorSamples:
    """Where a source could be that has not been found."""
    grid, log_weights = scan.hypotheses, scan.log_weights(temperature)
    weights = np.exp(log_weights - log_sum(log_weights))
    sources = np.column_stack([grid.sources, np.full(len(weights), scan.posterior.log_amount)])
    centre = geometric_median(grid.places, weights)
    return PosteriorSamples(sources, weights, centre, blur=0.6 * grid.spacings.max())


def _covariances(mode: Mode, index: int, temperature: float) -> tuple[Array, Array]:
    """Of a source's four numbers, and the part of that which is owed to the unknown air."""
    column = mode.free - mode.posterior.first_source - 4 * index
    pick = 1.0 * (column == np.arange(4)[:, None])
    # Where readings follow the model, Fisher's information is right, and the less noisy.
    real = max(model_discrepancy(mode), 0.2)  # but alone it is singular on a plume's axis
    mode = mode._replace(slopes=mode.slopes * np.sqrt([real, 2 - real, 2 - real])[:, None])
    curvature, rest = mode.curvature(temperature), (mode.free < AIR.start) | (mode.free >= AIR.stop)
    whole = pick @ np.linalg.solve(curvature, pick.T)
    in_known_air = pick[:, rest] @ np.linalg.solve(curvature[np.ix_(rest, rest)], pick[:, rest].T)
    return whole, whole - in_known_air


def _root(covariance: Array) -> Array:
    """A lower triangular root, also of a singular covariance."""
    values, vectors = np.linalg.eigh(covariance)
    upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T).R
    return upper.T * np.where(upper.diagonal() < 0, -1, 1)


@cache
def _standard_points() -> tuple[Array, Array]:
    """Points of N(0, I) in eight dimensions, and uniform ones in five, each spread evenly."""
    index = np.arange(SCANNING.samples)[:, None] + 0.5
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]  # their roots step a Kronecker sequence
    uniforms = np.hstack([index / SCANNING.samples, index * np.sqrt(primes) % 1])
    normal = ndtri(uniforms[:, 5:])
    # The first two are a sunflower spiral, whose quantiles in the plane are exact.
    radii, angles = (
        np.sqrt(-2 * np.log1p(-index / SCANNING.samples)),
        np.pi * (3 - np.sqrt(5)) * index,
    )
    normal[:, :2] = radii * np.hstack([np.cos(angles), np.sin(angles)])
    return normal, uniforms[:, :5]
