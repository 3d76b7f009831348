"""What every kind of tracker must do. Add a new kind to `KINDS`, with a case that assembles it."""

import dataclasses

import fixed_readings as fixed
import numpy as np
import pytest

from steering.dispersion.source_sample import SAMPLE
from steering.inference.events.watch import Watch
from steering.inference.search import Search
from steering.inference.sources.laplace.locator import LaplaceLocator
from steering.inference.tracker import Tracker
from steering.mission.assemble import assemble

KINDS = {Search: "open", Watch: "watch_open"}
LEAK = 5, -25


@pytest.fixture(params=KINDS)
def fed(request):
    """A new tracker, and the first half of its readings."""
    name = KINDS[request.param]
    parts = assemble(fixed.scenario(name).blind(), gives_particles=True)
    assert type(parts.tracker) is request.param
    (winds, readings), _ = fixed.halves(name)
    parts.wind.add(winds)
    return parts.tracker, parts.intake.take(readings)


def test_every_kind_is_listed():
    assert set(Tracker.__subclasses__()) == set(KINDS)


def test_without_readings_it_has_no_source(fed):
    tracker, _ = fed
    tracker.warm_up(0.0)
    for answer in tracker.update(100.0), tracker.finish():
        assert (answer.sources, answer.events, answer.fit) == ((), (), None)
    assert tracker.undetected().weights.sum() == pytest.approx(1)
    assert not len(tracker.sample())


def test_only_an_update_fits_and_no_answer_ever_changes(fed, monkeypatch):
    tracker, batch = fed
    first = tracker.answer
    with monkeypatch.context() as patch:
        patch.delattr(LaplaceLocator, "locate")
        tracker.add(batch)
        assert tracker.answer is first
    second = tracker.update(batch.time[-1])
    monkeypatch.delattr(LaplaceLocator, "locate")
    assert tracker.update(batch.time[-1]) is second is tracker.answer
    assert (len(first.sources), len(second.sources)) == (0, 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        second.sources = ()


def test_the_answer_and_the_planners_sample_are_near_the_leak(fed):
    tracker, batch = fed
    tracker.add(batch)
    answer = tracker.finish()
    (source,) = answer.sources
    assert answer.trusted
    assert answer.explained
    assert answer.fitted_at <= batch.time[-1]
    assert np.hypot(source.x - LEAK[0], source.y - LEAK[1]) < 15
    sample = tracker.sample()
    assert sample.dtype == SAMPLE
    found = sample[sample["group"] == 0]
    assert found["weight"].sum() == pytest.approx(1)
    assert np.median(np.hypot(found["x"] - LEAK[0], found["y"] - LEAK[1])) < 20
