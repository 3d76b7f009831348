"""The Gaussian prior of the release: a Matérn field with zero mean.

Its covariance at the nodes is A⁻¹ M A⁻¹, the inverse square of an elliptic operator, as in
Mattuschka et al., section 2.2. With the stiffness matrix K, the mass matrix M and the boundary's
mass matrix B,

    A = γ (K + k² M + k B / 1.42),    k = √8 / length,    γ = 1 / (std k √(4π)).
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.physics import elements
from steering.physics.stepper import Stepper, factorize
from steering.site.mesh import Mesh

_ROBIN = 1.42  # This keeps the variance at a wall near that in the open (Daon and Stadler, 2018).
_COLUMNS_PER_SOLVE = 256  # This bounds the memory.


class Prior:
    """A field with the standard deviation `std`, whose correlation is 0.14 at `length` metres.

    The release is L z with z ~ N(0, I), L = A⁻¹ G and G Gᵀ = M. The methods that apply L and its
    relatives take and return a vector, (nodes,), or a block, (nodes, columns).
    """

    def __init__(self, mesh: Mesh, std: float, length: float) -> None:
        self.mesh = mesh
        self.std = std
        self.length = length
        self.dimension = len(mesh)

    def root(self, z: Array) -> Array:
        """Return L z, the release that has these whitened coordinates."""
        mass_root = self._mass_root.astype(z.dtype, copy=False)
        return self._solver.apply(mass_root @ z)

    def root_transpose(self, weights: Array) -> Array:
        """Return Lᵀ w, which turns weights on the release into weights on z."""
        mass_root_transpose = self._mass_root.T.astype(weights.dtype, copy=False)
        return mass_root_transpose @ self._solver.apply(weights)

    def whiten_transpose(self, z: Array) -> Array:
        """Return L⁻ᵀ z = A M⁻¹ G z, which undoes `root_transpose`."""
        mass_solver = Stepper(elements.mass(self.mesh), self._mass_root)
        return self._operator.astype(z.dtype) @ mass_solver.apply(z)

    def variance(self) -> Array:
        """Return the exact variance of the release, (nodes,): the diagonal of A⁻¹ M A⁻¹."""
        mass = elements.mass(self.mesh)
        identity = sp.eye_array(self.dimension, format="csc")
        parts = []
        for first in range(0, self.dimension, _COLUMNS_PER_SOLVE):
            unit_vectors = identity[:, first : first + _COLUMNS_PER_SOLVE].toarray(order="C")
            columns = self._solver.apply(unit_vectors)
            parts.append(np.einsum("ij,ij->j", columns, mass @ columns))
        return np.concatenate(parts)

    @cached_property
    def _operator(self) -> Sparse:
        """The matrix A."""
        k = np.sqrt(8) / self.length
        gamma = 1 / (self.std * k * np.sqrt(4 * np.pi))
        interior = elements.stiffness(self.mesh) + k**2 * elements.mass(self.mesh)
        boundary = k / _ROBIN * elements.boundary_mass(self.mesh)
        return gamma * (interior + boundary)

    @cached_property
    def _solver(self) -> Stepper:
        """The factors that apply A⁻¹."""
        return Stepper(self._operator, sp.eye_array(self.dimension))

    @cached_property
    def _mass_root(self) -> Sparse:
        """The Cholesky factor G of M. Without pivoting, SuperLU gives P M Pᵀ = L D Lᵀ."""
        factors = factorize(elements.mass(self.mesh), pivoting=0.0)
        root_of_diagonal = sp.diags_array(np.sqrt(factors.U.diagonal()))
        return sp.csr_array(factors.L @ root_of_diagonal)[factors.perm_r]
