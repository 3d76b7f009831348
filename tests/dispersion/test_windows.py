"""A large site's footprints and scans, against those that are kept whole."""

import numpy as np
import pytest

from steering.dispersion.particles import footprint_plumes, windows
from steering.inference.sources.locator import Locator
from steering.mission.assemble import assemble_assumptions, assemble_plumes
from steering.sensors.observations import Observations
from steering.sensors.probes import Probes

SOURCE = np.array([[7.0, -24.0, 0, 0]])


@pytest.fixture(scope="module")
def twin(build_deep):
    """Its sides are no multiples of a tile."""
    keys = "site.size=[250, 330]", "wind={model='potential', speed=3, direction=180}"
    return build_deep(*keys, "anemometer=[]").blind()


@pytest.fixture
def whole_and_tiled(twin, monkeypatch):
    whole = assemble_plumes(twin, twin.new_history())
    monkeypatch.setattr(footprint_plumes, "MOST_COLUMNS", 0)
    monkeypatch.setattr(footprint_plumes, "_CLOSER", 12)
    monkeypatch.setattr(windows, "_TILES_ACROSS", 5)
    monkeypatch.setattr(windows, "_UPWIND", 1)
    return whole, assemble_plumes(twin, twin.new_history())


def probes_at(places):
    places, none = np.array(places, float), np.zeros(len(places))
    return Probes(np.arange(len(places)) * 1.0, places, places, none + 3j, none)


@pytest.mark.parametrize("place", [(0, 150, 4), (120, 160, 4), (-120, -20, 9), (30, 18, 13)])
def test_a_footprint_is_the_same_near_its_reading_and_keeps_its_sum(twin, whole_and_tiled, place):
    grid, probes = twin.ground.grid, probes_at([place])
    air = whole_and_tiled[0].air_prior.air(np.zeros((len(grid.centres), 7)))
    whole, tiled = (
        plumes.responses(probes)(np.pad(grid.centres, [(0, 0), (0, 2)]), air)[:, 0]
        for plumes in whole_and_tiled
    )
    distances = np.hypot(*(grid.centres - place[:2]).T)
    near, far = distances < 20, distances > 130
    assert tiled[near] == pytest.approx(whole[near], rel=1e-3, abs=1e-4 * whole.max())
    assert tiled.sum() == pytest.approx(whole.sum(), rel=0.03)
    assert tiled[far].sum() == pytest.approx(whole[far].sum(), rel=0.2)
    middles = (np.average(grid.centres, 0, each) for each in (whole, tiled))
    assert np.hypot(*np.subtract(*middles)) < 5


@pytest.mark.parametrize("lag", [0.0, 2.0])
def test_a_scan_of_tiles_ends_where_one_of_all_columns_does(twin, whole_and_tiled, lag):
    random, whole = np.random.default_rng(0), whole_and_tiled[0]
    lanes = [(x, y, 4) for y in (-40, -15, 0, 40, 130) for x in np.arange(-17, 19, 3)]
    probes, none = probes_at(lanes), np.zeros(len(lanes))
    readings = Observations(probes, none, none, none.astype(int), none + lag, none, none + 1)
    tapped, mixing = readings.taps(np.arange(len(lanes)))
    means = 1500 * whole.responses(tapped)(SOURCE, whole.air_prior.air(np.zeros((1, 7))))[0]
    means = means if mixing is None else mixing @ means
    values = means * random.lognormal(0, 0.5, len(lanes)) + random.normal(0, 0.03, len(lanes))
    exact, zoomed = (
        Locator(plumes).locate(readings._replace(value=values), assemble_assumptions(twin), True)
        for plumes in whole_and_tiled
    )
    (one,), (other,) = exact.sources, zoomed.sources
    assert len(zoomed._solution.scans[0].gains) < len(exact._solution.scans[0].gains) / 5
    assert np.exp(zoomed._solution.scans[0].hypotheses.log_prior).sum() == pytest.approx(1)
    assert np.hypot(*(other.centre - SOURCE[0, :2])) < 4
    assert np.hypot(*(other.centre - one.centre)) < twin.ground.grid.cell / 2
    assert other.radius(other.centre) == pytest.approx(one.radius(one.centre), rel=0.15)
