"""The few candidates that together detect the most leaks: the maximum coverage problem."""

import numpy as np

from steering._types import Array

# Judgements, which come within a percent of the integer program in the tests.
_RESTARTS = 40  # for up to 10 sensors, and fewer in proportion for more
_DROPPED = 3  # at each restart


def cover(detects: Array, count: int) -> Array:
    """The numbers of `count` rows of a table of candidates × leaks, the most useful first.

    The choice is greedy, and then improved by swaps. To leave a local optimum, a few of the best
    choice are dropped at random and chosen anew.
    """
    leaks, random = np.ascontiguousarray(detects.T[detects.any(axis=0)]), np.random.default_rng(0)
    best = _swapped(leaks, _filled(leaks, [], count))
    for _ in range(min(_RESTARTS, 10 * _RESTARTS // max(count, 1)) if count else 0):
        kept = random.permutation(best)[_DROPPED:].tolist()
        kept.append(int(random.choice(np.setdiff1d(np.arange(len(detects)), kept))))
        trial = _swapped(leaks, _filled(leaks, kept, count))
        best = max(best, trial, key=lambda chosen: leaks[:, chosen].any(axis=1).sum())
    return np.array(best, int)[_filled(leaks[:, best], [], count)]


def _gains(leaks: Array, unseen: Array) -> Array:
    return leaks[unseen].sum(axis=0, dtype=np.int32)


def _filled(leaks: Array, chosen: list[int], count: int) -> list[int]:
    """The chosen, and then greedily more. `leaks` is leaks × candidates."""
    unseen = leaks[:, chosen].sum(axis=1) == 0
    while len(chosen) < count:
        gains = _gains(leaks, unseen)
        gains[chosen] = -1
        chosen = [*chosen, int(gains.argmax())]
        unseen &= ~leaks[:, chosen[-1]]
    return chosen


def _swapped(leaks: Array, chosen: list[int]) -> list[int]:
    """Until no exchange of one candidate detects more."""
    seen, slot, settled = leaks[:, chosen].sum(axis=1), 0, 0
    while settled < len(chosen):
        seen -= leaks[:, chosen[slot]]
        gains = _gains(leaks, seen == 0)
        settled += 1
        if gains.max() > gains[chosen[slot]]:
            chosen[slot], settled = int(gains.argmax()), 1
        seen += leaks[:, chosen[slot]]
        slot = (slot + 1) % len(chosen)
    return chosen
