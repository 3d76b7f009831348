"""The whole result of a set of readings. A flight, a replay and `invert` all end here."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from threadpoolctl import threadpool_limits

from steering._types import Array
from steering.dispersion.plane.exact import ExactModel
from steering.errors import InputError
from steering.inference.events.watch import Watch
from steering.inference.field.gaussian import GaussianField
from steering.inference.release_maps import FieldMap
from steering.mission.estimator import Estimator
from steering.mission.keys import number
from steering.records import Reading, Wind
from steering.results import account
from steering.results.blind_spots import blind_spots
from steering.results.forecast import expected_plume, forecast
from steering.results.ledger import Ledger
from steering.results.result import Result, Snapshot
from steering.sensors.batch import Batch
from steering.sensors.instruments import Lag
from steering.sensors.winds import StatedWind
from steering.simulation.scenario import Scenario
from steering.simulation.scoring import score
from steering.simulation.truth import Truth
from steering.simulation.worlds import world_kind

# Each snapshot for the report's film takes a fit. The counts are judgements of the time to spend.
_SNAPSHOTS, _COSTLY_SNAPSHOTS = 26, 6
_MANY = 1000  # readings, from which a fit is costly
_LEAST_WEIGHT = 0.01  # of the likeliest member's: a rarer one hardly moves a fitted value


def conclude(
    scenario: Scenario,
    readings: Iterable[Reading] | Batch,
    winds: Iterable[Wind] = (),
    seed: int | None = None,
    informed: Estimator | None = None,
    simulated: bool = True,
    next_tick: float = math.inf,
) -> Result:
    """Return the result of the readings. It is exact if the scenario has `reduced=False`.

    An `informed` estimator has had all readings of a long mission, and those given are only shown.
    Readings that may be `simulated` are scored against the mission's sources, in the world of this
    `seed`. A live watch gives the time of the `next_tick` after its last, since it may have gone on
    after its last reading.
    """
    fresh = Estimator(scenario, bounded=False, steers=False)
    batch = fresh.intake.take(readings)
    fresh.add_wind(winds)
    from_a_file = isinstance(readings, Batch)
    if not (from_a_file and fresh.wind.samples):  # A file's rows repeat those.
        fresh.wind.add_own(batch, in_the_open=from_a_file)
    estimator = informed or fresh
    # The locator's matrices are so small that more threads would only spin.
    with threadpool_limits(None if isinstance(estimator.release_map, FieldMap) else 1):
        if isinstance(estimator.tracker, Watch):
            result = _of_a_watch(scenario, estimator, estimator.tracker, fresh, batch, next_tick)
        else:
            result = _of_one_release(scenario, estimator, fresh, batch)
    _doubt_clean_air(result, estimator)
    if scenario.mission.source and simulated:
        _score(result, scenario, seed)
    return result


def _of_one_release(
    scenario: Scenario, estimator: Estimator, fresh: Estimator, batch: Batch
) -> Result:
    """Return the result of a search.

    `fresh` has the winds of `batch`, but no readings yet. It may be `estimator` itself.
    """
    batch = fresh.wind.filled(batch)
    history = []
    if estimator is fresh:
        history = _replay(estimator, batch)
        is_steady = scenario.mission.release.plume == "steady"
        if isinstance(estimator.release_map, FieldMap) and not is_steady and len(batch):
            _polish(estimator.release_map.field, batch[estimator.health.sound(batch)])
    else:
        estimator.finish()
    result = _result(scenario, estimator, fresh.wind, batch, _fitted(estimator, batch))
    result.history = history
    _judge(result, estimator, estimator.coverage.unseen.share)
    return result


def _of_a_watch(
    scenario: Scenario,
    estimator: Estimator,
    watch: Watch,
    fresh: Estimator,
    batch: Batch,
    next_tick: float,
) -> Result:
    """Return the result of a watch, with the ledger of its events and blind spots."""
    if estimator is fresh:
        estimator.use(batch)  # without winds filled in, as it came live
    estimator.limit_time(next_tick)
    events = sorted(estimator.events(ended=True), key=lambda event: event.start)
    batch = fresh.wind.filled(batch)
    result = _result(scenario, estimator, fresh.wind, batch, np.full(len(batch), np.nan))
    watched = batch[(batch.time <= estimator.time) & estimator.health.sound(batch)]
    span = float(batch.time.min(initial=estimator.time)), estimator.time
    blind = blind_spots(estimator.twin, watch, fresh.tracker.parts, watched, span)
    result.ledger = Ledger(events, estimator.time, blind, watch.last_hit)
    result.sources = [event.source for event in result.ledger.on_site]
    _judge(result, estimator, blind.unseen.mean() if blind else estimator.coverage.unseen.share)
    return result


def _result(
    scenario: Scenario, estimator: Estimator, wind: StatedWind, batch: Batch, fitted: Array
) -> Result:
    twin = estimator.twin
    sources = estimator.sources()
    usual_wind = wind.usual()
    return Result(
        mission=scenario.mission,
        mesh=twin.mesh,
        frame=twin.frame,
        wind=twin.wind if usual_wind is None else twin.flows.at_nodes(usual_wind),
        readings=batch,
        fitted=fitted,
        mean=estimator.release(),
        std=estimator.release_std(),
        probability=estimator.probability(),
        sources=sources,
        goals=estimator.goals(),
        rejected=estimator.rejected,
        warnings=account.warnings(estimator, batch),
        forecast=forecast(estimator) if sources else None,  # or noise would pass for a plume
        extra=account.findings(estimator) | account.origins(estimator),
        faults=estimator.health.faults(),
        winds=list(wind.samples),
        skyline=twin.ground.roofs,
        structures=twin.ground.in_the_way,
        used=estimator.used,
        unseen=estimator.coverage.unseen,
    )


def _judge(result: Result, estimator: Estimator, unseen: float) -> None:
    if reason := estimator.final_verdict(unseen).reason:
        result.distrust(reason)


def _doubt_clean_air(result: Result, estimator: Estimator) -> None:
    """Warn of simulated readings that could pass for real ones.

    A simulator without a source reads clean air, whatever is released on the real site.
    """
    register = estimator.intake.register
    mission = result.mission
    names = ", ".join(sorted(register.simulated))
    if names and not (mission.source or mission.truth.recording):
        if register.real and result.trusted:
            result.distrust("simulated readings are mixed with the real ones")
        result.warnings.insert(
            0,
            f"the readings of {names} are simulated clean air, since the mission has no "
            "[[source]], and say nothing of the real site. For a real sensor, set external = true",
        )
    elif estimator.simulated and register.real:
        result.warnings.append(
            f"real readings are mixed with simulated ones, from {', '.join(estimator.simulated)}"
        )


def _replay(estimator: Estimator, batch: Batch) -> list[Snapshot]:
    """Feed the readings in a few spans of time, noting the estimate after each."""
    times = np.unique(batch.time)
    # On the exact model, each span takes a sweep from time 0.
    reduced = isinstance(estimator.release_map, FieldMap) and estimator.twin.plane.reduced
    swept = estimator.twin.mission.release.plume != "steady" and not reduced
    count = min(len(times), _COSTLY_SNAPSHOTS if swept or len(batch) > _MANY else _SNAPSHOTS)
    history = []
    first = 0
    for span in np.array_split(times, count) if len(times) else []:
        last = int(np.searchsorted(batch.time, span[-1], side="right"))
        estimator.use(batch[first:last])
        answer = estimator.finish() if last == len(batch) else estimator.update()
        first = last
        time = float(span[-1])
        plume = expected_plume(estimator, time)
        history.append(Snapshot(time, plume, list(answer.sources), trusted=estimator.trusted))
    return history


def _polish(field: GaussianField, batch: Batch) -> None:
    """On the exact model, finish each mean by conjugate gradients on the sweeps themselves.

    I - UᵀU loses digits where readings are very precise, but as a preconditioner it leaves only an
    iteration or two.
    """
    for _, member, posterior in field.components():
        observer = field.observers[field.members.index(member)]
        if isinstance(member.model, ExactModel) and observer.independent:
            ages, values, stds = observer.standardise(batch)
            weights = field.instruments.probes(batch).weights(member.model.mesh) / stds[:, None]
            posterior.mean = member.model.most_probable(
                ages, weights, values / stds, posterior.apply
            )


def _fitted(estimator: Estimator, batch: Batch) -> Array:
    """Return the model's value of each reading or, in real air, NaN if the fit left it out."""
    if isinstance(estimator.release_map, FieldMap):
        return _fitted_by_the_field(estimator, estimator.release_map.field, batch)
    fit = estimator.answer.fit
    fitted = np.full(len(batch), np.nan)
    rows = np.flatnonzero(estimator.health.sound(batch))
    if fit and len(fit.observations.value) == len(rows):
        order = estimator.tracker.parts.observer.observe(batch[rows]).order()
        fitted[rows[order]] = fit.fitted_values()
    return fitted


def _fitted_by_the_field(estimator: Estimator, field: GaussianField, batch: Batch) -> Array:
    weights = field.instruments.probes(batch).weights(estimator.twin.mesh)
    fitted = np.zeros(len(batch))
    for weight, member, posterior in field.components(_LEAST_WEIGHT):
        fitted += weight * member.model.values(posterior.mean, batch.time - member.delay, weights)
    for index, name in enumerate(batch.names):
        if name in field.instruments.lags:
            lag = Lag(field.instruments.lags[name])
            rows = np.flatnonzero(batch.sensor == index)
            fitted[rows] = [lag.respond(batch.time[row], fitted[row]) for row in rows]
    return fitted + number(estimator.twin.mission.readings.background)


def _score(result: Result, scenario: Scenario, seed: int | None) -> None:
    """Add the true sources and goals. A turbulent world's gusts are known only with its seed."""
    truth = None
    if not result.ledger and (seed is not None or world_kind(scenario.mission) != "turbulent"):
        with suppress(InputError):  # a run folder may have left its recording behind
            truth = Truth(scenario, seed or 0)
            result.history = [s._replace(truth=truth.concentration(s.time)) for s in result.history]
    result.score = score(scenario.mission, scenario.blind(), truth)
