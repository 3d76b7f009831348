"""Paths for a mission's drones: its airspace and limits, handed to the optimiser."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steering._types import Array, Progress
from steering.design.curves import Bezier, Curve, Fourier
from steering.design.experiment import Experiment
from steering.design.limits import Limits
from steering.design.paths import PathProblem
from steering.design.survey import Obscured, Survey
from steering.errors import InputError
from steering.mission.instrument_keys import DroneKeys
from steering.mission.keys import xy
from steering.mission.offline.twin import Twin
from steering.results.proposals.cases import Case
from steering.results.proposals.goals import criterion_of
from steering.sensors.batch import Batch
from steering.sensors.noise import Whitener
from steering.site.polyline import along, lengths

# Ticks are pooled, since a survey's cost is cubic in its readings. The counts are judgements.
_SEARCHED, _SCORED = 32, 600  # readings of all drones, while optimising and for the result
_LEAST_READINGS = 8  # of each drone
_POINTS = 21, 101  # the fewest and the most of a route: it must be smooth, and short to paste


class PlannedRoutes(NamedTuple):
    points: dict[str, Array]  # for each drone, rows of time, x and y
    value: float
    value_before: float
    after: list[Case]


def design_routes(
    cases: list[Case],
    experiments: list[Experiment],
    ticks: Array,
    history: Batch | None,
    progress: Progress,
) -> PlannedRoutes:
    """The cases have had the readings of the fixed sensors."""
    twin, span = cases[0].twin, float(ticks[-1] - ticks[0])
    mission, keys = twin.mission, twin.mission.design
    experiments = [
        replace(e, forward=c.airborne, posterior=c.posterior)
        for e, c in zip(experiments, cases, strict=True)
    ]
    survey = _survey(twin, experiments, _pooled(ticks, _SEARCHED, len(mission.drone)))
    before = survey.value(np.full((len(survey.times), 2), 1e12))  # off the site, nothing is read
    fastest = max(drone.speed for drone in mission.drone)
    # design.smoothing weighs the mean square acceleration over (speed / span)² against `before`.
    smoothing = 2 * keys.smoothing * span / fastest**2 * (1 if survey.criterion == "d" else before)
    problem = PathProblem(
        survey,
        [_curve(twin, drone, span, history) for drone in mission.drone],
        _limits(twin),
        during=(ticks[0], ticks[-1]),
        smoothing=smoothing,
        samples=int(np.clip(len(ticks), *_POINTS)),
    )
    try:
        flight = problem.optimise(keys.starts, progress=progress)
    except InputError as error:
        raise mission.error(f"design: {error}: raise design.degree or design.starts") from None
    times, counts = _pooled(ticks, _SCORED, len(mission.drone))
    places = np.array(
        [[np.interp(times, flight.times, axis) for axis in p.T] for p in flight.places]
    ).mT
    names = (drone.name for drone in mission.drone)
    points = (np.column_stack([flight.times, path]) for path in flight.places)
    return PlannedRoutes(
        dict(zip(names, points, strict=True)),
        _survey(twin, experiments, (times, counts)).value(places),
        before,
        [_after(case, times, counts, places) for case in cases],
    )


def _pooled(ticks: Array, most: int, drones: int) -> tuple[Array, Array]:
    """The middles of runs of ticks, and how many each has."""
    runs = np.array_split(ticks, min(max(most // drones, _LEAST_READINGS), len(ticks)))
    return np.array([run[len(run) // 2] for run in runs]), np.array([len(run) for run in runs])


def _survey(twin: Twin, experiments: list[Experiment], pooled: tuple[Array, Array]) -> Survey:
    mesh, (times, counts) = twin.mesh, pooled
    discs = twin.mission.design.obscured
    obscured = [Obscured(xy(disc.at), disc.radius, disc.radius / 16) for disc in discs]
    name = criterion_of(twin.mission)
    return Survey(
        experiments, mesh, times, name, noise=twin.noise, weights=counts, obscured=obscured
    )


def _limits(twin: Twin) -> Limits:
    drones = twin.mission.drone
    return Limits(
        twin.ground.airspace.region,
        twin.mesh.edge_length / 2,
        [drone.speed for drone in drones],
        [drone.acceleration or np.inf for drone in drones],
        twin.mission.planner.separation,
    )


def _curve(twin: Twin, drone: DroneKeys, span: float, history: Batch | None) -> Curve:
    """It starts where the drone is: at its last earlier reading, or at home."""
    keys, airspace, reach = twin.mission.design, twin.ground.airspace, drone.speed * span
    start = np.array(xy(drone.at), dtype=float)
    if history is not None and drone.name in history.names:
        flown = history.places[history.sensor == history.names.index(drone.name)]
        start = flown[-1] if len(flown) else start
    start = airspace.nearest(start)
    if keys.curve == "fourier":
        return Fourier(keys.modes, start, reach / 4 * keys.modes**0.5, anchored=True)
    end = None if keys.end is None else xy(drone.at if keys.end == "start" else keys.end)
    low, high = np.reshape(twin.mesh.bounds, (2, 2))
    box = (*np.maximum(start - reach, low), *np.minimum(start + reach, high))
    if end is None:
        return Bezier(keys.degree, box, start)
    way = airspace.route(start, end)
    if (length := lengths(way)[-1]) > reach:
        raise twin.mission.error(
            f"design.end is {length:.0f} m away, and drone {drone.name!r} can fly {reach:.0f} m"
        )
    curve = Bezier(keys.degree, box, start, way[-1])
    curve.rest = curve.through(along(way, np.linspace(0, length, _POINTS[1])))
    return curve


def _after(case: Case, times: Array, counts: Array, places: Array) -> Case:
    twin, noise = case.twin, case.twin.noise
    times, counts = np.tile(times, len(places)), np.tile(counts, len(places))
    places = places.reshape(-1, 2)
    if noise.correlated and noise.time:  # pooled readings share their errors, and count as one
        counts = np.ones(len(counts))
    for disc in twin.mission.design.obscured:
        counts = counts * (np.hypot(*(places - xy(disc.at)).T) > disc.radius)
    variances = noise.std**2 + case.model.dropped_variance(times - case.variant.delay)
    rows = case.airborne.rows(times, twin.mesh.interpolation(places))
    rows = rows * np.sqrt(counts / variances)[:, None]
    kept = counts > 0
    return case.after(Whitener(noise).whiten(times[kept], places[kept], rows[kept]))
