"""A whole flight in one process, through the same objects as the nodes and with no socket."""

from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

from steering.mission.assemble_planner import assemble_planner
from steering.mission.estimator import Estimator
from steering.mission.keys import xy
from steering.planning.navigation import Navigator
from steering.planning.policies.base import Policy
from steering.records import Estimate, Point, Reading, Source, Waypoint, Wind
from steering.results.conclusion import conclude
from steering.results.result import Result
from steering.simulation.scenario import Scenario
from steering.simulation.truth import Truth
from steering.simulation.vehicle import Vehicle


class FlightStep(NamedTuple):
    """What one tick brought."""

    readings: list[Reading]
    estimate: Estimate
    waypoints: list[Waypoint]
    sources: list[Source]  # fitted after the waypoints, so with this tick's readings too
    best_guess: Point  # of the strongest source's place, also before it is detected
    winds: list[Wind]  # what the anemometers reported


def simulate(scenario: Scenario, seed: int = 0, *, policy: type[Policy] | None = None) -> Result:
    """Fly a whole mission, and return all that its run folder would show.

    A `policy` flies instead of the one that the mission names.
    """
    _ = scenario.ticks  # refuses a mission without an end
    steps = list(fly(scenario, seed, policy=policy))
    readings, winds = [r for s in steps for r in s.readings], [w for s in steps for w in s.winds]
    return conclude(scenario, readings, winds, seed)


def fly(
    scenario: Scenario,
    seed: int = 0,
    truth: Truth | None = None,
    *,
    policy: type[Policy] | None = None,
) -> Iterator[FlightStep]:
    """Fly in lockstep. With the same seed, `steering launch --speed max` gives the same steps."""
    truth, twin = truth or Truth(scenario, seed), scenario.blind()
    mission, deep = twin.mission, bool(twin.ground.grid)
    estimator = Estimator(twin, policy=policy)
    planner = assemble_planner(twin, seed, policy)
    navigator = partial(Navigator, twin.ground.airspace, twin.ground.sky)
    vehicles = {
        d.name: Vehicle(d, cache(partial(navigator, d.envelope)), deep, twin.tick(0))
        for d in mission.drone
    }
    for seq, time in enumerate(twin.times()):
        places = {sensor.name: (*xy(sensor.at), sensor.height) for sensor in mission.sensor}
        places |= {name: vehicle.fly(time) for name, vehicle in vehicles.items()}
        estimator.add_wind(winds := truth.winds(seq))
        readings = [
            Reading(name, seq, time, x, y, truth.sample(name, time, x, y, z), z, simulated=True)
            for name, (x, y, z) in sorted(places.items())
        ]
        estimator.add(readings)
        estimate = estimator.estimate()
        planner.observe(readings)
        waypoints = planner.plan(estimate)
        for waypoint in waypoints:
            vehicles[waypoint.drone].follow(waypoint)
        yield FlightStep(
            readings, estimate, waypoints, estimator.sources(), estimator.best_guess(), winds
        )
        if estimate.located:
            return
