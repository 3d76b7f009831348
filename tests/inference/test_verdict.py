"""An all-clear must be earned, and no fault may pass for a leak."""

import fixed_readings as fixed
import numpy as np
import pytest
from msgspec.structs import replace

import steering
from benchmarks import faulty_watches
from benchmarks.faulty_watches import Fault, Leak, ticks, watch
from steering.results.conclusion import conclude
from steering.results.pages.text import describe
from steering.runtime import checkpoint

LEAK = Leak(-5 + 8j, start=700)


def from_a_file(leak, faults):
    _, winds, readings = zip(*ticks(leak, faults), strict=True)
    flat = ([sample for tick in samples for sample in tick] for samples in (readings, winds))
    return conclude(faulty_watches.scenario(), *flat)


def test_a_sound_fence_earns_an_all_clear_until_it_falls_silent():
    history, result = watch(None, [Fault("blackout", 0, 2000, np.inf)])
    at = {estimate.time: estimate for estimate, _ in history}
    assert [at[t].verdict for t in (20, 1980, 2120)] == ["inconclusive", "clear", "inconclusive"]
    assert [at[t].trusted for t in (20, 1980, 2120)] == [False, True, False]
    assert at[2120].reason.startswith("s0 is silent; s1 is silent")
    assert at[1980].unseen < 0.5
    assert at[3600].unseen == 1
    summary = result.summary()
    assert (summary["verdict"], summary["trusted"]) == ("inconclusive", False)
    silence = {"kind": "silent", "start": 1980, "end": None, "certain": True}
    assert summary["instruments"]["s7"] == {"faults": [silence]}
    assert summary["instruments"]["vane"] == {"faults": []}
    assert summary["unseen"]["share"] == pytest.approx(1620 / 3600, abs=0.1)
    assert describe(summary).startswith("Verdict    INCONCLUSIVE: there may be a leak, since s0 is")


@pytest.mark.parametrize("kind", ["zero", "stuck high", "step", "drift"])
def test_a_fault_is_named_and_is_no_leak_and_the_sensor_is_taken_back(kind):
    history, result = watch(None, [Fault(kind, 2, 800, 2400)])
    assert not any(event.trusted for _, events in history for event in events)
    assert result.ledger.events == []
    (fault,) = result.faults["s2"]
    assert (fault.kind, fault.certain) == (kind.removesuffix(" high"), True)
    assert (fault.start, fault.end) == pytest.approx((800, 2400), abs=150)
    assert any(warning.startswith("s2 ") for warning in result.warnings)
    assert not any(estimate.trusted for estimate, _ in history if 1100 <= estimate.time <= 2900)
    assert history[-1][0].verdict == "clear"
    assert result.verdict == "inconclusive"  # A leak could have come and gone meanwhile.


def test_a_step_in_a_steady_wind_may_be_a_plume_and_both_are_said():
    estimator = steering.Estimator(faulty_watches.scenario())
    for time, (wind,), readings in ticks(None, [Fault("step", 0, 800, np.inf)]):
        if time < 1300:
            estimator.add_wind([replace(wind, from_deg=270 + np.sin(time))])
            estimator.add(readings)
    (event,) = estimator.events()
    assert not event.trusted
    assert "either a steady plume on s0, or a fault" in estimator.estimate().reason
    assert [(f.kind, f.certain) for f in estimator.health.faults()["s0"]] == [("step", False)]


def test_an_event_whose_sensors_fail_has_an_unknown_end(tmp_path):
    faults = [Fault("stuck", sensor, 1500, np.inf) for sensor in range(8)]
    estimator = steering.Estimator(faulty_watches.scenario())
    for time, winds, readings in ticks(LEAK, faults):
        fixed.feed(estimator, winds, readings)
        if time == 1600:  # The sensors have stuck, which cannot yet be told.
            checkpoint.save(tmp_path, checkpoint.Checkpoint(estimator))
            estimator = checkpoint.load(tmp_path, estimator.twin).estimator
    (event,) = estimator.events()
    assert (event.end, event.end_unknown, event.trusted) == (None, True, True)
    assert abs(complex(event.x, event.y) - LEAK.place) < event.radius_95


def test_a_stuck_vane_is_named_and_its_event_is_not_trusted():
    result = from_a_file(Leak(LEAK.place, start=3000), [Fault("vane", 0, 600, np.inf, size=2)])
    assert [fault.kind for fault in result.faults["vane"]] == ["stuck"]
    assert (result.verdict, result.trusted) == ("leak", False)


@pytest.mark.parametrize("seed", [4, 6, 29])
def test_random_faults_give_no_false_event_and_no_false_all_clear(seed):
    counts = faulty_watches.judge(seed)
    assert [name for name in counts if counts[name] and "false" in name] == []
    assert counts["leaks found"] == counts["leaks"]


def survey(value_at, rows):
    """Return an estimator after a drone has flown so many lanes across the wind."""
    lanes = np.linspace(48, -40, 8)[:rows]
    places = [(x, y) for y in lanes for x in np.arange(-58.0, 60, 4)]
    random = np.random.default_rng(0)
    estimator = steering.Estimator(fixed.scenario("open", "readings.end=300"))
    estimator.add_wind(steering.Wind("vane", n, float(n), 3.0, 180.0) for n in range(len(places)))
    for n, (x, y) in enumerate(places):
        value = value_at(n, random.normal(2, 0.03))
        estimator.add([steering.Reading("uav", n, float(n), x, y, value)], refit=n % 60 == 0)
    estimator.update()
    return estimator.estimate()


def test_a_search_is_clear_only_once_a_sound_sensor_has_covered_the_site():
    whole = survey(lambda n, value: value, rows=8)
    assert (whole.verdict, whole.trusted, whole.reason) == ("clear", True, None)
    stuck = survey(lambda n, value: value if n < 12 else 2.01, rows=8)
    assert (stuck.verdict, stuck.trusted) == ("inconclusive", False)
    assert stuck.reason.startswith("uav is stuck; a leak could hide on")
    assert stuck.unseen > 0.5 > whole.unseen


def test_no_usable_reading_is_no_all_clear():
    estimator = steering.Estimator(fixed.scenario("exact"))
    assert not estimator.trusted
    estimator.add([steering.Reading("a", 0, estimator.time, 1e4, 0, 0.0)])
    assert not estimator.trusted
    assert estimator.estimate().reason == "no reading could be used"
