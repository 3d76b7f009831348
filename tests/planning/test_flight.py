"""What the planner and the vehicles guarantee, whatever the policy."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from steering import Estimate, InputError, Policy, Reading, SteeringError, fly, simulate
from steering.mission.assemble_planner import assemble_planner
from steering.simulation.truth import Truth

FLEET = "drone=[{name='a', at=[-45, 45]}, {name='b', at=[0, 45]}, {name='c', at=[45, 45]}]"


def _tracks(scenario, seed=0, truth=None):
    """tick × drone × 2"""
    names = {drone.name for drone in scenario.mission.drone}
    steps = fly(scenario, seed, truth)
    return np.array([[(r.x, r.y) for r in s.readings if r.sensor in names] for s in steps])


def _install(monkeypatch, plan):
    policy = type("Test", (Policy,), {"plan": staticmethod(plan)})
    monkeypatch.setattr("steering.mission.assemble_planner.load_policy", lambda *_: policy)


@pytest.mark.parametrize("acceleration", [None, 3])
def test_drones_sent_into_each_other_and_into_a_building_stay_safe(
    build_tiny, monkeypatch, acceleration
):
    def plan(situation):
        return [[(-30, 0), (0, -30), (500, 20)][int(situation.time // 12) % 3]] * 3

    _install(monkeypatch, plan)
    limit = [f"drone.acceleration={acceleration}"] if acceleration else []
    scenario = build_tiny(FLEET, "readings.rate=5", "planner.policy=hold", *limit, leak=True)
    tracks = _tracks(scenario)
    assert min(pdist(places).min() for places in tracks) >= 5
    assert scenario.blind().ground.airspace.contains(tracks).all()
    assert tracks[-25, :, 0].max() > 50
    if acceleration:
        assert np.linalg.norm(np.diff(tracks, 2, axis=0), axis=-1).max() * 25 <= 3 + 1e-6


@pytest.mark.parametrize("limit", [[], ["drone.acceleration=2"]])
def test_drones_are_home_within_their_flight_time(build_tiny, limit):
    keys = FLEET, "drone.flight_time=35", "planner.policy=random", *limit
    tracks = _tracks(build_tiny(*keys, leak=True))
    away = np.linalg.norm(tracks - tracks[0], axis=-1)
    assert away.max(axis=0).min() > 10
    assert away[35:].max() < 0.5


def test_hold_stays_put(build_tiny):
    tracks = _tracks(build_tiny("planner.policy=hold"))
    assert (tracks == tracks[0]).all()


def test_the_seed_decides_the_flight(build_tiny):
    scenario = build_tiny()
    assert (_tracks(scenario, 1) == _tracks(scenario, 1)).all()
    assert (_tracks(scenario, 1) != _tracks(scenario, 2)).any()


def test_only_the_simulator_knows_the_source(build_tiny):
    scenario, decoy = build_tiny(leak=True), build_tiny("source.at=[40, -30]", leak=True)
    assert (_tracks(decoy, truth=Truth(scenario)) == _tracks(scenario)).all()


def test_the_simulated_world_can_differ_from_the_model(build_tiny):
    same = Truth(build_tiny(leak=True)).concentration(0)
    for key, least, most in [("refine=1", 1e-4, 0.03), ("direction=200", 0.1, 1),
                             ("speed=8", 0.2, 1), ("diffusivity=3", 0.2, 2)]:  # fmt: skip
        other = Truth(build_tiny(f"truth.{key}", leak=True)).concentration(0)
        assert least < np.linalg.norm(other - same) / np.linalg.norm(same) < most


@pytest.mark.parametrize("answer", [[], [(np.nan, 0)], [(1, 2, 3)]])
def test_a_policy_that_returns_nonsense_is_named(build_tiny, monkeypatch, answer):
    _install(monkeypatch, lambda situation: answer)
    with pytest.raises(SteeringError, match="policy 'hold' must return"):
        _tracks(build_tiny("planner.policy=hold"))


def test_on_watch_a_restarted_planner_does_not_renew_a_drones_flight_time(build_tiny):
    keys = "release.kind=intermittent", "readings.end=1000", "drone.uav.flight_time=100"
    twin = build_tiny(*keys, "planner.policy=random", leak=True).blind()
    homing = []
    for alarm in (None, 480.0, 390.0):
        planner = assemble_planner(twin)
        planner.observe([Reading("uav", 500, 500.0, 0.0, 0.0, 0.0)])
        estimate = Estimate(1, 500.0, [], {}, None, False, [1.0], b"", alarm=alarm)
        homing += [waypoint.home for waypoint in planner.plan(estimate)]
    assert homing == [True, False, True]


def _on_watch(build_tiny, *keys):
    keys = "release.kind=intermittent", "readings.end=9000", "drone.uav.flight_time=100", *keys
    planner = assemble_planner(build_tiny(*keys, "planner.policy=random", leak=True).blind())

    def is_sent_home(time, alarm):
        planner.observe([Reading("uav", int(time), time, -5.0, 45.0, 0.0)])
        return planner.plan(Estimate(1, time, [], {}, None, False, [1.0], b"", alarm=alarm))[0].home

    return is_sent_home


def test_a_vehicle_that_was_switched_off_has_its_flight_time_from_the_alarm(build_tiny):
    is_sent_home = _on_watch(build_tiny, "drone.uav.link=udpin:127.0.0.1:14550")
    assert is_sent_home(10.0, None)
    assert not is_sent_home(10.0, 5000.0)  # its newest reading is still that old one
    assert not is_sent_home(5020.0, 5000.0)
    assert is_sent_home(5100.0, 5000.0)


def test_the_policy_of_each_sortie_is_warmed_up(build_tiny, monkeypatch):
    class Prepared(Policy):
        def warm_up(self, beliefs):
            self.target = 0, 30

        def plan(self, situation):
            return [self.target]

    monkeypatch.setattr("steering.mission.assemble_planner.load_policy", lambda *_: Prepared)
    assert not _on_watch(build_tiny)(20.0, 10.0)


def test_a_class_flies_instead_of_the_missions_policy(build_tiny):
    class ToTheLikeliest(Policy):
        uses_plumes = True  # which the mission's own policy does not

        def plan(self, situation):
            assert len(situation.hypotheses)
            return [(0, 30)]

    scenario = build_tiny("planner.policy=hold", "readings.end=5", leak=True)
    last = list(fly(scenario, policy=ToTheLikeliest))[-1].readings[0]
    assert (last.x, last.y) == (0, 30)
    with pytest.raises(InputError, match=r"subclass of steering\.Policy"):
        simulate(scenario, policy=dict)


def test_a_field_policy_of_ones_own_has_beliefs_in_real_air(build_deep):
    variances = []

    class Watching(Policy):
        uses_field = True

        def plan(self, situation):
            (belief,) = situation.beliefs
            variances.append(belief.posterior.variance(belief.goal[None])[0])
            return [(5, -10)]

    list(fly(build_deep("readings.end=8", "planner.goal=yard"), policy=Watching))
    assert variances[-1] < 0.9 * variances[0]
