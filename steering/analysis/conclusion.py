"""The whole result of a set of readings. A flight, a replay and `invert` all end here."""

from collections.abc import Iterable

import numpy as np

from steering._types import Array
from steering.analysis.forecast import forecast
from steering.analysis.nowcast import expected_plume
from steering.analysis.result import Result, Score, Snapshot
from steering.loop.estimator import POOR_FIT, Estimator
from steering.loop.instruments import Lag
from steering.loop.intake import Intake
from steering.loop.records import Reading
from steering.mission.keys import number, xy
from steering.models.exact import ExactModel
from steering.readings.batch import Batch
from steering.scenario.twin import Scenario
from steering.simulation.truth import Truth

_SNAPSHOTS, _SWEPT_SNAPSHOTS = 26, 6  # on the exact model, each takes a sweep from time 0


def conclude(scenario: Scenario, readings: Iterable[Reading] | Batch) -> Result:
    """Exact if the scenario was built with `reduced=False`."""
    intake, estimator = Intake(scenario), Estimator(scenario)
    batch = intake.take(readings)
    history = _replay(estimator, batch)
    if scenario.mission.release.kind != "steady" and len(batch):
        _polish(estimator, batch)
    fitted, sources = _fitted(estimator, batch), estimator.sources()
    result = Result(
        mission=scenario.mission,
        mesh=scenario.mesh,
        frame=scenario.frame,
        wind=scenario.wind,
        readings=batch,
        fitted=fitted,
        mean=estimator.release(),
        std=estimator.release_std(),
        probability=estimator.probability(),
        sources=sources,
        goals=estimator.goals(),
        rejected=intake.rejected,
        warnings=_warnings(estimator, batch, fitted),
        forecast=forecast(estimator) if sources else None,  # or noise would pass for a plume
        history=history,
        extra=_ensemble(estimator),
    )
    if scenario.mission.source:
        _score(result, Truth(scenario))
    return result


def _replay(estimator: Estimator, batch: Batch) -> list[Snapshot]:
    """Feed the readings in a few spans of time, noting the estimate after each."""
    times = np.unique(batch.time)
    swept = not estimator.scenario.reduced and estimator.scenario.model.kind != "steady"
    count = min(len(times), _SWEPT_SNAPSHOTS if swept else _SNAPSHOTS)
    spans = np.array_split(times, count) if len(times) else []
    history, first = [], 0
    for span in spans:
        last = int(np.searchsorted(batch.time, span[-1], side="right"))
        estimator.add(batch[first:last])
        time, first = float(span[-1]), last
        history.append(Snapshot(time, expected_plume(estimator, time), estimator.sources()))
    return history


def _polish(estimator: Estimator, batch: Batch) -> None:
    """On the exact model, finish each mean by conjugate gradients on the sweeps themselves.

    I - UᵀU loses digits where readings are very precise, but as a preconditioner it leaves only an
    iteration or two.
    """
    observers = dict(zip(estimator.scenario.members, estimator.observers, strict=True))
    for _, member, posterior in estimator.components():
        if isinstance(member.model, ExactModel) and observers[member].independent:
            ages, values, stds = observers[member].standardise(batch)
            weights = estimator.instruments.weights(batch) / stds[:, None]
            posterior.mean = member.model.most_probable(
                ages, weights, values / stds, posterior.apply
            )


def _fitted(estimator: Estimator, batch: Batch) -> Array:
    weights, fitted = estimator.instruments.weights(batch), np.zeros(len(batch))
    for weight, member, posterior in estimator.components(0.01):
        fitted += weight * member.model.values(posterior.mean, batch.time - member.delay, weights)
    for index, name in enumerate(batch.names):
        if name in estimator.instruments.lags:
            lag, rows = Lag(estimator.instruments.lags[name]), np.flatnonzero(batch.sensor == index)
            fitted[rows] = [lag.respond(batch.time[row], fitted[row]) for row in rows]
    return fitted + number(estimator.scenario.mission.readings.background)


def _warnings(estimator: Estimator, batch: Batch, fitted: Array) -> list[str]:
    if not len(batch):
        return ["no reading could be used: the result is the prior"]
    _, values, stds = estimator.observers[0].standardise(batch)
    background = number(estimator.scenario.mission.readings.background)
    misfit = np.sqrt(np.mean(((values + background - fitted) / stds) ** 2))
    if misfit > POOR_FIT:
        return [
            f"the model does not explain the readings: they miss it by {misfit:.1f} times their "
            "stated error. Check the wind, transport.diffusivity, readings.noise, "
            "readings.background and prior.std"
        ]
    if estimator.sources() and not estimator.explained:
        return [
            "up to three compact sources do not explain the readings, so radius_95 may be too "
            "small: the release may be widespread, or the wind wrong (see wind.direction_std)"
        ]
    return []


def _ensemble(estimator: Estimator) -> dict[str, object]:
    """What the readings say of the wind and the release time, where those were uncertain."""
    mission, members = estimator.scenario.mission, estimator.scenario.members
    weighted = list(zip(estimator.search.weights, members, strict=True))
    if not estimator.sources():
        weighted = [(weight, member) for weight, member, _ in estimator.components()]
    weights = np.array([weight for weight, _ in weighted])
    variants = np.array([member.variant[:3] for _, member in weighted])
    turn, gain, delay = mean = weights @ variants
    turn_std, gain_std, delay_std = np.sqrt(weights @ (variants - mean) ** 2).tolist()
    found: dict[str, object] = {}
    if mission.wind.direction_std or mission.wind.speed_std:
        found["wind"] = {
            "direction": float(mission.wind.direction + turn) % 360,
            "direction_std": turn_std,
            "speed": float(mission.wind.speed * gain),
            "speed_std": mission.wind.speed * gain_std,
        }
    if mission.release.window:
        found["release_time"] = {"mean": float(delay), "std": delay_std}
    return found


def _score(result: Result, truth: Truth) -> None:
    result.history = [s._replace(truth=truth.concentration(s.time)) for s in result.history]
    sources = [(*xy(source.at), truth.amount(source)) for source in truth.sources]
    goals = {goal.name: truth.integral(goal.box, goal.during) for goal in result.mission.goal}
    result.score = Score(truth.release(), sources, goals)
