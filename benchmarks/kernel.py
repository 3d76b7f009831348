"""The time-stepping kernel against SuperLU, or the particle kernel on one thread and on two.

python benchmarks/kernel.py [MISSION]      the particles, if the mission has three dimensions
"""

import sys
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

import steering
from steering.physics import particle_kernel
from steering.physics.stepper import Stepper
from steering.sensors.probes import Probes

COLUMNS, STEPS = 64, 20
READINGS, PYQES = 40, 0.5e6  # the peer's particle steps a second, from the reference data


def microseconds(work, steps):
    """For one column and step: the best of several runs, after one that compiles."""
    return min(timeit.repeat(work, number=1, repeat=8)) / (COLUMNS * steps) * 1e6


def kernel_calls(work):
    """The arguments of each call of the particle kernel that `work` makes."""
    carry, calls = particle_kernel.carry, []

    def noted(particles, *rest):
        calls.append((particles.copy(), *rest))
        return carry(particles, *rest)

    with mock.patch.object(particle_kernel, "carry", noted):
        work()
    return calls


def replay(call):
    return particle_kernel.carry(call[0].copy(), *call[1:])


def particle_steps(call):
    """One step at a time, so that particles which have left the site do not count."""
    particles, (count, steps, *rest, seed), total = call[0].copy(), call[1:], 0
    for n in range(len(steps)):
        total += count
        count = particle_kernel.carry(particles, count, steps[n : n + 1], *rest, seed + n)
    return total


def on_threads(threads, work, items):
    """Seconds of the clock and of the processor, and the results."""
    start, cpu = time.perf_counter(), time.process_time()
    with ThreadPoolExecutor(threads) as pool:
        results = list(pool.map(work, items))
    return time.perf_counter() - start, time.process_time() - cpu, results


def particles(mission):
    """The footprints of readings all over the site, in a wind between two solved flows."""
    twin = steering.build(mission).blind()
    model = twin.model_in(lambda: twin.flows.expected * np.exp(0.2j))
    half, none = np.divide(twin.ground.grid.size, 2), np.zeros(1)
    places = np.random.default_rng(0).uniform([*-half, 2], [*half, 10], (READINGS, 1, 3))
    probes = [Probes(none, place, place, none + 0j, none) for place in places]
    calls = kernel_calls(lambda: list(map(model.footprints, probes)))
    steps = sum(map(particle_steps, calls))
    print(f"{steps / READINGS:,.0f} particle steps a footprint")
    for name, *job in ("the kernel", replay, calls), ("whole footprints", model.footprints, probes):
        assert np.array_equal(on_threads(1, *job)[2], on_threads(2, *job)[2])
        trials = [[on_threads(threads, *job)[:2] for threads in (1, 2)] for _ in range(30)]
        (one, cpu), (two, _) = np.min(trials, axis=0)
        print(
            f"{name}: {cpu / READINGS * 1e3:.2f} ms each, {steps / cpu / 1e6:.0f} million steps a "
            f"second, {steps / cpu / PYQES:.0f} × pyQES; {one / two:.2f} × that on two threads"
        )


def time_steps(mission):
    transport = steering.build(mission, reduced=False).model.transport
    stepper = Stepper(*transport.step_matrices(), threads=1)
    block = np.random.default_rng(0).random((len(transport.mesh), COLUMNS))
    columns = np.asfortranarray(block)
    peer = microseconds(lambda: stepper.factors.solve(columns), 1)
    print(f"{len(block):,} nodes, {COLUMNS} columns; µs for a column and step")
    print(f"splu.solve alone  {peer:6.1f}")
    for dtype in (np.float32, np.float64):
        ours = microseconds(partial(stepper.apply, block.astype(dtype), STEPS), STEPS)
        print(f"kernel, {dtype.__name__}   {ours:6.1f}   {peer / ours:.1f} times as fast")


if __name__ == "__main__":
    chosen = steering.load_mission(sys.argv[1] if sys.argv[1:] else "campus")
    with threadpool_limits(1):
        (particles if chosen.transport.dimensions == 3 else time_steps)(chosen)
