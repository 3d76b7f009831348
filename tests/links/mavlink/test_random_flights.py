"""The first few of the benchmark's seeded flights, which have every fault at once."""

import importlib.util
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

FLIGHTS = 24

_script = Path(__file__).parents[3] / "benchmarks" / "random_flights.py"
_spec = importlib.util.spec_from_file_location("random_flights", _script)
benchmark = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(benchmark)


@pytest.fixture(scope="module")
def grounds(tmp_path_factory):
    return benchmark.build_sites(tmp_path_factory.mktemp("random"))


def test_no_vehicle_comes_near_anything_or_is_commanded_over_its_pilot(grounds):
    outcomes = [benchmark.fly(grounds, seed) for seed in range(FLIGHTS)]
    assert [outcome for outcome in outcomes if not outcome.safe] == []
    assert np.median([outcome.gap for outcome in outcomes]) < 10  # they did come near the walls
    assert sum(outcome.landed_at_home for outcome in outcomes) > FLIGHTS / 4


@pytest.mark.parametrize("seed", range(4))
def test_returning_vehicles_stay_apart(grounds, seed):
    """Each ends over the next one's home, or across its way, and all return at the same height."""
    homes = [(0, -30), (30, -30), (4, -30)] if seed % 2 else [(-10, -35), (10, 38), (45, -20)]
    ends = [(30, -30), (0, -30), (-50, -35)] if seed % 2 else [(0, 38), (10, -35), (-50, -25)]
    fleet = [
        benchmark.Flight(grounds[0], 10 * seed + n, str(n), homes[n], faults=False)
        for n in range(3)
    ]
    for flight, end in zip(fleet, ends, strict=True):
        flight.ends = math.inf
        while abs(flight.place - complex(*end)) > 2 or abs(flight.model.copter.velocity) > 0.5:
            flight.goal = end
            flight.step()
            assert flight.now < 1100, (flight.place, flight.bridge.note)
    least, steps = math.inf, 0
    while not all(flight.over for flight in fleet):
        for flight in fleet:
            for other in fleet if steps % 2 == 0 else ():
                flight.bridge.fleet.hear(other.bridge.claim(), flight.now)
            flight.ends = 0
            flight.step()
        flying = [flight.place for flight in fleet if not flight.model.copter.landed]
        least = min([least, *(abs(a - b) for a, b in combinations(flying, 2))])
        steps += 1
        assert steps < 2000, [flight.bridge.note for flight in fleet]
    assert least > 5
    assert all(abs(flight.model.copter.place) < 4 for flight in fleet)
    assert "they could meet" in " ".join(fleet[0].bridge.unsafe)
