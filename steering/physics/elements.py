"""Matrices of linear triangles, in closed form. Row i tests with the hat function φᵢ."""

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.site.mesh import Mesh

_TRIANGLE_MASS = (1 + np.eye(3)) / 12
_EDGE_MASS = (1 + np.eye(2)) / 6


def mass(mesh: Mesh) -> Sparse:
    """∫ φᵢ φⱼ"""
    return _assemble(mesh, mesh.triangles, mesh.areas, _TRIANGLE_MASS)


def stiffness(mesh: Mesh) -> Sparse:
    """∫ ∇φᵢ · ∇φⱼ"""
    return _assemble(mesh, mesh.triangles, mesh.areas, mesh.gradients @ mesh.gradients.mT)


def advection(mesh: Mesh, wind: Array) -> Sparse:
    """∫ φᵢ (v · ∇φⱼ) for a wind that is linear on each triangle."""
    local = _TRIANGLE_MASS @ wind[mesh.triangles] @ mesh.gradients.mT
    return _assemble(mesh, mesh.triangles, mesh.areas, local)


def boundary_mass(mesh: Mesh) -> Sparse:
    """∮ φᵢ φⱼ over the site's edge and all walls."""
    start, end = mesh.points[mesh.boundary_edges.T]
    return _assemble(mesh, mesh.boundary_edges, np.hypot(*(end - start).T), _EDGE_MASS)


def streamline_terms(mesh: Mesh, wind: Array, diffusivity: float) -> tuple[Sparse, Sparse]:
    """What SUPG adds to the mass and to the advection: ∫ τ (v · ∇φᵢ) φⱼ and ∫ τ (v · ∇φᵢ)(v · ∇φⱼ).

    τ = h / 2|v| · (coth Pe - 1 / Pe), with h the triangle's length along the wind, is exact in 1D.
    """
    velocity = wind[mesh.triangles].mean(axis=1)
    along = mesh.gradients @ velocity[:, :, None]
    crossing_rate = np.maximum(np.abs(along).sum(axis=(1, 2)), 1e-12)  # 2|v| / h
    peclet = np.maximum((velocity**2).sum(axis=1) / (crossing_rate * diffusivity), 1e-4)
    weight = mesh.areas * (1 / np.tanh(peclet) - 1 / peclet) / crossing_rate
    return (
        _assemble(mesh, mesh.triangles, weight, along * np.full(3, 1 / 3)),
        _assemble(mesh, mesh.triangles, weight, along @ along.mT),
    )


def _assemble(mesh: Mesh, cells: Array, weight: Array, local: Array) -> Sparse:
    values = weight[:, None, None] * local
    rows, columns = np.broadcast_arrays(cells[:, :, None], cells[:, None, :])
    entries = values.ravel(), (rows.ravel(), columns.ravel())
    return sp.csr_array(entries, shape=(len(mesh), len(mesh)))
