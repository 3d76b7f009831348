import numpy as np
import pytest

from steering.physics.wind_history import WindHistory


def _history(winds, exposure=None, place=None):
    history = WindHistory(1j, exposure)
    for time, wind in enumerate(winds):
        history.add("mast", time, wind, place)
    return history


def test_a_turn_is_remembered_with_its_time():
    past = _history([2] * 100 + [2j] * 60).before(159)
    assert past(np.array([0, 20, 100, 150])) == pytest.approx([2j, 2j, 2, 2], abs=0.02)


def test_later_samples_do_not_change_the_past():
    ages = np.arange(0, 100, 5)
    assert _history([2] * 100 + [2j] * 60).before(99)(ages) == pytest.approx(2)


def test_a_silent_mast_leaves_its_last_wind():
    history = _history([3] * 50)
    assert (history.is_silent(60), history.is_silent(100)) == (False, True)
    assert history.mean(200) == pytest.approx(3)
    assert WindHistory(1j).mean(0) == 1j


@pytest.mark.parametrize(("share", "sheltered"), [(0.6 * np.exp(0.2j), set()), (0.1, {"mast"})])
def test_a_wake_is_allowed_for_or_else_named(share, sheltered):
    history = _history([4 * share] * 50, lambda place, winds: 0 * winds + share, (0, 0, 5))
    assert (history.mean(49) == pytest.approx(4)) == (not sheltered)
    assert history.sheltered == sheltered
