"""Potential flow, and the potential correction that makes a nodal wind conserve mass."""

import numpy as np
from scipy import sparse

from steering._types import Array, Sparse
from steering.physics import elements
from steering.physics.stepper import factorize
from steering.site.mesh import Mesh

_SMOOTHING = 1e-4  # keeps the correction free of the checkerboards that P1 cannot see


def potential_flow(mesh: Mesh, far: Array) -> Array:
    """∇φ at the nodes, where Δφ = 0, ∂φ/∂n = 0 on walls, and φ = far·x on the site's edge."""
    stiffness = elements.stiffness(mesh)
    free = np.ones(len(mesh), dtype=bool)
    free[mesh.boundary_edges[mesh.is_open]] = False
    potential = (mesh.points - mesh.points.mean(axis=0)) @ far
    tether = 1e-12 * sparse.eye_array(free.sum())  # for a courtyard that a user's mesh has kept
    factors = factorize(stiffness[free][:, free] + tether, pivoting=0)
    potential[free] -= factors.solve((stiffness @ potential)[free])
    slopes = np.einsum("ti,tij->jt", potential[mesh.triangles], mesh.gradients) * mesh.areas / 3
    sums = [np.bincount(mesh.triangles.ravel(), np.repeat(slope, 3)) for slope in slopes]
    return np.column_stack(sums) / mesh.node_areas[:, None]


def conserve_mass(mesh: Mesh, wind: Array, slip: bool) -> Array:
    """The nearest wind that keeps to the walls and has ∫ q div u = 0 for every P1 function q.

    That is the condition under which P1 transport in advective form neither makes nor loses gas.
    """
    # Advection by a unit wind along an axis is the derivative along it.
    parts = [elements.advection(mesh, np.tile(axis, (len(mesh), 1))) for axis in np.eye(2)]
    divergence = sparse.hstack(parts, format="csr")
    allowed = _allowed_motion(mesh, slip)
    push = allowed @ sparse.diags_array(np.tile(1 / mesh.node_areas, 2)) @ divergence.T
    smoothing = _SMOOTHING * (elements.stiffness(mesh) + 1e-6 * sparse.eye_array(len(mesh)))
    velocity = allowed @ wind.T.ravel()
    velocity -= push @ factorize(divergence @ push + smoothing, pivoting=0).solve(
        divergence @ velocity
    )
    return velocity.reshape(2, -1).T.copy()


def _allowed_motion(mesh: Mesh, slip: bool) -> Sparse:
    """The projection that leaves wall nodes at rest or, with `slip`, moving along their wall."""
    walls = mesh.boundary_edges[~mesh.is_open]
    tangents = np.zeros((len(mesh), 2))
    if slip:
        np.add.at(tangents, walls, np.diff(mesh.points[walls], axis=1))
        tangents /= np.maximum(np.hypot(*tangents.T), 1e-300)[:, None]
    free = np.ones(len(mesh))
    free[walls] = 0
    along = sparse.vstack([sparse.diags_array(component) for component in tangents.T])
    return sparse.diags_array(np.tile(free, 2)) + along @ along.T
