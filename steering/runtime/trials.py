"""One policy flown against one random source. A worker runs many of these."""

import threading
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.schema import Mission, SourceKeys
from steering.runtime.inprocess import FlightStep, fly
from steering.scenario.build import open_scenario
from steering.scenario.twin import Scenario
from steering.simulation.truth import Truth, true_transport

_MARGIN = 0.08  # of the site's extent: no source is drawn nearer to its edge
_worker = threading.local()  # a Dask worker runs jobs in threads, which must not share a scenario


class Trial(NamedTuple):
    mission: bytes  # as JSON
    seed: int
    run: int
    sources: int


class Outcome(NamedTuple):
    """A value for each tick, about the strongest source."""

    errors: Array  # the distance of its best guess from the nearest true source
    radii: Array  # NaN while none is reported


def run_trial(trial: Trial) -> Outcome:
    if getattr(_worker, "mission", None) != trial.mission:
        _worker.scenario = open_scenario(msgspec.json.decode(trial.mission, type=Mission))
        _worker.transport, _worker.mission = true_transport(_worker.scenario), trial.mission
    scenario, random = _worker.scenario, np.random.default_rng([trial.seed, trial.run])
    seed = int(random.integers(2**32))
    sources = tuple(_random_source(scenario, random) for _ in range(trial.sources))
    with threadpool_limits(1):  # the same sums in the same order on every worker
        truth = Truth(scenario, seed, sources, _worker.transport)
        places = np.reshape([xy(source.at) for source in sources], (-1, 2))
        scores = [_score(step, places) for step in fly(scenario, seed, truth)]
    scores += scores[-1:] * (len(scenario.ticks) - len(scores))  # it stopped once it had located
    return Outcome(*np.transpose(scores))


def _random_source(scenario: Scenario, random: np.random.Generator) -> SourceKeys:
    """The mission's first source, anywhere in `truth.region` and at any time in the window."""
    mission, mesh = scenario.mission, scenario.mesh
    low, high = np.reshape(mission.truth.region or mesh.bounds, (2, 2))
    margin = 0 if mission.truth.region else _MARGIN * (high - low)
    places = random.uniform(low + margin, high - margin, (10_000, 2))
    if not len(places := places[mesh.contains(places)]):
        raise mission.error("truth.region holds no open air of the site")
    x, y = places[0].tolist()
    source = replace(mission.source[0], at=(x, y)) if mission.source else SourceKeys(at=(x, y))
    window = mission.release.window
    return replace(source, time=random.uniform(*window)) if window else source


def _score(step: FlightStep, places: Array) -> tuple[float, float]:
    error = np.hypot(*(places - step.best_guess).T).min(initial=np.inf)
    return error, step.sources[0].radius_95 if step.sources else np.nan
