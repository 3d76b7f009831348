"""Colour scales: a few round levels, each with a colour."""

import math
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.results.pages.numbers import figure

_MOST_LEVELS = 8  # a judgement: more shades of one palette are hard to tell apart
_NOTHING = 1e-300  # a field below this is zero, and has no logarithm

# Each runs from light to dark, so that it also reads in grey and without colour vision.
GAS = ("#fff3bf", "#fed976", "#fd9f43", "#f1572f", "#c4173a", "#6d0a45")
DOUBT = ("#f1eef8", "#cfc9e6", "#a9a0d2", "#8273b8", "#5d4a9c")
WIND = ("#f4f9fd", "#d3e6f5", "#a5cbe8", "#6fa8d6")
_DANGER = ("#feeadf", "#fcc9b3", "#f89c80", "#e9604d")
_PLACE = ("#dff3e6", "#a3dbbd", "#52b499", "#15786f")

_CHANCES = (0.05, 0.25, 0.5, 0.95)
_SHARES = (0.99, 0.95, 0.8, 0.5)


class Scale(NamedTuple):
    """A field has a level's colour where it is at or above that level, and none below the first."""

    title: str
    levels: list[float]
    labels: list[str]
    colours: list[str]
    ragged: bool = False  # the field jumps from node to node, and is smoothed for drawing

    def legend(self) -> dict[str, object]:
        return {"title": self.title, "labels": self.labels, "colours": self.colours}


def ratio_scale(title: str, palette: tuple[str, ...], low: float, high: float) -> Scale:
    """Levels such as 1, 2, 5, 10 or, over a wider range, 1, 3, 10 or powers of ten."""
    low = low if low > _NOTHING else 1.0
    high = max(high, 10 * low)
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for leads in ((1, 2, 5), (1, 3), (1,)):
        steps = (float(f"{lead}e{power}") for power in powers for lead in leads)
        levels = [step for step in steps if low <= step <= high]
        if len(levels) <= _MOST_LEVELS:
            break
    return _numbered(title, palette, levels[-_MOST_LEVELS:])


def even_scale(title: str, palette: tuple[str, ...], high: float) -> Scale:
    """Levels at equal steps from 0."""
    high = high if high > _NOTHING else 1.0
    unit = 10.0 ** math.floor(math.log10(high / _MOST_LEVELS))
    step = next(k * unit for k in (1, 2, 5, 10) if k * unit * _MOST_LEVELS >= high)
    return _numbered(title, palette, [step * k for k in range(math.ceil(high / step))])


def chance_scale(title: str) -> Scale:
    return Scale(title, list(_CHANCES), _percentages(_CHANCES), list(_DANGER), ragged=True)


def unseen_scale(title: str) -> Scale:
    levels = (0.05, 0.1, 0.25, 0.5, 0.75)
    colours = _numbered("", _DANGER, list(levels)).colours
    return Scale(title, list(levels), _percentages(levels), colours, ragged=True)


def hiding_scale() -> Scale:
    """One colour, for where a field of 0 and 1 is 1."""
    return Scale(
        "Unseen", [0.5], ["a leak could hide"], unseen_scale("").colours[-2:-1], ragged=True
    )


def region_scale(density: Array, areas: Array) -> Scale:
    """The levels of a probability density that enclose the smallest regions of given shares."""
    order = np.argsort(-density)
    held = np.cumsum(density[order] * areas[order])
    levels = density[order[np.searchsorted(held, np.multiply(_SHARES, held[-1]))]]
    levels = np.maximum(levels * (1 - 1e-6), _NOTHING)
    return Scale("Region that holds", levels.tolist(), _percentages(_SHARES), list(_PLACE))


def _percentages(shares: tuple[float, ...]) -> list[str]:
    return [f"{100 * share:g} %" for share in shares]


def _numbered(title: str, palette: tuple[str, ...], levels: list[float]) -> Scale:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in palette])
    at = np.linspace(0, len(palette) - 1, len(levels))
    mixed = np.column_stack([np.interp(at, range(len(palette)), part) for part in stops.T])
    colours = ["#" + bytes(colour).hex() for colour in mixed.round().astype(int).tolist()]
    return Scale(title, levels, [figure(level) for level in levels], colours)
