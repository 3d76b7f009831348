"""The time-stepping kernel against SuperLU, on the same block and one thread each.

python benchmarks/kernel.py [MISSION]
"""

import sys
import timeit
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import steering
from steering.physics.stepper import Stepper

COLUMNS, STEPS = 64, 20


def microseconds(work, steps):
    """For one column and step: the best of several runs, after one that compiles."""
    return min(timeit.repeat(work, number=1, repeat=8)) / (COLUMNS * steps) * 1e6


def main():
    mission = steering.load_mission(sys.argv[1] if sys.argv[1:] else "campus")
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
    with threadpool_limits(1):
        main()
