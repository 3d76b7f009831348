"""The policy for real air, flown by samples of sources that the tests make up."""

import msgspec
import numpy as np
import pytest

from steering import Estimate, Reading
from steering.mission.assemble_planner import assemble_planner
from steering.planning.pace import Pace
from steering.planning.policies.base import Drone
from steering.planning.search.reward import Errors, Hidden, Outlook, Reward, Rivals
from steering.planning.search.terrain import Terrain
from steering.planning.search.tracks import fly_routes
from steering.records import Limits

COPTER = "drone.speed=5", "drone.acceleration=2", "drone.altitudes=[8, 28]", "planner.clearance=5"
# The wind blows to the north.
FIELD = "site={size=[300, 300], resolution=10}", "drone.at=[0, 140]", "goal=[]", *COPTER
SECONDS = np.arange(1.0, 21)
OUTLOOK = Outlook(0.0, SECONDS, np.ones(20))


@pytest.fixture(scope="module")
def setting(build_deep):
    return assemble_planner(build_deep(*FIELD).blind())._setting


def reward_for(setting, sample, visits=(), errors=Errors()):  # noqa: B008
    stakes = np.outer(sample["weight"], sample["weight"]) * (1 - np.eye(len(sample)))
    nothing_hidden = Hidden(sample[:0], np.zeros(0), np.zeros(0))
    visits = np.reshape(visits, (-1, 4))
    return Reward(
        [Rivals(sample, stakes)], nothing_hidden, visits, setting.plumes, 3j, 0.15, errors
    )


def across(north, height=8.0):
    return np.column_stack([5 * SECONDS - 50, np.full(20, north), np.full(20, height)])


def test_the_reward_of_hovering_is_that_of_the_closed_form(setting, rivals):
    pair = rivals((0, 0), count=2)
    hovering = np.tile([10.0, 50, 8], (20, 1))
    signals = np.log1p(1500 * setting.plumes(pair, hovering[:1], 0.0, 3j)[:, 0] / 0.15)
    distance = np.diff(signals).item() ** 2 / (0.9**2 + 1.0**2 * 4 / 20)
    errors = Errors(model=0.9, gust=1.0, young=100)
    gain = reward_for(setting, pair, errors=errors).gains(hovering[None], OUTLOOK, 0.0)
    assert gain == pytest.approx(0.5 * (1 - 1 / (1 + distance / 8)), rel=1e-2)


def test_a_new_pass_is_worth_more_than_one_that_was_flown_or_is_planned(setting, rivals):
    sample = rivals((0, 0))
    tracks = np.array([across(40), across(70), across(-60)])
    fresh = reward_for(setting, sample).gains(tracks, OUTLOOK, 0.0)
    flown = np.column_stack([tracks[0], np.ones(20)])
    again = reward_for(setting, sample, flown).gains(tracks, OUTLOOK, 0.0)
    assert fresh[2] == 0
    assert again[0] < 0.6 * fresh[0]
    assert again[1] == pytest.approx(fresh[1])
    shared = reward_for(setting, sample)
    shared.commit(tracks[0], OUTLOOK, 0.0)
    assert shared.gains(tracks, OUTLOOK, 0.0)[0] < again[0]


def test_a_slow_sensor_tells_less_of_a_narrow_plume(setting, rivals):
    reward = reward_for(setting, rivals((0, 0), spread=(5, 0), z=8))
    quick, slow = (reward.gains(across(5)[None], OUTLOOK, lag) for lag in (0.0, 5.0))
    assert slow < 0.9 * quick


def test_a_track_keeps_the_limits_of_a_copter_in_a_headwind(setting):
    drone = Drone("", np.zeros(2), np.array([0, 5.0]), 5, 8, (8, 28), acceleration=2, drift=2j)
    route = np.array([[[0, -60, 20, 28], [100, -60, 8, 28]]], float)
    track = fly_routes(drone, Terrain(setting, (8, 28)), route, np.arange(1.0, 61)).places[0]
    velocities = np.diff(track, axis=0)
    assert track[0, 1] > 3  # its momentum carries it on
    assert velocities[12, :2] == pytest.approx([0, -3], abs=1e-6)
    assert np.hypot(*np.diff(velocities, axis=0).T[:2]).max() <= 2
    assert np.abs(velocities[:, 2]).max() == pytest.approx(2.5)
    assert track[-1] == pytest.approx([100, -60, 8], abs=1)


def test_the_pace_is_learned_across_and_along_the_wind():
    pace = Pace(8.0)
    for heading in np.tile(np.exp(1j * np.arange(6)), 3):
        velocity = heading * (5 + 0.4 * (4 * heading.conjugate()).real)
        for _ in range(10):
            pace.observe(np.array([velocity.real, velocity.imag]), 1.0, 4, True)
    assert (pace.cruise, pace.share) == pytest.approx((5, 0.4), abs=0.1)


