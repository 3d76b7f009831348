import numpy as np
import pytest

from steering.dispersion.previews import near_sighted, zoom
from steering.dispersion.source_sample import SAMPLE


def rivals(spread, group=0):
    sample = np.zeros(30, SAMPLE)
    sample["x"], sample["y"] = np.random.default_rng(0).normal(0, spread, (2, 30))
    sample["group"] = group
    return sample


def test_a_search_narrows_only_on_a_large_site_once_a_source_is_found():
    assert zoom(rivals(10), 360) == zoom(rivals(10, group=-1), 2000) == zoom(rivals(900), 2000) == 1
    assert zoom(rivals(10), 2000) == pytest.approx(0.2)
    assert 0.2 < zoom(rivals(150), 2000) < 0.6


def test_groups_of_any_size_and_order_narrow_a_search_alike():
    found = rivals(150)
    mixed = np.random.default_rng(0).permutation(np.r_[found, rivals(900, group=-1)[:7]])
    assert zoom(mixed, 2000) == zoom(found, 2000) < 1


def test_a_far_rival_is_still_seen_from_the_likeliest_place():
    sample = rivals(3)
    sample["x"][0] = -200
    faded = near_sighted(lambda sample, places, *_: np.ones((30, len(places))), 60, 2000)
    at_the_rest, at_the_rival = faded(sample, np.array([[0.0, 0], [-200, 0]]), 0.0, 3).T
    assert at_the_rest[0] > 0.05
    assert at_the_rival[1:].max() < 1e-6
