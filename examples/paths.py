"""Bézier and Fourier paths for one moving sensor: sections 6.2 and 6.3 of Neuberger et al.

The model is the paper's own, assembled here with scikit-fem and handed over as snapshots.
"""

import numpy as np
import shapely
import skfem
from _paper import BLUE, ORANGE, draw_field, draw_histogram, linear_elements, rectangle, run, say
from matplotlib.patches import Circle, Rectangle
from scipy.linalg import cholesky, eigh, solve
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace, mass

from steering.design import (
    Bezier,
    Experiment,
    Fourier,
    Limits,
    Obscured,
    PathProblem,
    Snapshots,
    Survey,
)

NOISE, SQUARE, START, END = 1e-3**0.5, (0, 0, 1, 1), (0.8, 0.2), (0.2, 0.8)
NOMINAL = np.array([[0.2, 0.1], [0.2, 2.5], [0.8, -1.5], [0.8, 0.9]])
DISC = Obscured((0.5, 0.5), 0.16, 0.01)
SMOOTHING = {1: 3e-7, 3: 5e-9, 5: 7e-10, 10: 9e-11}  # the paper's, for each number of modes
SCALE = 1e-2  # our variances are about this share of the paper's


class Source:
    """uₜ - 0.15 Δu + wind · ∇u = m × profile(t), in 400 implicit steps, with u = 0 at `walls`."""

    def __init__(self, mesh, wind, profile, walls, end, read, box, since):
        basis, step, self.mesh, self.box = linear_elements(mesh), end / 400, mesh, box
        m, k = mass.assemble(basis).toarray(), laplace.assemble(basis).toarray()
        carry = skfem.BilinearForm(lambda u, v, w: dot(wind(*w.x), grad(u)) * v).assemble(basis)
        left, right = m + step * (0.15 * k + carry.toarray()), m * ~walls[:, None]
        left[walls] = np.eye(len(mesh))[walls]
        propagator = solve(left, right)
        # The prior (-0.55 Δ + 0.006)⁻², in its eigenfunctions. The roughest are left out.
        squares, modes = eigh(0.55 * k + 0.006 * m, m, subset_by_index=(0, len(mesh) // 3))
        self.prior = modes / squares
        field, fields = np.zeros_like(self.prior), []
        for now in range(1, read[-1] + 1):
            field = propagator @ (field + step * profile(now * step) * self.prior)
            fields += [field] * (now in read)
        adjoint, on_source, in_box = 0, 0, mesh.box_weights(box)
        for now in range(400, 0, -1):
            share = np.clip(now - round(since / step) + 0.5, 0, 1) - 0.5 * (now == 400)
            adjoint = (adjoint + step * share * in_box) @ propagator
            on_source = on_source + step * profile(now * step) * adjoint
        self.times, self.goal = step * np.array(read), on_source @ self.prior
        self.experiment = Experiment(Snapshots(self.times, np.array(fields)), self.goal)

    def survey(self, obscured=()):
        return Survey(self.experiment, self.mesh, self.times, noise=NOISE, obscured=obscured)

    def std(self, places):
        rows = self.experiment.forward.rows(self.times, self.mesh.interpolation(places)) / NOISE
        root = cholesky(np.eye(rows.shape[1]) + rows.T @ rows, lower=True)
        return np.linalg.norm(solve(root, self.prior.T), axis=0)


def main(small, figure):
    mesh = rectangle(1, 1, *[12 if small else 34] * 2)
    x, y = mesh.points.T
    say("stepping the two models")
    drift = Source(
        mesh,
        wind=lambda x, y: np.array([1 + 0 * x, -1 + 0 * y]) / np.sqrt(2),
        profile=lambda t: 0.75 - np.cos(4 * np.pi * t) / 4,
        walls=(x == 0) | (y == 1),
        end=1,
        read=range(82, 161, 2),
        box=(0.5, 0.1, 0.9, 0.5),
        since=0.8,
    )
    swirl = Source(
        mesh,
        wind=lambda x, y: 8 * np.array([(2 * y - 1) * x * (1 - x), (1 - 2 * x) * y * (1 - y)]),
        profile=lambda t: 0.525 * (1 - 2 / np.pi * np.arctan(8 * t - 6)),
        walls=x < 0,
        end=2,
        read=range(53, 201, 3),
        box=(0.2, 0.2, 0.8, 0.8),
        since=1.5,
    )
    studies = {
        "open": (drift, Bezier(5, SQUARE, START, END), [], 0),
        "closed": (drift, Bezier(5, SQUARE, START, START), [], 0),
        "obscured": (drift, Bezier(4, SQUARE, START, END), [DISC], 0),
    }
    for modes in [3] if small else SMOOTHING:
        loop = Fourier(modes, (0.5, 0.5), 0.7 * modes**0.5)
        studies[f"fourier_{modes}"] = swirl, loop, [], SCALE * SMOOTHING[modes]

    figure.set_size_inches(3 * len(studies), 6.6)
    figure.suptitle(
        "The best paths, over the source's std. Green: the goal. "
        "Dotted: the nominal path. Dashed: with the penalty on acceleration."
    )
    numbers = {}
    for (name, study), axes in zip(
        studies.items(), figure.subplots(2, len(studies)).T, strict=True
    ):
        say(f"the {name} path")
        numbers[name] = optimise(name, *study, small, axes)
    nominal = Bezier(3, SQUARE).basis((drift.times - 0.2) / 0.2) @ NOMINAL
    figure.axes[0].plot(*nominal.T, ":", color=BLUE)
    variances = {"prior_variance": drift.goal @ drift.goal}
    return (
        variances
        | {"nominal_variance": drift.survey().value(nominal)}
        | numbers.pop("open")
        | numbers
    )


def optimise(name, source, curve, obscured, smoothing, small, axes):
    during = 2 * source.times[0] - source.times[1], source.times[-1]
    limits = Limits(shapely.box(*SQUARE), margin=0.01) if isinstance(curve, Fourier) else None
    survey = source.survey(obscured)
    problem = PathProblem(survey, curve, limits, during=during)
    best = problem.optimise(starts=2 if small else 10)
    random = [problem.flight(x).value for x in problem.random(30 if small else 1000, seed=1)]

    path = best.places[0]
    read = np.column_stack([np.interp(source.times, best.times, axis) for axis in path.T])
    draw_field(axes[0], source.mesh, source.std(read), name, "Greys")
    axes[0].plot(*path.T, color=ORANGE, marker="s", markevery=[0])
    size = np.subtract(source.box[2:], source.box[:2])
    axes[0].add_patch(Rectangle(source.box[:2], *size, fill=False, color="green"))
    for disc in obscured:
        axes[0].add_patch(Circle(disc.centre, disc.radius, color=BLUE, alpha=0.3))
    draw_histogram(axes[1], random, {"optimum": best.value}, "the goal's variance")
    numbers = {
        "optimal_variance": best.value,
        "random_min": min(random),
        "random_median": np.median(random),
    }
    if smoothing:
        problem = PathProblem(survey, curve, limits, during=during, smoothing=smoothing)
        smooth = problem.optimise(starts=1 if small else 4)
        axes[0].plot(*smooth.places[0].T, "--", color=BLUE)
        numbers["with_acceleration_penalty"] = smooth.value
    return numbers


if __name__ == "__main__":
    run(main, __doc__)
