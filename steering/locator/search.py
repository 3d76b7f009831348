"""The locators of an ensemble's members, weighed against each other."""

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.locator.cloud import Cloud
from steering.locator.locator import Located, Locator
from steering.locator.shortlist import Shortlist
from steering.locator.source_fit import LOG_RADIUS

# A possible source. Those of one `group` are rivals: the same source, or one not yet found.
SAMPLE = np.dtype([(name, "<f4") for name in ("group", "member", "x", "y", "amount", "weight")])

_FITTED_MEMBERS = 3  # the rest are too far off for a fit to matter, once readings tell them apart
_SAMPLES, _SHORTLISTED = 64, 5  # in all, and how many are listed for each
_UNSEEN_WEIGHT = 0.1  # of a further source, against one that has been detected


class _Rivals(NamedTuple):
    group: int
    member: int
    samples: int
    weight: float  # of each
    shortlist: Shortlist


class Search:
    """`clouds` and `weights` are those of the last `refit`."""

    def __init__(self, locators: list[Locator], log_priors: Array) -> None:
        self.locators = locators
        self.log_priors = np.array(log_priors, dtype=float)
        self.weights = _normalised(self.log_priors)
        self.clouds: list[Cloud] = []
        self.inflation = 1.0  # the variance of the residuals, over the stated one
        self._rivals: list[_Rivals] = []

    def refit(self) -> None:
        members, located = self._fit_contenders()
        weights = _weigh(located, self.log_priors[members])
        self.weights = np.zeros(len(self.locators))
        self.weights[members] = weights
        self.clouds = _mixed(located, weights)
        self.inflation = located[weights.argmax()].inflation

    def unseen(self) -> Cloud:
        members = np.flatnonzero(self.weights > 0.01)
        return Cloud.mix([self.locators[m].unseen() for m in members], self.weights[members])

    def shortlist(self, random: np.random.Generator) -> None:
        """After a fit, draw rivals for each found source and for one not yet found."""
        groups, total = [*range(len(self.clouds)), -1], np.cumsum(self.weights)
        members = np.searchsorted(total, (random.random() + np.arange(4)) / 4 * total[-1])
        count, self._rivals = _SAMPLES // len(groups), []
        for group in groups:
            weight = (_UNSEEN_WEIGHT if group < 0 and self.clouds else 1) / count
            for member, quarters in Counter(members.tolist()).items():
                samples = count * quarters // 4
                listed = self.locators[member].shortlist(group, _SHORTLISTED * samples, random)
                self._rivals.append(_Rivals(group, member, samples, weight, listed))

    def reweigh(self, member: int, features: Array, values: Array) -> None:
        """Show new readings to the shortlists. The locators can have them later."""
        for rivals in self._rivals:
            if rivals.member == member:
                rivals.shortlist.add(features, values)

    def sample(self, random: np.random.Generator) -> Array:
        """Records of `SAMPLE`, from the shortlists."""
        parts = []
        for group, member, samples, weight, shortlist in self._rivals:
            part = np.tile(np.array([group, member, 0, 0, 0, weight], "<f4"), (samples, 1))
            part[:, 2:5] = shortlist.sample(samples, random)
            parts.append(part)
        return np.vstack(parts).view(SAMPLE)[:, 0]

    def _fit_contenders(self) -> tuple[Array, list[Located]]:
        """Fit a promising member, and then those that do about as well with its sources."""
        if len(self.locators) == 1:
            return np.arange(1), [self.locators[0].locate()]
        first = self._contenders(None)[0]
        found = self.locators[first].locate()
        most = max(len(found.bumps), 1)  # or a wrong wind would make up for it with ghosts
        members = self._contenders(found.bumps)
        return members, [found if m == first else self.locators[m].locate(most) for m in members]

    def _contenders(self, bumps: Array | None) -> Array:
        misfits = np.array([locator.rough_misfit(bumps) for locator in self.locators])
        order = np.argsort(misfits - 2 * self.log_priors, kind="stable")
        return order[: max(_FITTED_MEMBERS, (misfits < 1.1 * misfits.min() + 15).sum())]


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
    agreeing = [index for index in np.argsort(-weights) if located[index].clouds]
    if weights[agreeing].sum() <= 0.5:
        return []
    mixed: list[Cloud] = []
    for cloud in best:
        likes = [min(located[i].clouds, key=partial(_distance, cloud)) for i in agreeing]
        mix = Cloud.mix(likes, weights[agreeing])
        # A member stands for all winds up to halfway to the next, and the source moves with them.
        step = _distance(cloud, likes[1]) if len(likes) > 1 else 0.0
        if mixed and step > np.exp(cloud.weights @ cloud.bumps[:, LOG_RADIUS]):
            break  # the runner-up sees nothing there, so it only makes up for this member's wind
        mixed.append(mix._replace(blurs=np.hypot(mix.blurs, step / 12**0.5)))
    return mixed


def _distance(one: Cloud, other: Cloud) -> float:
    return float(np.hypot(*(one.weights @ one.places - other.weights @ other.places)))


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
