"""The steady wind round a site's buildings, at the nodes of its mesh."""

from typing import Literal

import numpy as np

from steering._types import Array
from steering.site.mesh import Mesh

_MIXING_LENGTH = 1.0  # m: the default eddy viscosity is this times the wind speed (a judgement)


def wind_vector(speed: float, direction: float) -> Array:
    """The velocity (east, north) of a wind from `direction`, in degrees clockwise from north."""
    angle = np.radians(direction % 360)
    return speed * (np.round([-np.sin(angle), -np.cos(angle)], 15) + 0.0)  # exact along the axes


def solve_wind(
    mesh: Mesh,
    model: Literal["navier-stokes", "potential", "uniform"],
    speed: float,
    direction: float,
    viscosity: float | None = None,
) -> Array:
    """The nodal wind (n × 2).

    Without a `viscosity` (m²/s) the field is proportional to `speed`. All but the uniform wind
    conserve mass and do not cross walls.
    """
    if model == "uniform" or speed == 0 or mesh.is_open.all():
        return np.tile(wind_vector(speed, direction), (len(mesh), 1))

    from steering.physics.navier_stokes import navier_stokes
    from steering.physics.potential_flow import conserve_mass, potential_flow

    heading = wind_vector(1.0, direction)
    if model == "potential":
        return speed * conserve_mass(mesh, potential_flow(mesh, heading), slip=True)
    length = _MIXING_LENGTH if viscosity is None else viscosity / speed
    coarse = _coarsened(mesh)
    wind = navier_stokes(coarse, heading, length)
    return speed * conserve_mass(mesh, coarse.interpolation(mesh.points) @ wind, slip=False)


def _coarsened(mesh: Mesh) -> Mesh:
    """The mesh itself or, if it is large, a coarser one with the same walls."""
    from steering.site.meshing import MOST_FLOW_NODES, flow_resolution, triangulate

    if len(mesh) <= MOST_FLOW_NODES:
        return mesh
    coarse = triangulate(mesh.outline, flow_resolution(mesh.areas.sum()))
    return min(mesh, coarse, key=len)
