"""A flow for any wind, from those that are solved every 30°. Winds are complex: east + i north."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from steering._types import Array

SOLVED_EVERY = 30.0  # degrees: a judgement between the time to solve and the blur of a blend
SECTORS = round(360 / SOLVED_EVERY)


class Blend(NamedTuple):
    """For each wind: the flow is `turn` × the sum of two solved unit flows times their shares."""

    flows: Array  # their numbers, counted clockwise from the origin
    shares: Array
    turn: Array


def as_wind(speed: ArrayLike, from_degrees: ArrayLike) -> Array:
    return -1j * np.multiply(speed, np.exp(-1j * np.radians(from_degrees)))


def from_degrees(wind: ArrayLike) -> Array:
    return (270 - np.asarray(np.angle(np.asarray(wind), deg=True))) % 360


def blend(winds: Array, origin: float) -> Blend:
    """The two flows beside each wind. Their sum has no divergence, and is exact away from wakes."""
    sector, beyond = np.divmod(np.round(from_degrees(winds) - origin, 6) % 360, SOLVED_EVERY)
    shares = np.sin(np.radians([SOLVED_EVERY - beyond, beyond])) / np.sin(np.radians(SOLVED_EVERY))
    flows = np.column_stack([sector, sector + (beyond > 0)]).astype(int) % SECTORS
    return Blend(flows, (shares * np.abs(winds)).T, np.ones(len(winds), complex))


def make_do(winds: Array, origin: float, solved: Collection[int]) -> Blend:
    """`blend` or, where that names a flow not yet solved, the nearest solved one, turned."""
    flows, shares, turn = exact = blend(winds, origin)
    if set(flows.ravel().tolist()).issubset(solved):
        return exact
    lacking, known = ~np.isin(flows, list(solved)).all(axis=1), np.array(sorted(solved))
    turns = np.exp(1j * np.angle(winds[lacking, None] / as_wind(1, origin + SOLVED_EVERY * known)))
    nearest = turns.real.argmax(axis=1)
    flows[lacking], turn[lacking] = known[nearest, None], turns[np.arange(len(turns)), nearest]
    shares[lacking] = np.abs(winds[lacking, None]) * [1, 0]
    return Blend(flows, shares, turn)
