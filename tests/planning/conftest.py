import numpy as np
import pytest

from steering import Estimate, Reading
from steering.dispersion.source_sample import SAMPLE, pack
from steering.mission.assemble_planner import assemble_planner
from steering.planning.navigation import Navigator
from steering.simulation.vehicle import Vehicle


@pytest.fixture(scope="session")
def rivals():
    """Makes a sample of sources that lie round a place."""

    def make(place, spread=(5, 5), amount=1500.0, group=0, count=32, **fields):
        sample = np.zeros(count, SAMPLE)
        sample["x"], sample["y"] = np.random.default_rng(0).normal(place, spread, (count, 2)).T
        for name, value in dict(amount=amount, group=group, weight=1 / count, **fields).items():
            sample[name] = value
        return sample

    return make


@pytest.fixture(scope="session")
def rehearse():
    """Flies a mission's drones by an estimate that never changes, which needs no inference.

    It returns ticks × drones × (x, y, z). `vehicle` alters what the drones can really do.
    """

    def fly(scenario, sample, seed=0, planner=None, vehicle=lambda keys: keys):
        twin = scenario.blind()
        site = twin.ground
        planner = planner or assemble_planner(twin, seed)
        vehicles = {}
        for keys in twin.mission.drone:
            navigator = Navigator(site.airspace, site.sky, keys.envelope)
            vehicles[keys.name] = Vehicle(vehicle(keys), lambda n=navigator: n, bool(site.grid))
        hypotheses, air = pack(sample)
        tracks = []
        for seq, time in enumerate(twin.times()):
            places = {name: each.fly(time) for name, each in vehicles.items()}
            planner.observe(Reading(n, seq, time, x, y, 0.0, z) for n, (x, y, z) in places.items())
            estimate = Estimate(
                seq, time, [], {}, (5, -25), False, [1.0], hypotheses, hypotheses_air=air
            )
            for waypoint in planner.plan(estimate):
                vehicles[waypoint.drone].follow(waypoint)
            tracks.append([(x, y, z or 0) for x, y, z in places.values()])
        return np.array(tracks)

    return fly
