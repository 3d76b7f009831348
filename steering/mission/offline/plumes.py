"""Builds each kind of dispersion model for a mission, with the priors of its source and air."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steering.dispersion.air import AirPrior
from steering.dispersion.hypotheses import Hypotheses, smallest_radius
from steering.dispersion.layer_prior import OPEN_COUNTRY, LayerPrior, building_roughness
from steering.dispersion.model import Model
from steering.dispersion.plane.lattices import Compass, Ensemble
from steering.dispersion.plane.mesh_plumes import MeshPlumes
from steering.dispersion.plane.open_plumes import OpenPlumes
from steering.dispersion.plumes import Plumes, SourcePrior
from steering.mission.keys import stated
from steering.mission.offline.ensemble import wind_uncertainty
from steering.mission.offline.twin import Twin
from steering.physics.open_plume import CALM
from steering.physics.surface_layer import pasquill_inverse_length
from steering.physics.turning import as_wind
from steering.physics.wind_history import WindHistory
from steering.site.grid import Grid
from steering.site.mesh import Mesh

if TYPE_CHECKING:
    from steering.dispersion.particles.surface_plumes import SurfacePlumes

# In three dimensions, unless the mission says: the std in degrees of a vane's north that is set by
# compass, and that of the logarithm of the wind's scale.
_VANE = 10.0
_WIND_SCALE = 0.1
_USUAL_WIDTH = 25.0  # m: σy of a plume that has gone about 150 m. Its σz is half of that.

# The other numbers in this file are judgements. Most are the centres and spreads of priors.
_VEER = 5.0  # degrees between a vane and the plume's axis, unless wind.direction_std says more
_MESH_ERROR = 0.025  # the std of a place that linear elements alone cause, in edges
_AROUND = 6  # times the site's size: the ground on which gas from off the site is sought
_SMALLEST = 0.5  # m: the least radius where the plume is a formula
_NUDGE, _OPEN_ERROR = 0.02, 0.15  # m: as in `SourcePrior`; the second where there is no mesh
_MIXING_LENGTH = 0.4  # m: an eddy diffusivity is the wind speed times centimetres to tens of metres
_ANY_DIFFUSIVITY = 1e-4, 1e4  # m²/s: a formula needs no mesh to resolve it
_MOST_STEPS = 400  # of time, in the run of one plume


class SourceSize(NamedTuple):
    """The log-normal prior of a source's radius in real air."""

    median: float  # m
    log_std: float


ANY_SOURCE = SourceSize(5.5, 1.2)  # 95 % are from 0.5 to 60 m.
LEAK = SourceSize(2.5, 0.7)  # A watch is for leaks, which are smaller.


def ensemble_plumes(twin: Twin) -> Plumes:
    """Return the plumes of the transport equation as stated, in each wind of the ensemble."""
    mission, mesh = twin.mission, twin.mesh
    members = twin.plane.members
    turns, gains, _ = np.ptp([member.variant[:3] for member in members], axis=0)
    wind = wind_uncertainty(mission)
    air = AirPrior(
        veer_std=np.radians(wind.direction_std) if turns else 0.0,
        gain_std=wind.log_speed_std if gains else 0,
        window=_window(twin),
    )
    length = twin.prior.length
    smallest = smallest_radius(mesh)
    sources = SourcePrior(
        radius=0.6 * length,
        log_std=0.6,
        radii=(smallest, max(3 * length, 2 * smallest)),
        volume=1.0,
        nudge=0.01 * mesh.edge_length,
        error=_MESH_ERROR * mesh.edge_length,
        gust_error=mesh.edge_length,
    )
    lattice = Ensemble({member.variant[:3]: member.model for member in members})
    return MeshPlumes(mesh, mission.release.plume, _hypotheses(twin, length), sources, air, lattice)


