import math

import numpy as np
import pytest
from scipy.stats import binomtest

from steering.records import Source
from steering.simulation.grading import Answer, Leak, figures, grade
from steering.simulation.intervals import median, share


def _answer(time, *sources, trusted=True):
    """Each source is its x and its radius."""
    found = [Source(x, 0.0, None, None, radius, 1.0, 1.8, z=1.0) for x, radius in sources]
    return Answer(time, found, trusted)


def test_one_source_stands_for_one_leak_only():
    graded = grade([Leak(0, 0), Leak(8, 0)], _answer(0, (6, 20)))
    assert [mark.error for mark in graded.marks] == [math.inf, 2]
    assert figures([graded])["leaks_found"].value == 0.5
    assert figures([graded])["trusted_but_outside"].value == 0


def test_a_source_is_false_beyond_both_30_m_and_its_radius():
    answer = _answer(0, (1, 5), (25, 5), (40, 50), (40, 5))
    assert grade([Leak(0, 0)], answer).false_sources == 1
    assert grade([], answer).false_sources == 4


def test_answers_in_flight_are_graded_at_each_tick():
    in_flight = [
        _answer(0),
        _answer(1, (5, 9)),
        _answer(2, (50, 9)),  # trusted, outside and false
        _answer(3, (20, 9), trusted=False),
        _answer(4, (5, 9)),
    ]
    found = figures([grade([Leak(0, 0, 6, 1)], _answer(5, (3, 4), trusted=False), in_flight)])
    expected = {
        "time_to_find_s": 4,
        "held": 1,
        "held_in_flight": 2 / 4,
        "trusted_but_outside": 0,
        "trusted_but_outside_in_flight": 1 / 4,
        "right_but_not_trusted": 1,
        "false_source": 0,
        "false_source_in_flight": 1,
        "height_within_4_m": 0,
        "rates_within_1_5": 0,
        "rates_within_2": 1,
    }
    assert {name: found[name].value for name in expected} == expected


def test_a_missed_leak_counts_against_the_error_and_the_time():
    missed = figures([grade([Leak(0, 0)], _answer(1), [_answer(0, (1, 5))])])
    assert missed["leaks_found"].value == 0
    assert missed["leak_error_m"] == missed["time_to_find_s"] == (None, None, None, 1)


@pytest.mark.parametrize(("hits", "size"), [(0, 5), (4, 20), (75, 75)])
def test_a_share_has_wilsons_interval(hits, size):
    expected = binomtest(hits, size).proportion_ci(method="wilson")
    assert share(np.arange(size) < hits)[1:3] == pytest.approx(tuple(expected), abs=1e-12)


@pytest.mark.parametrize("size", [6, 20, 75])
def test_the_interval_of_a_median_holds_it_95_times_in_100(size):
    samples = np.random.default_rng(size).lognormal(0, 2, (500, size))
    held = np.mean([each.low <= 1 <= each.high for each in map(median, samples)])
    assert 0.935 <= held <= 0.99
