import pytest
from msgspec.structs import replace

from steering.results.pages.numbers import figure
from steering.results.pages.text import describe, source_cards

SOURCE = {"x": 74.14, "y": -79.2, "lat": 46.2138, "lon": 6.104, "radius_95": 6.0, "amount": 240.0}
BARE = {"readings": {"sent": 9, "used": 9, "rejected": 0}, "sources": [], "goals": {}}


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (0.012345, "0.0123"),
        (99.96, "100"),
        (1223.7, "1,224"),
        (-0.0, "0"),
        (3e-7, "3.00e-07"),
        (float("nan"), "n/a"),
        (None, "n/a"),
    ],
)
def test_figures(value, words):
    assert figure(value) == words


def test_the_answer_comes_first_and_the_warnings_last():
    counts = {"sent": 12, "used": 9, "rejected": 3, "reasons": {"off the site": 3}}
    summary = BARE | {"sources": [SOURCE], "readings": counts, "ended": "interrupted"}
    assert describe(summary).splitlines() == [
        "Source     46.213800, 6.104000 (x 74.1, y -79.2), within 6.0 m at 95 %, amount 240",
        "Readings   9 used, 3 left out (3 off the site)",
        "Warning    the mission ended early (interrupted)",
    ]


def test_a_fit_is_told_with_its_rate_beside_the_true_one():
    fit = {"noise": {"mean": 0.05, "std": 0.001}, "background": 2, "backgrounds": {"a": 1, "b": 3}}
    true = {"x": 70, "y": -80, "amount": 400, "rate_g_s": 1.48, "error_m": 4.2}
    found = SOURCE | {"lat": None, "rate_g_s": 0.87}
    words = describe(BARE | {"sources": [found], "fit": fit, "truth": {"sources": [true]}})
    assert "x 74.1, y -79.2, within 6.0 m at 95 %, about 0.87 g/s" in words
    assert "1.48 g/s: 4.2 m from the nearest estimate" in words
    assert "noise 0.05 ± 0.001; background 1 to 3" in words


def test_a_name_cannot_steer_the_terminal():
    words = describe(BARE | {"goals": {"a\x1b[2J\nb": {"mean": 1.0, "std": 1.0}}})
    assert "a\\x1b[2J\\nb" in words


def test_a_wide_region_is_not_given_as_a_spot(scenario):
    mission = replace(scenario.mission, readings=replace(scenario.mission.readings, unit="ppm"))
    near, far = source_cards([SOURCE, SOURCE | {"radius_95": 180.0}], mission, trusted=True)
    assert (near.tone, near.lines["place"]) == ("found", "46.213800, 6.104000")
    assert near.lines["amount"] == "Amount released: 240 ppm·m²"
    assert (far.tone, far.lines["place"]) == ("rough", "46.2138, 6.1040")
    assert far.lines["title"] == "Source 2, only roughly placed"


def test_a_true_amount_that_is_not_known_is_left_out():
    true = {"x": 70, "y": -80, "amount": None, "error_m": None}
    assert "x 70.0, y -80.0: not found" in describe(BARE | {"truth": {"sources": [true]}})
