from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, milp

from steering.design.coverage import cover


def test_it_leaves_the_greedy_choice_behind():
    table = np.array([[0, 1, 1, 1, 1, 0], [1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], bool)
    assert sorted(cover(table, 2)) == [1, 2]


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_what_brute_force_finds(seed):
    table = np.random.default_rng(seed).random((14, 80)) < 0.2
    best = max(table[list(rows)].any(axis=0).sum() for rows in combinations(range(14), 4))
    assert table[cover(table, 4)].any(axis=0).sum() == best


def test_it_is_within_a_percent_of_the_integer_program():
    random = np.random.default_rng(0)
    sensors, leaks = random.random((80, 1, 2)), random.random((300, 2))
    table = np.linalg.norm(sensors - leaks, axis=2) < random.uniform(0.05, 0.25, 300)
    is_sensor = np.arange(380) < 80
    seen = LinearConstraint(sparse.hstack([1.0 * table.T, -sparse.eye(300)]), 0)
    limits = [seen, LinearConstraint(is_sensor, 0, 7)]
    best = -milp(-1.0 * ~is_sensor, constraints=limits, integrality=is_sensor, bounds=(0, 1)).fun
    assert 0.99 * best <= table[cover(table, 7)].any(axis=0).sum() <= best + 1e-6


@pytest.mark.parametrize("count", [0, 1, 3])
def test_blind_candidates_are_still_distinct(count):
    assert len(set(cover(np.zeros((3, 5), bool), count))) == count
