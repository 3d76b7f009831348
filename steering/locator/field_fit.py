"""How many sources field readings show, and a sample of their posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steering._types import Array, Progress
from steering.locator.field_model import SHARED, FieldModel, log_student
from steering.locator.field_rows import thin
from steering.locator.field_search import Mode, climb, empty_state, seeds

MAX_SOURCES = 3

_SEARCH_ROWS = 700
_DECISIVE = 6.0  # the logarithm of the odds that a source must win by
_FURTHER = 0.25  # of the first source's gain: any model of real air is bettered a little by more
_KEPT = 20.0  # tempering leaves this much of the gain, or the walkers would lose the source
_LONE = 0.9
_WALKERS = 48
_WORK = 15e6  # readings that the sampler evaluates


class FieldFit(NamedTuple):
    mode: Mode
    samples: Array  # states
    temperature: float  # how many readings count as one, since their errors are shared
    log_odds: float  # of the first source, against the background alone


def fit_field(model: FieldModel, random: np.random.Generator, progress: Progress) -> FieldFit:
    """Add sources while the evidence asks for them, then sample all that is unknown."""
    start = empty_state(model)
    best = nothing = climb(model, start)
    modes, odds = [nothing], []
    for count in range(MAX_SOURCES):
        progress("searching for a further source" if count else "searching for a source")
        start[:1] = nothing.state[:1]
        rivals = _with_a_source(model, best.state if count else start, 4 if count else 8, random)
        odds.append(_log_odds(model, rivals[0], best))
        gain, first_gain = rivals[0].height - best.height, best.height - nothing.height
        if odds[-1] < _DECISIVE or gain < _FURTHER * first_gain:
            break
        if count and any(seen_from_one_place(model, rivals[0].state)):
            break  # a source beside each sensor would explain any readings in any wind
        best, modes = rivals[0], rivals[:1] if count else rivals
    if best is nothing:
        return FieldFit(nothing, nothing.state[None], 1.0, odds[0])
    progress("sampling the uncertainty")
    temperature = min(_temperature(model, best), max((best.height - nothing.height) / _KEPT, 1))
    return FieldFit(best, _sample(model, modes, temperature, random), temperature, odds[0])


def seen_from_one_place(model: FieldModel, state: Array) -> list[bool]:
    """For each source, whether one fixed sensor has nearly all the readings that show it."""
    errors, states = model.errors(state[None]), state[None]
    where = np.unique(model.plumes.probes.place @ [1, 1j], return_inverse=True)[1]
    lone = []
    for source in model.sources(states)[0]:
        signal = model.shapes(source[None, :2], model.spread(states))[0] * np.exp(source[2])
        plain = (signal / (signal + 3 * errors.noise + errors.whiff))[0] ** 2
        by_place = np.bincount(where, plain * model.data.weight)
        lone.append(bool(by_place.max() > _LONE * by_place.sum()))
    return lone


def _with_a_source(
    model: FieldModel, state: Array, tries: int, random: np.random.Generator
) -> list[Mode]:
    """The best few modes with one more source, searched for on a part of the readings."""
    data = model.data
    rows, weight = thin(data.value - model.backgrounds(state[None])[0, data.own], _SEARCH_ROWS)
    small = replace(model, data=data.take(rows, weight * data.weight[rows]))
    found = [climb(small, seed, 25, 0.1) for seed in seeds(small, state, tries, random)]
    found.sort(key=lambda mode: -mode.height)
    distinct: list[Mode] = []
    for mode in found:
        near = any(np.hypot(*(mode.state - other.state)[-3:-1]) < 3 for other in distinct)
        if not near and len(distinct) < 3 and mode.height > found[0].height - 30:
            distinct.append(mode)
    return sorted((climb(model, mode.state) for mode in distinct), key=lambda mode: -mode.height)


def _log_evidence(model: FieldModel, mode: Mode, temperature: float = 1.0) -> float:
    """Laplace's approximation: the peak, times the share of the prior that fits."""
    stds = model.prior_stds(mode.state)[mode.free]
    volume = np.linalg.slogdet(mode.curvature(temperature) * np.outer(stds, stds))[1]
    return float(model.log_posterior(mode.state[None], temperature)[0] - volume / 2)


