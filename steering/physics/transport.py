"""Advection and diffusion of gas: uₜ + v · ∇u - κ Δu + λ u = source, with u = 0 at the inflow."""

from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

from steering._types import Array, Sparse
from steering.errors import InputError
from steering.physics import elements
from steering.physics.stepper import Stepper
from steering.site.mesh import Mesh


class Transport:
    """Linear elements and implicit Euler steps, with their exact discrete adjoints.

    Every method takes a vector of nodal values or a block with one field a column.
    """

    def __init__(
        self,
        mesh: Mesh,
        wind: Array,
        diffusivity: float,
        step: float,
        *,
        stabilization: Literal["supg", "none"] = "supg",
        decay: float = 0.0,
    ) -> None:
        self.mesh = mesh
        self.wind = np.broadcast_to(np.asarray(wind, dtype=float), mesh.points.shape)
        self.diffusivity = diffusivity
        self.step = step
        self.stabilization = stabilization
        self.decay = decay

    def advance(self, u: Array, steps: int = 1) -> Array:
        return self._stepper.apply(u, steps)

    def advance_adjoint(self, p: Array, steps: int = 1) -> Array:
        """The transpose of `advance`."""
        return self._stepper.apply(p, steps, transposed=True)

    def steady(self, rate: Array) -> Array:
        """The concentration that a source field, running for ever, settles to."""
        return self._steady_solver.apply(rate)

    def steady_adjoint(self, weights: Array) -> Array:
        """The transpose of `steady`."""
        return self._steady_solver.apply(weights, transposed=True)

    def step_matrices(self) -> tuple[Sparse, Sparse]:
        """A and B of one step, A u' = B u."""
        mass, operator = self._matrices
        return self._with_clean_inflow(mass + self.step * operator, mass)

    @cached_property
    def mass(self) -> Sparse:
        return elements.mass(self.mesh)

    @cached_property
    def inflow(self) -> Array:
        """Whether clean air enters at each node: through the site's edge, never through a wall."""
        edges = self.mesh.boundary_edges[self.mesh.is_open]
        start, end = self.mesh.points[edges.T]
        inward = (end - start) @ [[0, 1], [-1, 0]] / np.hypot(*(end - start).T)[:, None]
        entering = (self.wind[edges].mean(axis=1) * inward).sum(axis=1)
        # A wind that only grazes the edge brings nothing in, whichever way it is rounded.
        return np.isin(np.arange(len(self.mesh)), edges[entering > 1e-3 * np.abs(self.wind).max()])

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(*self.step_matrices())

    @cached_property
    def _steady_solver(self) -> Stepper:
        if not (self.decay or self.inflow.any()):
            raise InputError(
                "a running release never settles without wind: "
                "set wind.speed or transport.decay above 0"
            )
        mass, operator = self._matrices
        return Stepper(*self._with_clean_inflow(operator, mass), few=256)  # one solve a column

    @cached_property
    def _matrices(self) -> tuple[Sparse, Sparse]:
        """M and A of M uₜ + A u = M source."""
        mass, operator = self.mass, elements.advection(self.mesh, self.wind)
        if self.stabilization == "supg":
            extra = elements.streamline_terms(self.mesh, self.wind, self.diffusivity)
            mass, operator = mass + extra[0], operator + extra[1]
        return mass, operator + self.diffusivity * elements.stiffness(self.mesh) + self.decay * mass

    def _with_clean_inflow(self, left: Sparse, right: Sparse) -> tuple[Sparse, Sparse]:
        free, fixed = sp.diags_array(1.0 * ~self.inflow), sp.diags_array(1.0 * self.inflow)
        return free @ left @ free + fixed, free @ right
