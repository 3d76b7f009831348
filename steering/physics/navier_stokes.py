"""Steady Navier-Stokes flow in the layer of air between the buildings.

Velocities are in units of the free wind U, so the viscosity ν is a length:

    u·∇u − νΔu + ∇p = (U − u) / L,   div u = 0,
    u = 0 on walls,   ν ∂u/∂n − p n = (β n nᵀ + max(−u·n, 0)) (U − u) on the site's edge.

The term in L is the pull of the wind above the roofs: without it, air in a plane either stalls
among dense buildings or must be forced through their gaps in jets. The edge has one condition all
round, so nothing jumps as the wind turns, and its second term takes out the energy that backflow
would bring in. Elements are P1-P1 with SUPG and PSPG.
"""

from typing import Any

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot

from steering._types import Array, Sparse
from steering.errors import InputError
from steering.physics.stepper import factorize
from steering.site.mesh import Mesh

# These constants are judgements, and not fitted to a measured wind.
RECOVERY_LENGTH = 100.0  # L, in metres: a wake fades over about this distance
_EDGE_STIFFNESS = 5.0  # β: more holds the flow through the edge closer to the free wind's
_LEAST_VISCOSITY = 0.03  # times a triangle's size, for the eddies that it cannot resolve
_TOLERANCE = 1e-3  # the largest change of a nodal velocity in the last step
_NEWTON_BELOW = 0.5  # while steps are larger, Picard's iteration is the safer one
_MAX_STEPS = 60


def navier_stokes(mesh: Mesh, far: Array, viscosity: float) -> Array:
    """The nodal velocity (n × 2) under the unit wind `far`."""
    equations = _Equations(mesh, far, viscosity)
    velocity, change = np.outer(far, np.ones(len(mesh))), np.inf
    for _ in range(_MAX_STEPS):
        update = equations.solve_near(velocity, newton=change < _NEWTON_BELOW) - velocity
        change, previous = np.hypot(*update).max(), change
        velocity += update if change < 0.8 * previous else update / 2  # damps a see-saw
        if change < _TOLERANCE:
            return velocity.T
    raise InputError(
        'the wind finds no steady state: raise wind.viscosity, or use wind.model = "potential"'
    )


class _Equations:
    """The discrete equations, for the unknowns (east velocities, north velocities, pressures)."""

    def __init__(self, mesh: Mesh, far: Array, viscosity: float) -> None:
        self._mesh, self._far = mesh, far
        cells = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
        self._basis = skfem.Basis(cells, skfem.ElementTriP1())
        self._size = np.sqrt(2 * mesh.areas)[:, None]
        self._viscosity = np.maximum(viscosity, _LEAST_VISCOSITY * self._size)
        free = np.ones((3, len(mesh)), dtype=bool)
        free[:2, mesh.boundary_edges[~mesh.is_open]] = False
        self._free = np.flatnonzero(free)

    def solve_near(self, velocity: Array, newton: bool) -> Array:
        """The solution (2 × n) of the equations linearised about a velocity."""
        matrix, load = self._linearise(velocity, newton)
        pull = self._edge_pull(velocity)
        matrix, load = matrix + pull, load + pull @ np.repeat([*self._far, 0], len(self._mesh))
        state = np.zeros(len(load))
        # The matrix's symmetric part is positive, so it needs no pivoting.
        factors = factorize(matrix[self._free][:, self._free], pivoting=0)
        state[self._free] = factors.solve(load[self._free])
        return state.reshape(3, -1)[:2]

    def _linearise(self, velocity: Array, newton: bool) -> tuple[Sparse, Array]:
        """Momentum becomes w·∇u + R u + ∇p − νΔu = f, tested with v + τ w·∇v and with τ∇q."""
        fields = [self._basis.interpolate(component) for component in velocity]
        w = np.array(fields)
        shear = newton * np.array([field.grad for field in fields])
        reaction = shear + np.eye(2)[:, :, None, None] / RECOVERY_LENGTH
        force = (shear * w).sum(axis=1) + self._far[:, None, None] / RECOVERY_LENGTH
        tau = 1 / np.hypot(2 * np.hypot(*w) / self._size, 12 * self._viscosity / self._size**2)

        def upwind(v: Any) -> Array:
            return v + tau * dot(w, v.grad)

        def momentum(i: int, j: int) -> Sparse:
            if i != j:
                return self._matrix(lambda u, v: reaction[i, j] * u * upwind(v))
            return self._matrix(
                lambda u, v: (
                    (dot(w, u.grad) + reaction[i, i] * u) * upwind(v)
                    + self._viscosity * dot(u.grad, v.grad)
                )
            )

        def gradient(i: int) -> Sparse:
            return self._matrix(lambda p, v: tau * p.grad[i] * dot(w, v.grad) - p * v.grad[i])

        def continuity(j: int) -> Sparse:
            return self._matrix(
                lambda u, q: (
                    u.grad[j] * q
                    + tau * (dot(w, u.grad) * q.grad[j] + u * dot(reaction[:, j], q.grad))
                )
            )

        pressure = self._matrix(lambda p, q: tau * (dot(p.grad, q.grad) + 1e-12 * p * q))
        blocks = [[momentum(i, 0), momentum(i, 1), gradient(i)] for i in (0, 1)]
        blocks.append([continuity(0), continuity(1), pressure])
        loads = [self._vector(lambda v, f=f: f * upwind(v)) for f in force]
        loads.append(self._vector(lambda q: tau * dot(force, q.grad)))
        return sparse.block_array(blocks, format="csr"), np.concatenate(loads)

    def _edge_pull(self, velocity: Array) -> Sparse:
        """β n nᵀ + max(−u·n, 0), integrated along the site's edge by the trapezoid rule."""
        nodes = len(self._mesh)
        edges = self._mesh.boundary_edges[self._mesh.is_open]
        dx, dy = np.diff(self._mesh.points[edges], axis=1).transpose(2, 0, 1)
        length = np.hypot(dx, dy)
        normal = np.array([dy, -dx]) / length
        inflow = np.maximum(-dot(velocity[:, edges], normal), 0)
        pull = _EDGE_STIFFNESS * normal * normal[:, None] + np.multiply.outer(np.eye(2), inflow)
        rows, columns = np.indices((2, 2))[..., None, None] * nodes + edges
        entries = (pull * length / 2).ravel(), (rows.ravel(), columns.ravel())
        return sparse.csr_array(entries, shape=(3 * nodes, 3 * nodes))

    def _matrix(self, integrand: Any) -> Sparse:
        return skfem.BilinearForm(lambda u, v, _: integrand(u, v)).assemble(self._basis)

    def _vector(self, integrand: Any) -> Array:
        return skfem.LinearForm(lambda v, _: integrand(v)).assemble(self._basis)
