import numpy as np
import pytest
from scipy.stats import gmean

from steering import Estimator, build, fly, load_mission

FLEET = 'drone=[{name="a",at=[-10,5],speed=20},{name="b",at=[0,20],speed=15}]'


def flight(tiny_mission, policy, *overrides):
    coarse = "site.resolution=8", "transport.step=0.2"
    scenario = build(load_mission(tiny_mission, [f"planner.policy={policy}", *coarse, *overrides]))
    return scenario, list(fly(scenario))


def variance_of_the_goal(_, steps):
    return steps[-1].estimate.goals["yard"].std ** 2


def variance_at_the_source(scenario, steps):
    estimator = Estimator(scenario)
    estimator.add([reading for step in steps for reading in step.readings])
    near = np.hypot(*(scenario.mesh.points - (5, -25)).T) < 10
    return np.square(estimator.release_std()[near]).mean()


@pytest.mark.parametrize("policy", ["adaptive", "path"])
@pytest.mark.parametrize(
    "overrides",
    [[], [FLEET, "wind.direction_std=10", "wind.members=2"], ["release.kind=steady"]],
    ids=["one", "fleet", "steady"],
)
def test_it_learns_more_of_the_source_than_holding(tiny_mission, policy, overrides):
    overrides = ["planner.goal=yard", "readings.end=5", "sensor=[]", *overrides]
    scenario, steps = flight(tiny_mission, policy, *overrides)
    held = flight(tiny_mission, "hold", *overrides)[1]
    measure = variance_at_the_source if policy == "adaptive" else variance_of_the_goal
    others = [list(fly(scenario, seed)) for seed in range(1, 6) if policy == "adaptive"]  # it draws
    assert gmean([measure(scenario, each) for each in (steps, *others)]) < 0.8 * measure(
        scenario, held
    )
    for drone in scenario.mission.drone:
        flown = np.array([(r.x, r.y) for s in steps for r in s.readings if r.sensor == drone.name])
        assert scenario.blind().ground.airspace.contains(flown).all()
        assert np.ptp(flown, axis=0).max() > 10


def test_path_flies_curves_of_its_own_and_the_same_each_time(tiny_mission):
    first, second = (flight(tiny_mission, "path", "readings.end=4")[1] for _ in range(2))
    assert [step.waypoints for step in first] == [step.waypoints for step in second]
    assert np.mean([len(step.waypoints[0].route) == 9 for step in first]) > 0.5
