"""Events in made-up days: Gaussian plumes in gusts, which share no code with the model."""

from dataclasses import replace

import numpy as np
import pytest

import steering
from steering.inference.sources.laplace import locator
from steering.results.conclusion import conclude
from steering.results.pages.folder import describe, write_run
from steering.runtime import checkpoint
from steering.sensors.batch import Batch
from steering.simulation.scenario import open_scenario

FENCE = 45 * np.exp(2j * np.pi * np.arange(8) / 8)
MISSION = """
site = { size = [130, 130], resolution = 8 }
wind = { model = "readings" }
release = { kind = "intermittent" }
transport = { diffusivity = "fit", mixing_height = 5 }
readings = { start = 0, end = 1e6, noise = "fit", gas = "methane" }
"""
FIRST, SECOND = (3600, 10800, -15 + 10j, 0.5), (18000, 25200, 20 - 12j, 1.0)


def days(releases, hours, turning=1.0, seed=0):
    """A row a minute from each sensor, with a drifting background."""
    random, time = np.random.default_rng(seed), np.arange(0, 3600 * hours, 60.0)[:, None]
    toward = turning * 1.5 * np.sin(time / 900) + random.normal(0, 0.1, time.shape)
    value = 2 + 0.08 * np.sin(time / 3000 + np.arange(8)) + random.normal(0, 0.02, (len(time), 8))
    for start, end, place, rate in releases:
        along = (FENCE - place) * np.exp(-1j * toward)
        width = 1 + 0.2 * np.maximum(along.real, 0)
        plume = np.exp(-((along.imag / width) ** 2) / 2) / (2.5 * width * 3 * 5) * (along.real > 0)
        gusts = random.lognormal(-0.18, 0.6, value.shape)
        value += 1500 * rate * plume * gusts * ((time >= start) & (time < end))
    wind = np.column_stack([np.full(value.size, 3.0), np.repeat(270 - np.degrees(toward), 8) % 360])
    sensor = np.tile(np.arange(8), len(time))
    x, y = FENCE.real[sensor], FENCE.imag[sensor]
    return Batch(np.repeat(time, 8), sensor, x, y, value.ravel(), tuple("abcdefgh"), wind)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    path = tmp_path_factory.mktemp("days") / "days.toml"
    path.write_text(MISSION)
    return open_scenario(steering.load_mission(path))


@pytest.fixture(scope="module")
def result(scenario):
    return conclude(scenario, days([FIRST, SECOND], 10))


def test_each_release_is_an_event_with_its_times_place_and_rate(result):
    summary = result.summary()
    for event, (start, end, place, rate) in zip(summary["events"], (FIRST, SECOND), strict=True):
        assert (event["start"], event["end"]) == pytest.approx((start, end), abs=900)
        assert abs(complex(event["x"], event["y"]) - place) < min(event["radius_95"], 5)
        assert event["rate_95"][0] < rate < event["rate_95"][1]
    assert summary["total_mass_95"][0] < 1.5 * 7.2 < summary["total_mass_95"][1]
    assert not any("overlap" in warning for warning in result.warnings)


def test_the_run_folder_lists_the_events(result, tmp_path):
    assert describe(write_run(tmp_path, result)).count("Event ") == 2
    assert len((tmp_path / "events.csv").read_text().splitlines()) == 3
    assert 'id="timeline"' in (tmp_path / "report.html").read_text()


def test_a_drifting_background_is_no_event_and_downwind_of_the_fence_is_unseen(scenario):
    result = conclude(scenario, days([], 24, turning=0))
    assert result.ledger.events == []
    x, y = result.mesh.points.T
    share = result.ledger.blind.share
    assert share[x > 55].min() == 1
    assert share[(abs(x) < 20) & (abs(y) < 5)].max() == 0


def test_gas_from_beyond_the_site_is_no_event_on_it(scenario):
    summary = conclude(scenario, days([(600, 14400, -190 + 20j, 8.0)], 4, turning=0.4)).summary()
    assert summary["events"] == []
    assert [event["x"] < -65 for event in summary["off_site"]] == [True]
    assert 225 < summary["off_site"][0]["from_deg"] < 315


