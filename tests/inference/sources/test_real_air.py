"""Fits to readings from formulas and finite elements that the fit itself does not use."""

import numpy as np
import pytest
from scipy.special import k0e

import steering
from steering.errors import InputError
from steering.sensors.backgrounds import drift
from steering.sensors.observations import thin
from steering.sensors.probes import Probes
from steering.simulation.scenario import open_scenario
from steering.simulation.truth import Truth

SOURCE = complex(18, -11)
FENCE = 60 * np.cos(np.arange(8) * np.pi / 4) + 40j * np.sin(np.arange(8) * np.pi / 4)
ALL = ["transport.diffusivity=fit", "readings.noise=fit", "readings.background=fit"]
STEADY = ["release.kind=steady", "wind.model=readings"]


@pytest.fixture
def fit(tmp_path):
    """Inverts columns on an open field."""
    (tmp_path / "open.toml").write_text("site = { size = [200, 160], resolution = 5.0 }")

    def fit(columns, *keys, mission=tmp_path / "open.toml"):
        rows = np.column_stack([c.ravel() for c in np.broadcast_arrays(*columns.values())])
        path = tmp_path / "readings.csv"
        np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
        return steering.invert(steering.load_mission(mission, keys), path)

    return fit


def downwind(places, direction):
    """Places from the source, turned so that the wind blows along the real axis."""
    return places * np.exp(-1j * np.radians(270 - direction))


def plume(places, speed, direction, diffusivity=2.0):
    """The steady solution for a point source of rate 1."""
    at = downwind(places, direction) * speed / (2 * diffusivity)
    return k0e(abs(at)) * np.exp(at.real - abs(at)) / (2 * np.pi * diffusivity)


def fence(rate=100.0, meander=0.0, relative=0.0, minutes=60, seed=0, source=SOURCE):
    """Eight sensors with their own backgrounds, under a wind that goes round the compass."""
    random = np.random.default_rng(seed)
    direction = np.linspace(0, 350, minutes)[:, None] + random.normal(0, 20, (minutes, 1))
    speed = random.uniform(1, 4, (minutes, 1))
    gas = rate * plume(FENCE - source, speed, direction + random.normal(0, meander, (minutes, 8)))
    gas *= np.exp(random.normal(0, relative, gas.shape))
    return {
        "time": 60.0 * np.arange(minutes)[:, None],
        "sensor": np.arange(8),
        "x": FENCE.real,
        "y": FENCE.imag,
        "value": gas + 2 + 0.05 * np.arange(8) + random.normal(0, 0.02, gas.shape),
        "wind_speed": speed,
        "wind_from": direction,
    }


def assert_located(result, within, source=SOURCE):
    (found,) = result.sources
    assert abs(complex(found.x, found.y) - source) < found.radius_95 < within
    assert not [warning for warning in result.warnings if "does not explain" in warning]


def test_diffusivity_noise_backgrounds_rate_and_goals_are_recovered(fit):
    units = "readings.unit=mg/m3", "transport.mixing_height=4"
    goals = "goal=[{name='near', box=[-5, -35, 45, 15]}, {name='far', box=[-90, 0, -50, 50]}]"
    result = fit(fence(), *STEADY, *ALL, *units, goals)
    assert_located(result, 3)
    found = result.summary()["fit"]
    assert found["diffusivity"]["mean"] == pytest.approx(2, rel=0.15)
    assert found["noise"]["mean"] == pytest.approx(0.02, rel=0.25)
    assert list(found["backgrounds"].values()) == pytest.approx(2 + 0.05 * np.arange(8), abs=0.02)
    assert result.sources[0].rate_g_s == pytest.approx(100 * 1e-3 * 4, rel=0.05)
    assert (result.goals["near"].mean, result.goals["far"].mean) == pytest.approx((100, 0), abs=5)
    assert np.std(result.readings.value - result.fitted) < 0.06


def test_meander_outliers_and_calms_widen_the_circle_but_do_not_mislead(fit):
    columns = fence(meander=10, relative=0.5, minutes=100)
    columns["value"][::13, 3] += 300
    columns["value"][5, 1] = 1e25
    columns["wind_speed"][::3], columns["wind_from"][::3] = 0, 0
    result = fit(columns, *STEADY, *ALL)
    assert_located(result, 12)
    assert "34% of the rows have a wind under" in result.warnings[0]


