"""The Gaussian prior of the release: zero mean and covariance A⁻¹ M A⁻¹, a Matérn field."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.physics import elements
from steering.physics.stepper import Stepper, factorize
from steering.site.mesh import Mesh

_ROBIN = 1.42  # keeps the variance at a wall near that in the open (Daon and Stadler, 2018)
_BLOCK = 256  # columns that are solved at a time, which bounds the memory


class Prior:
    """A field with standard deviation `std` whose correlation falls to 0.14 over `length`.

    The release is L z with z ~ N(0, I), L = A⁻¹ G and G Gᵀ = M.
    """

    def __init__(self, mesh: Mesh, std: float, length: float) -> None:
        self.mesh = mesh
        self.std = std
        self.length = length
        self.dimension = len(mesh)

    def root(self, z: Array) -> Array:
        """L z: the release for whitened coordinates, a vector or a block of columns."""
        return self._solver.apply(self._mass_root.astype(z.dtype, copy=False) @ z)

    def root_transpose(self, weights: Array) -> Array:
        """Lᵀ w: turns weights on the release into weights on the whitened coordinates."""
        return self._mass_root.T.astype(weights.dtype, copy=False) @ self._solver.apply(weights)

    def whiten_transpose(self, z: Array) -> Array:
        """L⁻ᵀ z = A M⁻¹ G z: the inverse of `root_transpose`."""
        solver = Stepper(elements.mass(self.mesh), self._mass_root)
        return self._operator.astype(z.dtype) @ solver.apply(z)

    def variance(self) -> Array:
        """The exact variance at each node."""
        mass, identity = elements.mass(self.mesh), sp.eye_array(self.dimension, format="csc")
        parts = []
        for first in range(0, self.dimension, _BLOCK):
            columns = self._solver.apply(identity[:, first : first + _BLOCK].toarray(order="C"))
            parts.append(np.einsum("ij,ij->j", columns, mass @ columns))
        return np.concatenate(parts)

    @cached_property
    def _operator(self) -> Sparse:
        """A = γ K + δ M + β M_boundary."""
        k = np.sqrt(8) / self.length
        gamma = 1 / (self.std * k * np.sqrt(4 * np.pi))
        interior = elements.stiffness(self.mesh) + k**2 * elements.mass(self.mesh)
        return gamma * (interior + k / _ROBIN * elements.boundary_mass(self.mesh))

    @cached_property
    def _solver(self) -> Stepper:
        return Stepper(self._operator, sp.eye_array(self.dimension))

    @cached_property
    def _mass_root(self) -> Sparse:
        """The Cholesky factor of M: without pivoting, SuperLU gives P M Pᵀ = L D Lᵀ."""
        lu = factorize(elements.mass(self.mesh), pivoting=0.0)
        return sp.csr_array(lu.L @ sp.diags_array(np.sqrt(lu.U.diagonal())))[lu.perm_r]
