"""Eight sensors whose errors are correlated: section 4 of Attia and Constantinescu.

The goal is the concentration round the second building at t = 2.2, after the last reading.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from _paper import BLUE, ORANGE, draw_field, linear_elements, rectangle, run, say
from skfem.helpers import div, dot, grad, inner

from steering.design import (
    Correlation,
    Experiment,
    Noise,
    Problem,
    Sensors,
    choose,
    transport_model,
)

BUILDINGS = [(0.25, 0.15, 0.5, 0.4), (0.6, 0.6, 0.75, 0.85)]
TIMES, STD, COUNT = 1 + 0.2 * np.arange(6), 2.475e-2, 8
SPACING, LENGTHS = 0.8 / 6, [1, 3, 7.5]  # correlation lengths are in spacings of the candidates
WEIGHTINGS = ["product", "exponential", "sigmoid"]


def main(small, figure):
    mesh = rectangle(1, 1, *[20 if small else 80] * 2, holes=BUILDINGS)
    say("solving the flow")
    # The prior is (16 - Δ)⁻².
    prior = {"std": 1 / np.sqrt(4 * np.pi * 16), "length": np.sqrt(8 / 16)}
    model = transport_model(mesh, driven_flow(mesh), diffusivity=1e-3, step=0.2, **prior)
    axis = np.linspace(0.1, 0.9, 7)
    places = np.array([(x, y) for y in axis for x in axis])
    places = places[distance_to(BUILDINGS[0], places) > 1e-9]
    places = places[distance_to(BUILDINGS[1], places) > 0]
    rows = Sensors(model, TIMES, mesh.interpolation(places)).rows(np.arange(len(places)))
    near = distance_to(BUILDINGS[1], mesh.points) <= 0.02
    goal = model.rows(2.2, sp.eye_array(len(mesh), format="csr")[near])
    experiment = Experiment(rows, goal)

    figure.set_size_inches(14, 5.6)
    blind = {c: choose(Problem(experiment, c, noise=STD), COUNT).chosen for c in "ad"}
    numbers = {"candidates": len(places), "goal_points": len(goal)}
    for length, axes in zip(LENGTHS, figure.subplots(1, len(LENGTHS)), strict=True):
        say(f"correlation length {length}")
        noise = Noise(STD, shape="gaspari-cohn", length=length * SPACING)
        correlation = Correlation.from_noise(noise, TIMES, places)
        a, d = (Problem(experiment, c, noise=STD, correlation=correlation) for c in "ad")
        aware = choose(a, COUNT)
        numbers[f"length_{length}"] = {
            "aware": aware.value,
            "ignorant": a.value(blind["a"]),
            "margin": 1 - aware.value / a.value(blind["a"]),
            **{f"schur_{w}": choose(a, COUNT, "schur", weighting=w).value for w in WEIGHTINGS},
            "d_aware": choose(d, COUNT).value,
            "d_ignorant": d.value(blind["d"]),
        }
        title = f"Correlation length {length}. Blue is the flow's speed."
        draw_field(axes, mesh, np.hypot(*model.transport.wind.T), title, vmax=1.5)
        axes.plot(*mesh.points[near].T, ".", color="green", markersize=2, label="goal")
        axes.plot(*places.T, ".", color="black", markersize=3, label="candidates")
        axes.plot(*places[blind["a"]].T, "s", color=BLUE, ms=12, mfc="none", label="ignoring it")
        axes.plot(*places[aware.chosen].T, "o", color=ORANGE, label="knowing it")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return numbers


def distance_to(box, places):
    return np.hypot(*(places - np.clip(places, box[:2], box[2:])).T)


def driven_flow(mesh, reynolds=100):
    """Navier-Stokes on a coarse mesh: the left wall moves up, and the right one down."""
    coarse = rectangle(1, 1, 20, 20, holes=BUILDINGS)
    pressure = linear_elements(coarse)
    velocity = skfem.Basis(pressure.mesh, skfem.ElementVector(skfem.ElementTriP2()))
    pressure = velocity.with_element(pressure.elem)
    spread = skfem.BilinearForm(lambda u, q, _: div(u) * q).assemble(velocity, pressure)

    @skfem.BilinearForm
    def momentum(u, v, w):
        carried = np.einsum("ij...,j...->i...", grad(u), w.last)
        return inner(grad(u), grad(v)) / reynolds + dot(carried, v)

    state, (x, y) = np.zeros(velocity.N + pressure.N), velocity.doflocs
    upward = np.arange(velocity.N) % 2 * (y > 0) * (y < 1)
    state[: velocity.N] = upward * (1.0 * (x == 0) - (x == 1))
    fixed = np.append(velocity.get_dofs().flatten(), velocity.N)
    for _ in range(8):  # Picard iterations
        block = momentum.assemble(velocity, last=velocity.interpolate(state[: velocity.N]))
        system = sp.bmat([[block, -spread.T], [-spread, None]], "csr")
        state = skfem.solve(*skfem.condense(system, 0 * state, state, D=fixed))
    return coarse.interpolation(mesh.points) @ state[velocity.nodal_dofs.T]


if __name__ == "__main__":
    run(main, __doc__)