def test_a_second_source_is_found(fit):
    columns, other = fence(), complex(-30, 15)
    columns["value"] += 60 * plume(FENCE - other, columns["wind_speed"], columns["wind_from"])
    places = [complex(s.x, s.y) for s in fit(columns, *STEADY, *ALL).sources]
    assert places == pytest.approx([SOURCE, other], abs=2)


def test_drifting_backgrounds_are_no_source(fit):
    columns = fence(rate=0, minutes=120)
    columns["value"] += 0.15 * np.sin(columns["time"] / 1500 + np.arange(8))
    result = fit(columns, *STEADY, *ALL)
    assert (result.sources, result.warnings) == ([], [])
    assert not result.mean.any()


def test_readings_that_ignore_the_wind_are_warned_of(fit):
    columns = fence(meander=5)
    columns["wind_from"] = np.random.default_rng(1).permutation(columns["wind_from"])
    assert "does not explain the readings" in fit(columns, *STEADY, *ALL).warnings[0]


@pytest.mark.parametrize("fitted", ALL)
def test_each_key_can_be_fitted_alone_in_a_fixed_wind(fit, fitted):
    random = np.random.default_rng(0)
    places = random.uniform(-20, 95, 150) + 1j * random.uniform(-50, 30, 150)
    value = 100 * plume(places - SOURCE, 3, 270) + random.normal(1, 0.02, 150)
    stated = ["transport.diffusivity=2", "readings.noise=0.02", "readings.background=1"]
    columns = {"x": places.real, "y": places.imag, "value": value}
    result = fit(columns, "release.kind=steady", "wind.speed=3", *stated, fitted)
    assert_located(result, 3)
    found = result.summary()["fit"]
    estimates = found["diffusivity"]["mean"], found["noise"]["mean"], found["background"]
    assert estimates == pytest.approx((2, 0.02, 1), rel=0.3)


@pytest.mark.parametrize("kind", ["instant", "continuous"])
def test_a_release_that_begins_at_time_zero(fit, kind):
    places = np.array([50 - 20j, 55 + 0j, 70 - 8j, 40 - 5j, 85 - 25j, -20 + 0j])
    ages = np.arange(0.05, 30, 0.1)[:, None]
    puff = np.exp(-(abs(places - SOURCE - 3 * ages) ** 2) / (4 * 4 * ages)) / (4 * np.pi * 4 * ages)
    gas = 500 * puff if kind == "instant" else 50 * 0.1 * (puff.cumsum(axis=0) - puff / 2)
    value = gas[::10] + np.random.default_rng(0).normal(0, 0.01, gas[::10].shape)
    columns = {"time": ages[::10], "x": places.real, "y": places.imag, "value": value}
    result = fit(columns, f"release.kind={kind}", "wind.speed=3", *ALL)
    assert_located(result, 5)
    assert result.sources[0].amount == pytest.approx(500 if kind == "instant" else 50, rel=0.15)
    assert result.summary()["fit"]["diffusivity"]["mean"] == pytest.approx(4, rel=0.25)


def test_a_flight_among_buildings_is_fitted(fit, tiny_mission):
    flown = steering.simulate(steering.build(steering.load_mission(tiny_mission)), seed=0)
    batch = flown.readings
    columns = {name: getattr(batch, name) for name in ("time", "sensor", "x", "y", "value")}
    result = fit(columns, *ALL[:2], mission=tiny_mission)
    assert_located(result, 12, complex(5, -25))
    assert result.summary()["fit"]["diffusivity"]["mean"] == pytest.approx(10, rel=0.3)
    for name, truth in flown.score.goals.items():
        assert result.goals[name].mean == pytest.approx(truth, rel=0.3)


