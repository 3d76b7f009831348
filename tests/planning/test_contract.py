"""What holds for every installed policy. A new one is tested by being named as an entry point."""

from importlib.metadata import entry_points

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

POLICIES = sorted(
    point.name
    for point in entry_points(group="steering.policies")
    if point.module.startswith("steering.")
)
ZONE = [-5, -5, 15, 20]
FLEET = [
    "drone=[{name='a', at=[-45, 45]}, {name='b', at=[0, 45]}, {name='c', at=[45, 45]}]",
    f"no_fly=[{{box={ZONE}}}]",
    "planner.separation=8",
    "readings.end=15",
]
COPTER = ["drone.speed=5", "drone.acceleration=2", "drone.altitudes=[6, 20]"]


@pytest.fixture(params=["plane", "plane in real air", "three dimensions"])
def build(request, build_tiny, build_deep):
    if request.param == "three dimensions":
        return lambda *keys: build_deep(*keys, *COPTER)
    fitted = ["readings.background=fit"] * (request.param != "plane")
    return lambda *keys: build_tiny(*keys, *fitted, leak=True)


@pytest.mark.parametrize("policy", POLICIES)
def test_a_fleet_moves_within_its_limits(build, rehearse, rivals, policy):
    scenario = build(*FLEET, f"planner.policy={policy}")
    tracks = rehearse(scenario, rivals((5, -25), (20, 15), amount=30))
    places = tracks[..., :2]
    steps = np.linalg.norm(np.diff(places, axis=0), axis=-1)
    assert steps.max() <= scenario.mission.drone[0].speed + 1e-9
    assert steps.sum(axis=0).min() > 15 or (policy == "hold" and not steps.any())
    assert min(pdist(fleet).min() for fleet in places) >= 8
    assert scenario.blind().ground.airspace.contains(places).all()
    assert not shapely.intersects_xy(shapely.box(*ZONE), places.reshape(-1, 2)).any()
    if sky := scenario.blind().ground.sky:
        heights = tracks[..., 2].ravel()
        assert (np.maximum(sky.floor(places), 6) <= heights + 1e-3).all()
        assert heights.max() <= 20 + 1e-9


@pytest.mark.parametrize("policy", POLICIES)
def test_the_seed_decides_the_flight_even_with_an_empty_sample(build, rehearse, rivals, policy):
    scenario = build("readings.end=3", f"planner.policy={policy}")
    nothing = rivals((0, 0))[:0]
    assert (rehearse(scenario, nothing) == rehearse(scenario, nothing)).all()
