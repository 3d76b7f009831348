"""The air, the vane and the source's height, as a fit in three dimensions finds them."""

import csv

import numpy as np
import pytest

import steering
from steering import Reading, Wind
from steering.dispersion.air import AIR_UNKNOWNS
from steering.dispersion.particles.lasting_error import HALO, VARIATES
from steering.physics import surface_layer
from steering.results.conclusion import conclude
from steering.results.pages.text import describe
from steering.sensors.probes import Probes

OPEN = "site={size=[240, 240], resolution=6}", "drone=[]", "goal=[]", "source=[]"
MEANS = "readings={start=0, end=600, gas='methane', noise=0.03}"


def gaussian_plume(source, places, rate=1500.0):
    """Briggs's curves for class D in open country, in 3 m/s toward the north."""
    across, along, _ = (places - source).T
    along = np.maximum(along, 1e-3)
    wide, deep = 0.08 * along + 0.5, 0.06 * along / np.sqrt(1 + 0.0015 * along) + 0.3
    rises = places[:, 2] - source[2], places[:, 2] + source[2]
    bells = sum(np.exp(-0.5 * (rise / deep) ** 2 - 0.5 * (across / wide) ** 2) for rise in rises)
    return rate * bells / (2 * np.pi * wide * deep * 3)


def curtains(sources, xs=range(-18, 19, 3)):
    places = np.array([(x, y, z) for y in (-20, 20, 80) for x in xs for z in (2, 7, 12, 17, 22)])
    random = np.random.default_rng(0)
    gas = sum(gaussian_plume(np.array(source), places) for source in sources)
    values = gas * random.lognormal(0, 0.3, len(places)) + random.normal(0, 0.03, len(places))
    rows = zip(places.tolist(), values.tolist(), strict=True)
    return [Reading(f"s{n}", 0, 600.0, x, y, value, z) for n, ((x, y, z), value) in enumerate(rows)]


def test_a_raised_source_and_a_turned_vane_are_found(build_deep):
    turned = [Wind("vane", 0, 600.0, 3.0, 194.0)]
    result = conclude(build_deep(*OPEN, MEANS), curtains([(0, -50, 12)]), turned)
    (source,) = result.sources
    vane = result.summary()["fit"]["vane_offset"]
    assert np.hypot(source.x, source.y + 50) < source.radius_95 < 30
    assert source.z_95[0] < 12 < source.z_95[1] < source.z_95[0] + 9
    assert source.rate_g_s == pytest.approx(1, rel=0.4)
    assert vane["mean"] == pytest.approx(14, abs=2 * vane["std"])
    assert vane["std"] < 4
    assert "too far east" in describe(result.summary())
    assert result.trusted


def test_a_vane_that_is_said_to_be_right_makes_such_a_fit_untrusted(build_deep):
    scenario = build_deep(*OPEN, MEANS, "wind.direction_std=1")
    turned = [Wind("vane", 0, 600.0, 3.0, 225.0)]
    assert not conclude(scenario, curtains([(0, -50, 12)]), turned).trusted


def test_two_sources_are_weighed_against_one(build_deep):
    readings = curtains([(-20, -50, 2), (25, -60, 12)], xs=range(-36, 42, 4))
    result = conclude(build_deep(*OPEN, MEANS), readings, [Wind("vane", 0, 600.0, 3.0, 180.0)])
    west, east = sorted(result.sources, key=lambda source: source.x)
    assert (west.x, west.z, east.x, east.z) == pytest.approx((-20, 2, 25, 12), abs=3.5)


def test_an_uncertain_speed_widens_the_rate(build_deep):
    def log_width(*keys):
        winds = [Wind("vane", 0, 600.0, 3.0, 180.0)]
        result = conclude(build_deep(*OPEN, MEANS, *keys), curtains([(0, -50, 12)]), winds)
        return np.log(result.sources[0].rate_95[1] / result.sources[0].rate_95[0])

    assert log_width("wind.speed_std=1.5") == pytest.approx(np.hypot(log_width(), 1.8), rel=0.25)


def test_the_spread_of_the_direction_is_taken_from_the_masts_samples(build_deep):
    directions = np.random.default_rng(0).normal(180, 5, 601)
    winds = [Wind("vane", n, float(n), 3.0, each) for n, each in enumerate(directions.tolist())]
    result = conclude(build_deep(*OPEN, MEANS), curtains([(0, -50, 12)]), winds)
    assert result.summary()["fit"]["sigma_theta"]["mean"] == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize(("stability", "height"), [(-20, 1.0), ("'D'", 12.0), (25, 1.0)])
def test_the_open_plume_carries_the_whole_rate(build_deep, stability, height):
    keys = f"wind.stability={stability}", "site.roughness=0.03", "wind.sigma_theta=8"
    plumes = steering.Estimator(build_deep(*OPEN, *keys)).tracker.parts.plumes
    bearings, heights = np.meshgrid(np.linspace(-1, 1, 81), np.arange(0.125, 90, 0.25))
    arc = [100 * np.sin(bearings), 100 * np.cos(bearings) - 50, heights]
    places, zeros = np.reshape(arc, (3, -1)).T, np.zeros(heights.size)
    air = plumes.air_prior.air(np.zeros((1, AIR_UNKNOWNS)))
    without_halo = -9.0 * (np.arange(VARIATES) == HALO)[None]
    couple = plumes.couplings(Probes(zeros, places, places, zeros + 3j, zeros))
    gas = couple(np.array([[0, -50, height]]), without_halo, air)[0]
    layer = air.inverse_length.item(), 0.03
    speeds = (
        3 * surface_layer.wind_speed(places[:, 2], *layer) / surface_layer.wind_speed(10, *layer)
    )
    assert gas @ speeds * 2.5 * 0.25 == pytest.approx(1, rel=0.15)


def test_an_obukhov_length_near_zero_is_refused(build_deep):
    with pytest.raises(steering.InputError, match="Obukhov length"):
        steering.Estimator(build_deep(*OPEN, "wind.stability=0"))


@pytest.mark.parametrize("run", [9, 21])
def test_a_measured_release_by_day_and_one_by_night(shared, run):
    folder = shared / "prairie_grass"
    with (folder / "truth.csv").open() as file:
        (truth,) = (row for row in csv.DictReader(file) if row["run"] == str(run))
    mission = steering.load_mission(folder / "mission.toml", ["site.resolution=12"])
    (source,) = steering.invert(mission, folder / f"run{run:02}.csv").sources
    assert np.hypot(source.x - 11, source.y + 60) < source.radius_95 < 40
    assert 0.5 < source.rate_g_s / float(truth["rate_g_s"]) < 2
