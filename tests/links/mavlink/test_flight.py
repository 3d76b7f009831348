"""Where the setpoints go, and where the vehicle goes after them."""

import math

import numpy as np
import pytest
import shapely

from steering.links.mavlink.model.firmware import Refusal

pytestmark = pytest.mark.filterwarnings("error")


def place_at(f, times):
    track = np.array(f.track)
    return np.column_stack([np.interp(times, track[:, 0], track[:, axis]) for axis in (1, 2)])


def test_setpoints_are_steady_near_and_at_the_missions_speed(field):
    f = field(home=(-50, -35), speed=6.0).airborne()
    start = f.now
    for _ in range(6):  # a slow planner
        f.send((55, -35))
        f.run(2.5)
    times, *places = np.array(f.setpoints(start)).T
    places = np.column_stack(places)
    assert np.diff(times).max() < 0.11
    assert np.hypot(*np.diff(places, axis=0).T).max() < 6 * 0.11
    assert np.hypot(*(places - place_at(f, times)).T).max() < 15
    assert abs(f.model.copter.velocity) == pytest.approx(6, rel=0.05)


def test_setpoints_count_from_the_sea(field):
    f = field(design={"elevation": 812.0}, altitude=12.0).airborne()
    last = f.sent("SET_POSITION_TARGET_GLOBAL_INT")[-1]
    assert (last.coordinate_frame, last.alt) == pytest.approx((5, 824), abs=0.01)
    assert last.type_mask == 3576


def test_a_careless_planner_gets_no_setpoint_and_no_vehicle_into_an_obstacle(field, allowed):
    f = field().airborne()
    start, random = f.now, np.random.default_rng(1)
    goals = [(0, 30), (-30, 0), (200, 20), (-55, 0), (0, 45), (30, 17), (0, -500)]
    for goal in [*goals, *random.uniform(-70, 70, (10, 2)).tolist()]:
        f.fly(goal, int(random.integers(2, 12)))
    times, *places = np.array(f.setpoints(start)).T
    places = np.column_stack(places)
    assert shapely.intersects_xy(allowed.buffer(-1.95), places).all()
    assert shapely.covers(allowed, shapely.LineString(places))
    assert shapely.covers(
        allowed, shapely.linestrings(np.stack([place_at(f, times), places], 1))
    ).all()
    assert shapely.covers(allowed, shapely.LineString(np.array(f.track)[:, 1:]))
    assert shapely.LineString(places).length > 400


@pytest.mark.parametrize(("speed", "delay", "seed"), [(20.0, 0.0, 2), (12.0, 0.3, 3)])
def test_momentum_leaves_half_the_clearance(field, allowed, speed, delay, seed):
    f = field(speed=speed, design={"gps_noise": 0})
    f.radio.delay, random = delay, np.random.default_rng(seed)
    f.airborne()
    for goal in random.uniform(-70, 70, (20, 2)).tolist():
        f.fly(goal, int(random.integers(1, 12)))
    track = shapely.LineString(np.array(f.track)[:, 1:])
    assert track.distance(allowed.boundary) > 1
    assert track.length > 450


def test_it_gets_round_buildings_and_zones(field):
    f = field().airborne()
    for goal in [(-50, 0), (0, 42), (30, 2), (30, 32)]:
        f.fly_to(goal)
    assert not any("does not follow" in note for note in f.notes)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e300])
def test_a_route_that_is_not_finite_means_hold(field, bad):
    f = field().airborne()
    start = f.now
    f.fly((bad, 0), 2)
    assert len({setpoint[1:] for setpoint in f.setpoints(start)}) == 1


def test_it_holds_when_waypoints_go_stale_and_resumes(field):
    f = field(home=(-50, -35)).airborne()
    f.send((55, -35))
    last = f.now
    f.run(12)
    held = f.setpoints(last + 3.1)
    assert len(held) > 80
    assert len({setpoint[1:] for setpoint in held}) == 1
    assert f.place == pytest.approx((-50 + 3 * 8, -35), abs=2)
    assert f.bridge.note == "holding: no waypoints come"
    f.fly_to((0, -35))


@pytest.mark.parametrize("cause", ["battery", "end", "flight time"])
def test_it_returns_home_round_obstacles(field, allowed, cause):
    f = field().airborne()
    f.fly_to((0, 42) if cause == "end" else (-50, 0))
    if cause == "battery":
        f.model.copter.charge = 24.9
    elif cause == "end":
        f.bridge.go_home("the mission has ended")
    else:
        f.send((-10, 10), home=True)
    f.until(lambda: f.bridge.state == "finished")
    assert f.bridge.note.endswith("returning home in RTL")
    left = f.now
    f.fly((50, -40), 2)
    f.until(lambda: not f.model.firmware.armed)
    assert f.place == pytest.approx((-10, 10), abs=1.5)
    assert shapely.covers(allowed, shapely.LineString(np.array(f.track)[:, 1:]))
    assert f.silent_since(left)


def test_a_return_that_makes_no_way_still_ends_in_rtl(field):
    f = field().airborne()
    f.fly_to((-50, 0))
    f.model.copter.height, f.model.copter.fly = 5.0, lambda *_: None  # too low to go on
    f.bridge.go_home("the mission has ended")
    f.until(lambda: f.mode == "RTL", 60)


def test_it_says_when_rtl_is_refused(field, monkeypatch):
    f = field().airborne()

    def refuse(mode):
        raise Refusal("No home")

    monkeypatch.setattr(f.model.firmware, "select", refuse)
    f.bridge.go_home("the mission has ended")
    f.until(lambda: f.bridge.state == "finished")
    assert f.bridge.failure.endswith("selecting RTL failed: refused. No home")


def test_with_half_its_reserve_it_returns_at_once(field):
    f = field().airborne()
    f.fly_to((-50, 0))
    f.model.copter.charge = 12
    f.until(lambda: f.mode == "RTL", 1.5)


def test_an_unknown_charge_is_not_an_empty_battery(field):
    f = field().airborne()
    f.model.copter.charge, f.model.copter.fly = -1, lambda *_: None
    f.run(9)
    assert "reports no battery charge" in f.bridge.note
    assert f.bridge.state == "flying"


def test_an_end_during_the_climb_returns_and_one_before_arming_does_nothing(field):
    early, late = field(), field()
    early.run(1)
    late.until(lambda: late.model.copter.height > 2)
    for f in (early, late):
        f.bridge.go_home("the mission has ended")
        f.run(4)
    assert not early.commands()
    assert late.mode == "RTL"


def test_it_notices_a_stall_and_still_gets_home(field):
    f = field().airborne()
    f.model.copter.fly = lambda *_: None
    f.fly((10, -45), 12)
    assert "does not follow" in f.bridge.note
    assert f.bridge.cut_short == "it did not follow its setpoints"
    f.bridge.go_home("the mission has ended")
    f.until(lambda: f.mode == "RTL", 2)
