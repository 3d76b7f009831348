"""A whole flight in one process, through the same objects as the nodes and with no socket."""

from collections.abc import Iterator
from typing import NamedTuple

from steering.analysis.conclusion import conclude
from steering.analysis.result import Result
from steering.loop.estimator import Estimator
from steering.loop.planner import Planner
from steering.loop.records import Estimate, Point, Reading, Source, Waypoint
from steering.mission.keys import xy
from steering.scenario.twin import Scenario
from steering.simulation.truth import Truth
from steering.simulation.vehicle import Vehicle


class FlightStep(NamedTuple):
    """What one tick brought."""

    readings: list[Reading]
    estimate: Estimate
    waypoints: list[Waypoint]
    sources: list[Source]  # fitted after the waypoints, so with this tick's readings too
    best_guess: Point  # of the strongest source's place, also before it is detected


def simulate(scenario: Scenario, seed: int = 0) -> Result:
    """Fly a whole mission, and return all that its run folder would show."""
    return conclude(scenario, [r for step in fly(scenario, seed) for r in step.readings])


def fly(scenario: Scenario, seed: int = 0, truth: Truth | None = None) -> Iterator[FlightStep]:
    """Fly in lockstep. With the same seed, `steering launch --speed max` gives the same steps."""
    mission, ticks = scenario.mission, scenario.ticks.tolist()
    truth, blind = truth or Truth(scenario, seed), scenario.blind()
    estimator, planner = Estimator(blind), Planner(blind, seed)
    vehicles = {d.name: Vehicle(d, lambda: scenario.airspace, time=ticks[0]) for d in mission.drone}
    for seq, time in enumerate(ticks):
        places = {sensor.name: xy(sensor.at) for sensor in mission.sensor}
        places |= {name: vehicle.fly(time) for name, vehicle in vehicles.items()}
        readings = [
            Reading(name, seq, time, x, y, truth.sample(name, time, x, y))
            for name, (x, y) in sorted(places.items())
        ]
        estimator.add(readings)
        estimate = estimator.estimate()
        planner.observe(readings)
        waypoints = planner.plan(estimate)
        for waypoint in waypoints:
            vehicles[waypoint.drone].follow(waypoint)
        yield FlightStep(readings, estimate, waypoints, estimator.sources(), estimator.best_guess())
        if estimate.located:
            return
