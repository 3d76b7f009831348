"""Flying a case, and judging the inference again on the readings of a stored flight."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

import steering
from benchmarks.validation.cases import Case, facts_of, mission_of
from benchmarks.validation.store import Run, Stored
from steering.results.conclusion import conclude
from steering.runtime.trials import published
from steering.simulation.grading import Answer, Leak
from steering.simulation.scoring import exposure
from steering.simulation.truth import Truth


def fly(case: Case) -> Stored:
    """Fly as `steering.simulate` does, and keep the answer of every tick."""
    scenario = steering.build(mission_of(case))
    truth = Truth(scenario, case.leak)
    steps = list(steering.fly(scenario, case.leak, truth))
    readings = [reading for step in steps for reading in step.readings]
    winds = [wind for step in steps for wind in step.winds]
    leaks = [facts_of(case.site)["leaks"][number] for number in case.numbers]
    result = conclude(scenario, readings, winds, simulated=False)
    run = Run(
        name=f"{case.site}-{case.leak:02}",
        leaks=[Leak(*leak["at"], leak["rate_g_s"]) for leak in leaks],
        final=Answer(readings[-1].time, result.sources, result.trusted),
        in_flight=[published(step) for step in steps],
        kinds=[leak.get("kind", "") for leak in leaks],
        summary=result.summary(),
        true_goals={
            goal.name: exposure(truth, goal.box, *goal.during)
            for goal in scenario.mission.goal
            if goal.during
        },
    )
    return Stored(runs=[run], case=case, readings=readings, winds=winds)


def judge(
    flight: Stored, moments: Sequence[float], overrides: tuple[str, ...] = (), final: bool = True
) -> Stored:
    """Fit a flight's readings anew at some moments and, if `final`, as a finished run is fitted.

    Without `final`, the last moment stands for the end. The route stays the one that was flown.
    """
    scenario = scenario_of(flight, overrides)
    answers = [
        Answer(moment, estimator.sources(), estimator.trusted)
        for moment, estimator in replay(scenario, flight, moments)
    ]
    if final:
        result = conclude(scenario, flight.readings, flight.winds, simulated=False)
        answers.append(Answer(flight.readings[-1].time, result.sources, result.trusted))
    summary = result.summary() if final else {}
    run = replace(flight.runs[0], final=answers[-1], in_flight=answers[:-1], summary=summary)
    return replace(flight, runs=[run])


def scenario_of(flight: Stored, overrides: tuple[str, ...] = ()) -> steering.Scenario:
    case = flight.case
    if case is None:
        raise steering.InputError(f"{flight.runs[0].name} is no flight through a recording")
    return steering.build(mission_of(replace(case, overrides=case.overrides + overrides)))


def replay(
    scenario: steering.Scenario, flight: Stored, moments: Sequence[float]
) -> Iterator[tuple[float, steering.Estimator]]:
    """Yield each moment, with one estimator that has had the readings and winds up to it."""
    estimator = steering.Estimator(scenario, steers=False)
    before = -np.inf
    for moment in sorted(moments):
        estimator.add_wind([wind for wind in flight.winds if before < wind.time <= moment])
        estimator.add([reading for reading in flight.readings if before < reading.time <= moment])
        yield moment, estimator
        before = moment