def _log_odds(model: FieldModel, more: Mode, fewer: Mode) -> float:
    """Backgrounds drift, and a drift can look like a plume. Two cautious tests allow for that.

    One counts the readings within a correlation time as one. The other lets each model predict a
    reading from the one before it. A further source must pass the first test. A first source may
    pass the second instead, if it fails the first only by the price of its unknowns.
    """
    memory = _correlation_time(model, more)
    slow = _log_evidence(model, more, memory) - _log_evidence(model, fewer, memory)
    if len(fewer.state) > model.first_source or more.height - fewer.height < _DECISIVE * memory:
        return slow
    plain = _log_evidence(model, more) - _log_evidence(model, fewer)
    change = _gain_from_memory(model, more) - _gain_from_memory(model, fewer)
    return max(slow, plain + min(change, 0))


def _residuals(model: FieldModel, mode: Mode) -> Array:
    return model.terms(mode.state[None], model.signal(mode.state[None])[0]).residual[0]


def _correlation_time(model: FieldModel, mode: Mode) -> float:
    """In rows: the sum of the residuals' autocorrelations, and of those between sensors."""
    residual, sensor = np.clip(_residuals(model, mode), -3, 3), model.data.sensor
    variance, total = residual @ residual + 1e-12, 1.0
    for lag in range(1, len(residual) // 2):
        same = sensor[lag:] == sensor[:-lag]
        correlation = (residual[lag:] * same) @ residual[:-lag] / variance
        if correlation < 0.03:
            break
        total += 2 * correlation
    spans = _spans_of_time(model, 40)
    together = np.bincount(spans, residual)
    return float(max(total, together @ together / variance))


def _gain_from_memory(model: FieldModel, mode: Mode) -> float:
    """How much likelier the residuals are if each keeps a part of its sensor's last one."""
    residual, weight = _residuals(model, mode), model.data.weight
    follows = np.r_[False, np.diff(model.data.sensor) == 0]
    freedom = model.errors(mode.state[None]).freedom[0]
    before, now, weight = np.roll(residual, 1)[follows], residual[follows], weight[follows]
    if len(now) < 10:
        return 0.0
    news = now - np.array([0, 0.3, 0.6, 0.8, 0.9, 0.97, 1])[:, None] * before
    scale = np.ones((len(news), 1))
    for _ in range(15):  # the scale of Student's t, by expectation and maximisation
        trust = (freedom + 1) / (freedom + (news / scale) ** 2)
        scale = np.sqrt((trust * news**2) @ weight / weight.sum() + 1e-4)[:, None]
    heights = (log_student(news / scale, freedom) - np.log(scale)) @ weight
    return float(heights.max() - heights[0])


def _temperature(model: FieldModel, mode: Mode) -> float:
    """How much more the place varies between parts of the data than the likelihood expects.

    Errors are shared by a sensor, by a span of time, by a sector of the wind and by a patch of
    ground. For each of those, leave out one part at a time and take a Newton step: the jackknife.
    """
    probes, curvature = model.plumes.probes.take(model.data.rows), mode.curvature()
    place = np.flatnonzero(mode.free >= model.first_source).reshape(-1, 3)[:, :2].ravel()
    sampled = np.flatnonzero((mode.free < SHARED) | (mode.free >= model.first_source))
    expected = np.linalg.inv(curvature[np.ix_(sampled, sampled)]).diagonal()[
        np.isin(sampled, place)
    ]
    source = model.sources(mode.state[None])[0, 0, :2]
    offset = (probes.place - source) @ [1, 1j]
    patch = np.floor(np.log2(np.abs(offset) + 1)) * 100 + np.floor(np.angle(offset, deg=True) / 15)
    sector = np.floor(np.degrees(probes.direction) % 360 / 30)
    variances = [np.linalg.inv(curvature).diagonal()[place].sum()]
    for labels in (model.data.sensor % 200, _spans_of_time(model, 12), sector, patch):
        parts = [labels == label for label in np.unique(labels)]
        if len(parts) >= 4:
            shifts = np.array([_shift_without(mode, curvature, part)[place] for part in parts])
            variances.append((len(parts) - 1) * shifts.var(axis=0).sum())
    return float(max(variances) / expected.sum())


def _shift_without(mode: Mode, curvature: Array, part: Array) -> Array:
    """Half of the part's curvature stays, or a step without the one telling sensor has no bound."""
    rest = curvature - mode.information(part) / 2
    return np.linalg.solve(rest, mode.scores[part].sum(axis=0))


def _spans_of_time(model: FieldModel, count: int) -> Array:
    """Labels for spans with equally many times. Readings of one moment are each their own."""
    times, which = np.unique(model.plumes.probes.time[model.data.rows], return_inverse=True)
    return which * count // len(times) if len(times) >= 4 else np.arange(len(which)) % 200


def _sample(
    model: FieldModel, modes: list[Mode], temperature: float, random: np.random.Generator
) -> Array:
    """Differential evolution Markov chains, started at the modes by their evidence."""
    evidence = np.array([_log_evidence(model, mode, temperature) for mode in modes])
    shares = np.exp(evidence - evidence.max())
    counts = random.multinomial(_WALKERS, shares / shares.sum())
    free = model.free(modes[0].state)
    walkers = np.vstack(
        [_near(m, free, n, temperature, random) for m, n in zip(modes, counts, strict=True)]
    )
    walkers = random.permutation(walkers)
    heights = model.log_posterior(walkers, temperature)
    steps, kept = int(np.clip(_WORK / _WALKERS / len(model.data.rows), 160, 1000)), []
    for step in range(steps):
        if step < steps // 3 and step % 15 == 0:  # a walker that is far behind may never catch up
            lost = heights < np.quantile(heights, 0.75, method="higher") - 1.5 * len(free)
            lost |= ~np.isfinite(heights)
            donors = random.choice(np.argsort(heights)[-_WALKERS // 4 :], lost.sum())
            walkers[lost], heights[lost] = walkers[donors], heights[donors]
        for half in np.arange(_WALKERS).reshape(2, -1):
            trials = _proposals(walkers[half], np.delete(walkers, half, axis=0), free, random)
            proposed = model.log_posterior(trials, temperature)
            accepted = proposed - np.log(random.random(len(half))) > heights[half]
            walkers[half[accepted]], heights[half[accepted]] = trials[accepted], proposed[accepted]
        if step >= steps // 2 and step % (steps // 40) == 0:
            kept.append(walkers.copy())
    return np.vstack(kept)


def _near(
    mode: Mode, free: Array, count: int, temperature: float, random: np.random.Generator
) -> Array:
    chosen = np.isin(mode.free, free)
    root = np.linalg.cholesky(mode.curvature(temperature)[np.ix_(chosen, chosen)])
    states = np.tile(mode.state, (count, 1))
    draws = random.standard_normal((len(free), count)) * random.uniform(0.2, 1, count)
    states[:, free] += np.linalg.solve(root.T, draws).T
    return states


def _proposals(walkers: Array, others: Array, free: Array, random: np.random.Generator) -> Array:
    """Move by a part of the difference of two other walkers. All of it can jump between modes."""
    count = len(walkers)
    pairs = random.random((count, len(others))).argsort(axis=1)[:, :2]
    part = 2.38 / np.sqrt(2 * len(free)) * np.exp(0.6 * random.standard_normal(count) - 0.3)
    part[random.random(count) < 0.05] = 1
    trials = walkers.copy()
    trials[:, free] += part[:, None] * (others[pairs[:, 0]] - others[pairs[:, 1]])[:, free]
    return trials
