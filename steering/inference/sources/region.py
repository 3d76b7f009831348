"""Where a fitted source may be: the fit's own spread, its rivals, and what readings cannot show."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from steering._types import Array
from steering.dispersion.air import REFERENCE_DISTANCE
from steering.dispersion.plumes import LOG_AMOUNT, LOG_RADIUS, Plumes, log_distances
from steering.inference.sources.calibration import realism
from steering.inference.sources.cloud import Cloud, geometric_median
from steering.inference.sources.posterior import AIR
from steering.inference.sources.refinement import Mode
from steering.inference.sources.scan import Scan, log_sum
from steering.inference.sources.scan_kernel import AMOUNT_STEP
from steering.sensors.probes import Probes
from steering.sensors.quantiles import quantile

# The numbers in this file are judgements.
_POINTS = 600  # of a cloud, so 30 lie outside its 95 % circle
_OWN_REACH = 1.5  # spacings of the hypotheses: a sharp fit stands for those within this
# In real air:
_CENTRE_TEMPERATURE = 1.5  # readings that count as one, at the most, for the reported place
_NEAREST = 12  # readings that must have come close
_BEARING_ERROR = 0.05  # radians: no number of readings gives a bearing better than 3°
_RANGE_ERROR = 0.33  # from one side, the range rests on a law of growth that real plumes only near
_BREADTH_ERROR = 2.0  # of its radius: a broad source close by looks like a small one far off
_RISE_ERROR = 0.5  # of the height that gas climbs before it is read
_AMOUNT_ERROR = 0.4  # the std of the logarithm: dispersion models are good to a factor of 2
# In cells. Chosen on 36 leaks in large-eddy simulations with cells of 3 m: without the widening,
# radii under 10 m always held the leak in flight, but those of 15 to 25 m only 77 % of the time.
_SETTLED, _MOST_WIDENING, _USUAL_CELL = 3.3, 4.0, 3.0


def source_cloud(mode: Mode, index: int, scan: Scan, temperature: float) -> Cloud:
    """Of one of a mode's sources. `scan` has tried other places for it."""
    plumes = mode.posterior.plumes
    if plumes.from_particles:
        points, weights, centre = _from_the_scan(scan, temperature)
    else:
        points, weights, centre = _from_fit_and_scan(mode, index, scan, temperature)
    errors = _model_errors(mode, index, _standard_points()[0][:, 4:])
    points += np.tile(errors, (len(points) // _POINTS, 1))
    if plumes.from_particles:
        radius = Cloud(points, weights, centre, 0.0).radius(centre)
        points[:, :2] += (points[:, :2] - centre) * _widening(radius, plumes) / radius
    points[:, :2] = points[:, :2].clip(plumes.mesh.bounds[:2], plumes.mesh.bounds[2:])
    points[:, LOG_RADIUS] = points[:, LOG_RADIUS].clip(*np.log(plumes.source_prior.radii))
    cloud = Cloud(points, weights, centre, 0.0)
    return cloud._replace(blur=cloud.radius(centre) / 10)


def _widening(radius: float, plumes: Plumes) -> float:
    """What a region gains that has not shrunk to a few cells. Gas that will not be pinned down so
    closely has often been carried off by a wake that the computed flow has wrong.
    """
    cell = max(plumes.source_prior.radius, _USUAL_CELL)  # a finer grid makes no wake smaller
    return min(max(radius - _SETTLED * cell, 0), _MOST_WIDENING * cell)


def _from_the_scan(scan: Scan, temperature: float) -> tuple[Array, Array, Array]:
    """The centre is hardly tempered, or it would drift to wherever there is most room."""
    points, sharp = (_drawn(scan, t) for t in (temperature, min(temperature, _CENTRE_TEMPERATURE)))
    shift = quantile(sharp[:, LOG_AMOUNT], 0.5) - quantile(points[:, LOG_AMOUNT], 0.5)
    points[:, LOG_AMOUNT] += shift
    weights = np.full(_POINTS, 1 / _POINTS)
    return points, weights, geometric_median(sharp[:, :2], weights)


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
    exact = 1 - realism(mode)
    limit = exact * covariance[:2, :2] + np.eye(2) * (_OWN_REACH * grid.spacings[0]) ** 2
    covariance = covariance - exact * covariance[:, :2] @ np.linalg.solve(limit, covariance[:2])
    spread = np.trace(covariance[:2, :2]) ** 0.5
    reach = grid.spacings + exact * _OWN_REACH * (grid.spacings + spread)
    near = np.hypot(*(grid.places - source[:2]).T) < reach
    gap = max(scan.gain_of(mode.signals[index]) - scan.best_gain, 0) / temperature
    own = log_sum(np.append(log_weights[near], log_weights.max() + gap if gap else -1e30))
    rivals = np.exp(-np.logaddexp(0, own - log_sum(log_weights[~near])))
    points = source + normal @ _root(covariance).T
    weights = np.full(_POINTS, (1 - rivals) / _POINTS)
    if rivals > 1e-3:
        elsewhere = _drawn(scan, temperature, np.where(near, -np.inf, 0))
        points = np.vstack([points, elsewhere + normal @ _root(by_air).T])
        weights = np.append(weights, np.full(_POINTS, rivals / _POINTS))
    return points, weights, geometric_median(points[:, :2], weights) if rivals > 0.2 else source[:2]


def _drawn(scan: Scan, temperature: float, bonus: Array | float = 0.0) -> Array:
    """A table of sources, each somewhere in the square and step of amount that it stands for."""
    grid, uniforms = scan.hypotheses, _standard_points()[1]
    numbers, log_amounts = scan.draw(temperature, uniforms[:, :2], bonus)
    points = np.column_stack([grid.places[numbers], np.log(grid.radii[numbers]), log_amounts])
    points[:, :2] += (uniforms[:, 2:4] - 0.5) * grid.spacings[numbers, None]
    points[:, LOG_AMOUNT] += (uniforms[:, 4] - 0.5) * AMOUNT_STEP
    return points


def unseen_cloud(scan: Scan, temperature: float) -> Cloud:
    """Where a source could be that has not been found."""
    grid, log_weights = scan.hypotheses, scan.log_weights(temperature)
    weights = np.exp(log_weights - log_sum(log_weights))
    sources = np.column_stack([grid.sources, np.full(len(weights), scan.posterior.log_amount)])
    centre = geometric_median(grid.places, weights)
    return Cloud(sources, weights, centre, blur=0.6 * grid.spacings.max())


def log_reach(mode: Mode, index: int) -> float:
    """The logarithm of the distance at which a source is seen, over `REFERENCE_DISTANCE`."""
    distances = log_distances(mode.sources[None, index], mode.posterior.data.probes.middle)[0]
    weights = mode.signals[index] * mode.posterior.weight + 1e-300
    return float(weights @ distances / weights.sum())


def _covariances(mode: Mode, index: int, temperature: float) -> tuple[Array, Array]:
    """Of a source's four numbers, and the part of that which is owed to the unknown air."""
    column = mode.free - mode.posterior.first_source - 4 * index
    pick = 1.0 * (column == np.arange(4)[:, None])
    # Where readings follow the model, Fisher's information is right, and the less noisy.
    real = max(realism(mode), 0.2)  # but alone it is singular on a plume's axis
    mode = mode._replace(slopes=mode.slopes * np.sqrt([real, 2 - real, 2 - real])[:, None])
    curvature, rest = mode.curvature(temperature), (mode.free < AIR.start) | (mode.free >= AIR.stop)
    whole = pick @ np.linalg.solve(curvature, pick.T)
    in_known_air = pick[:, rest] @ np.linalg.solve(curvature[np.ix_(rest, rest)], pick[:, rest].T)
    return whole, whole - in_known_air


def _model_errors(mode: Mode, index: int, normal: Array) -> Array:
    """Draws of the errors of the mesh, of bearing, of amount and, from one side, of range."""
    posterior, source, reach = mode.posterior, mode.sources[index], log_reach(mode, index)
    plumes, probes = posterior.plumes, posterior.data.probes
    real = max(realism(mode), posterior.stated.detected)  # no event is as steady as its fit has it
    distance, blind = REFERENCE_DISTANCE * np.exp(reach), 0.0
    if plumes.from_particles:
        distance, blind = _approach(plumes, probes, source)
    sight = probes.place[:, :2] - source[:2]
    sight /= np.hypot(*sight.T)[:, None] + 1e-9
    showing = np.sqrt(mode.signals[index]) * posterior.weight + 1e-300
    side = showing @ sight / showing.sum()  # it is short if seen from all round
    breadth = max(np.exp(source[LOG_RADIUS]) - plumes.source_prior.radius, 0)
    along = real * (_RANGE_ERROR * distance + _BREADTH_ERROR * breadth) * side * (side @ side)
    in_air = _BEARING_ERROR * distance, blind, plumes.gust_error(source[:2], probes)
    across = np.hypot(real * np.linalg.norm(in_air), plumes.source_prior.error)
    errors = np.zeros((len(normal), 4))
    errors[:, :2] = across * normal[:, :2] + along * normal[:, 2:3]
    # A diluted plume's amount is that of the plane plume which it equals where it is seen.
    dilution = posterior.air(mode.state[None]).dilution.item()
    errors[:, LOG_AMOUNT] = real * _AMOUNT_ERROR * normal[:, 3] - dilution * reach
    return errors


def _approach(plumes: Plumes, probes: Probes, source: Array) -> tuple[float, float]:
    """How near readings have come, hits or misses, and the error of looking only from above."""
    rise = probes.place[:, 2] - plumes.heights(source[None, :2])
    distances = np.hypot(np.hypot(*(probes.place[:, :2] - source[:2]).T), rise)
    nearest = np.argsort(distances)[:_NEAREST]
    unseen = rise[nearest].min() - 1.3 * plumes.source_prior.radius
    return distances[nearest[-1]], _RISE_ERROR * max(unseen, 0)


def _root(covariance: Array) -> Array:
    """A lower triangular root, also of a singular covariance."""
    values, vectors = np.linalg.eigh(covariance)
    upper = np.linalg.qr((vectors * np.sqrt(np.maximum(values, 0))).T).R
    return upper.T * np.where(upper.diagonal() < 0, -1, 1)


@cache
def _standard_points() -> tuple[Array, Array]:
    """Points of N(0, I) in eight dimensions, and uniform ones in five, each spread evenly."""
    index = np.arange(_POINTS)[:, None] + 0.5
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]  # their roots step a Kronecker sequence
    uniforms = np.hstack([index / _POINTS, index * np.sqrt(primes) % 1])
    normal = ndtri(uniforms[:, 5:])
    # The first two are a sunflower spiral, whose quantiles in the plane are exact.
    radii, angles = np.sqrt(-2 * np.log1p(-index / _POINTS)), np.pi * (3 - np.sqrt(5)) * index
    normal[:, :2] = radii * np.hstack([np.cos(angles), np.sin(angles)])
    return normal, uniforms[:, :5]