def test_a_wind_for_each_row_among_buildings(fit, tiny_mission):
    """The truth has one full solution for each wind, at directions and speeds of its own."""
    places = np.array([[-48, 0], [-30, 30], [0, 38], [48, 20], [45, -20], [10, -42], [-30, -35]])
    winds = [(2 + n % 3, 17 + 41 * n) for n in range(9)]
    keys = ["release.kind=steady", "source=[{at=[-5, 5], radius=12, rate=50}]", "drone=[]"]
    keys += ["transport.diffusivity=5", "goal=[]", "sensor=[]", "wind.model=navier-stokes"]
    gas = []
    for speed, direction in winds:
        wind = f"wind.speed={speed}", f"wind.direction={direction}"
        scenario = open_scenario(steering.load_mission(tiny_mission, [*keys, *wind]), reduced=False)
        gas.append(scenario.mesh.interpolation(places) @ Truth(scenario).concentration(0))
    speed, direction = np.repeat(winds, 3, axis=0).T[:, :, None]
    value = np.repeat(gas, 3, axis=0) + np.random.default_rng(0).normal(2, 0.02, (27, 7))
    columns = {"time": np.arange(27)[:, None], "x": places[:, 0], "y": places[:, 1], "value": value}
    columns |= {"wind_speed": speed, "wind_from": direction}
    keys += ["readings.start=0", "readings.end=30"]
    result = fit(columns, *keys, *STEADY, *ALL, mission=tiny_mission)
    assert_located(result, 10, complex(-5, 5))
    assert result.sources[0].amount == pytest.approx(50, rel=0.25)


def test_a_reversed_wind_is_warned_of(fit):
    columns = fence(meander=5)
    columns["wind_from"] += 180
    assert "does not explain the readings" in fit(columns, *STEADY, *ALL).warnings[0]


def test_fixed_sensors_in_a_fixed_wind_are_not_ruled_by_a_spike(fit):
    random = np.random.default_rng(0)
    places = np.add.outer([40, 60, 85], 1j * np.arange(-41, 20, 10)).ravel()
    value = 100 * plume(places - SOURCE, 3, 270) + random.normal(0, 0.05, (40, len(places)))
    value[7, ::2] = 1e6
    columns = {"time": np.arange(40)[:, None], "x": places.real, "y": places.imag, "value": value}
    result = fit(columns, "release.kind=steady", "wind.speed=3", *ALL[:2])
    assert_located(result, 15)
    assert result.summary()["fit"]["noise"]["mean"] == pytest.approx(0.05, rel=0.6)


def test_too_few_readings_are_refused(fit):
    with pytest.raises(InputError, match="needs 5 readings"):
        fit({"x": np.arange(3), "y": 0, "value": 1}, "release.kind=steady", *ALL)


def test_readings_that_never_change_show_no_source(fit):
    assert fit(fence() | {"value": 2.0}, *STEADY, *ALL).sources == []


def test_drift_follows_the_background_and_bridges_a_plume_that_stays():
    times = 60.0 * np.arange(600)
    wander = 0.1 * np.sin(times / 4000)
    gas = 5.0 * (np.arange(600) % 7 == 0) + 3.0 * (abs(times - 20_000) < 1500)
    found = drift(times, 2 + wander + gas, [slice(0, 600)], np.array([False]), 0.01)
    assert np.std(found - wander) < 0.01


def test_thinning_keeps_the_mean():
    values = np.random.default_rng(0).lognormal(0, 1, 100_000)
    places, times = np.zeros((len(values), 3)), np.arange(len(values), dtype=float)
    rows, weights = thin(Probes(times, places, places, 0j * times, 0 * times), values, 4000)
    assert len(rows) == pytest.approx(4000, rel=0.05)
    assert np.average(values[rows], weights=weights) == pytest.approx(values.mean(), rel=0.03)


METEC = ["site.resolution=3", *STEADY, "readings.start=0"]
PRAIRIE = ["site={size=[1000, 1800]}", "release.kind=steady", "wind={speed=6.12, direction=181}"]


@pytest.mark.parametrize(
    ("name", "keys", "source", "within"),
    [
        ("metec_20220514004", [*METEC, "readings.end=14400"], -30.8 - 18.8j, 10),
        ("metec_20220514007", [*METEC, "readings.end=28799"], 43.0 - 16.3j, 10),
        ("prairie_grass_run21", PRAIRIE, 0j, 25),
    ],
)
def test_real_releases_are_located(shared, tmp_path, name, keys, source, within):
    (tmp_path / "open.toml").write_text("site = { size = [200, 160] }")
    mission = steering.load_mission(tmp_path / "open.toml", [*keys, *ALL])
    result = steering.invert(mission, shared / "field" / f"{name}.csv")
    assert abs(complex(result.sources[0].x, result.sources[0].y) - source) < within
    assert_located(result, 2 * within, source)
