"""Wells in an aquifer whose permeability is unknown: sections 6 to 8 of Koval et al.

The release lies between one time unit before and one after 0. The criterion is the mean variance
of the initial concentration, averaged over samples of the flow and of that time.
"""

import numpy as np
import skfem
from _paper import BLUE, GREY, ORANGE, draw_field, linear_elements, rectangle, run, say
from skfem.helpers import dot, grad

from steering.design import Experiment, Problem, Sensors, choose, composite_basis, transport_model

WIDTH, HEIGHT, TIMES, NOISE, COUNT = 1.5, 1.0, np.arange(7, 16, 2), 0.05, 8
# The prior is (0.02 - 0.008 Δ)⁻², scaled to a std of 1.
TRANSPORT = {"diffusivity": 1e-3, "step": 0.5, "std": 1.0, "length": np.sqrt(8 * 0.008 / 0.02)}


def main(small, figure):
    mesh = rectangle(WIDTH, HEIGHT, *((12, 8) if small else (39, 26)))
    samples, singles = (6, 3) if small else (100, 20)
    x, y = np.meshgrid(np.arange(1, 19) * WIDTH / 19, np.arange(1, 14) * HEIGHT / 14)
    places = np.column_stack([x.ravel(), y.ravel()])[:: 7 if small else 1]
    probes, aquifer = mesh.interpolation(places), Aquifer(mesh)

    say(f"one basis for {samples} samples")
    wells = [aquifer.sample(probes) for _ in range(samples)]
    compressed = composite_basis(wells, len(TIMES), tolerance=0.002, progress=say)
    shares = mesh.node_areas / mesh.node_areas.sum()
    field = np.sqrt(shares)[:, None] * wells[0].dynamics.release(np.eye(len(mesh)))
    goal, variance = field @ compressed[0].basis, np.square(field).sum()
    goal = np.linalg.qr(goal, "r")
    experiments = [Experiment(forward, goal, variance=variance) for forward in compressed]

    say("the design for all samples")
    design = choose(Problem(experiments, noise=NOISE), COUNT, progress=say)
    say(f"the designs for {singles} single samples")
    designs = [choose(Problem(e, noise=NOISE), COUNT).chosen for e in experiments[:singles]]

    say("the paper's solver, the scaled ℓ0 continuation, on five of the samples")
    few = Problem(experiments[:5], noise=NOISE)
    l0_over_swaps = choose(few, COUNT, "l0").value / choose(few, COUNT).value

    say(f"{samples} fresh samples, with nothing compressed")
    used, numbered = np.unique([design.chosen, *designs], return_inverse=True)
    gram, fresh = field.T @ field, []
    for _ in range(samples):
        rows = aquifer.sample(probes[used]).rows(np.arange(len(used))) / NOISE
        fresh.append([variance - removed(rows[d], gram) for d in numbered.reshape(-1, COUNT)])
    ours, *single = means = np.mean(fresh, axis=0)

    draw(figure, mesh, aquifer, places, design.chosen, designs[0], np.array(fresh))
    return {
        "candidates": len(places),
        "samples": samples,
        "basis": compressed[0].basis.shape[1],
        "prior_variance": variance,
        "design_variance": design.value,
        "lower_bound": design.lower_bound,
        "l0_over_swaps": l0_over_swaps,
        "fresh_variance": ours,
        "fresh_single_sample_mean": np.mean(single),
        "fresh_single_sample_best": min(single),
        "single_sample_designs_beaten": int((means > ours).sum()),
    }


def removed(rows, gram):
    """The trace in the space of the readings: the variance that they take off the goal."""
    rows = rows.reshape(-1, len(gram))
    return np.linalg.solve(np.eye(len(rows)) + rows @ rows.T, rows @ gram @ rows.T).trace()


class Aquifer:
    """Darcy flow from right to left, through a log-normal permeability."""

    def __init__(self, mesh):
        self.mesh, self.basis, self.random = mesh, linear_elements(mesh), np.random.default_rng(0)
        self.fields = transport_model(mesh, np.zeros(2), **TRANSPORT | {"length": 0.6})
        self.stiffness = skfem.BilinearForm(lambda p, q, w: w.k * dot(grad(p), grad(q)))

    def sample(self, probes):
        mesh, x = self.mesh, self.mesh.points[:, 0]
        self.log_permeability = self.fields.release(self.random.standard_normal(len(mesh))) - 3
        k = np.exp(self.log_permeability)
        matrix = self.stiffness.assemble(self.basis, k=self.basis.interpolate(k))
        ends = np.flatnonzero((x == 0) | (x == WIDTH))
        pressure = skfem.solve(*skfem.condense(matrix, 0 * x, x / WIDTH, D=ends))
        slopes = np.einsum("ti,tia->at", pressure[mesh.triangles], mesh.gradients) * mesh.areas / 3
        sums = [np.bincount(mesh.triangles.ravel(), slope.repeat(3)) for slope in slopes]
        self.flow = -(k / mesh.node_areas)[:, None] * np.transpose(sums)
        model = transport_model(mesh, self.flow, **TRANSPORT)
        return Sensors(model, TIMES - self.random.uniform(-1, 1), probes)


def draw(figure, mesh, aquifer, places, chosen, single, fresh):
    figure.set_size_inches(12, 4.4)
    left, right = figure.subplots(1, 2)
    draw_field(left, mesh, aquifer.log_permeability, "One sample of the log permeability", "Greys")
    left.quiver(*mesh.points[::7].T, *aquifer.flow[::7].T, color="seagreen")
    left.plot(*places[single].T, "s", color=BLUE, mec="white", label="for another single sample")
    left.plot(*places[chosen].T, "o", color=ORANGE, mec="white", ms=9, label="for all samples")
    figure.legend(loc="outside lower left", ncols=2)
    order = np.argsort(fresh.mean(axis=0))
    low, high = np.percentile(fresh[:, order], [25, 75], axis=0)
    right.vlines(np.arange(len(order)), low, high, GREY)
    right.scatter(np.arange(len(order)), fresh.mean(axis=0)[order], c=np.where(order, BLUE, ORANGE))
    right.set(
        title="Variance left on fresh samples: mean and quartiles", xlabel="designs", xticks=[]
    )


if __name__ == "__main__":
    run(main, __doc__)
