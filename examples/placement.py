"""Sensors for a source box and for a space-time goal: sections 5.1 and 5.2 of Mattuschka et al."""

import numpy as np
from _paper import ORANGE, draw_field, draw_histogram, run, say
from matplotlib.patches import Rectangle

from steering import build, load_mission
from steering.design import Experiment, Posterior, Problem, Sensors, choose

COUNTS = {"store": 5, "school": 8}  # for the goals of the bundled campus
SMALL = ["site.resolution=14", "wind.model=potential", "transport.step=0.5", "readings.rate=0.5"]


def main(small, figure):
    mission = load_mission("campus", ["transport.diffusivity=1", *(SMALL if small else [])])
    scenario = build(mission, say, reduced=False)
    mesh, model, noise = scenario.mesh, scenario.model, scenario.noise.std
    places = candidates(mesh, 96)
    say("one adjoint sweep from each candidate")
    rows = Sensors(model, scenario.ticks, mesh.interpolation(places)).rows(np.arange(len(places)))
    flat = rows.reshape(-1, model.dimension) / noise
    kernel, random = flat @ flat.T, np.random.default_rng(0)

    figure.set_size_inches(11, 9)
    numbers = {"candidates": len(places)}
    for goal, (left, right) in zip(mission.goal, figure.subplots(2, 2), strict=True):
        count, row = COUNTS[goal.name], model.goal(goal.box, goal.during)[0]
        say(f"{count} sensors for the goal {goal.name}")
        problem = Problem(Experiment(rows, row), "c", noise=noise)
        design = choose(problem, count)
        variance = dense_variance(kernel, flat @ row, row @ row, len(places))
        draws = [random.choice(len(places), count, False) for _ in range(100 if small else 1000)]
        random_std = np.sqrt([variance(draw) for draw in draws])
        found = numbers[goal.name] = {
            "sensors": places[design.chosen].round(1).tolist(),
            "std": design.value**0.5,
            "std_prior": float(row @ row) ** 0.5,
            "std_all_candidates": variance(np.arange(len(places))) ** 0.5,
            "std_lower_bound": design.lower_bound**0.5,
            "gap": design.value / design.lower_bound - 1,
            "std_l1": choose(problem, count, "l1").value ** 0.5,
            "std_l0": choose(problem, count, "l0").value ** 0.5,
            "random_min": random_std.min(),
            "random_median": np.median(random_std),
        }
        posterior = Posterior(model.dimension)
        read = rows[design.chosen].reshape(-1, model.dimension) / noise
        posterior.update(read, np.zeros(len(read)))
        draw_design(left, scenario, goal, posterior, places, design.chosen)
        marks = {"design": "std", "lower bound": "std_lower_bound", "all 96": "std_all_candidates"}
        draw_histogram(right, random_std, {k: found[v] for k, v in marks.items()}, "the goal's std")
    return numbers


def candidates(mesh, count):
    """The widest square grid with enough places in the open air, less its outermost."""
    grid = next(grid for grid in map(mesh.grid, range(40, 0, -1)) if len(grid) >= count)
    return grid[np.sort(np.argsort(np.hypot(*grid.T), kind="stable")[:count])]


def dense_variance(kernel, shared, prior, count):
    """The goal's variance by the textbook formula, which is quick once the kernel is there."""
    readings = np.arange(len(kernel)).reshape(count, -1)

    def variance(chosen):
        used = readings[chosen].ravel()
        system = np.eye(len(used)) + kernel[np.ix_(used, used)]
        return float(prior - shared[used] @ np.linalg.solve(system, shared[used]))

    return variance


def draw_design(axes, scenario, goal, posterior, places, chosen):
    learned = np.square(scenario.model.release(posterior.learned().T)).sum(axis=1)
    title = f"{len(chosen)} sensors for the {goal.name}"
    shown = draw_field(axes, scenario.mesh, learned / scenario.prior_variance, title, vmax=1.4)
    label = "share of the release's variance removed"
    axes.figure.colorbar(shown, label=label, boundaries=np.linspace(0, 1, 21), shrink=0.8)
    axes.plot(*places.T, ".", color="black", markersize=3)
    axes.plot(*places[chosen].T, "o", color=ORANGE, markeredgecolor="white")
    size = np.subtract(goal.box[2:], goal.box[:2])
    axes.add_patch(Rectangle(goal.box[:2], *size, fill=False, color="green", linewidth=2))


if __name__ == "__main__":
    run(main, __doc__)
