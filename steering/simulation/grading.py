"""How right the answers about known leaks were, in flight and at the end."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, convert
from scipy.optimize import linear_sum_assignment

from steering.records import Source
from steering.simulation.intervals import Figure, median, share
from steering.simulation.scoring import source_facts
from steering.simulation.truth import Truth
from steering.simulation.worlds import comparable_amount

# These define the figures, and change no answer.
FOUND_WITHIN = 10.0  # m, seen from above
FALSE_BEYOND = 30.0  # m from every leak, if that is also beyond the source's own radius
HEIGHT_WITHIN = 4.0  # m


class Leak(Struct, frozen=True, omit_defaults=True):
    """A true source. `amount` is in the unit of the estimate's."""

    x: float
    y: float
    z: float | None = None
    rate_g_s: float | None = None
    amount: float | None = None


class Answer(Struct, frozen=True):
    """What was reported at one time."""

    time: float
    sources: list[Source]
    trusted: bool


class Mark(NamedTuple):
    """One leak, and the source of an answer that stands for it."""

    leak: Leak
    source: Source | None
    trusted: bool

    @property
    def error(self) -> float:
        return _distance(self.source, self.leak) if self.source else math.inf

    @property
    def found(self) -> bool:
        return self.error <= FOUND_WITHIN

    @property
    def held(self) -> bool:
        """Whether the leak is within the source's `radius_95`."""
        return self.source is not None and self.error <= self.source.radius_95

    @property
    def height_error(self) -> float | None:
        if self.source is None or self.source.z is None or self.leak.z is None:
            return None
        return abs(self.source.z - self.leak.z)

    @property
    def height_held(self) -> bool | None:
        return _holds(self.source.z_95 if self.source else None, self.leak.z)

    @property
    def rate_ratio(self) -> float | None:
        """The estimate over the truth."""
        if self.source is None:
            return None
        if self.source.rate_g_s and self.leak.rate_g_s:
            return self.source.rate_g_s / self.leak.rate_g_s
        return self.source.amount / self.leak.amount if self.leak.amount else None

    @property
    def rate_held(self) -> bool | None:
        return _holds(self.source.rate_95 if self.source else None, self.leak.rate_g_s)


class Grade(NamedTuple):
    """One flight, or one inversion."""

    marks: list[Mark]  # of each leak, at the end
    false_sources: int  # at the end
    times_to_find: list[float]  # of each leak, if there were answers in flight; infinite if never
    # These are shares of what was reported in flight, and None if nothing was.
    held_in_flight: float | None
    wrong_in_flight: float | None  # trusted, but outside the radius
    false_in_flight: bool | None  # whether a false source was ever trusted; None without a flight


def true_leaks(truth: Truth) -> list[Leak]:
    """Return the sources of a simulated mission."""
    leaks = []
    for source in truth.mission.source:
        amount = comparable_amount(source, truth.mission)
        facts = source_facts(source, amount, truth.mission, truth.twin, truth.skyline)
        leaks.append(convert(facts, Leak))
    return leaks


def marks(leaks: Sequence[Leak], answer: Answer) -> list[Mark]:
    """Pair leaks with sources so that the distances add up to the least.

    A source stands for one leak at the most, so with too few sources a leak is left without.
    """
    distances = [[_distance(source, leak) for source in answer.sources] for leak in leaks]
    rows, columns = linear_sum_assignment(np.reshape(distances, (len(leaks), len(answer.sources))))
    paired = {row: answer.sources[column] for row, column in zip(rows, columns, strict=True)}
    return [Mark(leak, paired.get(row), answer.trusted) for row, leak in enumerate(leaks)]


def false_sources(leaks: Sequence[Leak], answer: Answer) -> int:
    return sum(
        all(_distance(source, leak) > max(FALSE_BEYOND, source.radius_95) for leak in leaks)
        for source in answer.sources
    )


def grade(leaks: Sequence[Leak], final: Answer, in_flight: Sequence[Answer] = ()) -> Grade:
    """Grade the last answer, and those before it in the order of their times."""
    last = marks(leaks, final)
    if not in_flight:
        return Grade(last, false_sources(leaks, final), [], None, None, None)
    earlier = [marks(leaks, answer) for answer in in_flight]
    reported = [mark for some in earlier for mark in some if mark.source]
    times = [answer.time for answer in (*in_flight, final)]
    return Grade(
        marks=last,
        false_sources=false_sources(leaks, final),
        times_to_find=[_found_since(times, each) for each in zip(*earlier, last, strict=True)],
        held_in_flight=_mean([mark.held for mark in reported]),
        wrong_in_flight=_mean([mark.trusted and not mark.held for mark in reported]),
        false_in_flight=any(a.trusted and false_sources(leaks, a) for a in in_flight),
    )


def figures(grades: Sequence[Grade]) -> dict[str, Figure]:
    """Sum up many flights. docs/policies.md says what each figure means."""
    every = [mark for each in grades for mark in each.marks]
    reported = [mark for mark in every if mark.source]
    ratios = np.array(_known([mark.rate_ratio for mark in every]))
    factors = np.maximum(ratios, 1 / ratios)
    heights = np.array(_known([mark.height_error for mark in every]))
    return {
        "leaks_found": share([mark.found for mark in every]),
        "leaks_reported": share([mark.source is not None for mark in every]),
        "leak_error_m": median([mark.error for mark in every]),
        "time_to_find_s": median([time for each in grades for time in each.times_to_find]),
        "leak_radius_m": median([mark.source.radius_95 for mark in every if mark.source]),
        "held": share([mark.held for mark in reported]),
        "held_in_flight": share(_known([each.held_in_flight for each in grades])),
        "trusted_but_outside": share([mark.trusted and not mark.held for mark in reported]),
        "trusted_but_outside_in_flight": share(_known([each.wrong_in_flight for each in grades])),
        "right_but_not_trusted": share([not mark.trusted for mark in every if mark.held]),
        "height_within_4_m": share(heights <= HEIGHT_WITHIN),
        "height_held": share(_known([mark.height_held for mark in every])),
        "rate_ratio": median(ratios),
        "rates_within_1_5": share(factors <= 1.5),
        "rates_within_2": share(factors <= 2),
        "rate_held": share(_known([mark.rate_held for mark in every])),
        "false_source": share([each.false_sources > 0 for each in grades]),
        "false_source_in_flight": share(_known([each.false_in_flight for each in grades])),
    }


def _found_since(times: list[float], history: Sequence[Mark]) -> float:
    """Return the time from which a leak stayed found to the end."""
    since = math.inf
    for time, mark in zip(times, history, strict=True):
        since = min(since, time) if mark.found else math.inf
    return since


def _distance(source: Source, leak: Leak) -> float:
    return math.hypot(source.x - leak.x, source.y - leak.y)


def _holds(interval: tuple[float, float] | None, value: float | None) -> bool | None:
    return None if interval is None or value is None else interval[0] <= value <= interval[1]


def _mean(hits: list[bool]) -> float | None:
    return sum(hits) / len(hits) if hits else None


def _known(values: Sequence[float | None]) -> list[float]:
    return [value for value in values if value is not None]
