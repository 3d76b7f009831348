"""The whole result of a set of readings. A flight, a replay and `invert` all end here."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from steering._types import Array
from steering.analysis import account
from steering.analysis.blind_spots import blind_spots
from steering.analysis.forecast import expected_plume, forecast
from steering.analysis.ledger import Ledger
from steering.analysis.result import Result, Snapshot
from steering.errors import InputError
from steering.loop.estimator import Estimator
from steering.loop.gaussian import GaussianField
from steering.loop.instruments import Lag
from steering.loop.records import Reading, Wind
from steering.mission.keys import number
from steering.models.exact import ExactModel
from steering.readings.batch import Batch
from steering.simulation.scenario import Scenario
from steering.simulation.scoring import score
from steering.simulation.truth import Truth
from steering.simulation.worlds import world_kind

_SNAPSHOTS, _COSTLY_SNAPSHOTS = 26, 6
_MANY = 1000  # readings


def conclude(
    scenario: Scenario,
    readings: Iterable[Reading] | Batch,
    winds: Iterable[Wind] = (),
    seed: int | None = None,
    informed: Estimator | None = None,
    simulated: bool = True,
) -> Result:
    """Exact if the scenario was built with `reduced=False`. `seed` is that of a simulated world.

    An `informed` estimator has had all readings of a long mission, and those given are only shown.
    Readings that may be `simulated` are scored against the mission's sources.
    """
    fresh, twin = Estimator(scenario, bounded=False), scenario.blind()
    batch = fresh.intake.take(readings)
    fresh.add_wind(winds)
    if not (isinstance(readings, Batch) and fresh.wind.samples):  # a file's rows repeat those
        fresh.wind.add_own(batch, in_the_open=isinstance(readings, Batch))
    estimator, filled, history = informed or fresh, fresh.wind.filled(batch), []
    if informed:
        if not informed.watch:
            informed.search.refit(thorough=True)
    elif fresh.watch:
        fresh.use(batch)
    else:
        history = _replay(fresh, filled)
        if fresh.field and scenario.mission.release.plume != "steady" and len(batch):
            _polish(fresh.field, filled)
    batch, events = filled, sorted(estimator.events(ended=True), key=lambda event: event.start)
    sources, usual = estimator.sources(), fresh.wind.usual()
    result = Result(
        mission=scenario.mission,
        mesh=twin.mesh,
        frame=twin.frame,
        wind=twin.wind if usual is None else twin.flows.at_nodes(usual),
        readings=batch,
        fitted=_fitted(estimator, batch),
        mean=estimator.release(),
        std=estimator.release_std(),
        probability=estimator.probability(),
        sources=sources,
        goals=estimator.goals(),
        rejected=estimator.rejected,
        warnings=account.warnings(estimator, batch),
        forecast=forecast(estimator) if sources else None,  # or noise would pass for a plume
        history=history,
        extra=account.findings(estimator, batch) | account.origins(estimator),
        trusted=estimator.trusted and bool(len(batch)),
        winds=list(fresh.wind.samples),
        skyline=twin.ground.roofs,
        structures=twin.ground.in_the_way,
        used=estimator.used,
    )
    if estimator.watch:
        result.ledger = Ledger(events, estimator.time, blind_spots(estimator, fresh.search, batch))
        result.sources = [event.source for event in result.ledger.on_site]
        result.trusted &= all(event.trusted for event in events)
    _doubt_clean_air(result, estimator)
    if scenario.mission.source and simulated:
        _score(result, scenario, seed)
    return result


def _doubt_clean_air(result: Result, estimator: Estimator) -> None:
    """A simulator without a source reads clean air, whatever is released on the real site."""
    register, mission = estimator.intake.register, result.mission
    names = ", ".join(sorted(register.simulated))
    if names and not (mission.source or mission.truth.recording):
        result.trusted &= not register.real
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
    times, field = np.unique(batch.time), estimator.field
    # On the exact model, each span takes a sweep from time 0.
    swept = estimator.search.plumes.kind != "steady" and not (
        field and estimator.twin.plane.reduced
    )
    count = min(len(times), _COSTLY_SNAPSHOTS if swept or len(batch) > _MANY else _SNAPSHOTS)
    history, first = [], 0
    for span in np.array_split(times, count) if len(times) else []:
        last = int(np.searchsorted(batch.time, span[-1], side="right"))
        estimator.use(batch[first:last])
        estimator.search.refit(thorough=last == len(batch))
        time, first = float(span[-1]), last
        history.append(
            Snapshot(
                time,
                expected_plume(estimator, time),
                estimator.sources(),
                trusted=estimator.trusted,
            )
        )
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
    """In real air, NaN for the readings that the fit had no room for."""
    if estimator.watch:
        return np.full(len(batch), np.nan)
    if not (field := estimator.field):
        return estimator.search.fitted(batch)
    weights = field.instruments.probes(batch).weights(estimator.twin.mesh)
    fitted = np.zeros(len(batch))
    for weight, member, posterior in field.components(0.01):
        fitted += weight * member.model.values(posterior.mean, batch.time - member.delay, weights)
    for index, name in enumerate(batch.names):
        if name in field.instruments.lags:
            lag, rows = Lag(field.instruments.lags[name]), np.flatnonzero(batch.sensor == index)
            fitted[rows] = [lag.respond(batch.time[row], fitted[row]) for row in rows]
    return fitted + number(estimator.twin.mission.readings.background)


def _score(result: Result, scenario: Scenario, seed: int | None) -> None:
    """The gusts of a turbulent world are known only with its seed."""
    truth = None
    if not result.ledger and (seed is not None or world_kind(scenario.mission) != "turbulent"):
        with suppress(InputError):  # a run folder may have left its recording behind
            truth = Truth(scenario, seed or 0)
            result.history = [s._replace(truth=truth.concentration(s.time)) for s in result.history]
    result.score = score(scenario.mission, scenario.blind(), truth)
