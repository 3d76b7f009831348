"""The result of field readings: those whose mission has a wind for each row, or a key to "fit"."""

from collections import Counter

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Progress, silent
from steering.analysis.field_account import account, warnings
from steering.analysis.field_setup import FieldSetup
from steering.analysis.result import Result
from steering.locator.cloud import Cloud
from steering.locator.field_fit import FieldFit, fit_field
from steering.locator.field_model import FieldModel
from steering.locator.field_plumes import Probes
from steering.locator.field_search import empty_state
from steering.loop.records import Gaussian, Source
from steering.loop.reported import reported_source
from steering.mission.schema import GoalKeys
from steering.models.hypotheses import smallest_radius, unit_bumps
from steering.physics.release import BUMP_DECAY
from steering.readings.batch import Batch
from steering.scenario.ground import Ground

FEWEST_READINGS = 5

_BEARING_ERROR = 0.05  # radians: no number of readings gives a bearing in real air better than 3°
_RANGE_ERROR = 0.25  # from one side, the range rests on a law of growth that real plumes only near
_REAL_AIR = 0.1  # readings that fit better than this relative error have less of that error
_SHAPE_ERROR = 0.05  # of a goal, since no release is just a few round sources
_DRAWS = 200  # samples behind a goal
_LINES, _MOMENTS = 12, 16  # across a goal's box, and through its time


def conclude_field(ground: Ground, batch: Batch, progress: Progress = silent) -> Result:
    """Fit compact sources together with the air and the errors. The result is repeatable."""
    rejected, batch = _on_site(ground, batch)
    setup, random = FieldSetup(ground, batch, progress), np.random.default_rng(0)
    fit = fit_field(setup.model, random, progress)
    found = len(fit.mode.state) > setup.model.first_source
    states = fit.samples if found else _unseen(setup.model, fit.mode.state, random)
    amounts = _amounts(setup, states)
    if not found:  # as likely too low as too high, so that the mean release is nothing
        states, amounts = np.vstack([states, states]), np.vstack([amounts, -amounts])
    clouds = _clouds(setup, states, amounts, found, random)
    peaks = setup.model.sources(fit.mode.state[None])[0, :, :2]
    sources = [_describe(setup, cloud, peak) for cloud, peak in zip(clouds, peaks, strict=False)]
    mean, std = _release(setup, clouds)
    fitted, mesh = _fitted(setup, fit), ground.mesh
    return Result(
        mission=ground.mission,
        mesh=mesh,
        frame=ground.frame,
        wind=_usual_wind(setup),
        readings=batch,
        fitted=fitted,
        mean=mean * found,
        std=std,
        probability=sum(
            (_probability(setup, cloud, found) for cloud in clouds), np.zeros(len(mesh))
        ),
        sources=sorted(sources, key=lambda source: -source.amount),
        goals={g.name: _goal(setup, g, states, clouds) for g in ground.mission.goal},
        rejected=rejected,
        warnings=warnings(setup, fit, sources),
        extra={"fit": account(setup, fit)},
    )


