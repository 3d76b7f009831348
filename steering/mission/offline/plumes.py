"""The physics that a mission's locator works with, and what it may assume of the errors."""

import numpy as np

from steering.dispersion.air import AirPrior
from steering.dispersion.hypotheses import Hypotheses, smallest_radius
from steering.dispersion.model import Model
from steering.dispersion.plane.lattices import Compass, Ensemble
from steering.dispersion.plane.mesh_plumes import MeshPlumes
from steering.dispersion.plane.open_plumes import OpenPlumes
from steering.dispersion.plumes import Plumes, SourcePrior
from steering.dispersion.previews import SEARCH_WIDTH
from steering.inference.sources.stated import Stated
from steering.mission.keys import number, stated
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.physics.open_plume import CALM
from steering.physics.turning import as_wind
from steering.physics.wind_history import WindHistory
from steering.site.mesh import Mesh

# The numbers in this file are judgements. Most are the centres and spreads of priors.
_VEER = 5.0  # degrees between a vane and the plume's axis, unless wind.direction_std says more
_GUSTS = {2: 0.4, 3: 0.8}  # the spread of a reading's logarithm. The plane's are often long means.
_MESH_ERROR = 0.025  # the std of a place that linear elements alone cause, in edges
_AROUND = 6  # times the site's size: the ground on which gas from off the site is sought
_RADIUS, _LOG_STD = 5.5, 1.2  # of a source in real air: 95 % are from 0.5 to 60 m
_LEAK_RADIUS, _LEAK_LOG_STD = 2.5, 0.7  # a watch is for leaks, which are smaller
_SMALLEST = 0.5  # m: the least radius where the plume is a formula
_NUDGE, _OPEN_ERROR = 0.02, 0.15  # m: as in `SourcePrior`; the second where there is no mesh
_MIXING_LENGTH = 0.4  # m: an eddy diffusivity is the wind speed times centimetres to tens of metres
_ANY_DIFFUSIVITY = 1e-4, 1e4  # m²/s: a formula needs no mesh to resolve it
_MOST_STEPS = 400  # of time, in the run of one plume


def stated_errors(twin: Twin) -> Stated:
    mission, keys, prior = twin.mission, twin.mission.readings, twin.prior
    if not mission.real_air:
        amount = 1.2 * prior.std * prior.length**2
        return Stated(twin.noise, False, number(keys.background), 0.0, amount)
    gusts = _GUSTS[mission.transport.dimensions]
    return Stated(twin.noise, keys.noise == "fit", stated(keys.background), gusts)


def site_plumes(twin: Twin, history: WindHistory) -> Plumes:
    if twin.ground.grid:
        return _in_three_dimensions(twin, history)
    return _in_real_air(twin) if twin.mission.real_air else _of_the_ensemble(twin)


def plumes_around(twin: Twin) -> Plumes:
    """Over open ground that reaches far beyond the site."""
    from steering.site.meshing import mesh_site

    corners = np.reshape(twin.mesh.bounds, (2, 2))
    across = _AROUND * np.ptp(corners, axis=0).max()
    speed = max(abs(twin.flows.expected), CALM)
    square = mesh_site([], (across, across), across / 30)[0]
    mesh = Mesh(square.points + corners.mean(axis=0), square.triangles)
    air = AirPrior(
        _MIXING_LENGTH * speed, _ANY_DIFFUSIVITY, np.radians(_VEER), meanders=True, dilutes=True
    )
    radii, volume = (_SMALLEST, across / 50), across / 12 * speed
    sources = SourcePrior(_RADIUS, _LOG_STD, radii, volume, _NUDGE, _OPEN_ERROR, 0)
    return OpenPlumes(mesh, "steady", Hypotheses.points(mesh, _RADIUS), sources, air, 0.0)


def _of_the_ensemble(twin: Twin) -> Plumes:
    mission, mesh, length = twin.mission, twin.mesh, twin.prior.length
    members, smallest = twin.plane.members, smallest_radius(mesh)
    turns, gains, _ = np.ptp([member.variant[:3] for member in members], axis=0)
    wind, edge = mission.wind, mesh.edge_length
    air = AirPrior(
        veer_std=np.radians(wind.direction_std) if turns else 0.0,
        gain_std=np.sqrt(np.log1p((wind.speed_std / wind.speed) ** 2)) if gains else 0,
        window=mission.release.window or (0.0, 0.0),
    )
    radii = smallest, max(3 * length, 2 * smallest)
    sources = SourcePrior(0.6 * length, 0.6, radii, 1.0, 0.01 * edge, _MESH_ERROR * edge, edge)
    lattice = Ensemble({member.variant[:3]: member.model for member in members})
    return MeshPlumes(mesh, mission.release.plume, _hypotheses(twin, length), sources, air, lattice)


