"""One update of the estimate on `campus`, beside the paper's own online method and hIPPYlib's.

python benchmarks/peer.py [SCRIPT [PYTHON]]

Mattuschka et al. solve (I + FᵀF) z = Fᵀd after each reading by CG, where F is the reduced forward
map, and precondition it with a low-rank Hessian: I - V D Vᵀ, with D = λ / (1 + λ). That is written
out here, on our reduced model and the readings of one flight, starting from the last estimate.

SCRIPT is hippylib_reference.py of the reference data, and PYTHON an interpreter with FEniCS and
hIPPYlib (default /usr/bin/python3). hIPPYlib is under the GPL, so it stays in its own process.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import threadpool_limits

import steering
from steering.inference.field.posterior import Posterior
from steering.runtime.inprocess import fly

REFINE = 1.58  # gives the script's site as many nodes as the campus has
RANK, TOLERANCE = 200, 1e-6  # the paper's rank; of the residual, relative to that at z = 0


def operator(size, apply):
    return LinearOperator((size, size), apply, dtype=float)


def low_rank_inverse(forward):
    """Exact eigenpairs, from the small side. For so few readings that beats a randomised solver."""
    values, left = (part[..., -RANK:] for part in np.linalg.eigh(forward @ forward.T))
    vectors = (left / np.sqrt(1 + np.maximum(values, 0))).T @ forward  # √D Vᵀ
    return operator(forward.shape[1], lambda z: z - vectors @ z @ vectors)


def solve(forward, data, start, preconditioner):
    hessian, steps = operator(len(start), lambda z: z + forward @ z @ forward), []
    z, failed = cg(
        hessian, data @ forward, start, rtol=TOLERANCE, M=preconditioner, callback=steps.append
    )
    assert not failed
    return z, len(steps)


def updates(scenario, ticks):
    """For each method and tick: CPU seconds, iterations, and the distance from a dense solve."""
    model, std, table = scenario.model, scenario.noise.std, defaultdict(list)

    def rows_of(readings):
        weights = scenario.mesh.interpolation([(r.x, r.y) for r in readings])
        return model.rows(np.array([r.time for r in readings]), weights) / std

    def ours():
        posterior.update(rows, values)
        return posterior.mean, 0

    fixed = {sensor.name for sensor in scenario.mission.sensor}
    offline = low_rank_inverse(rows_of([r for tick in ticks for r in tick if r.sensor in fixed]))
    posterior, last = Posterior(model.dimension), np.zeros(model.dimension)
    forward, data = np.empty((0, model.dimension)), np.empty(0)
    methods = {
        "steering": ours,
        "CG, Hessian made offline": lambda: solve(forward, data, last, offline),
        "CG, Hessian of the tick before": lambda: solve(forward, data, last, before),
        "CG, Hessian made anew": lambda: solve(forward, data, last, low_rank_inverse(forward)),
    }
    for readings in ticks:
        before, start = low_rank_inverse(forward), time.process_time()
        rows, values = rows_of(readings), np.array([r.value for r in readings]) / std
        shared = time.process_time() - start
        forward, data = np.vstack([forward, rows]), np.r_[data, values]
        exact = np.linalg.solve(forward @ forward.T + np.eye(len(data)), data) @ forward
        for name, method in methods.items():
            start, (z, iterations) = time.process_time(), method()
            spent, error = time.process_time() - start, np.linalg.norm(z - exact)
            table[name].append((spent, shared + spent, iterations, error / np.linalg.norm(exact)))
        last = exact
    return table


def the_papers_method():
    scenario = steering.build(steering.load_mission("campus"))
    ticks = [step.readings for step in fly(scenario)]
    runs = [updates(scenario, ticks) for _ in range(5)]
    means = {name: np.min([run[name] for run in runs], axis=0).mean(axis=0) for name in runs[0]}
    print(f"rank {scenario.model.dimension}, {len(ticks)} ticks; means over them")
    for name, (alone, whole, iterations, error) in means.items():
        print(
            f"{name}: {1e3 * alone:.2f} ms ({alone / means['steering'][0]:.1f} ×), with the new "
            f"rows {1e3 * whole:.2f} ms ({whole / means['steering'][1]:.1f} ×); "
            f"{iterations:.0f} iterations, error {error:.0e}"
        )


def hippylib(script, python="/usr/bin/python3"):
    with tempfile.TemporaryDirectory() as folder:
        timing = [python, script, "yard", folder, "--timing", "--refine", str(REFINE)]
        subprocess.run(timing, check=True, stdout=sys.stderr)
        peer = json.loads(next(Path(folder).glob("timing_*.json")).read_text())
        bench = ["bench", "latency", "campus", "--json", "--out", f"{folder}/run"]
        ours = json.loads(subprocess.check_output([sys.executable, "-m", "steering", *bench]))
    seconds, p99 = peer["map_from_previous_map"]["median"], ours["latency_ms"]["p99"]
    print(f"hIPPYlib, {peer['nodes']:,} nodes: {seconds:.1f} s from one estimate to the next")
    print(f"steering: {p99:.1f} ms at p99 from reading to waypoint")
    print(f"ratio: {1e3 * seconds / p99:.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        the_papers_method()
    if sys.argv[1:]:
        hippylib(*sys.argv[1:])
