"""A sample of possible sources for the planner, which new readings weigh without a new fit."""

import numpy as np

from steering._types import Array
from steering.dispersion.plumes import Plumes
from steering.dispersion.source_sample import NOT_FOUND, SAMPLE
from steering.inference.sources.assumptions import Assumptions
from steering.inference.sources.fit import SourceParticles
from steering.inference.sources.laplace import scan_kernel
from steering.inference.sources.laplace.likelihood import LOG_DENSITY, evaluate
from steering.inference.sources.laplace.parameters import PARTICLES, PRIORS
from steering.inference.sources.laplace.posterior import usual_log_amount
from steering.inference.sources.laplace.scan import CodedResponses, Scan, drawn
from steering.inference.sources.laplace.solution import Solution
from steering.sensors.observations import Observations


class WeighedParticles(SourceParticles):
    """A group of particles from each scan: for each found source, and last for one not found.

    Each group has a shortlist of hypotheses and amounts, which new readings weigh.
    """

    follows_readings = True

    def __init__(self, solution: Solution, coded: CodedResponses, seed: int) -> None:
        self._solution = solution
        self._coded = coded
        self._count = PARTICLES.count // len(solution.scans)  # in each group of a sample
        random = np.random.default_rng([seed, 1])
        length = PARTICLES.shortlisted * self._count
        self._shortlists = [
            scan.draw(solution.temperature, _uniforms(length, random)) for scan in solution.scans
        ]
        self._log_weights = np.zeros((len(solution.scans), length))

    def weigh(self, news: Observations) -> None:
        excess, signals = self._solution.predict(news)
        order = news.order()  # A sensor's lag is followed in order.
        news = news.take(order)
        signals = signals[:, order]
        rows = np.arange(len(order))
        trials = self._log_weights.shape[1], 1
        excess = np.tile(excess[order], trials)
        for group, scan in enumerate(self._solution.scans):
            numbers, log_amounts = self._shortlists[group]
            responses = scan_kernel.decode(*self._coded.get(news, rows, scan.air), numbers)
            others = signals[np.arange(len(signals)) != group].sum(axis=0)
            means = responses * np.exp(log_amounts)[:, None] + others
            terms = evaluate(excess, means, news.bound, news.variance, np.tile(scan.errors, trials))
            self._log_weights[group] += (
                terms[LOG_DENSITY] @ news.weight / self._solution.temperature
            )

    def sample(self, seed: int) -> Array:
        """Return records of `SAMPLE`, drawn from the shortlists by their weights."""
        random = np.random.default_rng(seed)
        groups = []
        for group, scan in enumerate(self._solution.scans):
            numbers, log_amounts = self._shortlists[group]
            chosen = drawn(self._log_weights[group], _uniforms(self._count, random)[:, 0])
            groups.append(_placed(scan, numbers[chosen], log_amounts[chosen], random))
        return _records(groups, PARTICLES.unseen_weight)


def sample_in_gusts(solution: Solution, seed: int) -> Array:
    """Return records of `SAMPLE` from the last fit alone, since one more gust says little.

    A third of each found source's rivals are unlikely ones. The edge of a strong plume looks much
    like a weak source close by, and a drone that believed the fit would stay there.
    """
    random = np.random.default_rng(seed)
    third = PARTICLES.count // (3 * len(solution.scans))
    gust_error = solution.posterior.plumes.source_prior.gust_error
    groups = []
    for scan in solution.scans:
        is_found = scan is not solution.scans[-1]
        temperature = PARTICLES.unlikely_temperature if is_found else PARTICLES.likely_temperature
        likely = scan.draw(PARTICLES.likely_temperature, _uniforms(2 * third, random))
        others = scan.draw(temperature, _uniforms(third, random))
        group = np.vstack([_placed(scan, *likely, random), _placed(scan, *others, random)])
        group[:, :2] += random.normal(0, gust_error, (3 * third, 2))
        groups.append(group)
    return _records(groups, PARTICLES.unseen_weight_in_gusts)


def sample_of_the_prior(plumes: Plumes, assumed: Assumptions, seed: int) -> Array:
    """Return records of `SAMPLE` for the first tick, whose waypoints do not wait for a fit."""
    random = np.random.default_rng(seed)
    grid = plumes.hypotheses
    places = grid.places[drawn(grid.log_prior, _uniforms(PARTICLES.count, random)[:, 0])]
    usual = usual_log_amount(plumes, assumed, assumed.errors.noise.std)
    log_amounts = random.normal(usual, PRIORS.amount_scale, PARTICLES.count)
    return _records([np.column_stack([places, log_amounts])], unseen_weight=1)


def _placed(scan: Scan, numbers: Array, log_amounts: Array, random: np.random.Generator) -> Array:
    """Return rows of x, y and log amount, for hypotheses that each stand for a square."""
    jitter = random.uniform(-0.5, 0.5, (len(numbers), 2)) * scan.hypotheses.spacings[numbers, None]
    return np.column_stack([scan.hypotheses.places[numbers] + jitter, log_amounts])


def _records(groups: list[Array], unseen_weight: float) -> Array:
    """Return records of `SAMPLE` for groups of such rows. The last is of a source not found."""
    rows = np.array(groups)
    records = np.zeros(rows.shape[:2], SAMPLE)
    records["group"][:-1] = np.arange(len(groups) - 1)[:, None]
    records["group"][-1] = NOT_FOUND
    records["x"] = rows[..., 0]
    records["y"] = rows[..., 1]
    records["amount"] = np.exp(rows[..., 2])
    records["weight"] = 1 / rows.shape[1]
    records["weight"][-1] *= unseen_weight if len(groups) > 1 else 1
    return records.ravel()


def _uniforms(count: int, random: np.random.Generator) -> Array:
    """Return `count` × 2 numbers from 0 to 1. Those of the first column are spread evenly."""
    return np.column_stack([(random.random() + np.arange(count)) / count, random.random(count)])