def _in_real_air(twin: Twin) -> Plumes:
    mission, mesh, kind = twin.mission, twin.mesh, twin.mission.release.plume
    speed, edge = abs(twin.flows.expected), mesh.edge_length
    across = np.ptp(mesh.points, axis=0).max()
    is_open = twin.flows.turns and bool(mesh.is_open.all())
    measured = mission.wind.model == "readings"
    _check(mission, speed, is_open)
    speed, diffusivity = max(speed, CALM), stated(mission.transport.diffusivity)
    turning = is_open or measured or bool(mission.wind.direction_std)
    diffusivities = _ANY_DIFFUSIVITY if is_open else (speed * edge / 32, speed * across / 4)
    air = AirPrior(
        diffusivity=diffusivity or _MIXING_LENGTH * speed,
        diffusivities=None if diffusivity else diffusivities,
        veer_std=np.radians(mission.wind.direction_std or _VEER) * turning,
        window=mission.release.window or (0.0, 0.0),
        meanders=turning,
        dilutes=True,
    )
    width = 10 + across / 12  # of a usual plume
    volume = width * (width if kind == "instant" else speed)
    smallest = _SMALLEST if is_open else smallest_radius(mesh)
    radii = smallest, max(across / 3, 2 * smallest)
    radius, log_std = (_LEAK_RADIUS, _LEAK_LOG_STD) if mission.stands_watch else (_RADIUS, _LOG_STD)
    errors = (_OPEN_ERROR, 0.0) if is_open else (edge / 10, edge / 4)
    sources = SourcePrior(max(radius, smallest), log_std, radii, volume, _NUDGE, *errors)
    if is_open:
        hypotheses = Hypotheses.points(mesh, _RADIUS)
        return OpenPlumes(mesh, kind, hypotheses, sources, air, mission.transport.decay)
    compass = _compass(twin, speed, across)
    return MeshPlumes(mesh, kind, _hypotheses(twin, 0.0), sources, air, compass)


def _compass(twin: Twin, speed: float, across: float) -> Compass:
    mission, wind = twin.mission, twin.mission.wind
    directions = 0.0, 10.0, 6
    if wind.model != "readings":
        spacing = min(max(wind.direction_std / 2, 2), 30)
        directions = wind.direction, spacing, 11 if wind.direction_std else 1
    run = max(min(speed * mission.readings.last, 4 * across), 1e-6)
    step = min(max(twin.mesh.edge_length / 7, run / _MOST_STEPS), run / 50)

    def make(direction: float, length: float) -> Model:
        flow = twin.flows.at_nodes(complex(as_wind(1, direction)))
        return twin.plane.exact(flow, length, step, mission.transport.decay / speed)

    unit = (stated(mission.transport.diffusivity) or speed) / speed
    return Compass(make, mission.release.plume, directions, unit, across)


def _in_three_dimensions(twin: Twin, history: WindHistory) -> Plumes:
    from steering.dispersion.particles.footprint_plumes import FootprintPlumes

    grid = twin.ground.grid
    assert grid
    mission, cell = twin.mission, grid.cell
    # Of a plume that has crossed a third of the site. A larger site does not have larger leaks.
    width = 0.07 * min(max(grid.size), SEARCH_WIDTH)
    length = width if mission.release.plume == "instant" else max(abs(twin.flows.expected), 1)
    volume = width**2 / 2 * length  # it is half as deep as it is wide
    sources = SourcePrior(cell, 0.0, (cell, cell), 5 * volume, cell / 3, cell / 4, 0.7 * cell)
    air = AirPrior(window=mission.release.window or (0.0, 0.0))
    return FootprintPlumes(twin.footprints(history.before), grid, sources, air)


def _hypotheses(twin: Twin, length: float) -> Hypotheses:
    """For a prior's length or, with 0, for sources as small as can be."""

    def make() -> dict[str, np.ndarray]:
        mesh = twin.mesh
        return (Hypotheses.cover(mesh, length) if length else Hypotheses.points(mesh))._asdict()

    return Hypotheses(**twin.cache.get("hypotheses", [length], make))


def _check(mission: Mission, speed: float, is_open: bool) -> None:
    if mission.wind.model != "readings" and mission.release.plume == "steady" and not speed:
        raise mission.error("a steady release cannot be fitted in still air: give wind.speed")
    if mission.release.window and not is_open:
        raise mission.error('among buildings, "fit" needs a known time: remove release.window')