def open_plumes(twin: Twin, size: SourceSize) -> Plumes:
    """Return the closed-form plumes of real air over open ground, in the plane."""
    air = _real_air(twin, _ANY_DIFFUSIVITY, turns=True)
    sources = _real_sources(twin, size, _SMALLEST, error=_OPEN_ERROR, gust_error=0.0)
    hypotheses = Hypotheses.points(twin.mesh, ANY_SOURCE.median)
    mission = twin.mission
    return OpenPlumes(
        twin.mesh, mission.release.plume, hypotheses, sources, air, mission.transport.decay
    )


def mesh_plumes(twin: Twin, size: SourceSize, measured: bool) -> Plumes:
    """Return the plumes of real air among buildings, in the plane, solved on the mesh."""
    mission, mesh = twin.mission, twin.mesh
    speed = _usual_speed(twin)
    edge = mesh.edge_length
    across = np.ptp(mesh.points, axis=0).max()
    resolved = speed * edge / 32, speed * across / 4  # the diffusivities that the mesh can hold
    air = _real_air(twin, resolved, turns=measured or bool(mission.wind.direction_std))
    sources = _real_sources(twin, size, smallest_radius(mesh), error=edge / 10, gust_error=edge / 4)
    compass = _compass(twin, speed, across, measured)
    return MeshPlumes(mesh, mission.release.plume, _hypotheses(twin, 0.0), sources, air, compass)


def surface_plumes(twin: Twin, history: WindHistory, around: bool = False) -> "SurfacePlumes":
    """Return the plumes in three dimensions or, with `around`, over open ground far beyond."""
    from steering.dispersion.particles.rings import Rings
    from steering.dispersion.particles.surface_plumes import SurfacePlumes
    from steering.inference.sources.sampling.calibration import CALIBRATION
    from steering.physics.particles import Dispersion, Weather

    mission, flows, grid = twin.mission, twin.flows, twin.ground.grid
    assert grid
    mesh = _mesh_around(twin) if around else twin.mesh
    if around:
        grid = replace(grid, solid_layers=np.zeros_like(grid.solid_layers))
    kind, decay = mission.release.plume, mission.transport.decay
    layer = _layer_prior(twin, grid)
    rings = Rings(
        Dispersion(grid, kind, decay),
        history,
        lambda time: Weather(history.before(time), flows.blend, flows.unit),
        flows.profile(layer.height),
        reach=float(np.hypot(*np.ptp(mesh.points, axis=0))),
    )
    length = _USUAL_WIDTH if kind == "instant" else max(abs(flows.expected), 1)
    volume = _USUAL_WIDTH**2 * np.pi * length
    sources = SourcePrior(grid.cell, 0.0, (grid.cell, grid.cell), volume, 0.0, 0.0, 0.0)
    wind = wind_uncertainty(mission)
    air = AirPrior(
        veer_std=np.radians(wind.direction_std or _VANE),
        gain_std=wind.log_speed_std or _WIND_SCALE,
        window=_window(twin),
        layer=layer,
    )
    return SurfacePlumes(mesh, kind, rings, sources, air, CALIBRATION.lasting, decay)


def _layer_prior(twin: Twin, grid: Grid) -> LayerPrior:
    site, wind = twin.mission.site, twin.mission.wind
    masts = [mast.height for mast in twin.mission.anemometer]
    inverse_length = None
    if isinstance(wind.stability, str):
        inverse_length = pasquill_inverse_length(wind.stability, site.roughness or OPEN_COUNTRY)
    elif wind.stability is not None:
        if abs(wind.stability) < 1:
            raise twin.mission.error(
                "wind.stability is the Obukhov length in m, so it is at least 1 or at most -1; "
                'for neutral air, give "D"'
            )
        inverse_length = 1 / wind.stability
    return LayerPrior(
        height=max(float(np.median(masts or [wind.height])), 0.5),
        speed=max(wind.speed, CALM),
        roughness=site.roughness,
        building_roughness=building_roughness(grid.surface, grid.cell),
        inverse_length=inverse_length,
        sigma_theta=wind.sigma_theta and np.radians(wind.sigma_theta),
    )


