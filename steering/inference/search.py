"""The locators of an ensemble's members, weighed against each other."""

import numpy as np

from steering._types import Array
from steering.inference.cloud import Cloud
from steering.inference.locator import SAMPLE, Located, Locator

_FITTED_MEMBERS = 4  # the rest are too far off for a fit to matter, once readings tell them apart
_SAMPLES = 64
_UNSEEN_WEIGHT = 0.1  # of a further source, against one that has been detected


class Search:
    """`clouds` and `weights` are those of the last `refit`."""

    def __init__(self, locators: list[Locator], log_priors: Array) -> None:
        self.locators = locators
        self.log_priors = np.array(log_priors, dtype=float)
        self.weights = _normalised(self.log_priors)
        self.clouds: list[Cloud] = []
        self.inflation = 1.0  # the variance of the residuals, over the stated one

    def refit(self) -> None:
        members = self._contenders()
        located = [self.locators[member].locate() for member in members]
        weights = _weigh(located, self.log_priors[members])
        self.weights = np.zeros(len(self.locators))
        self.weights[members] = weights
        self.clouds = _mixed(located, weights)
        self.inflation = located[weights.argmax()].inflation

    def unseen(self) -> Cloud:
        members = np.flatnonzero(self.weights > 0.01)
        return Cloud.mix([self.locators[m].unseen() for m in members], self.weights[members])

    def sample(self, random: np.random.Generator) -> Array:
        """Records of `SAMPLE`: rivals for each found source, then for one not yet found."""
        groups = [*range(len(self.clouds)), -1]
        count, total = _SAMPLES // len(groups), np.cumsum(self.weights)
        members = np.searchsorted(total, (random.random() + np.arange(4)) / 4 * total[-1])
        parts = []
        for group in groups:
            weight = (_UNSEEN_WEIGHT if group < 0 and self.clouds else 1) / count
            for member, quarters in zip(*np.unique(members, return_counts=True), strict=True):
                rows = self.locators[member].sample(group, count * quarters // 4, random)
                ones = np.ones((len(rows), 1))
                parts.append(np.hstack([ones * group, ones * member, rows, ones * weight]))
        return np.vstack(parts).astype("<f4").view(SAMPLE)[:, 0]

    def _contenders(self) -> Array:
        if len(self.locators) <= _FITTED_MEMBERS:
            return np.arange(len(self.locators))
        misfits = np.array([locator.grid_misfit() for locator in self.locators])
        close = misfits < 1.5 * misfits.min() + 20
        close[np.argsort(misfits)[:_FITTED_MEMBERS]] = True
        return np.flatnonzero(close)


def _weigh(located: list[Located], log_priors: Array) -> Array:
    """The true wind lies between members, so the runner-up is never ruled out by its misfit."""
    misfits = np.array([one.misfit for one in located])
    gap = np.ptp(np.sort(misfits)[:2])
    inflation = max(gap / 4, 1.0)
    return _normalised(log_priors + [one.occam for one in located] - misfits / (2 * inflation))


def _mixed(located: list[Located], weights: Array) -> list[Cloud]:
    """The sources of the likeliest member, each mixed with its like in the other members."""
    best = located[weights.argmax()].clouds
    if len(located) == 1:
        return best
    agreeing = [index for index, one in enumerate(located) if one.clouds and weights[index] > 1e-3]
    mixed = []
    for cloud in best:
        if weights[agreeing].sum() > 0.5:
            likes = [_nearest(located[index].clouds, cloud) for index in agreeing]
            mixed.append(Cloud.mix(likes, weights[agreeing]))
    return mixed


def _nearest(clouds: list[Cloud], to: Cloud) -> Cloud:
    return min(clouds, key=lambda c: np.hypot(*(c.weights @ c.places - to.weights @ to.places)))


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
