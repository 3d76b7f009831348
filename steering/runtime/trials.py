"""One policy flown against one random source. A worker runs many of these."""

import threading
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from steering._types import Array
from steering.loop.records import Source as Located
from steering.loop.truth import Truth, true_transport
from steering.mission.build import open_scenario
from steering.mission.keys import xy
from steering.mission.scenario import Scenario
from steering.mission.schema import Mission, Source
from steering.runtime.inprocess import fly

_MARGIN = 0.08  # of the site's extent: no source is drawn nearer to its edge
_worker = threading.local()  # a Dask worker runs jobs in threads, which must not share a scenario


class Trial(NamedTuple):
    mission: bytes  # as JSON
    seed: int
    run: int
    sources: int


class Outcome(NamedTuple):
    """A value for each tick, about the strongest reported source. NaN where there is none."""

    errors: Array  # its distance from the nearest true source
    radii: Array
    blind_error: float  # of guessing the site's centre


def run_trial(trial: Trial) -> Outcome:
    if getattr(_worker, "mission", None) != trial.mission:
        _worker.scenario = open_scenario(msgspec.json.decode(trial.mission, type=Mission))
        _worker.transport, _worker.mission = true_transport(_worker.scenario), trial.mission
    scenario, random = _worker.scenario, np.random.default_rng([trial.seed, trial.run])
    seed = int(random.integers(2**32))
    sources = tuple(_random_source(scenario, random) for _ in range(trial.sources))
    with threadpool_limits(1):  # the same sums in the same order on every worker
        truth = Truth(scenario, seed, sources, _worker.transport)
        found = [step.sources[:1] for step in fly(scenario, seed, truth)]
    found += found[-1:] * (len(scenario.ticks) - len(found))  # it stopped once it had located
    places = np.reshape([xy(source.at) for source in sources], (-1, 2))
    centre = np.reshape(scenario.mesh.bounds, (2, 2)).mean(axis=0)
    errors, radii = np.transpose([_score(each, places) for each in found])
    return Outcome(errors, radii, _distance(places, *centre))


def _random_source(scenario: Scenario, random: np.random.Generator) -> Source:
    """The mission's first source, anywhere in the open air and at any time in the window."""
    mission, mesh = scenario.mission, scenario.mesh
    low, high = np.reshape(mesh.bounds, (2, 2))
    margin = _MARGIN * (high - low)
    places = random.uniform(low + margin, high - margin, (10_000, 2))
    x, y = places[mesh.contains(places)][0].tolist()
    source = replace(mission.source[0], at=(x, y)) if mission.source else Source(at=(x, y))
    window = mission.release.window
    return replace(source, time=random.uniform(*window)) if window else source


def _score(found: list[Located], places: Array) -> tuple[float, float]:
    if not found:
        return np.nan, np.nan
    return _distance(places, found[0].x, found[0].y), found[0].radius_95


def _distance(places: Array, x: float, y: float) -> float:
    return float(np.hypot(*(places - (x, y)).T).min(initial=np.inf))
