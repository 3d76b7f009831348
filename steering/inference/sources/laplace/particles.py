"""A sample of possible sources for the planner, which new readings weigh without a new fit."""

import numpy as np

from steering._types import Array
from steering.dispersion.plumes import Plumes
from steering.dispersion.source_sample import SAMPLE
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
    """Drawn from a scan for each found source, and last one for a source that is not found."""

    follows_readings = True

    def __init__(self, located: Solution, coded: CodedResponses, seed: int) -> None:
        scans, temperature = located.scans, located.temperature
        random, self._count = np.random.default_rng([seed, 1]), PARTICLES.count // len(scans)
        self._located, self._coded = located, coded
        self._scans, self._temperature = scans, temperature
        listed = PARTICLES.shortlisted * self._count
        self._listed = [scan.draw(temperature, _uniforms(listed, random)) for scan in scans]
        self._log_weights = np.zeros((len(scans), listed))

    def weigh(self, news: Observations) -> None:
        excess, signals = self._located.foresee(news)
        order, rows = news.order(), np.arange(len(excess))  # a sensor's lag is followed in order
        news, signals = news.take(order), signals[:, order]
        trials = self._log_weights.shape[1], 1
        excess = np.tile(excess[order], trials)
        for group, scan in enumerate(self._scans):
            numbers, log_amounts = self._listed[group]
            responses = scan_kernel.decode(*self._coded.get(news, rows, scan.air), numbers)
            others = signals[np.arange(len(signals)) != group].sum(axis=0)
            means = responses * np.exp(log_amounts)[:, None] + others
            terms = evaluate(excess, means, news.bound, news.variance, np.tile(scan.errors, trials))
            self._log_weights[group] += terms[LOG_DENSITY] @ news.weight / self._temperature

    def sample(self, seed: int) -> Array:
        """Records of `SAMPLE`."""
        random, groups = np.random.default_rng(seed), []
        for group, (numbers, log_amounts) in enumerate(self._listed):
            chosen = drawn(self._log_weights[group], _uniforms(self._count, random)[:, 0])
            groups.append(_placed(self._scans[group], numbers[chosen], log_amounts[chosen], random))
        return _records(groups, PARTICLES.unseen_weight)


def sample_in_gusts(located: Solution, seed: int) -> Array:
    """Records of `SAMPLE` from the last fit alone: one more gust says little, and costs much.

    A third of each found source's rivals are unlikely ones. The edge of a strong plume looks much
    like a weak source close by, and a drone that believed the fit would stay there.
    """
    random, count = np.random.default_rng(seed), PARTICLES.count // (3 * len(located.scans))
    plumes, groups = located.posterior.plumes, []
    for scan in located.scans:
        likely = scan.draw(PARTICLES.likely_temperature, _uniforms(2 * count, random))
        temperature = (
            PARTICLES.likely_temperature
            if scan is located.scans[-1]
            else PARTICLES.unlikely_temperature
        )
        others = scan.draw(temperature, _uniforms(count, random))
        groups.append(np.vstack([_placed(scan, *each, random) for each in (likely, others)]))
        groups[-1][:, :2] += random.normal(0, plumes.source_prior.gust_error, (3 * count, 2))
    return _records(groups, PARTICLES.unseen_weight_in_gusts)


def sample_of_the_prior(plumes: Plumes, assumed: Assumptions, seed: int) -> Array:
    """Records of `SAMPLE` for the first tick, so that its waypoints need not wait for a fit."""
    random, grid = np.random.default_rng(seed), plumes.hypotheses
    places = grid.places[drawn(grid.log_prior, _uniforms(PARTICLES.count, random)[:, 0])]
    usual = usual_log_amount(plumes, assumed, assumed.errors.noise.std)
    return _records(
        [np.column_stack([places, random.normal(usual, PRIORS.amount_scale, PARTICLES.count)])], 1
    )


def _placed(scan: Scan, numbers: Array, log_amounts: Array, random: np.random.Generator) -> Array:
    """Rows of x, y and log amount, for hypotheses that each stand for a square."""
    jitter = random.uniform(-0.5, 0.5, (len(numbers), 2)) * scan.hypotheses.spacings[numbers, None]
    return np.column_stack([scan.hypotheses.places[numbers] + jitter, log_amounts])


def _records(groups: list[Array], unseen_weight: float) -> Array:
    """The last group is of the source that is not found."""
    rows = np.array(groups)
    records = np.zeros(rows.shape[:2], SAMPLE)
    records["group"][:-1], records["group"][-1] = np.arange(len(groups) - 1)[:, None], -1
    records["x"], records["y"], records["amount"] = rows[..., 0], rows[..., 1], np.exp(rows[..., 2])
    records["weight"] = 1 / rows.shape[1]
    records["weight"][-1] *= unseen_weight if len(groups) > 1 else 1
    return records.ravel()


def _uniforms(count: int, random: np.random.Generator) -> Array:
    """Pairs of numbers from 0 to 1. The first ones are spread evenly."""
    return np.column_stack([(random.random() + np.arange(count)) / count, random.random(count)])
