"""Reconstruction by smoothed total variation, which keeps the edges that a Gaussian prior blurs."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from steering._types import Array
from steering.errors import InputError
from steering.physics.stepper import Stepper
from steering.site.mesh import Mesh

_ANCHOR = 1e-6  # a trace of |m|² makes the operator invertible: a constant has no variation


def total_variation(
    mesh: Mesh,
    rows: Array,
    values: ArrayLike,
    strength: float,
    smoothing: float,
    iterations: int = 20,
) -> Array:
    """The nodal m that minimises |rows @ m - values|² / 2 + strength × ∫ √(|∇m|² + smoothing²).

    Rows and values are over the noise's std. Each iteration freezes the root at the last m, which
    makes it a Gaussian prior, solved for in the space of the readings. The objective never rises.
    """
    if not (strength > 0 and smoothing > 0) or rows.shape != (np.size(values), len(mesh)):
        raise InputError("give a row of nodal weights a value, and strength and smoothing above 0")
    pairs = np.repeat(np.arange(2 * len(mesh.triangles)), 3), np.tile(mesh.triangles, 2).ravel()
    gradient = sp.csr_array((mesh.gradients.mT.ravel(), pairs))
    rows, values = _fewest(rows, np.ravel(values))
    field, identity = np.zeros(len(mesh)), sp.eye_array(len(mesh))
    for _ in range(iterations):
        slopes = np.square(gradient @ field).reshape(-1, 2).sum(axis=1)
        weights = strength * mesh.areas / np.sqrt(slopes + smoothing**2)
        precision = gradient.T @ sp.diags_array(weights.repeat(2)) @ gradient
        anchor = _ANCHOR * strength / smoothing * mesh.node_areas / mesh.areas.sum()
        spread = Stepper(precision + sp.diags_array(anchor), identity).apply(rows.T)
        last, field = field, spread @ np.linalg.solve(np.eye(len(rows)) + rows @ spread, values)
        if np.linalg.norm(field - last) <= 1e-3 * np.linalg.norm(field):
            break
    return field


def _fewest(rows: Array, values: Array) -> tuple[Array, Array]:
    """The same misfit, up to a constant, without the rows that repeat others."""
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    vectors = vectors[:, squares >= 1e-10 * squares[-1]]
    return vectors.T @ rows, values @ vectors