def test_a_vehicle_that_is_slower_than_stated_is_home_in_time(build_deep, rehearse, rivals):
    scenario = build_deep(*FIELD, "readings.end=120", "drone.flight_time=120")

    def slower(keys):
        return msgspec.structs.replace(keys, speed=3.0)

    track = rehearse(scenario, rivals((0, -120)), vehicle=slower)[:, 0, :2]
    away = np.hypot(*(track - track[0]).T)
    assert away.max() > 80
    assert away[-1] < 1


@pytest.mark.parametrize("drones", [1, 3])
def test_a_blind_search_sweeps_the_site_across_the_wind(build_deep, rehearse, rivals, drones):
    fleet = [f"{{name='d{n}', at=[{20 * n}, 140]}}" for n in range(drones)]
    keys = (
        *FIELD,
        f"drone=[{', '.join(fleet)}]",
        *COPTER,
        f"readings.end={150 // drones}",
        "release.smallest_g_s=0.3",
    )
    tracks = rehearse(build_deep(*keys), rivals((0, 0))[:0])
    east, north = np.abs(np.diff(tracks[..., :2], axis=0)).sum(axis=(0, 1))
    assert drones > 1 or east > 1.2 * north  # a fleet first spreads out along the wind
    assert np.linalg.norm(np.diff(tracks, axis=0), axis=-1).mean() > 0.7 * 5
    leaks = np.mgrid[-140:141:20, -140:100:20].reshape(2, -1).T
    aside, downwind = (tracks[..., :2].reshape(-1, 1, 2) - leaks).T
    is_passed = ((np.abs(aside) < 10 + 0.2 * downwind) & (downwind < 200)).any(axis=1)
    assert is_passed.mean() > 0.7


def test_it_climbs_to_a_source_whose_height_is_in_doubt(build_deep, rehearse, rivals):
    sample = rivals((0, 90), spread=(4, 4), z=np.linspace(8, 28, 32))
    track = rehearse(build_deep(*FIELD, "readings.end=45"), sample)[:, 0]
    is_near = np.hypot(track[:, 0], track[:, 1] - 110) < 40
    assert np.ptp(track[is_near, 2]) > 8


def test_for_a_goal_it_flies_to_the_source_that_reaches_it(build_deep, rehearse, rivals):
    amounts = 1500 * np.exp(np.linspace(-1, 1, 32))
    sample = np.r_[rivals((-80, 40), (4, 4), amounts), rivals((80, 40), (15, 25), group=1)]
    keys = (
        *FIELD,
        "readings.end=45",
        "goal=[{name='school', box=[-110,100,-50,140], during=[0,45]}]",
    )
    east = {
        policy: rehearse(build_deep(*keys, f"planner.policy={policy}"), sample)[20:, 0, 0].mean()
        for policy in ("locate", "c-optimal")
    }
    assert east["c-optimal"] < -40 < 40 < east["locate"]


def test_it_reads_a_plume_from_outside_a_zone_that_holds_the_source(build_deep, rehearse, rivals):
    keys = *FIELD, "readings.end=50", "no_fly=[{box=[-50, -50, 50, 50]}]"
    track = rehearse(build_deep(*keys), rivals((0, 0), (15, 15)))[:, 0, :2]
    assert np.abs(track).max(axis=1).min() >= 55
    assert np.hypot(track[:, 0], track[:, 1] - 55).min() < 25


def test_a_vehicles_fence_is_a_no_fly_zone_with_a_ceiling(build_deep, rehearse, rivals):
    scenario = build_deep(*FIELD, "readings.end=40")
    planner = assemble_planner(scenario.blind())
    planner.restrict(Limits("uav", [[(-200, -200), (200, -200), (200, 80), (-200, 80)]], 12.0))
    sample = rivals((0, 40), (20, 20), z=20)
    track = rehearse(scenario, sample, planner=planner)[:, 0]
    assert rehearse(scenario, sample)[:, 0, 1].min() < 85 <= track[:, 1].min()
    assert track[:, 2].max() == pytest.approx(12)


def test_a_fresh_battery_renews_the_flight_time(build_deep):
    planner = assemble_planner(
        build_deep(*FIELD, "readings.end=900", "drone.flight_time=60").blind()
    )

    def is_sent_home(time):
        planner.observe([Reading("uav", int(time), time, 0.0, 140.0, 0.0, 8.0)])
        return planner.plan(Estimate(1, time, [], {}, None, False, [1.0], b""))[0].home

    assert is_sent_home(100.0)
    planner.restrict(Limits("uav", grounded=True))
    planner.restrict(Limits("uav"))
    assert not is_sent_home(110.0)
    assert is_sent_home(160.0)


def test_a_curtain_is_a_wall_of_passes_at_the_downwind_end(build_deep, rehearse, rivals):
    keys = *FIELD, "readings.end=280", "planner.policy=curtain"
    track = rehearse(build_deep(*keys), rivals((0, 0)))[40:, 0]
    crossings = track[1:][np.diff(np.sign(track[:, 0])) != 0]
    assert crossings[:, 1] == pytest.approx([105] * 4, abs=10)
    assert crossings[:, 2] == pytest.approx(np.linspace(8, 28, 4), abs=0.5)
