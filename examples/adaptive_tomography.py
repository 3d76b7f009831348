"""Rays between two boreholes that follow a tracer: sections 5 to 7 of Fohring and Haber.

Each survey is designed from the estimate that the earlier ones gave. With noisy dynamics, the
tracer drifts off the model's flow, and the model allows for it with process noise.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from _paper import ORANGE, draw_field, rectangle, run, say

from steering.design import (
    Experiment,
    Noisy,
    Posterior,
    Problem,
    Stepped,
    choose,
    line_weights,
    monitor,
    monitored,
    total_variation,
)

WIDTH, DEPTH = 100, 400  # m between the boreholes, and along them
NOISE, PROCESS_NOISE = 0.02, 0.25
START, RADIUS, SINKING, DRIFT = np.array([45, 340]), 24, DEPTH / 12, 0.1


class Survey(NamedTuple):
    chosen: np.ndarray
    values: np.ndarray
    estimate: np.ndarray
    std_on_tracer: float


class World:
    def __init__(self, small):
        self.mesh = mesh = rectangle(WIDTH, DEPTH, *((6, 24) if small else (16, 60)))
        self.surveys, self.first, self.later = (3, 30, 8) if small else (9, 300, 60)
        sources, receivers = (6, 10) if small else (20, 30)
        depths = np.meshgrid(np.linspace(5, 395, sources), np.linspace(5, 395, receivers))
        self.starts, self.ends = (
            np.column_stack([np.full(z.size, x), z.ravel()])
            for x, z in zip((0, WIDTH), depths, strict=True)
        )
        self.rays = line_weights(mesh, self.starts, self.ends)
        self.step = mesh.interpolation(mesh.points + np.array([0, SINKING]))

    def tracer(self, survey, noisy):
        centre = START + survey * SINKING * np.array([DRIFT * noisy / 2, DRIFT * noisy - 1])
        return 1.0 * (np.hypot(*(self.mesh.points - centre).T) < RADIUS)

    def dynamics(self, noisy):
        exact = Stepped(self.step, self.smooth_fields(1.0))
        if not noisy:
            return exact
        disturbance = Stepped(self.step, self.smooth_fields(0.15))
        return Noisy(exact, disturbance, range(1, self.surveys), PROCESS_NOISE)

    def smooth_fields(self, share):
        """The prior: products of sines, with the variances of a Matérn field of std 0.3."""
        across, down = np.meshgrid(np.arange(1, 11), np.arange(1, 41))
        waves = np.pi * np.column_stack([across.ravel() / WIDTH, down.ravel() / DEPTH])
        waves = waves[np.argsort(np.hypot(*waves.T))[: int(share * min(400, len(self.mesh) / 2))]]
        modes = np.sin(self.mesh.points[:, None] * waves).prod(axis=2)
        stds = 1 / (8 / 80**2 + np.square(waves).sum(axis=1))
        return 0.6 * modes * stds / np.linalg.norm(stds)


def track(world, noisy, watching, first):
    """Design, survey and estimate in turn. Yields each `Survey`."""
    dynamics, nodes = world.dynamics(noisy), sp.eye_array(len(world.mesh), format="csr")
    posterior, random, chosen = Posterior(dynamics.dimension), np.random.default_rng(0), first
    for survey in range(world.surveys):
        rows = dynamics.rows(survey, world.rays)
        if survey:
            forecast = dynamics.predict(posterior.mean, [survey], nodes)[0]
            tau = monitor(forecast, "binary") if watching else np.ones(len(forecast))
            goal = monitored(dynamics, [survey], tau)
            problem = Problem(Experiment(rows, goal, posterior=posterior), noise=NOISE)
            chosen = choose(problem, world.later).chosen
        errors = random.normal(0, NOISE, len(rows))
        values = (world.rays @ world.tracer(survey, noisy) + errors)[chosen]
        posterior.update(rows[chosen] / NOISE, values / NOISE)
        estimate = dynamics.predict(posterior.mean, [survey], nodes)[0]
        on_tracer = dynamics.rows(survey, nodes[world.tracer(survey, noisy) > 0])
        yield Survey(chosen, values, estimate, posterior.variance(on_tracer).mean() ** 0.5)


def sharpened(world, surveys):
    """With exact dynamics all surveys see the first field. Total variation keeps its edge."""
    rows, carried = [], world.rays
    for survey in surveys:
        rows.append(carried[survey.chosen].toarray())
        carried = carried @ world.step
    values = np.concatenate([survey.values for survey in surveys])
    return total_variation(world.mesh, np.vstack(rows) / NOISE, values / NOISE, 0.3, 1e-3)


def main(small, figure):
    world = World(small)
    say("the first survey, which knows nothing of the tracer")
    fields = world.smooth_fields(1.0)
    first = choose(Problem(Experiment(world.rays @ fields, fields), noise=NOISE), world.first, "l1")
    figure.set_size_inches(1.2 * world.surveys + 1.5, 9)
    numbers = {"rays": len(world.starts), "rays_used": [world.first, world.later]}
    panels = figure.subplots(2, world.surveys + 1)
    for noisy, name in enumerate(["exact", "noisy"]):
        say(f"{name} dynamics")
        runs = [list(track(world, noisy, watching, first.chosen)) for watching in (True, False)]
        adaptive, plain = (scores(world, noisy, surveys) for surveys in runs)
        numbers[name] = {"monitor": adaptive, "no_monitor": plain}
        draw(panels[noisy], world, noisy, runs[0], name)
        if not noisy:
            truth, sharp = world.tracer(0, noisy), sharpened(world, runs[0])
            numbers["total_variation_error"] = np.linalg.norm(sharp - truth) / np.linalg.norm(truth)
            draw_field(
                panels[0, -1], world.mesh, sharp, "first, by total\nvariation", vmin=0, vmax=1
            )
    draw_field(panels[1, -1], world.mesh, truth, "first,\nin truth", vmin=0, vmax=1)
    for axes in panels.flat:
        axes.set(xticks=[], yticks=[])
        axes.title.set_fontsize(9)
    return numbers


def scores(world, noisy, surveys):
    """Means over the surveys after the first."""
    found = []
    for survey, (chosen, _, estimate, std) in list(enumerate(surveys))[1:]:
        truth = world.tracer(survey, noisy)
        misfit, size = estimate - truth, np.linalg.norm(truth)
        hits = (world.rays[chosen] @ truth > 0).mean()
        errors = np.linalg.norm([misfit * truth, misfit], axis=1) / size
        found.append([std, *errors, hits])
    names = "std_on_tracer", "error_on_tracer", "error_everywhere", "rays_through_tracer"
    return dict(zip(names, np.mean(found, axis=0).tolist(), strict=True))


def draw(panels, world, noisy, surveys, name):
    panels[0].set_ylabel(f"{name} dynamics: rays, estimate and true outline")
    for survey, (axes, (chosen, _, estimate, _)) in enumerate(zip(panels, surveys, strict=False)):
        draw_field(axes, world.mesh, estimate, f"{len(chosen)} rays", vmin=0, vmax=1)
        ends = np.stack([world.starts[chosen], world.ends[chosen]])
        axes.plot(ends[..., 0], ends[..., 1], color=ORANGE, linewidth=0.3, alpha=0.5)
        truth = world.tracer(survey, noisy)
        axes.tricontour(*world.mesh.points.T, truth, [0.5], colors="black", linewidths=0.8)


if __name__ == "__main__":
    run(main, __doc__)