def _mesh_around(twin: Twin) -> Mesh:
    from steering.site.meshing import mesh_site

    corners = np.reshape(twin.mesh.bounds, (2, 2))
    across = _AROUND * np.ptp(corners, axis=0).max()
    square = mesh_site([], (across, across), across / 30)[0]
    return Mesh(square.points + corners.mean(axis=0), square.triangles)


def plumes_around(twin: Twin) -> Plumes:
    """Return plumes over open ground that reaches far beyond the site."""
    mesh = _mesh_around(twin)
    across = np.ptp(mesh.points, axis=0).max()
    speed = _usual_speed(twin)
    air = AirPrior(
        _MIXING_LENGTH * speed, _ANY_DIFFUSIVITY, np.radians(_VEER), meanders=True, dilutes=True
    )
    sources = SourcePrior(
        radius=ANY_SOURCE.median,
        log_std=ANY_SOURCE.log_std,
        radii=(_SMALLEST, across / 50),
        volume=across / 12 * speed,
        nudge=_NUDGE,
        error=_OPEN_ERROR,
        gust_error=0,
    )
    return OpenPlumes(mesh, "steady", Hypotheses.points(mesh, ANY_SOURCE.median), sources, air, 0.0)


def _usual_speed(twin: Twin) -> float:
    return max(abs(twin.flows.expected), CALM)


def _window(twin: Twin) -> tuple[float, float]:
    return twin.mission.release.window or (0.0, 0.0)


def _real_air(twin: Twin, diffusivities: tuple[float, float], turns: bool) -> AirPrior:
    """Return the prior of the plane's air. The wind `turns` if the model can follow it round."""
    mission = twin.mission
    wind = wind_uncertainty(mission)
    diffusivity = stated(mission.transport.diffusivity)
    return AirPrior(
        diffusivity=diffusivity or _MIXING_LENGTH * _usual_speed(twin),
        diffusivities=None if diffusivity else diffusivities,
        veer_std=np.radians(wind.direction_std or _VEER) * turns,
        gain_std=wind.log_speed_std,
        window=_window(twin),
        meanders=turns,
        dilutes=True,
    )


def _real_sources(
    twin: Twin, size: SourceSize, smallest: float, error: float, gust_error: float
) -> SourcePrior:
    across = np.ptp(twin.mesh.points, axis=0).max()
    width = 10 + across / 12  # of a usual plume
    length = width if twin.mission.release.plume == "instant" else _usual_speed(twin)
    return SourcePrior(
        radius=max(size.median, smallest),
        log_std=size.log_std,
        radii=(smallest, max(across / 3, 2 * smallest)),
        volume=width * length,
        nudge=_NUDGE,
        error=error,
        gust_error=gust_error,
    )


def _compass(twin: Twin, speed: float, across: float, measured: bool) -> Compass:
    mission, wind = twin.mission, twin.mission.wind
    directions = 0.0, 10.0, 6
    if not measured:
        spacing = min(max(wind.direction_std / 2, 2), 30)
        directions = wind.direction, spacing, 11 if wind.direction_std else 1
    run = max(min(speed * mission.readings.last, 4 * across), 1e-6)
    step = min(max(twin.mesh.edge_length / 7, run / _MOST_STEPS), run / 50)

    def make(direction: float, length: float, decay: float) -> Model:
        flow = twin.flows.at_nodes(complex(as_wind(1, direction)))
        return twin.plane.exact(flow, length, step, decay)

    unit = (stated(mission.transport.diffusivity) or speed) / speed
    return Compass(
        make, mission.release.plume, directions, unit, across, mission.transport.decay, speed
    )


def _hypotheses(twin: Twin, length: float) -> Hypotheses:
    """Return hypotheses for a prior's length or, with 0, for sources as small as can be."""

    def make() -> dict[str, np.ndarray]:
        mesh = twin.mesh
        return (Hypotheses.cover(mesh, length) if length else Hypotheses.points(mesh))._asdict()

    return Hypotheses(**twin.cache.get("hypotheses", [length], make))