def test_a_checkpoint_in_the_midst_of_an_event_changes_nothing(scenario, result, tmp_path):
    batch, estimator = days([FIRST, SECOND], 10), steering.Estimator(scenario)
    for part in np.array_split(np.arange(len(batch)), 60):
        estimator.wind.add_own(batch[part], in_the_open=True)
        estimator.use(batch[part])
        estimator.sources()
        if part[0] <= 8 * 360 < part[-1]:
            checkpoint.save(tmp_path, checkpoint.Checkpoint(estimator))
            estimator = checkpoint.load(tmp_path, scenario.blind()).estimator
    for live, read in zip(estimator.events(ended=True), result.ledger.events, strict=True):
        assert (live.start, live.end) == (read.start, read.end)
        assert (live.x, live.y) == pytest.approx((read.x, read.y), abs=0.1)


def test_gas_from_beyond_the_site_raises_no_alarm_after_a_checkpoint(scenario, tmp_path):
    batch = days([(600, 14400, -190 + 20j, 8.0)], 2, turning=0.4)
    estimator = steering.Estimator(scenario)
    estimator.wind.add_own(batch, in_the_open=True)
    estimator.use(batch)
    assert [event.off_site for event in estimator.events()] == [True]
    checkpoint.save(tmp_path, checkpoint.Checkpoint(estimator))
    assert checkpoint.load(tmp_path, scenario.blind()).estimator.estimate().alarm is None


def test_an_open_event_that_no_source_explains_is_reported(scenario, monkeypatch, tmp_path):
    none_is_enough = replace(locator.DETECTION, decisive_odds=np.inf)
    monkeypatch.setattr(locator, "DETECTION", none_is_enough)
    result = conclude(scenario, days([(600, 7200, -15 + 10j, 0.5)], 1.5))
    assert [(event.end, event.trusted) for event in result.ledger.events] == [(None, False)]
    assert result.probability.shape == (len(result.mesh),)
    assert "NOT TRUSTED" in describe(write_run(tmp_path, result))


def test_two_leaks_at_once_are_two_events(scenario):
    leaks = [(600, 5400, 20 - 12j, 1.0), (600, 5400, -15 + 10j, 0.5)]
    result = conclude(scenario, days(leaks, 1.5))
    assert any("events 1, 2 overlap" in warning for warning in result.warnings)
    events = result.ledger.events
    for event, (_, _, place, rate) in zip(sorted(events, key=lambda e: -e.x), leaks, strict=True):
        assert abs(complex(event.x, event.y) - place) < min(event.radius_95, 10)
        assert event.rate_95[0] < rate < event.rate_95[1]


def test_a_leak_that_comes_and_goes_during_another_is_not_passed_over(scenario):
    leaks = [(600, 14400, -15 + 10j, 0.5), (5400, 9000, 20 - 12j, 1.5)]
    result = conclude(scenario, days(leaks, 4.5))
    assert [event.trusted for event in result.ledger.events] == [False]
    assert not result.trusted


def test_readings_from_the_far_future_are_rejected_and_not_kept(scenario):
    batch, estimator = days([], 1), steering.Estimator(scenario)
    wrong = replace(batch, time=batch.time + 9e5 * (batch.sensor == 0))
    for minute in range(60):
        estimator.add(wrong[8 * minute : 8 * minute + 8])
        estimator.limit_time(60.0 * minute)
    assert sum(map(len, estimator.tracker.state.pool.waiting)) <= 16
    assert (estimator.used, estimator.rejected) == (420, {"dated in the future": 60})
    assert conclude(scenario, wrong, informed=estimator).ledger.blind.longest.max() <= 3600


def test_a_live_watch_takes_up_the_flows_that_are_solved_meanwhile(scenario, monkeypatch):
    flows, solved, batch = scenario.blind().flows, set(), days([(600, 3600, -15 + 10j, 0.5)], 0.6)
    for name, value in ("blocking", False), ("_solved", set()), ("has", solved.__contains__):
        monkeypatch.setattr(flows, name, value)
    estimator, stand_ins = steering.Estimator(scenario), []
    estimator.wind.add_own(batch, in_the_open=True)
    for part, ended in (batch[:240], False), (batch[240:], True):
        estimator.use(part)
        estimator.events(ended)
        stand_ins.append(estimator.answer.fit.observations.probes.revision.any())
        solved.update(range(12))
    assert stand_ins == [True, False]


def test_a_sensor_that_reads_zero_does_not_set_the_noise(scenario):
    batch = days([(600, 3600, -15 + 10j, 0.5)], 1)
    batch = replace(batch, value=np.where(batch.sensor == 4, 0, batch.value))
    watch = steering.Estimator(scenario).tracker
    watch.add(batch)
    answer = watch.finish()
    assert len(answer.events) == 1
    assert 0.01 < answer.errors.noise < 0.1
