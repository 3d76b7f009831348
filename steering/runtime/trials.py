"""One policy flown against one random source. A worker runs many of these."""

import threading
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from steering._types import Array
from steering.mission.keys import xy
from steering.mission.load import POINT
from steering.mission.schema import Mission, SourceKeys
from steering.planning.policies.base import Policy
from steering.records import Point
from steering.runtime.inprocess import FlightStep, fly
from steering.runtime.workers import check_fingerprint
from steering.simulation.grading import Answer, Grade, grade, true_leaks
from steering.simulation.scenario import Scenario, open_scenario
from steering.simulation.truth import Truth
from steering.simulation.worlds import comparable_amount, scaled, world_kind

# How sources are drawn is a judgement.
_MARGIN = 0.08  # of the site's extent: no source is drawn nearer to its edge
_SPREAD = 3.0  # the default of `truth.spread` in real air
_HEIGHTS = 0.5, 3.0  # m above the ground or the roof
_worker = threading.local()  # a Dask worker runs jobs in threads, which must not share a scenario


class Trial(NamedTuple):
    mission: bytes  # as JSON
    seed: int
    run: int
    sources: int  # how many are drawn, unless the mission's world is a recording
    policy: type[Policy] | None = None  # instead of the one that the mission names
    fingerprint: str | None = None  # of the site, which the worker's own must match
    comparison: str = ""  # new for each, since a file may have been edited since the last


class Outcome(NamedTuple):
    """The arrays are about the strongest source, and have a value for each tick."""

    errors: Array  # the distance of its best guess from the nearest true source
    radii: Array  # NaN while none is reported
    rate_ratio: float = np.nan  # the last estimate over the truth
    highest_error: float = np.inf  # of the place of the highest reading, as a guess
    grade: Grade | None = None  # of all sources
    faults: dict[str, float] | None = None  # what was drawn for the keys that are ranges


def run_trial(trial: Trial) -> Outcome:
    scenario = _scenario_for(trial)
    truth = draw_truth(scenario, trial.seed, trial.run, trial.sources)
    with threadpool_limits(1):  # the same sums in the same order on every worker
        steps = list(fly(scenario, truth.seed, truth, policy=trial.policy))
    answers = [published(step) for step in steps]
    steps += steps[-1:] * (len(scenario.ticks) - len(steps))  # it stopped once it had located
    return _outcome(steps, truth.mission)._replace(
        grade=grade(true_leaks(truth), answers[-1], answers[:-1]),
        faults=truth.faults.drawn(truth.mission.truth),
    )


def _scenario_for(trial: Trial) -> Scenario:
    """Open the trial's scenario, unless this thread's last trial had the same."""
    if getattr(_worker, "opened", None) != (trial.comparison, trial.mission):
        scenario = open_scenario(msgspec.json.decode(trial.mission, type=Mission))
        if trial.fingerprint:
            check_fingerprint(scenario.blind(), trial.fingerprint)
        _worker.scenario = scenario
        _worker.opened = trial.comparison, trial.mission
    return _worker.scenario


def draw_truth(scenario: Scenario, seed: int, run: int, count: int) -> Truth:
    """Return one run's world: its gusts, its faults and, unless it is recorded, its sources."""
    random = np.random.default_rng([seed, run])
    own_seed = int(random.integers(2**32))
    mission = scenario.mission
    if not mission.truth.recording:
        sources = tuple(_random_source(scenario, random) for _ in range(count))
        mission = replace(mission, source=sources)
    return Truth(scenario, own_seed, mission)


def published(step: FlightStep) -> Answer:
    """Return what an operator was shown at a tick."""
    return Answer(step.estimate.time, step.estimate.sources, step.estimate.trusted)


def _random_source(scenario: Scenario, random: np.random.Generator) -> SourceKeys:
    """The mission's first source, anywhere in `truth.region` and at any time in the window."""
    mission, mesh = scenario.mission, scenario.mesh
    low, high = np.reshape(mission.truth.region or mesh.bounds, (2, 2))
    margin = 0 if mission.truth.region else _MARGIN * (high - low)
    places = random.uniform(low + margin, high - margin, (10_000, 2))
    if not len(places := places[mesh.contains(places)]):
        raise mission.error("truth.region holds no open air of the site")
    x, y = places[0].tolist()
    usual = (
        SourceKeys(at=(x, y))
        if world_kind(mission) == "plane"
        else SourceKeys(at=(x, y), radius=POINT)
    )
    source = replace(mission.source[0], at=(x, y)) if mission.source else usual
    if window := mission.release.window:
        source = replace(source, time=random.uniform(*window))
    return _varied(source, scenario, random)


def _varied(source: SourceKeys, scenario: Scenario, random: np.random.Generator) -> SourceKeys:
    """Its amount by up to `truth.spread` times either way, and its size by the root of that."""
    mission, plane = scenario.mission, world_kind(scenario.mission) == "plane"
    amount, size = (
        (mission.truth.spread or (1 if plane else _SPREAD)) ** random.uniform(-1, 1, 2)
    ).tolist()
    source = replace(scaled(source, amount, mission), radius=source.radius * size**0.5)
    if plane:
        return source
    roof = scenario.blind().ground.skyline.top(xy(source.at))[0]
    return replace(source, height=float(roof + random.uniform(*_HEIGHTS)))


def _outcome(steps: list[FlightStep], mission: Mission) -> Outcome:
    places = np.reshape([xy(source.at) for source in mission.source], (-1, 2))

    def miss(guess: Point) -> float:
        return np.hypot(*(places - guess).T).min(initial=np.inf)

    errors = np.array([miss(step.best_guess) for step in steps])
    radii = np.array([step.sources[0].radius_95 if step.sources else np.nan for step in steps])
    highest = max((reading for step in steps for reading in step.readings), key=lambda r: r.value)
    ratio = np.nan
    if len(places) and (found := steps[-1].sources):
        nearest = mission.source[np.hypot(*(places - steps[-1].best_guess).T).argmin()]
        ratio = found[0].amount / (comparable_amount(nearest, mission) or np.nan)
    return Outcome(errors, radii, ratio, miss((highest.x, highest.y)))