def _on_site(ground: Ground, batch: Batch) -> tuple[Counter[str], Batch]:
    places, bounds = batch.places, ground.mesh.bounds
    in_box: Array = np.all((places >= bounds[:2]) & (places <= bounds[2:]), axis=1)
    parts = np.array_split(np.where(in_box[:, None], places, 0), 1 + len(batch) // 100_000)
    in_air = in_box & np.concatenate([ground.mesh.contains(part) for part in parts])
    counts = {"off the site": (~in_box).sum(), "inside a building": (in_box & ~in_air).sum()}
    if in_air.sum() < FEWEST_READINGS:
        raise ground.mission.error(
            f"a fit needs {FEWEST_READINGS} readings on the site, and has {in_air.sum()} of "
            f"{len(batch)}. They lie within {np.abs(places).max():.0f} m of its centre"
        )
    return +Counter({why: int(count) for why, count in counts.items()}), batch[in_air]


def _unseen(model: FieldModel, nothing: Array, random: np.random.Generator) -> Array:
    """Sources that the readings would have missed: a signal as large as the noise, anywhere."""
    mesh, state = model.mesh, empty_state(model)
    places = mesh.grid(float(np.sqrt(mesh.areas.sum() / 1500)))
    signal = np.full(len(places), np.log(model.errors(nothing[None]).noise.item()))
    return np.column_stack([np.tile(state, (len(places), 1)), random.permutation(places), signal])


def _amounts(setup: FieldSetup, states: Array) -> Array:
    """In the readings' unit. The fit is to the median of a reading, and a rate needs the mean."""
    model = setup.model
    amounts = np.vstack([model.signal(block)[1] for block in np.array_split(states, 100)])
    mean_over_median = np.exp(np.minimum(model.errors(states).relative, 1) ** 2 / 2)
    return np.minimum(amounts, 1e4 * model.typical_amount) * mean_over_median * setup.scale


def _clouds(
    setup: FieldSetup, states: Array, amounts: Array, found: bool, random: np.random.Generator
) -> list[Cloud]:
    """Each source's samples, scattered by the errors that the readings cannot reveal."""
    model, mesh, clouds = setup.model, setup.mesh, []
    size = model.spread(states).size[:, 0]
    radius = np.maximum(np.sqrt(2 * BUMP_DECAY) * size, smallest_radius(mesh))
    for places, amount in zip(
        model.sources(states).transpose(1, 0, 2)[..., :2], amounts.T, strict=True
    ):
        moved = places + found * _hidden_errors(setup, states, places, random)
        moved = np.where(mesh.contains(moved)[:, None], moved, places)
        bumps = np.column_stack([moved, np.log(radius), amount])
        clouds.append(Cloud(bumps, np.full(len(bumps), 1 / len(bumps)), np.zeros(len(bumps))))
    return clouds


def _hidden_errors(
    setup: FieldSetup, states: Array, places: Array, random: np.random.Generator
) -> Array:
    """Draws of the errors of bearing, of the mesh and, where seen from one side, of range."""
    model, some = setup.model, slice(None, None, len(states) // 40)
    realism = min(float(np.median(model.errors(states).relative)) / _REAL_AIR, 1) ** 2
    shapes, _, reaches = model.shapes(places[some], model.spread(states[some]))
    reach = realism * np.median(reaches)
    sight = model.plumes.probes.place - np.median(places, axis=0)
    sight /= np.hypot(*sight.T)[:, None] + 1e-9
    side = np.average(sight, axis=0, weights=np.sqrt(shapes.mean(axis=0)) * model.data.weight)
    along = _RANGE_ERROR * reach * side * (side @ side)  # `side` is short if seen from all round
    across = np.hypot(_BEARING_ERROR * reach, setup.mesh.edge_length / 4 * (not setup.is_open))
    draws = random.standard_normal((len(places), 3))
    return across * draws[:, :2] + along * draws[:, 2:]


def _describe(setup: FieldSetup, cloud: Cloud, peak: Array) -> Source:
    """At the posterior's peak, unless that is far out in a long region."""
    mission, frame, centre = setup.mission, setup.ground.frame, cloud.centre()
    if cloud.radius(peak) < 1.25 * cloud.radius(centre) or not setup.mesh.contains(centre)[0]:
        centre = peak
    amount = float(np.median(cloud.bumps[:, 3]))
    return reported_source(mission, frame, centre, cloud.radius(centre), amount)


def _release(setup: FieldSetup, clouds: list[Cloud]) -> tuple[Array, Array]:
    """The mean and std, over the samples, of the sources drawn as bumps on the mesh."""
    fields = sum(
        sp.diags_array(bumps[:, 3]) @ unit_bumps(setup.mesh, bumps[:, :2], np.exp(bumps[:, 2]))
        for bumps, _, _ in clouds
    )
    mean, square = (sp.csr_array(part).mean(axis=0) for part in (fields, fields * fields))
    return mean, np.sqrt(np.maximum(square - mean**2, 0))


def _probability(setup: FieldSetup, cloud: Cloud, found: bool) -> Array:
    """With no source found, the map shows where one could hide: where it would need to be large."""
    mesh, blur = setup.mesh, cloud.radius(cloud.centre()) / 12
    if not found:
        hidden = np.minimum(np.abs(cloud.bumps[:, 3]) / setup.scale / setup.model.typical_amount, 1)
        cloud = cloud._replace(weights=hidden / hidden.sum())
    density = cloud.density(mesh.points, max(blur, mesh.edge_length / 2))
    return density / (density @ mesh.node_areas)


def _fitted(setup: FieldSetup, fit: FieldFit) -> Array:
    """NaN for the readings that a fit on a mesh had no room for."""
    model, state, rows = setup.model, fit.mode.state[None], setup.row_of
    signal = np.where(rows >= 0, model.signal(state)[0][0, rows], np.nan)
    if setup.is_open and (rows < 0).any():
        signal[rows < 0] = model.predict(state, setup.plumes(setup.probes.take(rows < 0)))[0]
    own = np.full(len(setup.batch.names), -1)
    own[model.data.sensor] = model.data.own
    return (
        signal + model.backgrounds(state)[0, own[setup.batch.sensor]]
    ) * setup.scale + setup.drift


def _goal(setup: FieldSetup, goal: GoalKeys, states: Array, clouds: list[Cloud]) -> Gaussian:
    mesh, model = setup.mesh, setup.model
    half = len(states) // 2  # both halves alike, since unseen sources come in opposite pairs
    some = np.linspace(0, half - 1, _DRAWS // 2).astype(int)
    some = np.r_[some, some + half]
    if not goal.during:
        values = sum(
            unit_bumps(mesh, b[:, :2], np.exp(b[:, 2])) @ mesh.box_weights(goal.box) * b[:, 3]
            for b, _, _ in clouds
        )
        return _estimate(values)
    xmin, ymin, xmax, ymax = goal.box
    volume = (xmax - xmin) * (ymax - ymin) * np.ptp(goal.during)
    plumes = setup.plumes(_through(setup, goal))
    means = [
        model.predict(block, plumes).mean(axis=1) for block in np.array_split(states[some], 10)
    ]
    gains = clouds[0].bumps[some, 3] / model.signal(states[some])[1][:, 0]
    return _estimate(volume * gains * np.concatenate(means))


def _estimate(samples: Array) -> Gaussian:
    mean = float(np.mean(samples))
    return Gaussian(mean, float(np.hypot(np.std(samples), _SHAPE_ERROR * mean)))


def _through(setup: FieldSetup, goal: GoalKeys) -> Probes:
    """Lines across a goal's box at moments of its time, each in the wind of the next reading."""
    (xmin, ymin, xmax, ymax), (start, end) = goal.box, goal.during or (0, 0)
    middles = ((np.arange(count) + 0.5) / count for count in (_MOMENTS, _LINES))
    when, across = (grid.ravel() for grid in np.meshgrid(*middles))
    times, y = start + when * (end - start), ymin + across * (ymax - ymin)
    west, east = (np.column_stack([np.full(len(y), x), y]) for x in (xmin, xmax))
    rows = np.minimum(np.searchsorted(setup.probes.time, times), len(setup.batch) - 1)
    return setup.probes.take(rows)._replace(time=times, place=west, end=east)


def _usual_wind(setup: FieldSetup) -> Array:
    """For the picture: the commonest direction, at the median speed."""
    direction = setup.mission.wind.direction
    if (wind := setup.batch.wind) is not None:
        direction = 30.0 * int(np.bincount(np.round(wind[:, 1] / 30).astype(int) % 12).argmax())
    return np.median(setup.probes.speed) * setup.unit_wind(direction)
